"""Read what a user says about a prior, once, into the statement that everything else reads."""

from collections.abc import Callable, Mapping
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import constant_fold
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable

from ..copulas.prior import default_prior
from ..distributions.precision import double_precision
from ..distributions.pymc_margins import sampled_range
from ..multivariate.copula import BaseCopula, spec_of
from ..multivariate.priors.laws import Beta, Gamma, Normal, Numeric, PriorLaw, Uniform
from ..multivariate.priors.prior import NO_PRIOR, ParameterPrior
from ..multivariate.priors.support import Support
from ..ops.program import INTERPRETED
from ..support.arrays import Floats
from ..support.checks import as_floats, check_choice
from ..tables.frames import listed
from ..vines.edge import edge_key
from ..vines.edge_priors import RANGES, SHAPES, EdgePriors, Stated
from ..vines.structure import Structure, skeleton_of
from ..vines.vine import Vine, vine_spec


def prior_options(prior: Any) -> dict[str, Any] | None:
    """Return the arguments of `default` that `Model`'s ``prior`` stands for, if it does."""
    if isinstance(prior, str):
        return {"shrink": check_choice(prior, "prior", ["default", "shrinkage"]) == "shrinkage"}
    if prior is not None and not isinstance(prior, Mapping):
        return None
    for key in prior or ():
        check_choice(key, "key of prior", ["tau", "nu", "shrink", "shapes", "lkj", "margins"])
    return {key: value for key, value in (prior or {}).items() if key != "margins"}


def margin_options(prior: Any) -> Any:
    """Return what `Model`'s ``prior`` says of the margins."""
    return prior.get("margins") if isinstance(prior, Mapping) else None


def parameter_prior(
    copula: BaseCopula,
    name: str = "theta",
    tau: Any = None,
    nu: Any = None,
    shrink: bool = False,
    shapes: Any = None,
    lkj: float | None = None,
) -> ParameterPrior:
    """Return the prior that the arguments of `default` state for a copula."""
    spec: Any = spec_of(copula)
    laws = None if lkj is None else spec.lkj_laws(_concentration(lkj))
    if not len(copula.parameters):
        return NO_PRIOR
    if isinstance(copula, Vine):
        return edge_priors(copula.structure, tau, nu, shrink, shapes).bind(vine_spec(copula), name)
    if tau is None and nu is None and shapes is None and not shrink:
        return default_prior(spec, laws or spec.laws, name)
    raise ValueError(
        "Priors on tau and nu, on shapes, and shrinkage, are for vines, and not for a "
        f"{type(copula).__name__} copula. Pass a function as the prior, or for correlations 'lkj'."
    )


def _concentration(lkj: Any) -> float:
    if not (isinstance(lkj, Real) and 0 < float(lkj) < np.inf):
        raise ValueError(f"lkj is {lkj!r}. Pass LKJ's eta, a positive number: 1 is uniform.")
    return float(lkj)


def edge_priors(
    structure: Structure, tau: Any = None, nu: Any = None, shrink: bool = False, shapes: Any = None
) -> EdgePriors:
    """Read the arguments of `default`. Edges that they name are those of this structure."""
    pooled = isinstance(nu, str) and nu == "pooled"
    taus, nus = _entries("tau", tau, structure), _entries("nu", None if pooled else nu, structure)
    if not isinstance(shapes, Mapping | None):
        raise ValueError(f"shapes must map some of {listed(SHAPES)} to their priors.")
    by_shape = {
        name: _entries(check_choice(name, "shape", SHAPES), own, structure)
        for name, own in (shapes or {}).items()
    }
    return EdgePriors(taus, nus, bool(shrink), pooled, by_shape)


def _entries(kind: str, choice: Any, structure: Structure) -> dict[Any, Stated]:
    if not isinstance(choice, Mapping):
        return {} if choice is None else {None: read_stated(choice, kind, RANGES[kind])}

    def key(name: Any) -> Any:
        return name if isinstance(name, int) else edge_key(structure.edges[position(name)])

    position = skeleton_of(structure).position
    return {
        key(name): read_stated(prior, kind, RANGES[kind], name) for name, prior in choice.items()
    }


def read_stated(prior: Any, kind: str, allowed: Support, key: Any = None) -> Stated:
    """Read a user's prior of one ``kind`` of parameter, which has this range."""
    if isinstance(prior, Variable):
        check_dist_not_registered(prior)
        with double_precision():
            draws = pm.draw(change_dist_size(prior, (4000,)), random_seed=0, mode=INTERPRETED)
            return Stated(_law(prior, allowed, draws), draws, prior, key)
    pair = as_floats(prior, f"The prior of {kind}") if not isinstance(prior, str) else None
    if pair is None or pair.shape != (2,) or not (np.isfinite(pair).all() and pair[1] > 0):
        raise ValueError(
            f"The prior of {kind} is {prior!r}. Pass (mean, sd) with a positive sd, "
            "or a PyMC distribution made with .dist()."
        )
    return Stated(Normal(*pair), pair[0] + pair[1] * np.linspace(-8, 8, 321), None, key)


def _numbers(tensors: Any) -> list[float] | None:
    """Return the values of some scalars, unless they are random themselves."""
    found = constant_fold(list(map(pt.as_tensor, tensors)), raise_not_constant=False)
    return None if any(isinstance(x, Variable) for x in found) else [x.item() for x in found]


def _law(prior: Any, allowed: Support, draws: Floats) -> PriorLaw:
    """Return a distribution as a law: one of the library's own, if it is that."""
    op = prior.owner.op
    kind = getattr(op, "name", None)
    if kind in ("uniform", "beta", "gamma") and (own := _numbers(op.dist_params(prior.owner))):
        a, b = own
        return {"uniform": Uniform(a, b), "beta": Beta(a, b)}.get(kind) or Gamma(a, 1 / b)
    logpdf, domain = _evaluator(prior, slope=False), _domain(prior)
    support = _probed(logpdf, domain.within(allowed), draws)
    return Numeric(logpdf, _evaluator(prior, slope=True), support, domain)


def _evaluator(prior: Any, slope: bool) -> Callable[[Floats], Floats]:
    @cache
    def function() -> Any:
        with double_precision():
            logp = pm.logp(prior, x := pt.dvector(), warn_rvs=False)
            result = pt.grad(logp.sum(), x) if slope else logp
            return pm.compile([x], result, mode=INTERPRETED, on_unused_input="ignore")

    def evaluate(values: Floats) -> Floats:
        with np.errstate(all="ignore"):  # outside its support
            return function()(np.ravel(values)).reshape(np.shape(values))

    return evaluate


def _domain(prior: Any) -> Support:
    lower, upper = sampled_range(prior)
    ends = _numbers([-np.inf if lower is None else lower, np.inf if upper is None else upper])
    return Support(*ends or ())


def _probed(logpdf: Callable[[Floats], Floats], outer: Support, draws: Floats) -> Support:
    """Find where a density is positive. A transform may reach further, as for a mixture."""
    if not outer.lower < outer.upper:
        return outer
    x = np.unique(np.r_[outer.from_free(np.linspace(-20, 20, 2001)), draws[outer.contains(draws)]])
    positive = np.isfinite(logpdf(x))
    if not positive.any():  # it lies outside the range, which is refused where that matters
        return outer
    steps = np.flatnonzero(np.diff(positive))
    inside, outside = x[steps + ~positive[steps]], x[steps + positive[steps]]
    for _ in range(50 * bool(len(steps))):
        good = np.isfinite(logpdf(middle := 0.5 * (inside + outside)))
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    ends = [outer.lower] * int(positive[0]) + inside.tolist() + [outer.upper] * int(positive[-1])
    return Support(ends[0], ends[-1], tuple(zip(ends[1:-1:2], ends[2:-1:2], strict=True)))
