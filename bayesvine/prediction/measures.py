"""Measures of dependence under each of several draws of the parameters."""

import numpy as np

from ..bivariate.pair import PairCopula
from ..multivariate.copula import BaseCopula, spec_of
from ..multivariate.spec import CopulaSpec, Pair
from ..numerics.random import Seed, uniforms
from ..numerics.ranks import dense_ranks, kendall_tau, mid_ranks
from ..support.arrays import Floats
from ..support.checks import check_fraction
from ..support.messages import ConvergenceWarning, warn, working
from ..tables.frames import listed

_FEW, _MANY = 2**10, 2**16  # points for each measure: under a draw, and at the centre
_MOST = 2**14  # points under a draw, where a tail is thin
SHALLOWEST = 1e-3  # the least level that a plain sample reaches
_ENOUGH, _LEAST = 100, 10  # effective points in a tail: to aim for, and to warn below


def pair_measures(
    copula: BaseCopula, draws: Floats, pair: Pair, level: float, seed: Seed, precise: bool
) -> Floats:
    """Return tau and the lower and the upper tail dependence, a row for each draw.

    Unless ``precise``, the error of a small simulation is left to average out over many copulas.
    """
    if pair[0] == pair[1]:
        raise ValueError(f"dependence names {pair[0]!r} twice. Name two columns.")
    if level != 0:
        check_fraction(level, "level")
    spec, used = spec_of(copula).around(pair)
    if pairs := [own for theta in draws if (own := spec.as_pair(theta[used])) is not None]:
        return np.array([_exact(own, level) for own in pairs])
    if level < 1e-4:
        raise ValueError(
            f"The tails of {listed(pair)} must be simulated, which takes a level of 0.0001 or more."
        )
    middle = draws[0] if len(draws) == 1 else copula.parameters
    w = uniforms(_MANY if precise else _FEW, spec.dim, seed, sobol=True)
    simulation = _Simulation(spec, pair, level, w, middle[used])
    if precise:
        return simulation.corrected(draws[:, used])
    return np.array([simulation.run(theta, _FEW)[0] for theta in draws[:, used]])


class _Simulation:
    """A pair's measures from the same points under any parameters, tuned to those at the middle."""

    def __init__(
        self, spec: CopulaSpec, pair: Pair, level: float, w: Floats, middle: Floats
    ) -> None:
        self._pair, self._level, self._w, self._middle = pair, level, w, middle
        self._first, self._second = map(spec.variables.index, pair)
        self._spec, self._rng = spec, np.random.default_rng(0)
        # Powers crowd the second variable's levels toward each tail, and weights undo that.
        self._powers: Floats = np.ones(2)
        pilot = self.run(middle, _FEW)[0][1:]
        self._powers = np.clip(-np.log(pilot + 1e-9) / 1.5, 1, 3)

    def run(self, theta: Floats, n: int) -> tuple[Floats, Floats]:
        """Return the three measures, and the effective number of points in each tail."""
        w, first, second, level = self._w[:n], self._first, self._second, self._level
        own = w[:, second].clip(1e-5, 1 - 1e-9)
        depth, weights = level * np.maximum(w[:, first], 1e-9), own ** (self._powers[:, None] - 1)
        points, crowded = np.tile(w, (3, 1)), own * weights
        points[n:, first] = np.r_[depth, 1 - depth]
        points[n:, second] = np.r_[crowded[0], 1 - crowded[1]]
        self._spec.draw(points, theta, {first: points[:, first].copy()}, self._rng, None, True)
        body, low, high = points[:, second].reshape(3, n)
        tau = kendall_tau(dense_ranks(w[:, first]), dense_ranks(body), np.ones(n))
        hits = [low < level, high > 1 - level] * weights / weights.sum(axis=1, keepdims=True)
        tails = hits.sum(axis=1)
        return np.r_[tau, tails], tails**2 / np.maximum((hits**2).sum(axis=1), 1e-300)

    def corrected(self, draws: Floats) -> Floats:
        """Return each draw's measures, with what its few points miss taken from one large run."""
        centre, effective = self.run(self._middle, _MANY)
        shares, alone = effective / _MANY, len(draws) == 1
        n = _MANY if alone else _points_for(shares)
        if shares.min() * n < _LEAST:
            warn(
                f"A tail of {listed(self._pair)}, about {centre[1:].min():.1g}, is too thin to "
                f"simulate at level {self._level:g}, so its figures show only that it is small. "
                "Raise the level.",
                ConvergenceWarning,
            )
        if alone:
            return centre[None]
        values, missed = [], centre - self.run(self._middle, n)[0]
        with working("Simulating the pair", len(draws)) as advance:
            for theta in draws:
                values.append(self.run(theta, n)[0] + missed)
                advance()
        return np.clip(values, [-1, 0, 0], 1)


def _points_for(shares: Floats) -> int:
    """Return how many points a draw needs, from the share of them that counts in each tail."""
    n, within_reach = _FEW, shares[shares * _MOST >= _LEAST]
    while n < _MOST and (within_reach * n < _ENOUGH).any():
        n *= 2
    return n


def _exact(pair: PairCopula, q: float) -> list[float]:
    if q == 0:
        return [pair.tau, *pair.tail_dependence]
    low, high = pair.cdf([q, 1 - q], [q, 1 - q])
    return [pair.tau, low / q, max(2 * q - 1 + high, 0) / q]


def sample_measures(sample: Floats, weights: Floats, level: float) -> Floats:
    """Return the same measures of weighted rows: of their values, and then their copula data."""
    # Equal values go by their copula data, so that the measures are those of the copula.
    ranks = [np.argsort(np.lexsort(own[::-1])) for own in np.moveaxis(sample, 2, 0)]
    u = np.array([mid_ranks(own, weights) for own in ranks])
    depth = max(level, SHALLOWEST)
    tails = [weights @ far.all(axis=0) / (weights @ far[0]) for far in (u < depth, u > 1 - depth)]
    return np.array([kendall_tau(ranks[0], ranks[1], weights), *tails])
