"""One edge's posterior over families, rotations and parameters, by importance sampling.

A survey first tries a few points of every family near the sample's tau. That settles most edges of
the higher trees, whose likelihoods are flat. Where it leaves too few effective points, each family
that could matter is maximised, and gets a proposal of its own that adapts to its posterior.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..bivariate.fitting import fit_pair
from ..bivariate.rotation import Rotated
from ..bivariate.sample import Sample
from ..compiler.totals import totals
from ..numerics.importance import effective_size, log_total, shares_of
from ..numerics.random import uniforms
from ..support.arrays import Floats
from .tabulated_priors import EdgePrior, coordinates_of, parameters_at

MODE_SHARE = 0.02  # of the posterior, from which a missed mode counts
WIDTH = 3  # coordinates of the family that has most
_SURVEY, _FINE, _COARSE = 8, 128, 32  # points of a family; of a candidate, by tree
_ENOUGH = 6  # effective points, for an edge of a higher tree
_HOPELESS = 5.0  # a candidate this far below the best evidence needs no proposal of its own
_ROUNDS, _NETS = 10, 4


@dataclass(frozen=True, eq=False)
class Particles:
    """Weighted draws from an edge's posterior.

    Attributes
    ----------
    candidates
        Each draw's family and rotation, as a position in the list of candidates.
    coordinates
        Its tau and its shapes.
    log_weights
        Within a family the weights add up to its marginal likelihood.
    """

    candidates: NDArray[np.intp]
    coordinates: Floats
    loglik: Floats
    log_weights: Floats

    @classmethod
    def joined(cls, parts: Sequence[Particles]) -> Particles:
        """Put several sets together."""
        return cls(*(np.concatenate([getattr(p, k) for p in parts]) for k in cls.__match_args__))

    def __getitem__(self, index: object) -> Particles:
        return Particles(*(getattr(self, name)[index] for name in self.__match_args__))

    @cached_property
    def log_evidence(self) -> float:
        """The logarithm of the weights' sum."""
        return log_total(self.log_weights)

    @cached_property
    def probabilities(self) -> Floats:
        """The weights as shares."""
        return shares_of(self.log_weights)

    @property
    def effective(self) -> float:
        """The effective sample size, among the copulas that have parameters."""
        return effective_size(self.log_weights[self.coordinates[:, 0] != 0])


class _Points(NamedTuple):
    """Draws of one candidate, with the logarithm of their prior density over the proposal's."""

    candidate: int
    coordinates: Floats
    parameters: Floats
    log_ratios: Floats


class EdgeSampler:
    """Draws the posterior of any edge over the same candidates, each family as likely as another.

    If ``thorough``, it also measures the probabilities that are too small to matter to a mixture.

    Attributes
    ----------
    families, family_of
        The candidates' families, and the position of each candidate's among them.
    """

    def __init__(
        self, rotated_families: Sequence[Rotated], dim: int, thorough: bool = False
    ) -> None:
        self._hopeless, self._negligible = (30.0, 0.0) if thorough else (_HOPELESS, 1e-7)
        self.rotated_families, self._fine = tuple(rotated_families), _FINE * (4 if dim <= 4 else 1)
        self.families = tuple(dict.fromkeys(rotated.family for rotated in rotated_families))
        self.family_of = np.array(
            [self.families.index(rotated.family) for rotated in rotated_families]
        )
        self._rivals = Counter((rotated.family, rotated.tau_range) for rotated in rotated_families)
        self._surveys: dict[object, tuple[list[_Points], Particles]] = {}

    def __call__(
        self, sample: Sample, prior: EdgePrior, fine: bool, rng: np.random.Generator
    ) -> Particles:
        """Return the draws that have any weight, in the order of their candidates and taus."""
        found = self._survey(sample, prior, rng)
        dependent = found.probabilities[found.coordinates[:, 0] != 0].sum()
        if len(sample.merged.weights) and (
            fine or found.effective < _ENOUGH * dependent or not dependent
        ):
            found = self._refined(found, sample, prior, self._fine if fine else _COARSE, rng)
        found = found[found.probabilities > self._negligible]
        return found[np.lexsort([found.coordinates[:, 0], found.candidates])]

    def misses_mode(self, found: Particles, sample: Sample, prior: EdgePrior) -> bool:
        """Tell whether the mirror image of the draws has weight, and none of them lies there.

        A family of both signs gets one proposal, which follows one of its peaks.
        """
        odds = 0.0
        for k in np.unique(found.candidates).tolist():
            share = found.probabilities[found.candidates == k].sum()
            family = self.rotated_families[k].family
            if not (family.signed and family.parameters and share > MODE_SHARE):
                continue
            own = found[found.candidates == k]
            tau, cdf = own.coordinates[:, 0], own.probabilities.cumsum()
            if 0.002 < own.probabilities[tau > 0].sum() < 0.998:
                continue
            some = own[np.searchsorted(cdf, (np.arange(_SURVEY) + 0.5) / _SURVEY)]
            tau, x = some.coordinates[:, 0], some.coordinates * [-1, 1, 1]
            loglik = self._loglik(_Points(k, x, parameters_at(family, x), np.empty(0)), sample)
            gain = loglik - some.loglik + prior.tau.logpdf(-tau) - prior.tau.logpdf(tau)
            # The median, since the draws nearest to 0 are like their images even under one mode.
            odds += share * np.exp(min(np.median(gain), 50))
        return bool(odds > MODE_SHARE)

    def _survey(self, sample: Sample, prior: EdgePrior, rng: np.random.Generator) -> Particles:
        # Edges of a similar tau and size share their points.
        size = round(2 * math.log2(sample.size))
        step = round(2 * 2 ** (size / 4) * math.atanh(min(max(sample.tau, -0.999), 0.999)))
        key = prior, size, step, int(rng.integers(_NETS))
        if key not in self._surveys:
            self._surveys[key] = self._planned(*key)
        plan, blank = self._surveys[key]
        loglik = np.concatenate([self._loglik(points, sample) for points in plan])
        return Particles(blank.candidates, blank.coordinates, loglik, loglik + blank.log_weights)

    def _planned(
        self, prior: EdgePrior, size: int, step: int, net: int
    ) -> tuple[list[_Points], Particles]:
        root = 2 ** (size / 4)
        tau, plan = math.tanh(step / (2 * root)), []
        for position, family in enumerate(self.families):
            own = np.flatnonzero(self.family_of == position).tolist()
            if not family.parameters:
                plan.append(_Points(own[0], np.zeros((1, WIDTH)), np.empty((1, 0)), np.zeros(1)))
                continue
            priors = prior.of(family)
            count = _SURVEY * (4 if prior.nu in priors else 1)
            w = _net(count, net + _NETS * position)
            centre = np.array([tau, *(tabulated.mean for tabulated in priors[1:])])
            scale = np.array([0.5 * (1.02 - tau**2) / root, *(b.sd for b in priors[1:])])
            box = np.array([(tabulated.lower, tabulated.upper) for tabulated in priors]).T
            ends = np.array([self.rotated_families[k].tau_range for k in own])
            box[:, 0] = np.clip(box[:, 0], ends.min() + 1e-9, ends.max() - 1e-9)
            if box[0, 0] >= box[1, 0]:
                continue
            x, log_q = _logistic(w, centre, scale, *box)
            for k in own:
                low, high = self.rotated_families[k].tau_range
                alike = [j for j in own if self.rotated_families[j].tau_range == (low, high)]
                turn = np.arange(count) % len(alike) == alike.index(k)
                if (rows := turn & (low < x[:, 0]) & (x[:, 0] < high)).any():
                    plan.append(self._points(k, prior, x[rows], log_q[rows] + math.log(turn.sum())))
        if not plan:
            raise ValueError(
                "The prior of tau has only values that none of these families can take. Widen it, "
                "or allow rotations or a family such as 'gaussian'."
            )
        return plan, Particles.joined([_weighed(p, np.zeros(len(p.log_ratios))) for p in plan])

    def _points(self, k: int, prior: EdgePrior, x: Floats, log_q: Floats) -> _Points:
        rotated = self.rotated_families[k]
        log_prior = sum(
            b.logpdf(column) for b, column in zip(prior.of(rotated.family), x.T, strict=True)
        )
        # Rotations of one sign share that sign's part of the prior.
        reach = sum(
            prior.tau.mass(*ends) for family, ends in self._rivals if family == rotated.family
        )
        share = self._rivals[rotated.family, rotated.tau_range] * max(reach, 1e-300)
        coordinates = np.zeros((len(x), WIDTH))
        coordinates[:, : x.shape[1]] = x
        return _Points(
            k, coordinates, parameters_at(rotated.family, x), log_prior - log_q - math.log(share)
        )

    def _loglik(self, points: _Points, sample: Sample) -> Floats:
        rotated, rows = self.rotated_families[points.candidate], sample.merged
        if rotated.independent or not len(rows.weights):
            return np.zeros(len(points.parameters))
        return totals(*rows.likelihood(rotated), rows.weights, points.parameters)

    def _refined(
        self,
        survey: Particles,
        sample: Sample,
        prior: EdgePrior,
        count: int,
        rng: np.random.Generator,
    ) -> Particles:
        # The evidence falls short of the maximum by at least the share of the prior near its tau.
        near = prior.tau.top * 3 * (1.02 - sample.tau**2) / math.sqrt(sample.size)
        margin = self._hopeless + math.log(min(near, 1))
        floor, peaks = survey.log_evidence - margin, {}
        for k, rotated in enumerate(self.rotated_families):
            opposed = not rotated.family.signed and rotated.direction * sample.z < -3
            low, high = rotated.tau_range
            if (
                rotated.independent
                or max(low, prior.tau.lower) >= min(high, prior.tau.upper) - 1e-6
            ):
                continue
            if not opposed or survey.log_evidence < -_HOPELESS:
                peaks[k] = fit_pair(rotated, sample, floor)
        parts, best = {}, -math.inf
        for k, optimum in sorted(peaks.items(), key=lambda item: -item[1].loglik):
            if optimum.loglik > best - margin and not optimum.spurious:
                start = coordinates_of(self.rotated_families[k], optimum.pair.parameters)
                own = count if optimum.loglik > best - margin + self._hopeless / 2 else _COARSE
                parts[k] = self._adapted(k, start, optimum.loglik, sample, prior, own, rng)
                best = max(best, parts[k].log_evidence)
        return Particles.joined([*parts.values(), survey[~np.isin(survey.candidates, list(parts))]])

    def _adapted(
        self,
        k: int,
        centre: Floats,
        height: float,
        sample: Sample,
        prior: EdgePrior,
        count: int,
        rng: np.random.Generator,
    ) -> Particles:
        """Move a proposal from the maximum to the posterior's moments, and draw from it."""
        priors = prior.of(self.rotated_families[k].family)
        (low, high) = self.rotated_families[k].tau_range
        lower, upper, mean, sd = np.array([(b.lower, b.upper, b.mean, b.sd) for b in priors]).T
        lower[0], upper[0] = max(lower[0], low + 1e-9), min(upper[0], high - 1e-9)
        spread = np.full(len(priors), (1 + max(height, 0)) ** -0.5)
        spread[0] = 0.7 * (1 - centre[0] ** 2) / math.sqrt(sample.size) + 1e-9
        trust = sd**2 / (sd**2 + spread**2)
        centre, spread = trust * centre + (1 - trust) * mean, spread * np.sqrt(trust)
        size = min(count, _COARSE)
        for turn in range(_ROUNDS):
            w = (_net(size, 0) + rng.random(WIDTH)) % 1
            x, log_q = _logistic(w, centre, 0.7 * spread, lower, upper)
            points = self._points(k, prior, x, log_q + math.log(size))
            found = _weighed(points, self._loglik(points, sample))
            if found.log_evidence == -math.inf:
                break
            settled = found.effective > size / 5
            if settled and size == count:
                break
            power = 1.0  # flatter weights, where too few points would decide the moments
            while power > 1e-9 and effective_size(power * found.log_weights) < 2 + len(priors):
                power *= 0.5
            shares = shares_of(power * found.log_weights)
            centre = shares @ x
            spread = np.sqrt(shares @ (x - centre) ** 2 + 0.05 * spread**2)
            size = count if settled or turn >= _ROUNDS // 2 else size
        return found


def _weighed(points: _Points, loglik: Floats) -> Particles:
    candidates = np.full(len(loglik), points.candidate)
    return Particles(candidates, points.coordinates, loglik, loglik + points.log_ratios)


@cache
def _net(count: int, seed: int) -> Floats:
    return uniforms(count, WIDTH, seed, sobol=True)


def _logistic(
    w: Floats, centre: Floats, scale: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Turn uniforms into independent logistic draws inside a box, with their log-density."""
    centre = np.clip(centre, lower, upper)
    start, stop = special.expit((lower - centre) / scale), special.expit((upper - centre) / scale)
    level = np.clip(start + (stop - start) * w[:, : len(centre)], 1e-15, 1 - 1e-15)
    x = np.clip(centre + scale * special.logit(level), lower, upper)
    return x, np.log(level * (1 - level) / (scale * (stop - start))).sum(axis=1)
