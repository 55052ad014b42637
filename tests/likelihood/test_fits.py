from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.likelihood.rows import IntervalRows
from tests.helpers import chain_error, short_run, within_error
from tests.likelihood.models import VINE, grades, normals

pytestmark = short_run


def recovered(model, truth):
    posterior = model.sample(300, chains=2, seed=1, method="hmc")
    within_error(posterior.draws.mean(), truth, posterior.draws.std())
    return posterior


def test_censored_claims_beside_a_count(tmp_path):
    pair = bv.PairCopula("gumbel", 1.8)
    u = pair.simulate(500, seed=1)
    loss, counts = stats.lognorm.ppf(u[:, 0], 1.5, scale=np.exp(9)), stats.poisson.ppf(u[:, 1], 2)
    data = pd.DataFrame({"loss": np.minimum(loss, 25_000), "count": counts})
    model = bv.Model(
        data, pair, ["lognormal", "poisson"], joint=True, censored={"loss": loss > 25_000}
    )
    posterior = recovered(model, [1.8, 9, 1.5, 2])
    imputed = posterior.imputed.xs("loss", axis=1, level="column")
    assert list(imputed.columns) == np.flatnonzero(loss > 25_000).tolist()
    assert imputed.min(axis=None) > 25_000
    assert stats.kstest((imputed < loss[loss > 25_000]).mean(), "uniform").pvalue > 1e-3
    assert (posterior.simulate(100, seed=1)["count"] % 1 == 0).all()
    posterior.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bv.load(tmp_path / "fit.nc").imputed, posterior.imputed)
    for fit in model.mle(), model.map():
        within_error(fit.parameters, posterior.draws.mean(), 0.1 * posterior.draws.std())


@pytest.mark.study
def test_a_fifth_of_the_cells_missing_and_a_column_of_few_values():
    vine = bv.Vine(
        bv.Structure.cvine(3), [bv.PairCopula("gaussian", rho) for rho in (0.8, 0.6, 0.2)]
    )
    full = special.ndtri(vine.simulate(400, seed=1))
    gaps = np.random.default_rng(2).random(full.shape) < 0.2
    x = np.where(gaps, np.nan, np.column_stack([full[:, :2], np.digitize(full[:, 2], [-0.5, 0.5])]))
    posterior = recovered(bv.Model(x, vine, missing="impute", discrete=[2]), vine.parameters)
    imputed = posterior.imputed.xs(0, axis=1, level="column")
    assert np.mean((imputed.mean() - full[gaps[:, 0], 0]) ** 2) < 0.7  # 1 without the copula
    assert set(posterior.simulate(200, seed=1)[:, 2]) == {0, 1, 2}
    assert posterior.calibrated
    assert posterior.nobs == 400


def test_dropping_rows_is_reported():
    with pytest.warns(bv.DataWarning, match="Left out 2 rows with missing cells: '3', '271'"):
        assert (
            bv.Model(bv.datasets.load("penguins").iloc[:, 2:6], "gaussian", missing="drop")
            .mle()
            .nobs
            == 342
        )


def test_bad_censoring():
    x = np.random.default_rng(0).normal(size=(20, 2))
    for censored, message in [
        ({5: True}, "censored names 5"),
        ({0: (2, 1)}, "row 0, which is empty"),
        ({0: [True]}, "1 entries for 20 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            bv.Model(x, censored=censored)


def test_a_copula_without_parameters_imputes_from_its_conditional():
    u = bv.PairCopula("gaussian", 0.8).simulate(400, seed=1)
    vine = bv.select(u, "kernel")
    u[0] = 0.9, np.nan
    model = bv.Model(u, vine, "uniform", missing="impute")
    cell = model.sample(1000, 100, chains=1, seed=1).imputed.iloc[::5, 0]
    assert stats.kstest(vine.pairs[0, 1].hfunc1(0.9, cell), "uniform").pvalue > 1e-4
    assert bv.Model(u[1:], vine).sample_prior(10, seed=1).draws.shape == (10, 0)


def test_sampling_the_hidden_values_gives_the_same_posterior(monkeypatch):
    u = VINE.simulate(200, seed=1)
    x = u.mask(np.random.default_rng(0).random(u.shape) < 0.3)
    summed = bv.Model(x, VINE, "uniform", missing="impute").sample(300, 100, 2, seed=1)
    monkeypatch.setattr(IntervalRows, "quicker_latent", True)
    latent = bv.Model(x, VINE, "uniform", missing="impute").sample(300, 200, 2, seed=1)
    assert ["x_place" in fit.idata["posterior"] for fit in (summed, latent)] == [False, True]
    first, second = (np.c_[fit.draws, fit.imputed.iloc[:, :5]] for fit in (summed, latent))
    for statistic in partial(np.mean, axis=0), partial(np.std, axis=0):
        error = np.hypot(chain_error(statistic, first), chain_error(statistic, second))
        within_error(statistic(first), statistic(second), error)


@pytest.mark.parametrize("kind", ["grades", "missing at random"])
@pytest.mark.study
def test_standard_errors_match_the_spread_of_the_estimates(kind):
    found, sets = [], 60
    for seed in range(sets):
        x = normals(0.8, 300, seed)
        if kind == "grades":
            model = bv.Model(grades(special.ndtr(x)), "gaussian", discrete=["a", "b"])
        else:
            model = bv.Model(x.assign(b=x.b.mask(x.a > 0.5)), "gaussian", missing="impute")
        found.append(model.mle().summary()[["estimate", "se"]].to_numpy()[0])
    estimates, errors = np.transpose(found)
    within_error(estimates.mean(), 0.8, errors.mean() / sets**0.5)
    within_error(estimates.std() / errors.mean(), 1, (2 * sets) ** -0.5, sigmas=3)
