"""A pair copula on interval cells."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import bayesvine as bv
from bayesvine.bivariate.cells import Extent, edge_program, score_program
from bayesvine.bivariate.pair import rotated_of
from bayesvine.bivariate.registry import FAMILIES
from bayesvine.compiler.assembler import Gradient
from bayesvine.numerics.intervals import OPEN
from tests.bivariate import oracle
from tests.helpers import differences

P = bv.PairCopula
VALUES = {
    "gaussian": [0.2, -0.7, 0.9],
    "student": [(0.5, 4), (-0.8, 2), (0.05, 30)],
    "clayton": [1.5],
    "gumbel": [1.7],
    "frank": [3, -6, 9],
    "joe": [1.8],
    "bb1": [(0.6, 1.4)],
    "bb6": [(1.3, 1.4)],
    "bb7": [(1.5, 0.8)],
    "bb8": [(2.5, 0.7)],
    "tawn": [(0.5, 0.9, 2.2)],
}


def pairs(family):
    return [P(family, v, r) for v in VALUES[family] for r in FAMILIES[family].rotations]


def log_odds(u):
    return np.clip(special.logit(u), -OPEN, OPEN)


def program(pair):
    return edge_program(rotated_of(pair), Extent.MIXED, Extent.MIXED, (0, 1, 2, 3, 4))


@pytest.mark.parametrize("family", VALUES)
def test_terms_and_conditionals_are_those_of_pyvinecopulib(family):
    edges = np.array([1e-4, 0.1, 0.35, 0.5, 0.8, 1 - 1e-4])
    for pair, kinds in product(pairs(family), ["dd", "cd", "dc"]):
        u = pair.simulate(200, seed=1).clip(2e-4, 1 - 2e-4)
        k, steps = np.searchsorted(edges, u), np.array(list(kinds)) == "d"
        lower, upper = np.where(steps, edges[k - 1], u), np.where(steps, edges[k], u)
        theirs = bv.Vine(bv.Structure.dvine(2), pair).to_pyvinecopulib()
        theirs.var_types = list(kinds)
        expected = theirs.loglik(np.asfortranarray(np.c_[upper, lower]))
        ends = log_odds(np.c_[lower[:, 0], upper[:, 0], lower[:, 1], upper[:, 1]])
        found = program(pair)(ends, pair.parameters)
        assert found[:, 0].sum() == pytest.approx(expected, abs=1e-8, rel=0)
        scored = score_program(rotated_of(pair))(ends, pair.parameters)
        assert scored[:, 0] == pytest.approx(found[:, 0], abs=1e-10)
        if kinds == "dd":
            rises = [
                np.diff(pair.cdf(x[:, :1], np.c_[lower[:, 1], upper[:, 1]])) for x in (lower, upper)
            ]
            given = np.hstack(rises) / (upper - lower)[:, 1:]
            assert special.expit(found[:, 1:3]) == pytest.approx(given, abs=1e-8)


CELLS = [
    (-OPEN, -1.0),
    (-0.5, 0.7),
    (0.3, 0.3),
    (0.3, 0.3 + 1e-9),
    (-1.0, -0.999),
    (-OPEN, -25.0),
    (-61.0, -60.0),
    (18.0, 18.0),
    (30.0, OPEN),
    (-OPEN, OPEN),
]
ROWS = np.array([(*a, *b) for a, b in product(CELLS, CELLS)])


def exact(pair, row):
    """Return the term and the first cell's ends given the second, by differences in 400 digits."""
    tiny = mp.mpf(10) ** -150

    def ends(low, high):
        u = [
            min(max(1 / (1 + mp.exp(-mp.mpf(np.clip(x, -2e3, 2e3)))), tiny), 1 - tiny)
            for x in (low, high)
        ]
        return u[0], u[1] + (low == high) * mp.mpf(10) ** -50

    a, b = ends(*row[:2]), ends(*row[2:])
    given = [(oracle.cdf(pair, u, b[1]) - oracle.cdf(pair, u, b[0])) / (b[1] - b[0]) for u in a]
    term = mp.log((given[1] - given[0]) / (a[1] - a[0]))
    return [float(term), *(float(mp.log(p / (1 - p))) if 0 < p < 1 else np.nan for p in given)]


@pytest.mark.parametrize(
    "pair",
    [P("clayton", 1.5), P("gumbel", 1.7, 90), P("frank", -6), P("tawn", (0.5, 0.9, 2.2), 270)],
    ids=str,
)
def test_narrow_steps_and_far_tails_keep_their_digits(pair):
    with mp.workdps(400):
        expected = np.array([exact(pair, row) for row in ROWS])
    found = program(pair)(ROWS, pair.parameters)
    assert found[:, 0] == pytest.approx(expected[:, 0], abs=1e-6, rel=1e-7)
    # An end matters as far as it moves the cell's probability, or a point's own tail.
    inner = np.abs(ROWS[:, :2]) < OPEN
    inner &= np.abs(expected[:, 1:]) < np.abs(expected[:, 1:]).min(axis=1, keepdims=True) + 10
    assert found[:, 1:3][inner] == pytest.approx(expected[:, 1:][inner], abs=1e-5, rel=1e-6)


@pytest.mark.parametrize("rho", [-0.999, -0.5, 0.1, 0.25, 0.72, 0.92, 0.97])
def test_the_gaussian_rectangle_against_owens_t(rho):
    z = np.sort(np.random.default_rng(0).normal(size=(500, 2, 2)), axis=2)

    def cdf(x, y):
        a, b = ((q - rho * p) / (p * np.sqrt(1 - rho**2)) for p, q in ((x, y), (y, x)))
        halves = 0.5 * (special.ndtr(x) + special.ndtr(y) - (x * y < 0))
        return halves - special.owens_t(x, a) - special.owens_t(y, b)

    expected = sum((-1) ** (i + j) * cdf(z[:, 0, i], z[:, 1, j]) for i in (0, 1) for j in (0, 1))
    u = special.ndtr(z)
    term = program(P("gaussian", rho))(special.logit(u).reshape(-1, 4), [rho])[:, 0]
    assert np.exp(term) * np.diff(u).prod(axis=1)[:, 0] == pytest.approx(expected, abs=1e-14, rel=0)


@pytest.mark.parametrize("family", ["gaussian", "student", "clayton", "gumbel", "frank", "tawn"])
def test_slopes(family):
    pair = pairs(family)[1]
    own, theta = program(pair), pair.parameters + 0.01
    seeds = np.random.default_rng(0).normal(size=5)
    assert all(np.isfinite(x).all() for x in own.pullback(ROWS, theta, seeds, Gradient.ALL))
    scores = score_program(rotated_of(pair))(ROWS, theta)[:, 1:]
    expected = differences(lambda x: own(ROWS, x)[:, 0], theta, 1e-4).T
    assert scores == pytest.approx(expected, rel=1e-4, abs=1e-4)
    for row in [-0.5, 0.7, 0.2, 1.5], [-21, -20, -0.5, 0.7], [9, 10, -12, -11]:
        _, by_end, by_theta = own.pullback(np.array([row], float), theta, seeds, Gradient.ALL)
        expected = differences(lambda x: own(x[None, :4], x[4:])[0] @ seeds, [*row, *theta], 1e-4)
        assert [*by_end[0], *by_theta] == pytest.approx(expected, rel=1e-4, abs=1e-4)
