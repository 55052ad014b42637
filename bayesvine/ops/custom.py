"""A pair family that a user defines by PyTensor expressions."""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ..bivariate.family import Family
from ..bivariate.pair import PairCopula
from ..bivariate.registry import FAMILIES
from ..compiler.calculus import with_slopes
from ..compiler.emitter import LANES
from ..compiler.expression import Expr, foreign, maximum, minimum
from ..compiler.formulas.elementary import exp, log, sigmoid
from ..compiler.formulas.roots import integrate, solve
from ..compiler.links import Link
from ..compiler.scales import logit
from ..numerics.parameter import FAR, Parameter, Shape
from ..support.arrays import Floats

Formula = Callable[..., Any]

_compiled: dict[str, Any] = {}


class CustomFamily(Family):
    """A pair family of your own. Pass it wherever a family's name goes.

    PyTensor differentiates and compiles the formulas; the inverse h-functions, the CDF and tau
    are found numerically. The formulas take plain probabilities, so unlike built-in families they
    resolve the upper tail only to 1 - 1e-16. The default prior is uniform on a bounded parameter,
    and has the density 1 / (1 + distance)**2 from a single bound.

    Parameters
    ----------
    name : str
        What to call the family.
    logpdf, hfunc1 : callable
        Elementwise functions ``f(u1, u2, *parameters)`` from tensors to a tensor: the log-density
        and P(U2 <= u2 | U1 = u1).
    parameters : mapping
        From each parameter's name to the ends of its open range, which may be infinite.
    hfunc2 : callable, optional
        P(U1 <= u1 | U2 = u2), needed only if the copula is not symmetric in its arguments.
    start : sequence of float, optional
        Parameters from which fits start, and at which the formulas are checked against each other.
    rotate : bool
        Whether the family has only positive dependence, and so should be tried in four rotations.
    """

    by_tau = False

    def __init__(
        self,
        name: str,
        logpdf: Formula,
        hfunc1: Formula,
        parameters: Mapping[str, tuple[float, float]],
        *,
        hfunc2: Formula | None = None,
        start: Sequence[float] | None = None,
        rotate: bool = False,
    ) -> None:
        if not isinstance(name, str) or name in FAMILIES:
            raise ValueError(f"A family cannot be named {name!r}. Choose a name that is not taken.")
        if not parameters:
            raise ValueError("A family needs a parameter, such as parameters={'theta': (0, 1)}.")
        self.name, self.rotations = name, (0, 90, 180, 270) if rotate else (0,)
        self.parameters = tuple(_parameter(*item) for item in parameters.items())
        self.shapes = tuple(Shape(p.name, 0.6, prior="uniform") for p in self.parameters)
        self._swapped, self._symmetric = False, hfunc2 is None
        self._inputs = [pt.dvector(f"x{k}") for k in range(2 + len(self.parameters))]
        u1, u2, *theta = self._inputs
        second = hfunc1(u2, u1, *theta) if hfunc2 is None else hfunc2(u1, u2, *theta)
        values = [logpdf(u1, u2, *theta), hfunc1(u1, u2, *theta), second]
        self._outputs = [pt.as_tensor(value) + pt.zeros_like(u1) for value in values]
        self._symbol = f"bayesvine_custom_{_digest(self._outputs)}"
        self._load()
        self._start = self.parameters_at(0.0, *[0.6] * len(theta)) if start is None else start
        self._check(PairCopula(self, self._start))

    def _load(self) -> None:
        if self._symbol not in _compiled:
            slopes = [
                slope
                for output in self._outputs
                for slope in pt.grad(output.sum(), self._inputs, disconnected_inputs="ignore")
            ]
            _export(f"{self._symbol}_slopes", self._inputs, slopes)
            _export(self._symbol, self._inputs, self._outputs)

    def _check(self, pair: PairCopula) -> None:
        u, v, step = np.array([0.2, 0.45, 0.9]), np.array([0.7, 0.3, 0.6]), 1e-5
        rises = {
            "hfunc1": pair.hfunc1(u, v + step) - pair.hfunc1(u, v - step),
            "hfunc2": pair.hfunc2(u + step, v) - pair.hfunc2(u - step, v),
        }
        for name, rise in rises.items():
            if not np.allclose(rise / (2 * step), pair.pdf(u, v), rtol=1e-4, atol=1e-8):
                missing = name == "hfunc2" and self._symmetric
                remedy = "It is not symmetric: pass hfunc2." if missing else "Check both formulas."
                raise ValueError(
                    f"The slope of {name} of the {self.name} family is not its density, at the "
                    f"parameters {pair.parameters.tolist()}. {remedy}"
                )

    @property
    def key(self) -> str:
        ranges = [(p.lower, p.upper) for p in self.parameters]
        return f"{self._symbol} {ranges} {self._swapped}"

    @property
    def mirrored(self) -> CustomFamily:
        other = copy.copy(self)
        other._swapped = not (self._swapped or self._symmetric)
        return other

    def starts(self, tau: float) -> Floats:
        return np.array([self._start], dtype=float)

    def _plain(self, u1: Expr, u2: Expr, *theta: Expr) -> list[Expr]:
        inputs = [u2, u1, *theta] if self._swapped else [u1, u2, *theta]
        values, count = foreign(self._symbol, inputs, 3), len(inputs)
        slopes = foreign(f"{self._symbol}_slopes", inputs, 3 * count)
        slopes[count + 1] = slopes[2 * count] = exp(values[0])  # all that an inverse needs
        logpdf, h1, h2 = (
            with_slopes(value, *zip(inputs, slopes[k * count :], strict=False))
            for k, value in enumerate(values)
        )
        return [logpdf, h2, h1] if self._swapped else [logpdf, h1, h2]

    def evaluate(self, x1: Expr, x2: Expr, *theta: Expr) -> tuple[Expr, Expr, Expr]:
        logpdf, h1, h2 = self._plain(_inside(sigmoid(x1)), _inside(sigmoid(x2)), *theta)
        return logpdf, logit(_inside(h1)), logit(_inside(h2))

    def invert(self, x1: Expr, p: Expr, *theta: Expr) -> Expr:
        p = logit(_inside(sigmoid(p)))
        root = solve(lambda x2: self.evaluate(x1, x2, *theta)[1] - p, p)
        return minimum(maximum(root, -700), 700)

    def cdf(self, x1: Expr, x2: Expr, *theta: Expr) -> Expr:
        u, v = _inside(sigmoid(x1)), _inside(sigmoid(x2))
        return integrate(lambda s: self._plain(_inside(s), v, *theta)[1], 0, u, 32)

    def tau(self, *theta: Expr) -> Expr:
        def product(u: Expr, v: Expr) -> Expr:
            _, h1, h2 = self._plain(_inside(u), _inside(v), *theta)
            return h1 * h2

        def inner(u: Expr) -> Expr:
            across = partial(product, u)
            return integrate(across, 0, u, 8) + integrate(across, u, 1, 8)

        return 1 - 4 * integrate(inner, 0, 1, 8)

    def from_tau(self, tau: Expr, *shares: Expr) -> tuple[Expr, ...]:
        """Spread each share in (0, 1) over its parameter's range; tau plays no part."""
        return tuple(_spread(p, share) for p, share in zip(self.parameters, shares, strict=True))

    def shapes_of(self, *theta: Expr) -> tuple[Expr, ...]:
        return tuple(_share(p, value) for p, value in zip(self.parameters, theta, strict=True))

    def tail_dependence(self, *theta: float) -> tuple[float, float]:
        return math.nan, math.nan

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._load()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CustomFamily) and (self.name, self.key) == (other.name, other.key)

    def __hash__(self) -> int:
        return hash(self.key)


def _inside(u: Expr) -> Expr:
    return minimum(1 - 1e-16, maximum(u, 1e-300))  # in this order, NaN stays NaN


def _parameter(name: str, ends: tuple[float, float]) -> Parameter:
    lower, upper = map(float, ends)
    if not lower < upper:
        raise ValueError(f"The range of {name} is {ends}. Give its lower end, then its upper.")
    inset = 1e-6 * min(upper - lower, 1)
    search = max(lower + inset, -FAR), min(upper - inset, FAR)
    return Parameter(name, lower, upper, "()", Link.SINH, search)


def _spread(p: Parameter, share: Expr) -> Expr:
    if math.isfinite(p.lower):
        return p.lower + share * (p.upper - p.lower if math.isfinite(p.upper) else 1 / (1 - share))
    return p.upper - (1 - share) / share if math.isfinite(p.upper) else 3 * log(share / (1 - share))


def _share(p: Parameter, value: Expr) -> Expr:
    if math.isfinite(p.lower):
        return (value - p.lower) / ((p.upper if math.isfinite(p.upper) else value + 1) - p.lower)
    return 1 / (1 + p.upper - value) if math.isfinite(p.upper) else sigmoid(value / 3)


def _digest(outputs: list[Any]) -> str:
    """Name a user's formulas. Kernels call them by this name, and each process compiles them."""
    digest = hashlib.sha256(pytensor.dprint(outputs, file="str", print_type=True).encode())
    for variable in ancestors(outputs):
        if isinstance(variable, Constant):
            digest.update(np.asarray(variable.data).tobytes() if variable.data is not None else b"")
    return digest.hexdigest()[:24]


def _export(symbol: str, inputs: list[Any], outputs: list[Any]) -> None:
    """Compile a graph as the C function that `foreign` calls."""
    rows = pt.tensor("rows", shape=(len(inputs), LANES), dtype="float64")
    replacements = {variable: rows[k] for k, variable in enumerate(inputs)}
    stacked = graph_replace(pt.stack(outputs), replacements, strict=False)
    native = pytensor.function([rows], stacked, mode="NUMBA").vm.jit_fn
    shapes = (len(inputs), LANES), (len(outputs), LANES)

    @numba.cfunc("void(CPointer(float64), CPointer(float64))", error_model="numpy")
    def call(source: Any, target: Any) -> None:
        result = native(numba.carray(source, shapes[0]))[0]
        place = numba.carray(target, shapes[1])
        for k in range(shapes[1][0]):
            for lane in range(LANES):
                place[k, lane] = result[k, lane]

    llvmlite.binding.add_symbol(symbol, call.address)
    _compiled[symbol] = call
