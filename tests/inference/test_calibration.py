import numpy as np
import pytest
from scipy import special, stats

import bayesvine as bv
from benchmarks import calibration, prediction
from tests.helpers import chain_error, short_run, within_error

pytestmark = short_run


@pytest.mark.parametrize("margins", ["ranks", "normal", "kernel"])
def test_the_widened_posterior_has_the_efficient_variance(margins):
    n, rho = 3000, 0.9
    x = special.ndtri(bv.PairCopula("gaussian", rho).simulate(n, seed=1))
    posterior = bv.Model(x, "gaussian", margins).sample(seed=1)
    raw = posterior.idata["posterior"]["theta"].to_numpy().ravel()
    for draws, factor in (posterior.draws.to_numpy().ravel(), 1), (raw, 1 + rho**2):
        expected = (1 - rho**2) / (n * factor) ** 0.5
        # The data's own rho moves 1 - rho**2 by a share of 2 rho over the root of n.
        error = np.hypot(chain_error(np.std, draws), expected * 2 * rho / n**0.5)
        within_error(draws.std(), expected, error, sigmas=3)
    assert posterior.calibrated
    assert "Calibrated" in repr(posterior)


@pytest.mark.study
def test_intervals_cover():
    shares = calibration.covered(bv.PairCopula("gaussian", 0.9), 100, auto=True)
    within_error(shares[["MLE", "posterior"]], 0.9, 0.03, sigmas=3)
    assert shares["posterior"] > shares["posterior, raw"] + 0.04


def test_the_posterior_predicts_better_where_the_mle_of_nu_runs_off():
    table = prediction.small_student(8)
    assert table.loc["share with a nu above 300", "MLE"] > 0.5
    assert table.loc["largest nu", "posterior"] < 40
    assert table.loc["log score per row", "posterior"] > table.loc["log score per row", "MLE"]


def test_a_joint_model_recovers_margins_and_copula():
    pair = bv.PairCopula("gumbel", 2)
    x = stats.t.ppf(pair.simulate(600, seed=1), [4, 8], [0.01, 50], [0.002, 7])
    model = bv.Model(x, pair, "student", joint=True)
    truth, posterior = [2, 0.01, 0.002, 4, 50, 7, 8], model.sample(300, chains=2, seed=1)
    within_error(posterior.draws.mean(), truth, posterior.draws.std())
    within_error((mle := model.mle()).parameters, truth, mle.summary()["se"])
    assert (posterior.divergences, posterior.calibrated) == (0, False)
    u = np.column_stack(
        [margin.cdf(column) for margin, column in zip(mle.margins.values(), x.T, strict=True)]
    )
    loc, scale, nu = mle.parameters.to_numpy()[1:].reshape(2, 3).T
    assert mle.loglik == pytest.approx(
        mle.copula.loglik(u) + stats.t.logpdf(x, nu, loc, scale).sum()
    )
