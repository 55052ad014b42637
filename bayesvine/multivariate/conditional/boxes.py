"""The probability of a box, and draws inside it, by sampling where it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...compiler.scales import Scale, convert
from ...numerics.intervals import OPEN, Intervals
from ...numerics.random import Seed, draw_seed, inside, uniforms
from ...support.arrays import Floats
from ...support.messages import ConvergenceWarning, warn
from .box_samplers import Box, BoxSampler, Pattern, log_odds
from .hmc import Quality
from .proposals import Proposal, learn

SamplerFactory = Callable[[Pattern], BoxSampler]

TARGET, LARGE = 0.005, 0.05  # relative errors: to aim for, and to warn at
_BATCH, _MOST_BATCHES = 2**13, 64
_STUCK, _MOST_STEPS = 0.002, 200  # the share of chains that may never move


class Case(NamedTuple):
    """A copula with one vector of parameters, and a row of limits for what is given and asked."""

    sampler_for: SamplerFactory
    theta: Floats
    given: Intervals
    events: Intervals


def _weights(
    box_sampler: BoxSampler, y: Floats, box: Box, rows: np.ndarray | slice = slice(None)
) -> Floats:
    """Return the log-weights at the active columns' normals."""
    whole = np.zeros((len(y), box.ends.upper.shape[1]))
    whole[:, box_sampler.active] = y
    return np.nan_to_num(box_sampler(whole, box, rows, False)[0], nan=-np.inf, neginf=-np.inf)


def _learned(box_sampler: BoxSampler, box: Box, rng: np.random.Generator) -> Proposal:
    def weights(y: Floats) -> Floats:
        return _weights(box_sampler, y, box, np.zeros(len(y), np.intp))

    return learn(weights, len(box_sampler.active), rng)


class _Part:
    """One term of a probability: what is given, with some events or none.

    If ``shared``, a point that lies in several of the events counts for its share in each.
    """

    def __init__(
        self, first: Case, columns: Sequence[int], shared: bool, rng: np.random.Generator
    ) -> None:
        self._columns, self._shared = list(columns), shared
        box, self._width = self._box(first), first.given.upper.shape[1]
        self._pattern = box.pattern
        box_sampler = first.sampler_for(self._pattern)
        settled = self._empty(box) or self._pattern == ((), ())
        self._proposal = (
            Proposal.plain(len(box_sampler.active)) if settled else _learned(box_sampler, box, rng)
        )
        self.exact = not (shared or box_sampler.active) or self._pattern == ((), ())

    def _box(self, case: Case) -> Box:
        lower, upper, own = case.given.lower.copy(), case.given.upper.copy(), self._columns
        lower[:, own] = np.maximum(lower, case.events.lower)[:, own]
        upper[:, own] = np.minimum(upper, case.events.upper)[:, own]
        return Box(Intervals(lower, upper), case.theta)

    def _empty(self, box: Box) -> bool:
        return bool((box.ends.lower >= box.ends.upper)[:, self._columns].any())

    def draw(self, n: int, rng: np.random.Generator) -> Callable[[Case], Floats]:
        """Return the logarithms of ``n`` unbiased estimates, as a function of the case."""
        y = rng.standard_normal((n, self._width)) if self._shared else None
        active, ratio = self._proposal.draw(n, rng)

        def terms(case: Case) -> Floats:
            box = self._box(case)
            if self._empty(box) or self._pattern == ((), ()):
                return np.full(n, -np.inf if self._empty(box) else 0.0)
            box_sampler = case.sampler_for(self._pattern)
            if y is None:
                return ratio + _weights(box_sampler, active, box)
            y[:, box_sampler.active] = active
            weights, z = box_sampler(y, box, slice(None), True)
            within = (case.events.lower < z) & (z <= case.events.upper) & ~case.events.whole
            within[:, self._columns] = True
            return ratio + np.nan_to_num(weights, nan=-np.inf) - np.log(within.sum(axis=1))

        return terms


def log_probabilities(
    first: Case,
    cases: Sequence[Case],
    union: bool,
    rng: np.random.Generator,
    target: float = TARGET,
) -> tuple[Floats, float]:
    """Return each case's log-probability of all its events, or of any, and their relative error.

    All cases see the same points, which suit the first.
    """
    columns = np.flatnonzero(~first.events.whole[0]).tolist()
    groups = [[j] for j in columns] if union and len(columns) > 1 else [columns]
    parts = [_Part(first, own, len(groups) > 1, rng) for own in groups]
    top, error = _log_means(parts, cases, rng, target)
    if first.given.whole.all():
        return np.minimum(top, 0), error
    bottom, other = _log_means([_Part(first, [], False, rng)], cases, rng, target)
    if not np.isfinite(bottom).all():
        raise ValueError("What is given has no probability under this model. Give wider ranges.")
    return np.minimum(top - bottom, 0), math.hypot(error, other)


def log_mass(sampler_for: SamplerFactory, box: Box, rng: np.random.Generator) -> float:
    """Return a rough logarithm of a box's probability, times its density in exact columns."""
    case = Case(sampler_for, box.theta, box.ends, box.ends)
    return _log_means([_Part(case, [], False, rng)], [case], rng, LARGE)[0].item()


def _log_means(
    parts: list[_Part], cases: Sequence[Case], rng: np.random.Generator, target: float
) -> tuple[Floats, float]:
    exact = all(part.exact for part in parts)
    n = 1 if exact else _BATCH if len(cases) < 8 else _BATCH // 4
    by_case, by_point, error = [], list[Floats](), 0.0
    for _ in range(max(_MOST_BATCHES // len(cases), 1)):
        drawn = [part.draw(n, rng) for part in parts]
        terms = np.array([np.logaddexp.reduce([own(case) for own in drawn]) for case in cases])
        by_case.append(np.logaddexp.reduce(terms, axis=1) - math.log(n))
        by_point.append(np.logaddexp.reduce(terms))
        if exact or not np.isfinite(pooled := np.concatenate(by_point)).any():
            break
        weights = np.exp(pooled - pooled.max())
        if (error := float(weights.std() / weights.mean() / len(weights) ** 0.5)) < target:
            break
    return np.logaddexp.reduce(by_case) - math.log(len(by_case)), error


def warn_if_uncertain(error: float) -> None:
    """Warn of a relative error that has stayed large."""
    if error > LARGE:
        warn(
            f"The probability is unreliable: its Monte Carlo error is still {error:.0%} of it, and "
            "may be more. Ask about fewer variables or a less extreme event, or select a vine with "
            "first= set to those variables.",
            ConvergenceWarning,
        )


def place(
    box_sampler: BoxSampler, box: Box, w: Floats, rng: np.random.Generator
) -> tuple[Floats, Quality]:
    """Turn uniforms into normals that a sampler takes to equally weighted draws inside the box.

    Each row has its own chain of independent proposals, from a start that is resampled by weight.
    """
    y, n = convert(w, Scale.UNIFORM, Scale.NORMAL), len(w)
    if not (n and box_sampler.active):
        return y, Quality()
    if box.ends.exact[:, list(box.pattern.bounded)].any():
        raise ValueError(
            "Beside a range, a given column cannot mix exact values with ones that have their own "
            "probability, such as its zeros. Draw for each kind in its own call."
        )
    proposal = _learned(box_sampler, box, rng)
    pool, ratio = proposal.draw(2 * _BATCH, rng)
    heights = ratio + _weights(box_sampler, pool, box, np.zeros(len(pool), np.intp))
    if not np.isfinite(heights).any():
        raise ValueError("What is given has no probability under this model. Give wider ranges.")
    now = pool[rng.choice(len(pool), n, p=special.softmax(heights))]
    height, moves, steps = proposal.log_ratio(now) + _weights(box_sampler, now, box), np.zeros(n), 0
    # Where rows differ, the start suits only the first, so a chain must move several times.
    enough = 1 if len(box.ends.upper) == 1 and box.theta.ndim == 1 else 2
    while steps < _MOST_STEPS and (steps < 4 or np.mean(moves < enough) > _STUCK):
        new, ratio = proposal.draw(n, rng)
        other = ratio + _weights(box_sampler, new, box)
        taken = other > height - rng.exponential(size=n)
        now[taken], height[taken], moves, steps = new[taken], other[taken], moves + taken, steps + 1
    y[:, box_sampler.active], stuck = now, float(np.mean(moves < enough))
    if stuck > 0.02:
        warn(
            f"The draws in the given ranges are unreliable: after {steps} steps, {stuck:.0%} of "
            "their chains have hardly moved. Give fewer or wider ranges, or select a vine with "
            "first= set to the given variables.",
            ConvergenceWarning,
        )
    return y, Quality("chain", steps, float(moves.mean() / steps), min(7.5 * stuck, 1.0))


def arrived(box_sampler: BoxSampler, box: Box, y: Floats) -> tuple[Floats, Floats]:
    """Return the log-weights of some normals, and the copula data that they lead to."""
    weights, z = box_sampler(y, box, slice(None), True)
    return weights, inside(special.expit(np.clip(z, box.ends.lower, box.ends.upper)))


def cdf(
    sampler_for: SamplerFactory,
    u: Floats,
    theta: Floats,
    draws: int,
    seed: Seed,
    threads: int | None,
) -> Floats:
    """Return the CDF at rows in (0, 1]: by Sobol points, or else by `log_probabilities`."""
    rng, d = np.random.default_rng(seed), u.shape[1]
    y, own = special.ndtri(uniforms(draws, d, rng, sobol=True)), draw_seed(rng)
    values, held = u.min(axis=1), u < 1
    limits, nothing = log_odds(u), Intervals(np.full((1, d), -OPEN), np.full((1, d), OPEN))
    # Near 1, it is the chance of the opposite that must be accurate.
    several = held.sum(axis=1) > 1
    high = several & (np.sum(1 - u, axis=1) < 0.02)
    doubtful, step = high.copy(), max(2**16 // draws, 1)
    for pattern in np.unique(held[several & ~high], axis=0):
        box_sampler = sampler_for(Pattern((), tuple(np.flatnonzero(pattern).tolist())))
        same = np.flatnonzero((held == pattern).all(axis=1) & ~high)
        for rows in np.array_split(same, -(-len(same) // step)):
            upper = np.repeat(limits[rows], draws, axis=0)
            box = Box(Intervals(np.full_like(upper, -OPEN), upper), theta, threads)
            weights = np.exp(box_sampler(np.tile(y, (len(rows), 1)), box, slice(None), False)[0])
            weights = weights.reshape(len(rows), draws)
            values[rows] = means = weights.mean(axis=1)
            blocks = [block.mean(axis=1) for block in np.array_split(weights, min(8, draws), 1)]
            errors = np.std(blocks / np.maximum(means, 1e-300), axis=0) * (draws / 4096 / 7) ** 0.5
            doubtful[rows] = (errors > 2 * TARGET) | (means == 0)
    worst = 0.0
    for k in np.flatnonzero(doubtful):
        events = Intervals(nothing.lower, limits[[k]])
        if high[k]:
            events = Intervals(np.where(held[[k]], limits[[k]], -OPEN), nothing.upper)
        case = Case(sampler_for, theta, nothing, events)
        (found,), error = log_probabilities(case, [case], high[k], np.random.default_rng(own))
        values[k], worst = -math.expm1(found) if high[k] else math.exp(found), max(worst, error)
    warn_if_uncertain(worst)
    return np.minimum(values, u.min(axis=1))
