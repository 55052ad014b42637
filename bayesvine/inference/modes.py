"""Look for the modes that an optimiser or a sampler has missed.

Chains that all start at one mode agree with each other, so R-hat cannot tell. An optimiser moves
on to a higher mode. Draws cannot be moved, so a run says what share of the posterior it lacks.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..likelihood.labels import alias_of
from ..likelihood.model_spec import ModelSpec
from ..multivariate.spec import CopulaSpec
from ..numerics.optimise import Objective, Optimum, curvature, find_optimum, unbounded
from ..support.arrays import Floats
from ..support.threads import useful_threads
from ..vines.edge_posterior import MODE_SHARE
from .ascents import Landscape, Summit, dispersed
from .graph.coordinates import VariableRoles
from .graph.density import Density

_DEPTH = 10.0  # a mode whose log-density is this far below the best would have to be vast
_FEW = 15  # coordinates that one start disperses fully
_STARTS, _MORE_STARTS = 4, 24
_GAIN = 0.1  # by which a mode must be higher for an optimiser to move
_MOST_WEIGHED, _WIDEST, _POINTS = 4, 24, 64  # modes, coordinates of one, and its random points


def searchable(model: ModelSpec) -> bool:
    """Tell whether a search is affordable.

    Far from the mode, a large model's interval cells are so unlikely that each takes a quadrature,
    and one value of the likelihood costs as much as a hundred near it.
    """
    return model.size <= _FEW or model.rows.integral is None


def highest_likelihood(model: ModelSpec, loglik: Objective, start: Floats) -> Optimum:
    """Maximise a function of the search box."""
    space, blocks = model.space, defaultdict(list)
    if not searchable(model):
        return find_optimum(loglik, start, space.lower, space.upper)
    for k, label in enumerate(map(alias_of, model.specification)):
        blocks[label.rpartition(":")[0] or label].append(k)
    land = _landscape(model.copula_spec, loglik, (space.lower, space.upper), blocks)
    low, high = np.clip(land.box, -2.5, 2.5)
    margins = np.arange(len(start)) >= model.slices["coefficients"].stop

    def starts(count: int, home: Floats) -> Floats:
        wide = 0.5 * (low + high + (high - low) * dispersed(count, len(home)))
        return np.where(margins, home, _tempered(wide, home))

    return _highest(land, start, starts, _sound(model, space.natural))


def highest_posterior(
    model: ModelSpec, density: Density, start: Floats, box: tuple[Floats, Floats]
) -> Optimum:
    """Maximise a posterior density without the Jacobian of its transforms."""
    objective, blocks = partial(density, jacobian=False), VariableRoles.of(density).blocks
    if not searchable(model):
        return find_optimum(objective, start, *box)
    land = _landscape(model.copula_spec, objective, box, blocks)
    sound = _sound(model, lambda x: density.expand(x)[0])
    return _highest(land, start, partial(_starts, density), sound)


def _landscape(
    spec: CopulaSpec,
    objective: Objective,
    box: tuple[Floats, Floats],
    blocks: Mapping[Any, list[int]],
) -> Landscape:
    """Describe a function whose ``blocks`` are labelled by edge, and begin with its strength.

    Data that leave the sign of a dependence open have a mode for each. The other differs in that
    edge alone, or in all those of one variable.
    """
    pairs = spec.signed_pairs().items()
    labelled = ((pair, blocks.get(label) or blocks.get(f"{label}:rho")) for label, pair in pairs)
    signs = {pair: block[0] for pair, block in labelled if block}
    mirrors: list[tuple[int, ...]] = [(k,) for k in signs.values()]
    mirrors += [tuple(k for pair, k in signs.items() if v in pair) for v in spec.variables]
    size = len(box[0])
    rugged = spec.rugged and 2 < size <= 2 * _FEW
    return Landscape(objective, box, np.ones(size), [*blocks.values()], sorted({*mirrors}), rugged)


def _highest(
    land: Landscape,
    start: Floats,
    starts: Callable[[int, Floats], Floats],
    sound: Callable[[Floats, Optimum], bool],
) -> Optimum:
    """Go from the peak above ``start`` to any higher one."""
    objective, box = land.objective, land.box
    optimum, reach = find_optimum(objective, start, *box), 0.5 if land.rugged else 2
    for _ in range(3 * bool(len(start))):
        # A flat direction may be that of a saddle between two modes.
        sd = np.where(
            optimum.flat, 0.25, np.where(optimum.free, np.diag(optimum.covariance) ** 0.5, 0.05)
        )

        def known(x: Floats, centre: Floats = optimum.point, sd: Floats = sd) -> Any:
            return np.abs(x - centre) <= reach * sd

        land, home = replace(land, scale=np.clip(sd, 1e-6, 1)), Summit(optimum.value, optimum.point)
        found = land.rivals(home, starts(_STARTS, optimum.point), known, _DEPTH)
        # Where there are two modes, there are often more.
        if land.rugged or (found and len(start) <= _FEW):
            found += land.rivals(home, starts(_MORE_STARTS, optimum.point), known, _DEPTH)
            found.sort(key=lambda rival: -rival.value)
        rivals = [rival for rival in found if rival.value > optimum.value + _GAIN]
        peaks = (find_optimum(objective, r.point, *box) for r in rivals if sound(r.point, optimum))
        # A likelihood may rise without limit, and that is no mode.
        if not (
            better := next((p for p in peaks if p.converged and sound(p.point, optimum)), None)
        ):
            break
        optimum = better
    return optimum


def _sound(
    model: ModelSpec, parameters: Callable[[Floats], Floats]
) -> Callable[[Floats, Optimum], bool]:
    """Return a test that a point has no spike, and nothing degenerate, that a peak has not."""
    spec, rows = model.copula_spec, float(model.case_weights.sum())

    def flaws(x: Floats) -> set[Hashable]:
        values = parameters(x)
        own = model.dependence.degenerate(values[model.slices["coefficients"]])
        return spec.spikes(values, rows) | own

    return lambda x, optimum: flaws(x) <= flaws(optimum.point)


def _starts(density: Density, count: int, home: Floats) -> Floats:
    """Spread logits over their ranges, and other variables about 0 and about ``home`` in turn."""
    u, around = dispersed(count, len(home)), (np.arange(count) // 2 % 2)[:, None]
    return _tempered(np.where(density.logits, 3 * u, 2 * u + around * home * (1 + u)), home)


def _tempered(starts: Floats, home: Floats) -> Floats:
    """Keep each pair of starts near ``home`` in all but a few coordinates, the lowest trees' first.

    A start that is far off in every edge of a large vine gives the higher trees nonsense for data,
    and a climb from there gets nowhere.
    """
    k, pair = np.arange(len(home)), np.arange(len(starts))[:, None] // 2
    groups = min(-(-len(home) // _FEW), len(starts) // 2)
    far = (k % groups == pair % groups) & (k < _FEW * groups)
    return np.where(far, starts, home + 0.1 * (starts - home))


def missed_mode(
    spec: CopulaSpec, density: Density, points: Floats, threads: int | None = 1
) -> dict[str, Any]:
    """Describe the heaviest mode that lies outside some draws, if it has weight enough to matter.

    ``points`` may end with hidden cells, which the density has integrated out.
    """
    points = points[:, : len(density.logits)]
    size, sd = points.shape[1], np.maximum(points.std(axis=0), 1e-9)
    least, low, high, most = np.quantile(points, [0.002, 0.05, 0.95, 0.998], axis=0)
    land = _landscape(spec, density, unbounded(sd), VariableRoles.of(density).blocks)
    land = replace(land, scale=sd, threads=useful_threads(lambda: density(points[0]), threads))
    some = points[:: -(-len(points) // 8)]
    home = land.climb(max(some, key=lambda x: np.nan_to_num(density.value(x), nan=-np.inf)))

    def known(x: Floats) -> Any:
        return ((low <= x) & (x <= high)) | (np.abs(x - home.point) < sd)

    def undrawn(x: Floats) -> Any:
        return (x < least) | (x > most)

    starts = _starts(density, _MORE_STARTS if land.rugged else 8 if size <= 30 else 4, home.point)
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
    if not odds or not (share := special.softmax([0, *odds])[1:]).sum() > MODE_SHARE:
        return {}
    drawn = np.array([density.expand(x)[0] for x in points[:: -(-len(points) // 50)]])
    values = density.expand(rivals[share.argmax()])[0]
    k = int(np.argmax(np.abs(values - np.median(drawn, axis=0)) / (drawn.std(axis=0) + 1e-300)))
    value, total = float(values[k]), float(share.sum())  # which a file holds as numbers
    return {"missed_parameter": k, "missed_value": value, "missed_share": total}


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
    logs = np.array([density.value(y) for y in trials]) - np.logaddexp(*proposals)
    return float(special.logsumexp(np.where(counts(trials) & np.isfinite(logs), logs, -1e300)))
