"""Each numerical branch against mpmath, on both sides of its switch point."""

import numpy as np
import pytest
from mpmath import mp, mpf
from scipy import stats

from bayesvine.compiler.calculus import derivative
from bayesvine.compiler.formulas import elementary, normal, special
from bayesvine.compiler.formulas.roots import solve
from bayesvine.compiler.kernel import Routine
from bayesvine.compiler.program import elementwise
from bayesvine.numerics import ranks
from tests.bivariate.oracle import student_cdf


def logit(p):
    return mp.log(p / (1 - p))


def normal_logit(z):
    return mp.log(mp.ncdf(z) / mp.ncdf(-z))


BOTH = [-700, -41, -39, -1, -0.35, -0.34, -1e-9, 1e-9, 0.34, 0.35, 5]
CASES = {
    "exp": (elementary.exp, mp.exp, [*BOTH, 700]),
    "expm1": (elementary.expm1, mp.expm1, BOTH),
    "exprel": (elementary.exprel, lambda x: mp.expm1(x) / x, BOTH),
    "log": (elementary.log, mp.log, [1e-300, 0.7, 0.71, 1 + 1e-12, 1.41, 1.42, 1e300]),
    "log1prel": (
        elementary.log1prel,
        lambda x: mp.log1p(x) / x,
        [-0.99, -0.3, -0.29, 1e-9, 0.41, 0.42, 1e9],
    ),
    "log_softplus": (
        elementary.log_softplus,
        lambda x: mp.log(mp.log1p(mp.exp(x))),
        [-1e4, *BOTH, 1e4],
    ),
    "log_expm1_exp": (
        elementary.log_expm1_exp,
        lambda x: mp.log(mp.expm1(mp.exp(x))),
        [-1e4, *BOTH],
    ),
    "log_decay_exp": (
        elementary.log_decay_exp,
        lambda x: mp.log(-mp.expm1(-mp.exp(x))),
        [-1e4, *BOTH[:-1]],
    ),
    "normal_to_logit": (normal.normal_to_logit, normal_logit, [-1e3, -38, -8, -0.1, 0.1, 9, 50]),
    "logit_to_normal": (
        normal.logit_to_normal,
        lambda x: mp.findroot(lambda z: normal_logit(z) - x, mp.sign(x) * mp.sqrt(2 * abs(x))),
        [-1e5, -37.1, -36.9, -1, 0.01, 36.9, 37.1, 800],
    ),
    "log_gamma": (special.log_gamma, mp.loggamma, [1e-8, 0.5, 3, 9.99, 10.01, 1e7]),
    **{
        f"student {nu}": (
            lambda t, nu=nu: special.student_logit(t, nu + 0 * t),
            lambda t, nu=nu: logit(student_cdf(-abs(t), mpf(nu))) * -mp.sign(t),
            [-1e120, -1e20, -1e3, -9, -0.2, 0.3, 12, 1e8],
        )
        for nu in (0.5, 1.99, 2.01, 30)
    },
    "gamma": (
        lambda s: special.gamma_logit(s, 2.5 + 0 * s),
        lambda s: mp.log(mp.gammainc(2.5, 0, mp.exp(s)) / mp.gammainc(2.5, mp.exp(s))),
        [-200, -1, 1.25, 1.26, 3, 7],
    ),
    "root": (
        lambda y: solve(lambda x: x * x * x + x - y, 50.0),
        lambda y: mp.findroot(lambda x: x**3 + x - y, mp.cbrt(abs(y)) * mp.sign(y)),
        [-1e9, -2, 0.1, 1e30],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_value_and_slope(name):
    traced, exact, points = CASES[name]
    routine = Routine(f"test {name}", lambda x: (traced(x), derivative(traced(x), x)), 1, outputs=2)
    with mp.workdps(350):
        steps = [abs(mpf(x)) * mpf(10) ** -20 for x in points]
        values = [float(exact(mpf(x))) for x in points]
        slopes = [
            float((exact(x + h) - exact(x - h)) / (2 * h))
            for x, h in zip(points, steps, strict=True)
        ]
    found = elementwise(routine)(points)
    assert found[:, 0] == pytest.approx(values, rel=2e-12, abs=0)
    assert found[:, 1] == pytest.approx(slopes, rel=1e-9, abs=1e-300)


def test_kendall_tau_with_ties_and_weights():
    rng = np.random.default_rng(0)
    x, weights = rng.integers(12, size=(2, 300)), rng.integers(1, 4, 300)
    x[1] += x[0] // 2
    found = ranks.kendall_tau(*map(ranks.dense_ranks, x), weights.astype(float))
    assert found == pytest.approx(stats.kendalltau(*np.repeat(x, weights, axis=1)).statistic)


def test_count_below():
    rows, points = np.random.default_rng(1).integers(6, size=(2, 200, 3)).astype(float)
    assert (
        ranks.count_below(rows, points).tolist()
        == (rows <= points[:, None]).all(axis=2).sum(axis=1).tolist()
    )


@pytest.mark.parametrize(
    "name", ["exp", "expm1", "exprel", "log", "log1prel", "log_expm1_exp", "log_decay_exp"]
)
def test_second_derivatives_for_halleys_method(name):
    function, exact, _ = CASES[name]
    curvature = Routine(f"curvature {name}", lambda x: derivative(derivative(function(x), x), x), 1)
    points = [0.01, 0.3, 0.5, 2.0]
    with mp.workdps(40):
        expected = [float(mp.diff(exact, x, 2)) for x in points]
    assert elementwise(curvature)(points)[:, 0] == pytest.approx(expected, 1e-7)
