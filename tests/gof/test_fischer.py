"""The labels and the checks of Fischer, Koeck, Schlueter and Weigert (2009)."""

import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import bayesvine as bv
from bayesvine import gof
from bayesvine.copulas import Archimedean, Morillas

U = np.random.default_rng(1).uniform(0.05, 0.95, (5, 4))


@pytest.mark.parametrize(("first", "third"), [(-4.3968, 0.8147), (-1.3573, 0.5758)])
def test_their_first_and_third_estimates_are_one_geometric_distortion(first, third):
    plain = Archimedean("clayton", 0.1991, dim=4)
    ours = Morillas("clayton", "geometric", (0.1991, -np.log1p(-third)), dim=4).cdf(U)
    c = plain.cdf((1 - first) * U / (1 - first * U))
    assert c / (1 - first + first * c) == pytest.approx(ours, rel=1e-3)


def test_their_second_estimates_are_a_power_of_the_plain_copula():
    for family, theta, power, plain in [
        ("clayton", 5.2056, 8.4711, 0.6145),
        ("gumbel", 1.382, 2.0029, 1.382),
    ]:
        distorted = Archimedean(family, theta, dim=4).cdf(U ** (1 / power)) ** power
        assert distorted == pytest.approx(Archimedean(family, plain, dim=4).cdf(U), rel=1e-3)


def test_the_labels_tie_as_in_their_table(returns):
    candidates = gof.fischer_candidates(extended=True)
    assert list(gof.fischer_candidates()) == [k for k in candidates if k.count("-") < 2]
    wanted = {k: own for k, own in candidates.items() if k.startswith(("MO-", "CLA", "GUM"))}
    table, fits = gof.contest(returns.iloc[-300:, :3], wanted, return_fits=True)
    loglik = table["loglik"]
    for name in "CLA", "GUM":
        assert (
            loglik[f"MO-{name}2"] == loglik[name] < loglik[f"MO-{name}1"] == loglik[f"MO-{name}3"]
        )
        for distortion in "poisson", "logarithmic":
            assert fits[f"MO-{name}-{distortion}"].copula.distortion == distortion


@pytest.mark.filterwarnings("ignore:acorr_lm currently:FutureWarning")
@pytest.mark.parametrize("lags", [1, 10])
def test_tests_of_a_series_agree_with_statsmodels(returns, lags):
    x = returns["USD"].iloc[:700] + 0.01
    assert tuple(gof.engle(x, lags)) == pytest.approx(tuple(het_arch(x - x.mean(), lags))[:2])
    assert tuple(gof.ljung_box(x, lags)) == pytest.approx(tuple(acorr_ljungbox(x, [lags]).iloc[0]))
    assert gof.engle(x * 1e-150, lags).statistic == pytest.approx(gof.engle(x, lags).statistic)


def test_a_fit_reports_engles_test(returns):
    fit = bv.Model(returns.iloc[:700, :2], "gaussian", "garch").mle()
    assert fit.margin_checks().loc["USD", "engle"] == gof.engle(fit.margins["USD"].residuals).pvalue


@pytest.mark.parametrize("test", [gof.engle, gof.ljung_box])
def test_bad_series_are_refused(test, returns):
    for x, message in [
        (returns, "one series"),
        (np.ones(50), "constant"),
        (np.arange(21), "10 lags need 22"),
        ([np.nan, *range(50)], "finite"),
        (returns["USD"][::-1], "oldest"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(x)
