"""Look for the modes that an optimiser or a sampler has missed.

Chains that all start at one mode agree with each other, so R-hat cannot tell. An optimiser moves
on to a higher mode. Draws cannot be moved, so a run says what share of the posterior it lacks.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from ..likelihood.predictor import Predictor
from ..numerics.arrays import Floats
from ..numerics.optimise import Objective, Peak, curvature, find_peak, unbounded
from ..vines.form import VineForm
from .ascents import Landscape, Summit, dispersed
from .guided.coordinates import Coordinates
from .objective import Density

_SHARE = 0.02  # of the posterior, from which a missed mode counts
_DEPTH = 10.0  # a mode whose log-density is this far below the best would have to be vast
_GAIN = 0.1  # by which a mode must be higher for an optimiser to move
_MOST_WEIGHED, _WIDEST, _POINTS = 4, 24, 64  # modes, coordinates of one, and its random points


def highest_likelihood(predictor: Predictor, loglik: Objective, start: Floats) -> Peak:
    """Maximise a function of the search box. Margins keep their start."""
    space, blocks = predictor.space, defaultdict(list)
    for k, label in enumerate(predictor.specification):
        blocks[label.rpartition(":")[0] or label].append(k)
    low, high = np.clip([space.lower, space.upper], -2.5, 2.5)
    starts = 0.5 * (low + high + (high - low) * dispersed(4, len(start)))
    starts[:, predictor.slices["coefficients"].stop :] = np.nan
    box = space.lower, space.upper
    return _highest(
        loglik, start, box, starts, [*blocks.values()], _sound(predictor, space.natural)
    )


def highest_posterior(
    predictor: Predictor, density: Density, start: Floats, box: tuple[Floats, Floats]
) -> Peak:
    """Maximise a posterior density without the Jacobian of its transforms."""
    starts, sound = _starts(density, start, 4), _sound(predictor, lambda x: density.expand(x)[0])
    blocks = list(Coordinates.of(density).blocks.values())
    return _highest(lambda x: density(x, jacobian=False), start, box, starts, blocks, sound)


def _highest(
    objective: Objective,
    start: Floats,
    box: tuple[Floats, Floats],
    starts: Floats,
    blocks: Sequence[Sequence[int]],
    sound: Callable[[Floats, Peak], bool],
) -> Peak:
    """Go from the peak above ``start`` to any higher one. NaN in ``starts`` stays at the peak."""
    peak = find_peak(objective, start, *box)
    for _ in range(3 * bool(len(start))):
        sd = np.where(peak.flat, np.inf, np.sqrt(np.abs(np.diag(peak.covariance))))
        sd = np.where(peak.free, sd, 0.05)

        def known(x: Floats, centre: Floats = peak.point, sd: Floats = sd) -> Any:
            return np.abs(x - centre) <= 2 * sd

        land = Landscape(objective, box, np.clip(sd, 1e-6, 1), blocks)
        home, own = Summit(peak.value, peak.point), np.where(np.isnan(starts), peak.point, starts)
        rivals = [r for r in land.rivals(home, own, known, _DEPTH) if r.value > peak.value + _GAIN]
        peaks = (find_peak(objective, r.point, *box) for r in rivals if sound(r.point, peak))
        # A likelihood may rise without limit, and that is no mode.
        if not (better := next((p for p in peaks if p.converged and sound(p.point, peak)), None)):
            break
        peak = better
    return peak


def _sound(
    predictor: Predictor, parameters: Callable[[Floats], Floats]
) -> Callable[[Floats, Peak], bool]:
    """Return a test that a point has no spike on a few rows that a peak has not."""
    form, rows = predictor.form, float(predictor.case_weights.sum())
    edges = form.wiring.owned() if isinstance(form, VineForm) else []

    def spikes(x: Floats) -> set[Any]:
        theta = parameters(x)
        return {edge for edge, own, at in edges if own.family.spurious(theta[list(at)], rows)}

    return lambda x, peak: spikes(x) <= spikes(peak.point)


def _starts(density: Density, centre: Floats, count: int) -> Floats:
    """Spread logits over their ranges, and other variables about 0 and about ``centre`` in turn."""
    u, around = dispersed(count, len(centre)), (np.arange(count) // 2 % 2)[:, None]
    return np.where(density.logits, 3 * u, 2 * u + around * centre * (1 + u))


def missed_mode(density: Density, points: Floats) -> dict[str, Any]:
    """Describe the heaviest mode that lies outside some draws, if it has weight enough to matter.

    ``points`` may end with hidden cells, which the density has integrated out.
    """
    points = points[:, : len(density.logits)]
    size, sd = points.shape[1], np.maximum(points.std(axis=0), 1e-9)
    least, low, high, most = np.quantile(points, [0.002, 0.05, 0.95, 0.998], axis=0)
    land = Landscape(density, unbounded(sd), sd, list(Coordinates.of(density).blocks.values()))
    some = points[:: -(-len(points) // 8)]
    home = land.ascend(max(some, key=lambda x: np.nan_to_num(density(x)[0], nan=-np.inf)))

    def known(x: Floats) -> Any:
        return ((low <= x) & (x <= high)) | (np.abs(x - home.point) < sd)

    def undrawn(x: Floats) -> Any:
        return (x < least) | (x > most)

    starts = _starts(density, home.point, 8 if size <= 30 else 4)
    rivals = [
        rival.point
        for rival in land.rivals(home, starts, known, _DEPTH)
        if (undrawn(rival.point) & ~known(rival.point)).any()
    ][:_MOST_WEIGHED]
    odds = []
    for x in rivals:
        distance = np.abs(x - home.point) / sd
        apart = np.argsort(-distance)[: min(np.count_nonzero(distance > 1), _WIDEST)]
        # In the other coordinates the two modes are taken to be equally wide.
        theirs = _log_mass(density, x, apart, points, lambda y: undrawn(y).any(axis=1))
        odds.append(theirs - _log_mass(density, home.point, apart, points, lambda y: True))
    if not odds or not (share := special.softmax([0, *odds])[1:]).sum() > _SHARE:
        return {}
    drawn = np.array([density.expand(x)[0] for x in points[:: -(-len(points) // 50)]])
    values = density.expand(rivals[share.argmax()])[0]
    k = int(np.argmax(np.abs(values - np.median(drawn, axis=0)) / (drawn.std(axis=0) + 1e-300)))
    return {"missed_parameter": k, "missed_value": values[k], "missed_share": share.sum()}


def _log_mass(
    density: Density, x: Floats, axes: Any, points: Floats, counts: Callable[[Floats], Any]
) -> float:
    """Integrate a density along some axes through a mode, over the points that count.

    Half of the proposal has the mode's curvature. The other half has the spread of the draws,
    which jumps may have taken to several peaks.
    """

    def placed(y: Floats) -> Floats:
        whole = np.tile(x, (*y.shape[:-1], 1))
        whole[..., axes] = y
        return whole

    def part(y: Floats) -> tuple[float, Floats]:
        value, gradient = density(placed(y))
        return value, gradient[axes]

    heights, turn = np.linalg.eigh(curvature(part, x[axes], *unbounded(axes)))
    spread = np.atleast_2d(np.cov(points[:, axes].T))
    roots = [
        turn / np.sqrt(np.maximum(np.abs(heights), 0.1)),
        np.linalg.cholesky(spread + np.diag(1e-6 * np.diag(spread) + 1e-18)),
    ]
    z = np.random.default_rng(0).standard_normal((2, _POINTS, len(axes)))
    steps = np.vstack([own @ root.T for own, root in zip(z, roots, strict=True)])
    proposals = [
        -0.5 * (np.linalg.solve(root, steps.T) ** 2).sum(axis=0) - np.linalg.slogdet(root)[1]
        for root in roots
    ]
    trials = placed(x[axes] + steps)
    logs = np.array([density(y)[0] for y in trials]) - np.logaddexp(*proposals)
    return float(special.logsumexp(np.where(counts(trials) & np.isfinite(logs), logs, -1e300)))
