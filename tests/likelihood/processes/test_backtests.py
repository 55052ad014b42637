import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from tests.helpers import short_run, within_error
from tests.likelihood.processes.reference import dcc_sample

pytestmark = short_run
LEVEL = np.array([[1, 0.5], [0.5, 1]])
QUICK = {"window": 600, "refit": 20, "paths": 2**12, "level": 0.95, "progress": False}
PLAIN = QUICK | {"copula": "gaussian", "margins": "normal"}
HEDGED = [1.0, -1.0]


@pytest.fixture(scope="module")
def sample():
    u, path = dcc_sample(640, LEVEL, 0.1, 0.87, 1)
    return special.ndtri(u), path[:, 0, 1]


@pytest.fixture(scope="module")
def result(sample):
    return bv.risk.backtest(sample[0], HEDGED, dynamic=True, **PLAIN)


def test_a_hedge_follows_the_correlation_between_refits(sample, result):
    true = stats.norm.ppf(0.95) * np.sqrt(2 - 2 * sample[1][600:])
    assert list(result.var.columns.unique(0)) == [
        "mle",
        "historical",
        "garch",
        "gaussian",
        "dcc",
        "ewma",
    ]
    assert result.failures.empty
    for name in "mle", "dcc":
        np.testing.assert_allclose(result.var[name, 0.95], true, rtol=0.15)
        assert np.corrcoef(result.var[name, 0.95], true)[0, 1] > 0.95
    assert result.var["gaussian", 0.95][:20].nunique() == 1


@pytest.mark.parametrize("day", [607, 620])
def test_no_forecast_sees_its_own_day(sample, result, day):
    changed = sample[0].copy()
    changed[day] = 3.0, -3.0
    other = bv.risk.backtest(changed, HEDGED, dynamic=True, **PLAIN)
    for ours, theirs in (result.var, other.var), (result.es, other.es):
        pd.testing.assert_frame_equal(ours.loc[:day], theirs.loc[:day])
    moving = ["mle", "dcc", "ewma"]
    assert (other.var.loc[day + 1, moving] > 1.05 * result.var.loc[day + 1, moving]).all()


def test_the_ewma_is_riskmetrics(sample, result):
    losses = pd.Series(-sample[0] @ HEDGED)
    sd = np.sqrt((losses**2).ewm(alpha=0.06, adjust=False).mean().shift()[600:])
    np.testing.assert_allclose(result.var["ewma", 0.95], 1.6448536 * sd, rtol=1e-6)
    np.testing.assert_allclose(result.es["ewma", 0.95], 2.0627128 * sd, rtol=1e-6)


def test_several_portfolios_get_what_each_would_alone(sample, result, tmp_path):
    book = {"long": "equal", "hedged": HEDGED}
    for _ in range(2):  # the second run reads the checkpoint
        both = bv.risk.backtest(sample[0], book, dynamic=True, checkpoint=tmp_path, **PLAIN)
        pd.testing.assert_frame_equal(both["hedged"].var, result.var)
        pd.testing.assert_frame_equal(both.summary().loc["hedged"], result.summary())
    np.testing.assert_allclose(both["long"].losses, -sample[0][600:].mean(axis=1))
    assert "2 portfolios" in str(both)
    assert len(both.comparison()) == 5
    table = pd.DataFrame([[1, 1], HEDGED], ["a", "b"])
    for weights, names in (table, ["a", "b"]), (table.to_numpy(), [0, 1]):
        assert (
            list(bv.risk.backtest(sample[0], weights, method=[], baselines="ewma", **QUICK))
            == names
        )
    with pytest.raises(ValueError, match="3 weights of 'short'"):
        bv.risk.backtest(sample[0], {"long": "equal", "short": [1, 2, 3]}, **PLAIN)


def test_the_comparison_is_of_quantile_losses(result):
    row, table = result.comparison().loc[0.95, "mle", "ewma"], result.summary().loc[0.95]
    ratio = table.loc["mle", "quantile_loss"] / table.loc["ewma", "quantile_loss"]
    assert row["ratio"] == pytest.approx(ratio)
    assert np.sign(row["statistic"]) == np.sign(ratio - 1)


@pytest.mark.parametrize("memory", [0.0, 0.6])
def test_diebold_mariano_holds_its_size(memory):
    gaps = np.random.default_rng(1).normal(size=(1000, 1000))
    for t in range(1, 1000):
        gaps[t] += memory * gaps[t - 1]
    rejected = [bv.risk.diebold_mariano(x, 0.0).pvalue < 0.05 for x in gaps.T]
    within_error(np.mean(rejected), 0.05, np.sqrt(0.05 * 0.95 / 1000), 3)
    assert bv.risk.diebold_mariano(gaps[:, 0] - 1, 0.0).statistic < -5
    assert np.isnan(bv.risk.diebold_mariano(gaps[:, 0], gaps[:, 0]).pvalue)


def test_the_vine_is_chosen_afresh_every_so_many_fits():
    pairs = [bv.PairCopula("gaussian", 0.7), bv.PairCopula("clayton", 4.0)]
    u = np.vstack([pairs[0].simulate(300, 1), pairs[1].simulate(1000, 2)])
    options = {"copula": ["gaussian", "clayton"], "margins": "uniform", "baselines": []}
    options |= QUICK | {"window": 300, "refit": 250}
    for every, clayton in (False, 0), (3, 1), (True, 3):
        found = bv.risk.backtest(u, reselect=every, **options).parameters["mle"]
        assert found["0,1:rho"].isna().sum() == clayton


def test_a_posterior_moves_on_under_each_draws_own_margins(sample, result):
    options = PLAIN | {"sampler": {"method": "laplace", "draws": 100}, "baselines": []}
    found = bv.risk.backtest(sample[0][:620], HEDGED, method="posterior", dynamic=True, **options)
    np.testing.assert_allclose(found.var["posterior"], result.var["mle"][:20], rtol=0.08)
