"""The matrix algebra of `FactorStudent`, against SciPy and against the circuits of `Student`."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesvine as bv
from bayesvine.copulas import FactorStudent, Student
from bayesvine.multivariate.copula import spec_of
from tests.helpers import differences, within_error


def matrix(d, seed=0):
    loadings = np.random.default_rng(seed).uniform([0.2, -0.5], [0.8, 0.5], (d, 2))
    return np.where(np.eye(d), 1, loadings @ loadings.T)


R = matrix(6)
W = np.random.default_rng(1).random((40, 6))


def by_scipy(u, correlation, nu):
    x = stats.t.ppf(u, nu)
    return stats.multivariate_t(shape=correlation, df=nu).logpdf(x) - stats.t.logpdf(x, nu).sum(-1)


@pytest.mark.parametrize(("d", "nu"), [(2, 2.0), (6, 4.5), (300, 30.0), (1000, 8.0)])
def test_the_density_is_scipys(d, nu):
    copula = FactorStudent(matrix(d), nu)
    u = copula.simulate(20, seed=1)
    np.testing.assert_allclose(copula.logpdf(u), by_scipy(u, matrix(d), nu), rtol=1e-8, atol=1e-8)
    w = np.random.default_rng(0).random((5, d))
    np.testing.assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(w)), w, atol=1e-8)


@pytest.mark.parametrize("nu", [2.0, 5.0, 1e9])
def test_it_answers_as_the_circuits_do(nu):
    ours, theirs = FactorStudent(R, nu), Student(R, nu)
    u = np.vstack([W, [1e-100, 1e-90, 0.5, 1 - 1e-15, 0.2, 1e-7]])
    np.testing.assert_allclose(ours.logpdf(u), theirs.logpdf(u), rtol=1e-8, atol=1e-7)
    for question in (
        lambda own: own.rosenblatt(W),
        lambda own: own.inverse_rosenblatt(W),
        lambda own: own.simulate(30, 1, {1: 0.02, 4: W[:30, 0]}),
        lambda own: own.simulate(30, 1, {2: bv.below(0.01)}),
        lambda own: own.cdf(W[:3]),
        lambda own: own.predict(0, np.where(W[:3] < 0.3, np.nan, W[:3]), [0.1, 0.9]),
        lambda own: own.probability({0: bv.below(1e-3), 3: bv.between(0.1, 0.4)}, {5: 0.3}).value,
    ):
        np.testing.assert_allclose(question(ours), question(theirs), rtol=1e-6, atol=1e-9)


def test_each_row_may_have_its_own_nu():
    nus = np.linspace(3, 30, len(W))[:, None]
    expected = [by_scipy(u, R, nu) for u, (nu,) in zip(W, nus, strict=True)]
    np.testing.assert_allclose(FactorStudent(R).logpdf(W, parameters=nus), expected, atol=1e-9)


def test_the_slopes_are_those_of_scipys_density():
    from bayesvine.compiler.assembler import Gradient

    _, slopes, by_nu = (
        spec_of(FactorStudent(R)).logpdf_program().pullback(W[:1], [5.0], 1, Gradient.ALL)
    )
    expected = differences(lambda x: by_scipy(x[:-1], R, x[-1]), np.r_[W[0], 5.0])
    np.testing.assert_allclose(np.r_[slopes[0], by_nu], expected, rtol=1e-5)


@pytest.fixture(scope="module")
def known():
    return bv.specify(FactorStudent(R, 4.0), [stats.t(4)] * 6)


def test_gaps_are_integrated_out_exactly(known):
    x = np.where(W < 0.4, np.nan, stats.t.ppf(W[::-1], 4))
    x[0], x[:, 5] = np.nan, np.nan
    expected = [
        stats.multivariate_t(shape=R[np.ix_(seen, seen)], df=4).logpdf(row[seen])
        if seen.any()
        else 0
        for row, seen in zip(x, ~np.isnan(x), strict=True)
    ]
    np.testing.assert_allclose(known.log_score(x), expected, atol=1e-8)


def test_gaps_are_drawn_from_their_conditional_law(known):
    rows = np.tile([3.0, -2.0, 2.5, np.nan, np.nan, np.nan], (20_000, 1))
    drawn, pull = known.impute(rows, 1, seed=1)[0][:, 3:], np.linalg.solve(R[:3, :3], rows[0, :3])
    scatter = (
        (R[3:, 3:] - R[3:, :3] @ np.linalg.solve(R[:3, :3], R[:3, 3:]))
        * (4 + pull @ rows[0, :3])
        / 7
    )
    total = (drawn - R[3:, :3] @ pull).sum(axis=1) / np.sqrt(scatter.sum())
    assert stats.kstest(total, stats.t(7).cdf).pvalue > 0.001


def test_a_wide_portfolio_has_students_quantile():
    fit = bv.specify(FactorStudent(matrix(200), 5.0), [stats.t(5)] * 200)
    weights = np.resize([1.0, -0.8], 200)
    found = bv.risk.forecast(fit, weights, 0.95, seed=1, returns="linear")
    within_error(
        found.var, stats.t.ppf(0.95, 5) * np.sqrt(weights @ matrix(200) @ weights), found.var_error
    )


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"dim": 1001}, "at most 1000 variables"),
        ({"dim": 4, "factors": 4}, "fewer than the 4 variables"),
        ({"dim": 4, "factors": 0}, "factors"),
        ({"dim": 4, "share": 1.5}, "from 0 to 1"),
        ({"dim": 4, "correlation": -0.5}, "positive definite"),
        ({"dim": 4, "nu": 1}, "nu is 1"),
    ],
)
def test_bad_arguments_are_named(arguments, text):
    with pytest.raises(ValueError, match=text):
        FactorStudent(**arguments)


def test_pymc_refuses_it_by_name():
    with pytest.raises(TypeError, match="FactorStudent cannot be part of a PyMC model"), pm.Model():
        pm.logp(bv.Copula("u", FactorStudent(R), observed=W), W).eval()
