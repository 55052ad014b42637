"""Gaps in a time series of copula data."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesvine as bv
from bayesvine.likelihood.completion import WorkingCopula
from tests.helpers import within_error

CORRELATION = np.array([[1, 0.7, 0.4], [0.7, 1, -0.1], [0.4, -0.1, 1]])


def student_rows(n, seed, nu=4):
    x = stats.multivariate_t(shape=CORRELATION, df=nu, seed=seed).rvs(n)
    return special.logit(stats.t.cdf(x, nu))


def test_the_working_copula_is_recovered_and_completes_its_own_rows():
    z = student_rows(6000, 0)
    z[:4000, 0] = z[3000:5000, 1] = np.nan
    working = WorkingCopula.fit(z)
    assert working.nu == 4
    within_error(working.correlation, CORRELATION, 1 / 1000**0.5)
    filled = working.drawn(z)
    np.testing.assert_array_equal(filled[5000:], z[5000:])
    assert stats.kstest(special.expit(filled[:4000, 0]), "uniform").pvalue > 0.001
    tau = stats.kendalltau(*filled[:4000, :2].T).statistic
    within_error(tau, np.arcsin(0.7) * 2 / np.pi, 0.015)


def test_a_bracket_has_the_moments_of_the_gap():
    working = WorkingCopula(CORRELATION, 1e6, (1, 2, 3))
    seen = np.array([1.2, -0.5])
    row = special.logit(special.ndtr(np.r_[np.nan, seen]))
    gap = special.ndtri(special.expit(working.bracketed(row[None])[:, 0, 0]))
    beta = np.linalg.solve(CORRELATION[1:, 1:], CORRELATION[0, 1:])
    np.testing.assert_allclose(
        [gap.mean(), gap.var()], [beta @ seen, 1 - beta @ CORRELATION[0, 1:]], 1e-4
    )


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
def test_a_late_listing_is_known_only_as_well_as_its_own_rows_say():
    u = pd.DataFrame(bv.PairCopula("gaussian", 0.3).simulate(2000, seed=1), columns=["a", "b"])
    late, still = u.assign(b=u["b"].mask(u.index < 1750)), bv.varying.Dynamic(0.0, 0.0)
    gaussian = bv.copulas.Gaussian(variables=["a", "b"])
    fit = bv.Model(late, gaussian, "uniform", missing="impute", dynamic=still).mle()
    own = bv.Model(u[1750:], gaussian, "uniform").mle().summary().iloc[0]
    found = fit.summary().iloc[0]
    # Taken as real, the completed rows give a third of this. A sandwich of 250 rows errs by 8%.
    assert 0.8 < found["se"] / own["se"] < 1.35
    within_error(found["estimate"], own["estimate"], 0.91 / 2000**0.5)
    assert "1750 missing cells" in repr(fit)


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
@pytest.mark.parametrize(("columns", "dynamic"), [(3, False), (5, False), (5, True)])
def test_gaps_move_the_var_of_a_crisis_by_under_a_tenth(columns, dynamic, tmp_path):
    prices = bv.datasets.load("fx").loc[:"2008-10-28", ["USD", "GBP", "AUD", "JPY", "CAD"]]
    prices, found = prices.iloc[-600:, :columns], []
    masked = prices.mask(np.random.default_rng(0).random(prices.shape) < 0.01)
    masked.iloc[:250, 2] = masked.iloc[-60:-50, 1] = np.nan
    for table in prices, masked:
        returns = bv.log_returns(table)
        fit = bv.Model(returns, "gaussian", "garch", missing="impute", dynamic=dynamic).mle()
        found.append(bv.risk.forecast(fit, seed=1, paths=50_000).var)
    assert found[1] == pytest.approx(found[0], rel=0.1)
    assert fit.margin_checks().notna().all(axis=None)
    fit.save(tmp_path / "fit.nc")
    assert b"bayesvine format 0003" in (tmp_path / "fit.nc").read_bytes()[-100:]
    assert bv.load(tmp_path / "fit.nc").loglik == pytest.approx(fit.loglik)


@pytest.mark.filterwarnings("ignore::bayesvine.ConvergenceWarning")
def test_a_market_that_was_closed_has_its_share_of_a_crash():
    table = bv.log_returns(bv.datasets.load("fx")).loc["2007":"2008-08", ["USD", "JPY"]]
    fit = bv.Model(table, "student", "garch").mle()
    crash, n = 5 * fit.margins["USD"].volatility[-1], 100_000
    closed = fit.update(pd.DataFrame({"USD": [crash], "JPY": np.nan}))
    margin, news = fit.margins["JPY"], fit.simulate(n, 1, {"USD": crash})["JPY"]
    omega, alpha, beta, mu = (margin.parameters[k] for k in ("omega", "alpha", "beta", "mu"))
    before = margin.volatility[-1] ** 2
    expected = omega + alpha * np.mean((news - mu) ** 2) + beta * before
    assert expected > 1.3 * before
    # The working copula is not the fitted one, so only most of the rise need be found.
    assert closed.margins["JPY"].volatility[-1] ** 2 - before == pytest.approx(
        expected - before, rel=0.25
    )
    assert np.isnan(closed.margins["JPY"].residuals[-1])
    drawn = closed.simulate(n, 2)["JPY"]
    within_error(np.mean(drawn < closed.margins["JPY"].quantile(0.1)), 0.1, 0.3 / n**0.5)


def test_what_cannot_step_over_a_gap_is_refused_by_name(returns):
    table = returns.iloc[-200:, :2].copy()
    table.iloc[50, 0] = np.nan
    for options in {"margins": "garch"}, {"margins": "normal", "dynamic": True}:
        with pytest.raises(ValueError, match="(?=.*joint=True)(?=.*missing cells)"):
            bv.Model(table, "gaussian", missing="impute", joint=True, **options)
