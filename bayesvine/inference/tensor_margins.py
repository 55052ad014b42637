"""A margin as functions of tensors: a kernel of bayesvine's where it has one, or else PyMC's."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.util import check_dist_not_registered
from pytensor.gradient import zero_grad
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.tensor.random.op import RandomVariable

from ..margins import laws
from ..margins.parametric import Parametric
from ..numerics.intervals import OPEN
from ..numerics.scales import Scale
from ..ops.program import Tensor, apply, as_tensor, stacked

# PyMC's own CDFs of these lose a tail, or lack a gradient in a shape. By the name of the op:
# the law, and its parameters from the op's.
_KERNELS: dict[str, tuple[laws.Law, Callable[..., Sequence[Any]]]] = {
    "NormalRV": (laws.Normal(), lambda mu, sigma: (mu, sigma)),
    "LogNormalRV": (laws.LogNormal(), lambda mu, sigma: (mu, sigma)),
    "StudentTRV": (laws.Student(), lambda nu, mu, sigma: (mu, sigma, nu)),
    "CauchyRV": (laws.Student(), lambda alpha, beta: (alpha, beta, 1.0)),
    "GammaRV": (laws.Gamma(), lambda shape, scale: (shape, scale)),
    "BetaRV": (laws.Beta(), lambda alpha, beta: (alpha, beta)),
    "BetaClippedRV": (laws.Beta(), lambda alpha, beta: (alpha, beta)),
    "GumbelRV": (laws.ExtremeValue(), lambda mu, beta: (mu, beta, 0.0)),
    "ExponentialRV": (laws.Pareto(), lambda scale: (scale, 0.0)),
    "PoissonRV": (laws.Poisson(), lambda mu: (mu,)),
    "NegBinomialRV": (laws.NegativeBinomial(), lambda n, p: (n * (1 - p) / p, n)),
}


class TensorMargin(ABC):
    """The form of a margin. Its ``count`` inputs are passed at each use."""

    count: int
    discrete: bool

    @abstractmethod
    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        """Return the log-density and the log-odds of the CDF."""

    @abstractmethod
    def quantile(self, odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Invert the log-odds of the CDF."""


class LawMargin(TensorMargin):
    """A law, whose one input has its parameters on the last axis."""

    count = 1

    def __init__(self, law: laws.Law) -> None:
        self.law, self.discrete = law, law.discrete

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        both = apply(laws.forward_program(self.law), x[..., None], inputs[0])
        return both[..., 0], both[..., 1]

    def quantile(self, odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        program = laws.inverse_program(self.law, Scale.LOGIT)
        return apply(program, odds[..., None], inputs[0])[..., 0]


class PyMCMargin(TensorMargin):
    """Any PyMC distribution that has a CDF. It is rebuilt on the inputs at each use."""

    def __init__(self, dist: Any, inputs: Sequence[Any]) -> None:
        self._holders = [tensor.type() for tensor in inputs]
        self._dist = graph_replace(dist, dict(zip(inputs, self._holders, strict=True)))
        self.count, self.discrete = len(inputs), not dist.dtype.startswith("float")

    def _on(self, inputs: Sequence[Any]) -> Any:
        return graph_replace(self._dist, dict(zip(self._holders, inputs, strict=True)))

    @staticmethod
    def _odds(dist: Any, x: Tensor) -> Tensor:
        # PyMC 5's formulas would take constants such as log(0.5) in single precision.
        with pytensor.config.change_flags(cast_policy="numpy+floatX"):
            below, above = (f(dist, x, warn_rvs=False) for f in (pm.logcdf, pm.logccdf))
        return pt.clip(below - above, -OPEN, OPEN)

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        dist = self._on(inputs)
        logpdf = pm.logp(dist, x, warn_rvs=False)
        odds = zero_grad(self._odds(dist, x))
        # At the end of the support the gradient is NaN, even unused: take it one step inside.
        end = pt.ge(abs(odds), OPEN)
        safe = pt.where(
            end, x - pt.sign(odds) if self.discrete else zero_grad(support_point(dist)), x
        )
        return logpdf, pt.where(end, odds, self._odds(dist, safe))

    def quantile(self, odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        def halve(width: Tensor, s: Tensor, odds: Tensor, *inputs: Any) -> Tensor:
            x = pt.floor(pt.sinh(s) * 1e-100) if self.discrete else pt.sinh(s) * 1e-100
            return pt.where(self._odds(self._on(inputs), x) < odds, s + width, s - width)

        # PyMC has no quantile function for many, and those it has lose the upper tail.
        start = pt.zeros_like(self._odds(self._on(inputs), pt.zeros_like(odds)))
        widths = 350 * 0.5 ** np.arange(54)
        steps = pytensor.scan(halve, widths, start, [odds, *inputs], return_updates=False)
        x = pt.sinh(steps[-1]) * 1e-100
        return pt.round(x) if self.discrete else x


def tensor_margin(margin: Any, name: Hashable) -> tuple[TensorMargin, list[Any]]:
    """Split a user's margin into its form and its inputs."""
    if isinstance(margin, Parametric):
        return LawMargin(margin._law), [as_tensor(margin._values)]
    if not _is_distribution(margin) or margin.owner.op.ndim_supp:
        raise ValueError(
            f"The margin of {name!r} is {margin!r:.60}. Pass a distribution of one variable, made "
            "with .dist(), such as pm.Normal.dist(mu, sigma)."
        )
    check_dist_not_registered(margin)
    op = margin.owner.op
    if type(op).__name__ in _KERNELS:
        law, convert = _KERNELS[type(op).__name__]
        parameters = map(as_tensor, convert(*op.dist_params(margin.owner)))
        return LawMargin(law), [stacked(*parameters)]
    try:
        pm.logcdf(margin, 1.0, warn_rvs=False)
    except (RuntimeError, TypeError):
        raise ValueError(
            f"PyMC has no CDF for the margin of {name!r} ({op.name}), and a copula needs one. "
            "Choose another distribution."
        ) from None
    inputs = list(dict.fromkeys(_inputs(margin)))
    return PyMCMargin(margin, inputs), inputs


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
