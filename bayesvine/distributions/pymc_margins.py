"""A PyMC distribution as a margin: through bayesvine's kernels where it can be, or else PyMC's."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pymc.util import check_dist_not_registered
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from ..margins import laws
from ..margins.margin import Margin, marginal_of
from ..numerics.intervals import OPEN
from ..ops.program import Tensor, as_tensor, stacked
from .own_margins import on_tensors
from .tensor_margins import (
    CensoredMargin,
    Ends,
    EvenMargin,
    FiniteMargin,
    LawMargin,
    MixtureMargin,
    PointMargin,
    TensorMargin,
    TruncatedMargin,
)

# PyMC's own CDFs of these lose a tail, or lack a gradient in a shape. By the name of the op:
# the law, and its parameters from the op's.
_KERNELS: dict[str, tuple[laws.Law, Callable[..., Sequence[Any]]]] = {
    "NormalRV": (laws.NormalLaw(), lambda mu, sigma: (mu, sigma)),
    "LogNormalRV": (laws.LogNormalLaw(), lambda mu, sigma: (mu, sigma)),
    "StudentTRV": (laws.StudentLaw(), lambda nu, mu, sigma: (mu, sigma, nu)),
    "CauchyRV": (laws.StudentLaw(), lambda alpha, beta: (alpha, beta, 1.0)),
    "GammaRV": (laws.GammaLaw(), lambda shape, scale: (shape, scale)),
    "InvGammaRV": (laws.InverseGammaLaw(), lambda shape, scale: (shape, scale)),
    "BetaRV": (laws.BetaLaw(), lambda a, b: (a / (a + b), a + b)),
    "BetaClippedRV": (laws.BetaLaw(), lambda a, b: (a / (a + b), a + b)),
    "GumbelRV": (laws.ExtremeValueLaw(), lambda mu, beta: (mu, beta, 0.0)),
    "ExponentialRV": (laws.ExponentialLaw(), lambda scale: (scale,)),
    "WeibullBetaRV": (laws.WeibullLaw(), lambda alpha, beta: (alpha, beta)),
    "LogitNormal": (laws.LogitNormalLaw(), lambda mu, sigma: (mu, sigma)),
    "GEVRV": (laws.ExtremeValueLaw(), lambda loc, scale, xi: (loc, scale, xi)),
    "PoissonRV": (laws.PoissonLaw(), lambda mu: (mu,)),
    "NegBinomialRV": (laws.NegativeBinomialLaw(), lambda n, p: (n * (1 - p) / p, n)),
}
# Halves of those: the law, and its parameters.
_HALVES: dict[str, tuple[laws.Law, Callable[..., Sequence[Any]]]] = {
    "HalfCauchyRV": (laws.StudentLaw(), lambda beta: (0.0, beta, 1.0)),
    "HalfStudentTRV": (laws.StudentLaw(), lambda nu, sigma: (0.0, sigma, nu)),
}


def _beta_binomial(n: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    k, dist = pt.arange(n.max() + 1), pm.BetaBinomial.dist(n=n, alpha=alpha, beta=beta)
    return pt.where(k <= n, pm.logp(dist, pt.minimum(k, n), warn_rvs=False), -OPEN)


def _hypergeometric(good: Tensor, bad: Tensor, n: Tensor) -> Tensor:
    dist = pm.HyperGeometric.dist(N=good + bad, k=good, n=n)
    return pm.logp(dist, pt.arange(n.max() + 1), warn_rvs=False)


# PyMC's CDFs of these take one value at a time. The log-probability of each value, from 0.
_FINITE: dict[str, Callable[..., Tensor]] = {
    "BetaBinomialRV": _beta_binomial,
    "HyperGeometricRV": _hypergeometric,
}
_NODES, _WEIGHTS = special.roots_laguerre(8)
_FAR = -20.0  # the log of a tail below which a CDF that was rounded near 1 may have lost it


class PyMCMargin(TensorMargin):
    """Any PyMC distribution that has a CDF. It is rebuilt on the inputs at each use."""

    def __init__(self, dist: Any, inputs: Sequence[Any]) -> None:
        self._holders = [tensor.type() for tensor in inputs]
        self._dist = graph_replace(dist, dict(zip(inputs, self._holders, strict=True)))
        self.count, self.discrete = len(inputs), not dist.dtype.startswith("float")

    def _on(self, inputs: Sequence[Any]) -> Any:
        return graph_replace(self._dist, dict(zip(self._holders, inputs, strict=True)))

    def support(self, inputs: Sequence[Any]) -> Ends:
        return sampled_range(self._on(inputs))

    def centre(self, inputs: Sequence[Any]) -> Tensor:
        return support_point(self._on(inputs))

    @staticmethod
    def _logit_cdf(dist: Any, x: Tensor) -> Tensor:
        if type(dist.owner.op).__name__ == "WaldRV":  # PyMC 5's CDF is right only where lam is 1
            mu, lam, shift = dist.owner.op.dist_params(dist.owner)
            dist, x = pm.Wald.dist(mu / lam, 1.0), (x - shift) / lam
        # PyMC 5's formulas would take constants such as log(0.5) in single precision.
        with pytensor.config.change_flags(cast_policy="numpy+floatX"):
            below, above = (f(dist, x, warn_rvs=False) for f in (pm.logcdf, pm.logccdf))
        return pt.clip(below - above, -OPEN, OPEN)

    def log_odds(self, x: Tensor, inputs: Sequence[Any]) -> Tensor:
        return self._logit_cdf(self._on(inputs), x)

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        dist = self._on(inputs)
        logpdf = pm.logp(dist, x, warn_rvs=False)
        log_odds = disconnected_grad(self._logit_cdf(dist, x))
        # At the end of the support the gradient is NaN, even unused: take it one step inside.
        end = ~pt.lt(abs(log_odds), OPEN)
        if self.discrete:
            return logpdf, pt.where(
                end, log_odds, self._logit_cdf(dist, x - end * pt.sign(log_odds))
            )
        centre = disconnected_grad(self.centre(inputs))
        lost, integrated = _lost_tail(dist, x + pt.zeros_like(log_odds), centre, log_odds)
        own = self._logit_cdf(dist, pt.where(end | lost, centre, x))
        return logpdf, pt.where(lost, integrated, pt.where(end, log_odds, own))


def _lost_tail(dist: Any, x: Tensor, centre: Tensor, log_odds: Tensor) -> tuple[Tensor, Tensor]:
    """Find where PyMC's log-odds have lost a far tail, and integrate the density there.

    The quadrature is Gauss and Laguerre's, along the Pareto tail that fits the density at ``x``.
    """

    def logpdf(offsets: Tensor, start: Tensor) -> Tensor:
        return pm.logp(dist, start + offsets, warn_rvs=False)

    def leading(values: Any) -> Tensor:
        return pt.shape_padright(pt.constant(np.asarray(values, float)), x.ndim)

    step = disconnected_grad(1e-3 * (x - centre))
    near, here, far = (disconnected_grad(logpdf(k * step, x)) for k in (-1, 0, 1))
    fall = 0.5 * (near - far)
    bend = pt.clip((near - 2 * here + far) / fall**2, -1, 0.9)
    scale, xi = step / (fall * (1 - bend)), pt.maximum(bend / (1 - bend), 1e-9)
    rough = here + pt.log(abs(scale))
    usable = pt.gt(fall, 0) & pt.lt(fall, np.inf) & pt.lt(rough, _FAR)
    scale, xi = pt.where(usable, scale, 1e-300), pt.where(usable, xi, 1e-9)
    y = leading(_NODES)
    terms = logpdf(scale * pt.expm1(xi * y) / xi, pt.where(usable, x, centre)) + (1 + xi) * y
    tail = pt.logsumexp(terms + leading(np.log(_WEIGHTS)), axis=0) + pt.log(abs(scale))
    integrated = -pt.sign(step) * tail
    return usable & ~pt.lt(abs(integrated - log_odds), 1e-4), integrated


def sampled_range(dist: Any) -> Ends:
    """Return the ends of the transform through which PyMC samples a distribution."""
    transform = _default_transform(dist.owner.op, dist)
    if isinstance(transform, IntervalTransform):
        return tuple(transform.args_fn(*dist.owner.inputs))
    if isinstance(transform, LogOddsTransform):
        return 0.0, 1.0
    return (0.0 if isinstance(transform, LogTransform) else None), None


def tensor_margin(margin: Any, name: Hashable) -> tuple[TensorMargin, list[Any]]:
    """Split a user's margin into its formulas and its inputs."""
    marginal = marginal_of(margin) if isinstance(margin, Margin) else None
    if (
        marginal
        and not (marginal.is_recursive or marginal.covariate_names)
        and (own := on_tensors(marginal))
    ):
        return own, [as_tensor(marginal.values)]
    if not _is_distribution(margin) or margin.owner.op.ndim_supp:
        raise ValueError(
            f"The margin of {name!r} is {margin!r:.60}. Pass a distribution of one variable, made "
            "with .dist(), such as pm.Normal.dist(mu, sigma)."
        )
    check_dist_not_registered(margin)
    if type(margin.owner.op).__name__ in ("FlatRV", "HalfFlatRV"):
        raise ValueError(
            f"The margin of {name!r} ({margin.owner.op.name}) is improper, so it has no CDF, and a "
            "copula needs one. Choose another distribution."
        )
    if (built := _from_parts(margin.owner, name)) is not None:
        return built
    try:
        pm.logcdf(margin, margin.type(), warn_rvs=False)
    except (RuntimeError, TypeError):
        raise ValueError(
            f"PyMC has no CDF for the margin of {name!r} ({margin.owner.op.name}), and a copula "
            "needs one. Choose another distribution."
        ) from None
    inputs = list(dict.fromkeys(_inputs(margin)))
    return PyMCMargin(margin, inputs), inputs


def _from_parts(node: Any, name: Hashable) -> tuple[TensorMargin, list[Any]] | None:
    """Build a margin from kernels, truncations and mixtures, if it is one of those."""

    def kernel(law: laws.Law, parameters: Any) -> tuple[TensorMargin, list[Any]]:
        return LawMargin(law), [stacked(*map(as_tensor, parameters))]

    def truncated(base: Any, *ends: Any) -> tuple[TensorMargin, list[Any]]:
        return TruncatedMargin(base[0]), [*base[1], *map(as_tensor, ends)]

    op, kind = node.op, type(node.op).__name__
    if kind in _KERNELS or kind in _HALVES:
        law, convert = (_KERNELS | _HALVES)[kind]
        whole = kernel(law, convert(*op.dist_params(node)))
        return whole if kind in _KERNELS else truncated(whole, 0.0, np.inf)
    if kind == "CategoricalRV":
        return FiniteMargin(), [pt.log(pt.maximum(as_tensor(op.dist_params(node)[0]), 1e-300))]
    if kind in _FINITE:
        return FiniteMargin(), [_FINITE[kind](*(p[..., None] for p in op.dist_params(node)))]
    if kind == "DiscreteUniformRV":  # PyMC 5's CDF leaves out the least value
        return EvenMargin(), list(map(as_tensor, op.dist_params(node)))
    if kind == "TruncatedNormalRV":
        mu, sigma, *ends = op.dist_params(node)
        return truncated(kernel(laws.NormalLaw(), (mu, sigma)), *ends)
    if kind == "TruncatedRV":
        base = op.base_rv_op.make_node(*node.inputs[:-2]).default_output()
        return truncated(tensor_margin(base, name), *node.inputs[-2:])
    if kind == "CensoredRV":
        form, own = tensor_margin(node.inputs[0], name)
        return CensoredMargin(form), [*own, *map(as_tensor, node.inputs[1:])]
    if kind == "DiracDeltaRV":
        value = node.inputs[-1]
        return PointMargin(not value.dtype.startswith("float")), [as_tensor(value)]
    if kind in ("MixtureRV", "_HurdleRV"):
        _, weights, *components = node.inputs
        made = [tensor_margin(component, name) for component in components]
        inputs = [as_tensor(weights), *(tensor for _, own in made for tensor in own)]
        return MixtureMargin([form for form, _ in made]), inputs
    return None


def _is_distribution(value: Any) -> bool:
    kinds = RandomVariable, SymbolicRandomVariable
    return isinstance(value, Variable) and value.owner and isinstance(value.owner.op, kinds)


def _inputs(dist: Any) -> list[Any]:
    """List the tensors on which a distribution depends, looking inside those it is built from."""
    found = []
    for parameter in dist.owner.inputs:
        model = pm.Model.get_context(error_if_none=False)
        named = model is not None and parameter in model.root.rvs_to_values
        if _is_distribution(parameter) and not named:
            found += _inputs(parameter)
        elif isinstance(parameter, pt.TensorVariable) and not isinstance(parameter, Constant):
            found.append(parameter)
    return found
