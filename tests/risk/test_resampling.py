import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.risk import shortfall_interval, weights_test
from tests.helpers import within_error


def test_the_interval_has_the_asymptotic_width_and_blocks_widen_it():
    x = np.random.default_rng(1).normal(size=5000)
    found, worst = shortfall_interval(x, 0.9, 0.95), np.sort(x)[-500:]
    error = np.maximum(x - worst[0], 0).std() / 0.1 / 5000**0.5
    assert found["es"] == pytest.approx(worst.mean())
    # A 2.5% quantile of 1,000 normal draws has a standard error of 0.085.
    within_error((found[["lower", "upper"]] - found["es"]) / error, [-1.96, 1.96], 0.085)
    twice = shortfall_interval(np.repeat(x, 4), 0.9, 0.95, 400, block=80)
    within_error((twice[["lower", "upper"]] - found["es"]) / error, [-1.96, 1.96], 0.15)


def test_too_few_losses_are_named():
    with pytest.warns(bv.DataWarning, match="Only 5 losses lie beyond"):
        shortfall_interval(np.arange(100))
    for losses, options, message in [
        (np.arange(30), {}, "Too few rows"),
        (np.ones((500, 2)), {}, "one portfolio"),
        ([np.nan] * 500, {}, "finite"),
        (np.arange(500), {"block": 101}, "shorter blocks"),
    ]:
        with pytest.raises(ValueError, match=message):
            shortfall_interval(losses, **options)


def test_the_test_of_weights_keeps_its_level_and_the_diagonal_one_does_not():
    rng, found = np.random.default_rng(1), []
    for _ in range(1000):
        free = 0.01 * (rng.normal(size=(21, 4)) + 2 * rng.normal(size=(21, 1)))
        w = np.column_stack([free, 1 - free.sum(axis=1)])
        test = weights_test(w[0], w[1:])
        found.append([test.pvalue, test.details["diagonal_pvalue"]])
    right, diagonal = (stats.kstest(p, "uniform").pvalue for p in np.transpose(found))
    assert test.details["df"] == (4, 16)
    assert diagonal < 1e-3 < right


def test_with_two_assets_it_is_the_t_test():
    first = np.random.default_rng(1).normal(0.3, 0.02, 12)
    table = pd.DataFrame({"a": first, "b": 1 - first})
    test = weights_test(pd.Series({"b": 0.66, "a": 0.34}), table)
    assert test.pvalue == pytest.approx(stats.ttest_ind([0.34], first).pvalue)
    assert test.details["diagonal"] == pytest.approx((0.34 - first.mean()) ** 2 / first.var(ddof=1))
    other = weights_test([0.3, 0.6, 0.1], table.assign(c=0.0))
    assert (other.pvalue, "breaks a constraint" in str(other)) == (0, True)
    for portfolio, replicates, message in [
        ([0.5, 0.5], table[:3], "Too few replicates"),
        ([0.5, 0.5], [[0.5, 0.5]] * 9, "all the same"),
        (pd.Series({"a": 0.5, "b": 0.4, "c": 0.1}), table, "a weight for each of"),
    ]:
        with pytest.raises(ValueError, match=message):
            weights_test(portfolio, replicates)


def test_it_tells_another_model_from_another_seed():
    rng = np.random.default_rng(1)

    def portfolio(scales):
        return bv.risk.min_es_portfolio(pd.DataFrame(rng.normal(0, scales, (2000, 3))))

    replicates = [portfolio([1, 2, 3]) for _ in range(15)]
    same, other = (weights_test(portfolio(s), replicates).pvalue for s in ([1, 2, 3], [1, 1.3, 3]))
    assert other < 1e-3 < same
