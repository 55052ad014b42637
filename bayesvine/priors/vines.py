"""Priors for a copula's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable

from ..dependence.bases import GroupBasis
from ..dependence.varying import shift_program
from ..distributions.notes import described, dimension, notes_of, some, spread
from ..families.parameter import NU_PRIOR, SHARE_PRIORS
from ..numerics.arrays import Floats
from ..numerics.checks import as_floats, check_choice
from ..ops.program import INTERPRETED, Tensor, apply
from ..vines.edge import Edge
from ..vines.structure import skeleton_of
from ..vines.vine import Vine, as_copula, vine_form
from .competing import competitor_prior
from .coordinates import TauCoordinates
from .shrinking import depth_of, shrunk_taus

SHRINK_SCALE = np.log(0.1), 0.5  # the mean and the standard deviation of a logarithm
SHRINK_DECAY, NU_SPREAD = (4.0, 6.0), (3.0, 6.0)  # the shapes and the rates of gamma priors


def default(
    copula: Any, name: str = "theta", *, tau: Any = None, nu: Any = None, shrink: bool = False
) -> Tensor:
    """Add a prior for a copula's parameters to the current PyMC model.

    Each edge's Kendall's tau is uniform over the range of its family and rotation. Student's
    nu - 2 is Gamma with shape 2 and rate 0.1. Other shapes, which lie in (0, 1), are Beta(2, 2).
    Each copula that is not a vine states its own default.

    Parameters
    ----------
    copula : Vine or another copula
        The copula whose parameters get the prior.
    name : str
        The name of the result in the model, and the prefix of the variables behind it.
    tau : tuple, distribution or mapping, optional
        Another prior for a vine's taus: ``(mean, sd)`` for a normal that is cut to each edge's
        range, or a PyMC ``.dist()`` that lies inside it. A mapping gives those by edge or by the
        number of a tree; an edge's own entry comes before its tree's.
    nu : distribution, mapping or "pooled", optional
        Likewise for the degrees of freedom. ``"pooled"`` draws all from one fitted distribution.
    shrink : bool
        Whether the taus that ``tau`` leaves alone have the prior of `shrinkage`.

    Returns
    -------
    TensorVariable
        The parameter vector, in the order of ``copula.parameter_names``.

    References
    ----------
    Juárez, M. A. and Steel, M. F. J. (2010). Model-based clustering of non-Gaussian panel data
    based on skew-t distributions. Journal of Business and Economic Statistics 28, 52-66.

    Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random correlation matrices based
    on vines and extended onion method. Journal of Multivariate Analysis 100, 1989-2001.
    """
    vine = as_copula(copula)
    if not len(vine.parameters):
        return pt.constant(np.empty(0))
    if isinstance(vine, Vine):
        theta = _VinePrior(vine, name).build(tau, nu, shrink)
    elif tau is None and nu is None and not shrink:
        theta = competitor_prior(vine, name)
    else:
        raise ValueError(
            "Priors on tau and nu, and shrinkage, are for vines. Pass a function as the prior."
        )
    theta = pt.specify_shape(theta, len(vine.parameters))
    return pm.Deterministic(name, theta, dims=dimension(f"{name}_parameter", vine.parameter_names))


def shrinkage(vine: Vine, name: str = "theta", *, nu: Any = None) -> Tensor:
    """Add a prior that shrinks a vine's higher trees toward independence, each more than the last.

    The first tree has the default prior. In tree t from 2 up, tau is Cauchy about 0, cut to its
    range, with the scale s / (t - 1)**decay. The data choose s and decay. As with a horseshoe, the
    heavy tails leave a strong edge alone; unlike it, no edge has a scale of its own for NUTS
    to diverge in.

    Parameters
    ----------
    vine, name, nu
        As for `default`.

    Returns
    -------
    TensorVariable
        The parameter vector.
    """
    return default(vine, name, nu=nu, shrink=True)


def grouped(vine: Any, groups: Any, name: str = "theta", **options: Any) -> Tensor:
    """Add a prior that partly pools each edge's tau across groups of rows.

    Each group shifts atanh(tau), or logit(|tau|) in a family with one sign. The shifts of an edge
    add up to 0, and the data choose their spread.

    Parameters
    ----------
    vine : Vine
        The vine, whose average group has the `default` prior.
    groups : array or Series
        The group of each row.
    name : str
        The name of the average group's parameters; ``{name}_by_group`` holds each group's.
    **options
        Passed to `default`.

    Returns
    -------
    TensorVariable
        A row of parameters for each row of the data.
    """
    vine = as_copula(vine)
    basis, form = (
        GroupBasis("groups", pd.DataFrame({"groups": np.asarray(groups)})),
        vine_form(vine),
    )
    edges = [k for k, rotated in enumerate(form.wiring.forms) if rotated.family.shiftable]
    theta = default(vine, name, **options)
    levels = [str(level) for level in basis.levels]
    labels = [str(vine.structure.edges[k]) for k in edges]
    dims = dimension(f"{name}_shifted_edge", labels), dimension(f"{name}_group", levels)
    shifts = group_shifts(f"{name}_shift", (len(edges), len(levels)), dims).T
    by_group = apply(shift_program(form, edges), shifts, theta)
    by_group = pm.Deterministic(f"{name}_by_group", by_group, dims=(dims[1], f"{name}_parameter"))
    return by_group[pd.Index(basis.levels).get_indexer(np.asarray(groups))]


def group_shifts(name: str, shape: tuple[int, ...], dims: Any = None) -> Tensor:
    """Add effects that sum to 0 along the last axis, and their common spread."""
    sd = spread(pm.Gamma(f"{name}_spread", 2.0, 8.0), "Gamma(shape 2, rate 8)")
    unit = pm.ZeroSumNormal(f"{name}_unit", shape=shape, dims=dims)
    return sd * described(unit, f"Normal(0, 1) with sum 0; times {sd.name}, the shifts")


def prior_options(prior: Any) -> dict[str, Any] | None:
    """Return the arguments of `default` that `Model`'s ``prior`` stands for, if it does."""
    if isinstance(prior, str):
        return {"shrink": check_choice(prior, "prior", ["default", "shrinkage"]) == "shrinkage"}
    if prior is not None and not isinstance(prior, Mapping):
        return None
    for key in prior or ():
        check_choice(key, "key of prior", ["tau", "nu", "shrink"])
    return dict(prior or {})


def normal_prior(prior: Any, kind: str) -> Floats:
    """Check a mean and a standard deviation."""
    pair = as_floats(prior, f"The prior of {kind}") if not isinstance(prior, str) else None
    if pair is None or pair.shape != (2,) or not (np.isfinite(pair).all() and pair[1] > 0):
        raise ValueError(
            f"The prior of {kind} is {prior!r}. Pass (mean, sd) with a positive sd, "
            "or a PyMC distribution made with .dist()."
        )
    return pair


class _VinePrior:
    def __init__(self, vine: Vine, name: str) -> None:
        self.vine, self.name, self.coordinates = vine, name, TauCoordinates(vine)
        # For each variable: the kind of coordinate, which of them, and the map from those to it.
        self.guides: dict[str, tuple[str, Any, Any]] = {}

    def build(self, tau: Any, nu: Any, shrink: bool) -> Tensor:
        labels, coordinates, guides = self.coordinates.labels, self.coordinates, self.guides
        parts = [self._assemble("tau", tau, self._shrunk if shrink else self._flat)]
        pooled = isinstance(nu, str) and nu == "pooled"
        parts.append(
            self._assemble("nu", None if pooled else nu, self._pooled if pooled else self._nu)
        )
        for kind, weight in SHARE_PRIORS.items():
            if names := [f"{edge}:{name.split(maxsplit=1)[1]}" for edge, name in labels[kind]]:
                dims = dimension(f"{self.name}_{kind}_label", names)
                variable = pm.Beta(f"{self.name}_{kind}", weight, weight, dims=dims)
                parts.append(described(variable, f"Beta({weight:g}, {weight:g}) for {some(names)}"))
                guides[variable.name] = kind, slice(None), lambda x: np.clip(x, 0.02, 0.98)

        def start(parameters: Floats) -> dict[str, Floats]:
            at = coordinates.of(parameters)
            at["tau"] = np.clip(at["tau"], coordinates.lower + 2e-3, coordinates.upper - 2e-3)
            return {name: to(at[kind][which]) for name, (kind, which, to) in guides.items()}

        notes_of().starts.append(start)
        row = pt.concatenate([part for part in parts if part is not None])
        return coordinates.parameters(row)

    def _assemble(self, kind: str, choice: Any, usual: Any) -> Tensor | None:
        """Make one variable for the edges of each entry of ``choice``, and one for the rest."""
        edges = [edge for edge, _ in self.coordinates.labels[kind]]
        entries = self._entries(kind, choice, edges)
        parts: list[Tensor] = []
        order = []
        for key in dict.fromkeys(entries):
            which = np.flatnonzero([entry == key for entry in entries])
            name = f"{self.name}_{kind}" + ("" if key is None else f"_{len(parts) + 1}")
            dims, names = self._named(name, kind, which)
            if key is None:
                parts.append(usual(name, which, dims, some(names)))
            else:
                prior = choice[key] if isinstance(choice, Mapping) else choice
                parts.append(self._chosen(name, kind, prior, which, dims, names))
            order += which.tolist()
        if len(parts) < 2:
            return parts[0] if parts else None
        return pt.concatenate(parts)[np.argsort(order)]

    def _named(self, name: str, kind: str, which: Any) -> tuple[str, list[str]]:
        """Add a dimension for some coordinates of a kind; return its name and their edges."""
        names = [str(self.coordinates.labels[kind][k][0]) for k in which]
        return dimension(f"{name}_edge", names), names

    def _entries(self, kind: str, choice: Any, edges: list[Edge]) -> list[Any]:
        if not isinstance(choice, Mapping):
            return [None if choice is None else "all"] * len(edges)
        by_edge, structure = {}, self.vine.structure
        for key in choice:
            edge = (
                None
                if isinstance(key, int)
                else structure.edges[skeleton_of(structure).position(key)]
            )
            if not any(e.tree == key or e == edge for e in edges):
                raise ValueError(
                    f"The prior names {key!r}, but no edge or tree of that name has a {kind}. "
                    "Trees count from 1. Remove the entry."
                )
            by_edge[edge] = key
        return [by_edge.get(edge, edge.tree if edge.tree in choice else None) for edge in edges]

    def _range(self, kind: str, which: Any) -> tuple[Floats, Floats]:
        if kind == "nu":
            return np.full(len(which), 2.0), np.full(len(which), np.inf)
        return self.coordinates.lower[which], self.coordinates.upper[which]

    def _chosen(
        self, name: str, kind: str, prior: Any, which: Any, dims: str, names: list[str]
    ) -> Tensor:
        lower, upper = self._range(kind, which)
        if not isinstance(prior, Variable):
            pair = normal_prior(prior, kind)
            top = upper if kind == "tau" else None
            variable = pm.TruncatedNormal(name, *pair, lower=lower, upper=top, dims=dims)
            self.guides[variable.name] = kind, which, lambda x: np.clip(x, lower + 1e-3, 40)
            text = f"Normal({pair[0]:g}, {pair[1]:g}), cut to the range, for {some(names)}"
            return described(variable, text)
        check_dist_not_registered(prior)
        draws = pm.draw(change_dist_size(prior, (4000,)), random_seed=0, mode=INTERPRETED)
        if (outside := (draws.min() < lower) | (draws.max() > upper)).any():
            k = int(outside.argmax())
            raise ValueError(
                f"The prior of {kind} on edge {names[k]} reaches outside [{lower[k]:g}, "
                f"{upper[k]:g}]. Cut it with pm.Truncated.dist, or pass (mean, sd)."
            )
        variable = change_dist_size(prior, (len(which),))
        return pm.modelcontext(None).register_rv(variable, name, dims=(dims,))

    def _flat(self, name: str, which: Any, dims: str, names: str) -> Tensor:
        variable = pm.Uniform(name, *self._range("tau", which), dims=dims)
        self.guides[variable.name] = "tau", which, np.asarray
        return described(variable, f"uniform on Kendall's tau over the family's range, for {names}")

    def _shrunk(self, name: str, which: Any, dims: str, names: str) -> Tensor:
        trees = np.array([self.coordinates.labels["tau"][k][0].tree for k in which])
        low, high, lag = which[trees == 1], which[trees > 1], trees[trees > 1] - 1.0
        if not len(high):
            return self._flat(name, which, dims, names)
        parts = []
        if len(low):
            low_dims, edges = self._named(f"{name}_first", "tau", low)
            parts.append(self._flat(f"{name}_first", low, low_dims, some(edges)))
        second = pm.LogNormal(f"{self.name}_shrink_scale", *SHRINK_SCALE)
        decay = pm.Gamma(f"{self.name}_shrink_decay", *SHRINK_DECAY)
        spread(second, "LogNormal(log 0.1, 0.5), the scale of tau in tree 2")
        described(decay, "Gamma(shape 4, rate 6); tree t has that scale / (t - 1)**decay")
        high_dims, edges = self._named(f"{name}_depth", "tau", high)
        ends = self._range("tau", high)
        depth, tau = shrunk_taus(f"{name}_depth", second * lag**-decay, *ends, high_dims)
        described(depth, f"whatever makes tau Cauchy about 0, cut to its range, for {some(edges)}")
        guess = 0.1 * lag ** (-2 / 3)
        self.guides[depth.name] = "tau", high, lambda tau: depth_of(tau, guess, *ends)
        return pm.Deterministic(name, pt.concatenate([*parts, tau]), dims=dims)

    def _nu(self, name: str, which: Any, dims: str, names: str) -> Tensor:
        variable = pm.Gamma(f"{name}_excess", *NU_PRIOR, dims=dims)
        self.guides[variable.name] = "nu", which, lambda nu: np.clip(nu - 2, 0.5, 40)
        return 2 + described(variable, f"nu - 2 is Gamma(shape 2, rate 0.1), for {names}")

    def _pooled(self, name: str, which: Any, dims: str, names: str) -> Tensor:
        centre = pm.Gamma(f"{name}_centre", *NU_PRIOR)
        sd = pm.Gamma(f"{name}_spread", *NU_SPREAD)
        unit = pm.Normal(f"{name}_unit", dims=dims)
        self.guides[centre.name] = "nu", which, lambda nu: np.clip(np.median(nu) - 2, 0.5, 40)
        described(centre, "Gamma(shape 2, rate 0.1), the median of nu - 2")
        spread(sd, "Gamma(shape 3, rate 6), the standard deviation of log(nu - 2)")
        described(unit, f"Normal(0, 1), the standardised log(nu - 2) of {names}")
        return 2 + centre * pt.exp(sd * unit)
