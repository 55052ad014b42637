"""A margin as functions of tensors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise

from ..bivariate.cells import Extent
from ..compiler.scales import Scale
from ..margins import laws
from ..numerics.intervals import OPEN
from ..ops.program import Tensor, apply, as_tensor, stacked

_FOUND = CheckAndRaise(
    ValueError,
    "A margin's CDF was 0 wherever it was tried, so it has no quantiles. Check its parameters, and "
    "that its logcdf is 0 above its support.",
)
Ends = tuple[Any, Any]  # of a support; None where it has none


class TensorMargin(ABC):
    """The formulas of a margin. Its ``count`` inputs are passed at each use."""

    count: int
    discrete: bool
    atomic = False  # whether it has `atoms`

    @property
    def extent(self) -> Extent:
        """What the cells of its values are."""
        return Extent.WIDE if self.discrete else Extent.MIXED if self.atomic else Extent.POINT

    def atoms(self, inputs: Sequence[Any]) -> list[Tensor]:
        """List the values that have a probability of their own, if the others have none."""
        return []

    def support(self, inputs: Sequence[Any]) -> Ends:
        """Return the least and the greatest value, where those are known to exist."""
        return None, None

    def cell(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor, Tensor]:
        """Return a value's log-likelihood, and the log-odds of the CDF just below it and at it."""
        logpdf, upper = self.evaluate(x, inputs)
        if self.discrete:
            whole = pt.where(pt.eq(x, pt.floor(x)), logpdf, -np.inf)
            return whole, self.evaluate(x - 1, inputs)[1], upper
        if not self.atomic:
            return logpdf, upper, upper
        at_atom = pt.any(stacked(*(pt.eq(x, atom) for atom in self.atoms(inputs))), axis=-1)
        lower = pt.where(
            at_atom, self.evaluate(pt.where(at_atom, just_below(x), x), inputs)[1], upper
        )
        mass = pt.where(lower < upper, _log_between(lower, upper), -np.inf)
        return pt.where(at_atom, mass, logpdf), lower, upper

    @abstractmethod
    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        """Return the log-density and the log-odds of the CDF."""

    def log_odds(self, x: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Return the log-odds alone, for use without a gradient."""
        return self.evaluate(x, inputs)[1]

    def centre(self, inputs: Sequence[Any]) -> Tensor:
        """Return a value that is likely to lie inside the support."""
        return as_tensor(0.0)

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        """Invert the log-odds of the CDF; by default by bisection over the whole line.

        Some CDFs fall back to 0 beyond their upper end. So the search keeps the least point that it
        has ``reached`` with a positive CDF, and takes a 0 above that for a 1.
        """

        def halve(width: Tensor, s: Tensor, reached: Tensor, goal: Tensor, *inputs: Any) -> Any:
            x = pt.floor(pt.sinh(s) * 1e-100) if self.discrete else pt.sinh(s) * 1e-100
            z = self.log_odds(x, inputs)
            low = (z < goal) & ((z > -OPEN) | (x < reached))
            reached = pt.where(z > -OPEN, pt.minimum(reached, x), reached)
            return pt.where(low, s + width, s - width), reached

        start = pt.zeros_like(self.log_odds(pt.zeros_like(log_odds), inputs), dtype="float64")
        centre = start + self.centre(inputs)
        states = [start, pt.where(self.log_odds(centre, inputs) > -OPEN, centre, np.inf)]
        widths = 350 * 0.5 ** np.arange(54)
        steps, reached = pytensor.scan(
            halve, widths, states, [log_odds, *inputs], return_updates=False
        )
        x = pt.sinh(steps[-1]) * 1e-100
        x = _FOUND(x, ~pt.any(pt.isinf(reached[-1]) & (steps[-1] > 699)))
        if self.discrete:
            return pt.round(x)
        for atom in self.atoms(inputs):
            _, lower, upper = self.cell(atom + pt.zeros_like(x), inputs)
            x = pt.where((lower < log_odds) & (log_odds <= upper), atom, x)
        return x


class LawMargin(TensorMargin):
    """A law, whose one input has its parameters on the last axis."""

    count = 1

    def __init__(self, law: laws.Law) -> None:
        self.law, self.discrete, self.atomic = law, law.discrete, law.discretisation == "atom"

    def atoms(self, inputs: Sequence[Any]) -> list[Tensor]:
        return [as_tensor(0.0)] * self.atomic

    def support(self, inputs: Sequence[Any]) -> Ends:
        return _finite(self.law.least), _finite(self.law.most)

    def _parameters(self, inputs: Sequence[Any]) -> Tensor:
        return inputs[0]

    def cell(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor, Tensor]:
        if not self.discrete:
            return super().cell(x, inputs)
        found = apply(laws.step_program(self.law), x[..., None], self._parameters(inputs))
        return pt.where(pt.eq(x, pt.floor(x)), found[..., 0], -np.inf), found[..., 1], found[..., 2]

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        both = apply(laws.forward_program(self.law), x[..., None], self._parameters(inputs))
        return both[..., 0], both[..., 1]

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        program = laws.inverse_program(self.law, Scale.LOGIT)
        return apply(program, log_odds[..., None], self._parameters(inputs))[..., 0]


class TruncatedMargin(TensorMargin):
    """A margin between two ends, which follow its own inputs. Either may be infinite."""

    def __init__(self, base: TensorMargin) -> None:
        self.base, self.count, self.discrete = base, base.count + 2, base.discrete
        self.atomic = base.atomic

    def atoms(self, inputs: Sequence[Any]) -> list[Tensor]:
        return self.base.atoms(inputs[:-2])

    def support(self, inputs: Sequence[Any]) -> Ends:
        own, cuts = self.base.support(inputs[:-2]), map(_finite, inputs[-2:])
        lower, upper = (
            a if b is None else b if a is None else tighter(a, b)
            for a, b, tighter in zip(own, cuts, (pt.maximum, pt.minimum), strict=True)
        )
        return lower, upper

    def _ends(self, inputs: Sequence[Any]) -> list[Tensor]:
        """Return the log-odds of the two ends."""
        *own, lower, upper = inputs
        before = lower - 1 if self.discrete else just_below(lower) if self.atomic else lower
        # An end that is not there borrows the other's value, so that no gradient is NaN.
        spare = pt.where(pt.isinf(lower), pt.where(pt.isinf(upper), 1.0, upper), lower)
        return [
            pt.where(pt.isinf(x), far, self.base.evaluate(pt.where(pt.isinf(x), spare, x), own)[1])
            for x, far in ((before, -OPEN), (upper, OPEN))
        ]

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        (*own, lower, upper), (low, high) = inputs, self._ends(inputs)
        logpdf, z = self.base.evaluate(x, own)
        log_odds = _log_between(low, z) - _log_between(z, high)
        logpdf = pt.where((x < lower) | (x > upper), -np.inf, logpdf - _log_between(low, high))
        return logpdf, pt.where(z <= low, -OPEN, pt.where(z >= high, OPEN, log_odds))

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        (*own, lower, upper), (low, high) = inputs, self._ends(inputs)
        below, above = (
            pt.logaddexp(_log(sign * low) + _log(-log_odds), _log(sign * high) + _log(log_odds))
            for sign in (1, -1)
        )
        return pt.clip(self.base.quantile(below - above, own), lower, upper)


class CensoredMargin(TensorMargin):
    """A margin whose values beyond two ends, which follow its own inputs, are moved onto those."""

    atomic = True

    def __init__(self, base: TensorMargin) -> None:
        self.base, self.count, self.discrete = base, base.count + 2, base.discrete

    def atoms(self, inputs: Sequence[Any]) -> list[Tensor]:
        return [*inputs[-2:], *self.base.atoms(inputs[:-2])]

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        *own, lower, upper = inputs
        logpdf, z = self.base.evaluate(x, own)
        if self.discrete:
            before = self.base.evaluate(x - 1, own)[1]
            logpdf = pt.where(
                pt.eq(x, upper), _log(-before), pt.where(pt.eq(x, lower), _log(z), logpdf)
            )
        logpdf = pt.where((x < lower) | (x > upper), -np.inf, logpdf)
        return logpdf, pt.where(x < lower, -OPEN, pt.where(x >= upper, OPEN, z))

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        return pt.clip(self.base.quantile(log_odds, inputs[:-2]), *inputs[-2:])


class PointMargin(TensorMargin):
    """One value, its only input: a part of a mixture."""

    count, atomic = 1, True

    def __init__(self, discrete: bool) -> None:
        self.discrete = discrete

    def atoms(self, inputs: Sequence[Any]) -> list[Tensor]:
        return [inputs[0]]

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        logpdf = pt.where(pt.eq(x, inputs[0]), np.float64(0), -np.inf)
        return logpdf, pt.where(x < inputs[0], -OPEN, OPEN)


class FiniteMargin(TensorMargin):
    """The whole numbers from 0, whose log-probabilities are on the last axis of its one input."""

    count, discrete = 1, True

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        table, x = pt.maximum(inputs[0], -OPEN), x[..., None]
        k = pt.arange(table.shape[-1])
        mass, below, above = (
            _log_total(pt.where(chosen, table, -OPEN)) for chosen in (pt.eq(k, x), k <= x, k > x)
        )
        return pt.where(mass > -0.5 * OPEN, mass, -np.inf), pt.clip(below - above, -OPEN, OPEN)

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        p = pt.exp(inputs[0])
        below, above = p.cumsum(axis=-1)[..., :-1], p[..., :0:-1].cumsum(axis=-1)[..., ::-1]
        return (pt.log(below) - pt.log(above) < log_odds[..., None]).sum(axis=-1).astype("float64")


class EvenMargin(TensorMargin):
    """The whole numbers from its first input to its second, all equally likely."""

    count, discrete = 2, True

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        (lower, upper), x = inputs, disconnected_grad(x)
        below, above = (pt.log(pt.maximum(k, 0)) for k in (x - lower + 1, upper - x))
        logpdf = pt.where((x < lower) | (x > upper), -np.inf, -pt.log(upper - lower + 1))
        return logpdf, pt.clip(below - above, -OPEN, OPEN)

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        lower, upper = inputs
        return pt.minimum(lower + pt.floor(pt.sigmoid(log_odds) * (upper - lower + 1)), upper)


class MixtureMargin(TensorMargin):
    """A mixture, whose weights come first. A lone component holds them all on its last axis."""

    def __init__(self, components: Sequence[TensorMargin]) -> None:
        self.components, self.count = components, 1 + sum(c.count for c in components)
        self.discrete = all(component.discrete for component in components)
        self.atomic = any(component.atomic for component in components)

    def atoms(self, inputs: Sequence[Any]) -> list[Tensor]:
        parts = split_inputs(self.components, inputs[1:])
        return [atom for form, own in parts for atom in form.atoms(own)]

    def support(self, inputs: Sequence[Any]) -> Ends:
        each = [form.support(own) for form, own in split_inputs(self.components, inputs[1:])]
        lower, upper = (
            None
            if any(end is None for end in ends)
            else widest(stacked(*(widest(as_tensor(end)) for end in ends)))
            for ends, widest in zip(zip(*each, strict=True), (pt.min, pt.max), strict=True)
        )
        return lower, upper

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        parts = split_inputs(self.components, inputs[1:])
        if len(parts) == 1:
            logpdf, log_odds = parts[0][0].evaluate(x[..., None], parts[0][1])
        else:
            each = zip(*(form.evaluate(x, own) for form, own in parts), strict=True)
            logpdf, log_odds = (stacked(*values) for values in each)
        weights = pt.log(pt.maximum(inputs[0], 1e-300))
        density, below, above = (
            _log_total(weights + pt.maximum(term, -OPEN))
            for term in (logpdf, _log(log_odds), _log(-log_odds))
        )
        logpdf = pt.where(density > -0.5 * OPEN, density, -np.inf)
        return logpdf, pt.clip(below - above, -OPEN, OPEN)


def just_below(x: Any) -> Any:
    """Return a number next below ``x``, at which a CDF has not yet made any jump there."""
    return x - (abs(x) * np.float64(2.0**-51) + np.float64(1e-300))


def split_inputs(
    margins: Sequence[TensorMargin], inputs: Sequence[Any]
) -> list[tuple[TensorMargin, Sequence[Any]]]:
    """Give each margin its own inputs."""
    ends = pairwise(accumulate((margin.count for margin in margins), initial=0))
    return [(margin, inputs[a:b]) for margin, (a, b) in zip(margins, ends, strict=True)]


def _finite(end: Any) -> Any:
    """Return an end of a range, or None if it is known to be infinite."""
    value = end.data if isinstance(end, Constant) else end
    return None if not isinstance(value, pt.TensorVariable) and np.isinf(value).all() else end


def _log(log_odds: Tensor) -> Tensor:
    """Return the logarithm of a probability, from its log-odds."""
    return -pt.softplus(-log_odds)


def _log_total(terms: Tensor) -> Tensor:
    top = disconnected_grad(terms.max(axis=-1))
    return top + pt.log(pt.exp(terms - top[..., None]).sum(axis=-1))


def _log_between(low: Tensor, high: Tensor) -> Tensor:
    """Return the logarithm of the probability between two log-odds; any number if it is 0."""
    return _log(high) + _log(-low) + pt.log1mexp(pt.where(low < high, low - high, -1.0))
