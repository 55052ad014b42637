"""The law of a column's next value, against closed forms."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesvine as bv
from bayesvine.fits.fit import mixture_of
from bayesvine.margins.empirical import Ranks
from bayesvine.numerics.intervals import Intervals
from tests.helpers import normal_pair, short_run, within_error

pytestmark = short_run
Z = pd.DataFrame(normal_pair(np.full(300, 0.6)), columns=["a", "b"])


def test_weighted_ranks_have_the_bayesian_bootstraps_beta_law():
    n, rng = 40, np.random.default_rng(1)
    x = rng.permutation(n).astype(float)
    ranks, cells = Ranks(np.sort(x), discrete=True), Intervals(np.nextafter(x, -np.inf), x)
    drawn = (ranks.resampled(x[:0], cells, rng.exponential(size=n)) for _ in range(1000))
    levels = [stats.logistic.cdf(law.logit_cdf(np.array([9.0]))[0]) for law in drawn]
    assert stats.kstest(levels, stats.beta(10, 30).cdf).pvalue > 1e-4


def test_a_posterior_under_ranks_repeats_no_inner_value_of_the_data():
    drawn = bv.Model(Z, "gaussian").sample(50, method="laplace", seed=1).simulate(5000, 1)["a"]
    assert not drawn.isin(np.sort(Z["a"])[1:-1]).any()


@pytest.fixture(scope="module")
def maxima():
    """A posterior under whose fitted margin the tide has an end, and whose draws differ on it."""
    u = np.asarray(bv.PairCopula("gumbel", 2.0).simulate(40, seed=1))
    table = pd.DataFrame({"flow": u[:, 0], "tide": stats.genextreme.ppf(u[:, 1], 0.3, 3, 0.2)})
    model = bv.Model(table, "gumbel", {"flow": "uniform", "tide": "gev"})
    return model.sample(100, method="laplace", seed=1)


def test_draws_answer_for_what_the_fitted_margin_rules_out(maxima):
    loc, scale, xi = maxima.margins["tide"].parameters
    wall = loc - scale / xi + 0.01
    assert maxima.margins["tide"].cdf(wall) == 1
    loc, scale, xi = mixture_of(maxima).top_component.values[:, 1:].T
    each = stats.genextreme.sf(wall, -xi, loc, scale)
    assert 0.05 < np.mean(each > 0) < 0.95
    assert maxima.probability({"tide": bv.above(wall)}).value == pytest.approx(each.mean())
    # A scenario keeps the draws under which it can happen.
    for given in {"tide": wall}, {"tide": bv.above(wall)}:
        rows, found = (
            maxima.simulate(20_000, 1, given),
            maxima.probability({"flow": bv.below(0.995)}, given),
        )
        assert (rows["tide"] >= wall).all()
        error = np.hypot(found.error, stats.sem(rows["flow"] <= 0.995))
        within_error(found.value, np.mean(rows["flow"] <= 0.995), error)
        risk = bv.risk.forecast(maxima, [1, 0], 0.9, given=given, seed=1, paths=2000, draws=40)
        assert risk.var_interval[0] < risk.var_interval[1]
    median = maxima.predict("flow", {"tide": wall}, 0.5).iloc[0, 0]
    within_error(
        np.mean(maxima.simulate(20_000, 2, {"tide": wall})["flow"] <= median),
        0.5,
        0.5 / 20_000**0.5,
    )
    with pytest.raises(ValueError, match="impossible under its gev margin"):
        maxima.probability({"tide": bv.above(np.inf)})


def test_each_draw_finds_a_narrow_peak():
    table = Z.assign(c=Z["a"] + 1e-3 * np.random.default_rng(2).normal(size=len(Z)))
    # The response lies between the others, so it needs a grid.
    vine = bv.Vine(bv.Structure.dvine(["b", "a", "c"]), "gaussian")
    fit = bv.Model(table, vine, "normal").sample(25, method="laplace", seed=1)
    given, levels = {"b": 0.0, "c": 0.5}, np.array([0.1, 0.9])
    drawn = fit.simulate(10_000, 1, given)["a"].to_numpy()
    found = fit.predict("a", given, levels).to_numpy()
    within_error(np.mean(drawn[:, None] <= found, axis=0), levels, 0.3 / 100)


def test_the_mean_of_claims_places_the_jump_from_zero():
    claims = np.exp(7 + 0.4 * Z["a"]) * (Z["a"] > 1)
    margins = {"claim": "hurdle_lognormal", "b": "normal"}
    fit = bv.Model(Z[["b"]].assign(claim=claims), "gaussian", margins).mle()
    rho, (loc, scale, zero) = fit.parameters.iloc[0], fit.margins["claim"].parameters
    for b in -1.0, 0.3, 2.0:
        law = stats.norm(rho * stats.norm.ppf(fit.margins["b"].cdf(b)), np.sqrt(1 - rho**2))

        def beyond(x, law=law):
            return law.sf(stats.norm.isf((1 - zero) * stats.lognorm.sf(x, scale, 0, np.exp(loc))))

        exact = integrate.quad(beyond, 0, 30 * np.exp(loc), points=np.exp([loc - scale, loc]))[0]
        assert fit.predict("claim", {"b": b}).iloc[0] == pytest.approx(exact, rel=2e-3)


def test_scores_of_many_rows_keep_no_number_for_each_draw():
    fit = bv.Model(Z, "gaussian", "normal").sample(100, method="laplace", seed=1)
    rows = np.random.default_rng(1).normal(size=(10_000, 2))
    fit.log_score(rows[:10])
    tracemalloc.start()
    fit.log_score(rows)
    optimum = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert optimum / len(rows) < 8 * 100


def test_the_tau_of_an_average_is_that_of_its_mixture():
    fits = {k: bv.Model(Z + 20 * k, "independence", "normal").mle() for k in (0, 1)}
    found = bv.average(fits, {0: 0.5, 1: 0.5}).dependence("a", "b", 0.1)["estimate"]
    # Two rows from different groups are concordant, and the lowest tenth is a fifth of one group.
    within_error(found, [0.5, 0.2, 0.2], [0.5 / 2**8, 0.4 / 2**7, 0.4 / 2**7])


def test_an_average_needs_fits_on_the_same_step(returns):
    rows = returns.iloc[-200:, :2]
    old = bv.Model(rows[:-10], "gaussian", "garch").mle()
    new, later = old.update(rows[-10:-5]), bv.Model(rows[20:-5], "gaussian", "garch").mle()
    with pytest.raises(ValueError, match="'old' and 'new' end on different rows"):
        bv.average({"old": old, "new": new}, {"old": 1, "new": 1})
    scores = [fit.log_score(rows[-5:]) for fit in (new, later)]
    both = bv.average({"new": new, "later": later}, {"new": 1, "later": 1})
    np.testing.assert_allclose(both.log_score(rows[-5:]), np.logaddexp(*scores) - np.log(2))
