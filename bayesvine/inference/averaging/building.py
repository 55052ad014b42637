"""From a model to its average: grow the structures, weigh them, and draw the members."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ...compiler.scales import Scale
from ...fits.vine_average import FirstTrees, VineAverage
from ...likelihood.calibration import Calibration
from ...likelihood.held_out import HeldOutScores
from ...likelihood.model_spec import ModelSpec
from ...numerics.random import apportioned, draw_seed
from ...prediction.model_draws import ModelDraws
from ...prediction.vine_mixture import VineMixture
from ...support.arrays import Floats
from ...support.checks import check_count
from ...support.messages import working
from ...support.tasks import one_blas_thread
from ...tables.frames import listed
from ...vines.edge import Edge
from ...vines.selection.options import SelectionOptions
from ..wide import bootstrap_draws
from . import factor_member
from .allowed import WIDE, AveragingRules
from .influence import Influences
from .members import EdgePosterior, Members
from .search import search
from .structure_sampler import StructureSampler
from .weighting import edge_shares

_TAUS = 1000  # draws of each first-tree pair's tau, for the summary
_FEWEST = 12  # effective points, for a first-tree edge to count as converged
_NO_FACTOR = (
    f"The average holds no factor copula, because of {factor_member.GAPS}. On so many columns a "
    "copulas.FactorStudent alone may predict better. Pass factor=False if you want vines only."
)


@dataclass(frozen=True)
class AveragingOptions:
    """The arguments of `Model.average_vines` that say how much to do, and where."""

    structures: int | None = None
    members: int = 100
    draws: int = 1000
    calibrate: bool = True
    executor: Executor | None = None
    threads: int | None = None
    progress: bool = False
    factor: bool | None = None

    def __post_init__(self) -> None:
        check_count(self.members, "members", 1)
        check_count(self.draws, "draws", 10)

    def part(self, share: float, dim: int) -> AveragingOptions:
        """Return the options for a group that has this share of a mixture, and so of the work."""
        if share > 0.99:
            return self
        least = 2 if share > 0.04 else 1
        structures = self.structures or max(round(self.count(dim) * share / 2), least)
        members = max(round(self.members * share / 2), min(self.members, 3))
        draws = max(round(self.draws * share**0.5), 10)
        return replace(self, structures=structures, members=members, draws=draws, progress=False)

    def count(self, dim: int, beside_factor: bool = False) -> int:
        """Return how many structures to grow. Small vines are cheap, and so get more."""
        if self.structures is not None:
            return check_count(self.structures, "structures", 1)
        if beside_factor and dim >= WIDE:
            return min(max(round(700 / dim), 6), 24)
        return min(max(round(2500 / math.comb(dim, 2)), 24), 96)


def averaged(
    model: ModelSpec, allowed: AveragingRules, options: AveragingOptions, rng: np.random.Generator
) -> VineAverage:
    """Fit the mixture."""
    rules, dim, reason = allowed.vines, model.copula_spec.dim, factor_member.obstacle(model)
    if options.factor and reason:
        raise ValueError(
            f"average_vines cannot hold a factor copula with {reason}. Leave factor out."
        )
    wanted = allowed.factor if options.factor is None else options.factor
    count = options.count(dim, factor := wanted and not reason)
    total = count + factor_member.TRIALS * factor
    with one_blas_thread(), working("Averaging vines", total, options.progress) as advance:
        if not factor:
            fit = _vines(model, rules, options, count, rng, advance)
            fit.warnings += [_NO_FACTOR] * (wanted and reason == factor_member.GAPS)
            return fit
        if allowed.prunable:
            rules = replace(rules, truncation=min(factor_member.TREES, dim - 1))
        own, where = factor_member.factor_model(model), (options.executor, options.threads)
        share = factor_member.factor_weight(own, rules, rng, *where, advance)
        draws = max(round(share * options.draws), 2)
        member = bootstrap_draws(HeldOutScores(own), draws, options.calibrate, rng), share
        members = max(round(options.members * (1 - share)), 1)
        rest = replace(options, members=members, draws=max(options.draws - draws, 10))
        return _vines(model, rules, rest, count, rng, advance, member)


def _vines(
    model: ModelSpec,
    rules: SelectionOptions,
    options: AveragingOptions,
    count: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
    factor: tuple[ModelDraws, float] | None = None,
) -> VineAverage:
    """Grow ``count`` structures and draw their vines, beside any factor copula with its share."""
    kept = model.case_weights > 0
    u = model.copula_data(scale=Scale.LOGIT).take(kept)
    structure_sampler = StructureSampler(u, model.case_weights[kept], rules, draw_seed(rng))
    calibration = Calibration(model)
    widen = options.calibrate and bool(model.calibrations)
    influences = Influences(calibration, structure_sampler, widen)
    components = []
    first = defaultdict(list)
    draw = Members(calibration, structure_sampler, max(options.draws // options.members, 2), widen)
    structures, shares = search(
        structure_sampler, count, rng, options.executor, options.threads, advance
    )
    counts = apportioned(shares, options.members)
    for k in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
        grown = structures[k]
        parts = (
            grown.edges.items(),
            edge_shares(grown, structure_sampler.sampler, rules.priors.pools),
        )
        edges = [
            EdgePosterior(fit.particles, own, influence, rules.priors.of(edge).tau.support)
            for (edge, fit), own, influence in zip(*parts, influences.of(grown), strict=True)
        ]
        components += draw(grown, edges, counts[k], rng)
        for edge, posterior in zip(grown.edges, edges, strict=True):
            if edge.tree == 1:
                first[edge].append((posterior, counts[k] / options.members))
    mixture = VineMixture.beside([(one, n / options.members) for one, n in components], factor)
    rough = [str(edge) for edge, ((posterior, _), *_) in first.items() if not _settled(posterior)]
    used = (grown for grown, copies in zip(structures, counts, strict=True) if copies)
    torn = sorted({str(e) for grown in used for e, own in grown.edges.items() if own.missed_mode})
    fit = VineAverage(
        mixture, _first_trees(first, structure_sampler, rng), rules, not (rough or torn)
    )
    if torn:
        fit.warnings.append(
            f"The draws miss another mode, where the edge {listed(torn)} has the opposite sign. "
            "Check the margins, try other families, or state a prior that allows only one sign."
        )
    if rough:
        fit.warnings.append(
            f"Importance sampling did not converge on the edge {listed(rough)}, so its families "
            "and intervals are rough. Look for nearly identical columns or heavy ties, or use "
            "fewer families."
        )
    fit.warnings += _gaps(model)
    return fit


def _settled(edge: EdgePosterior) -> bool:
    dependent = edge.particles.coordinates[:, 0] != 0
    return edge.shares[dependent].sum() < 0.05 or edge.particles.effective >= _FEWEST


def _first_trees(
    found: dict[Edge, list[tuple[EdgePosterior, float]]],
    structure_sampler: StructureSampler,
    rng: np.random.Generator,
) -> FirstTrees:
    sampler, edges = structure_sampler.sampler, list(found)
    shares = np.array([sum(share for _, share in found[edge]) for edge in edges], float)
    families, taus = np.zeros((len(edges), len(sampler.families))), np.zeros((len(edges), _TAUS))
    for k, edge in enumerate(edges):
        # In a first tree an edge has the same particles, whatever the structure.
        uses, weights = zip(*found[edge], strict=True)
        own = replace(uses[0], shares=np.average([use.shares for use in uses], 0, weights))
        np.add.at(families[k], sampler.family_of[own.particles.candidates], own.shares)
        levels = (rng.permutation(_TAUS) + 0.5) / _TAUS
        taus[k] = own.at(own.candidates(_TAUS, rng), levels, sampler.rotated_families)[:, 0]
    order = np.lexsort([-np.abs(taus.mean(axis=1)), -shares.round(9)])
    shares = np.minimum(shares[order], 1)
    return FirstTrees([edges[k] for k in order], shares, families[order], taus[order])


def _gaps(model: ModelSpec) -> list[str]:
    """Warn if the rows that an edge sees are no fair sample, because of what decides the gaps."""
    missing, names = model.data.cells.missing, model.columns
    if len(names) < 3 or model.data.exact or not missing.any():
        return []
    z, unfair = model.data.scores(Scale.NORMAL), []
    for j in np.flatnonzero(missing.mean(axis=0) > 0.05):
        seen = ~missing & missing[:, [j]]
        shift = _means(z, seen) - _means(z, ~missing & ~missing[:, [j]])
        if np.any(np.abs(shift) * np.sqrt(seen.sum(axis=0) * (1 - missing[:, j].mean())) > 4):
            unfair.append(names[j])
    text = (
        f"Other columns decide where {listed(unfair)} is missing, but each edge of the average is "
        "fitted to the rows that have its own variables, which can bias it. sample() uses every "
        "row."
    )
    return [text] * bool(unfair)


def _means(z: Floats, rows: np.ndarray) -> Floats:
    return np.sum(z * rows, axis=0) / np.maximum(rows.sum(axis=0), 1)
