"""Copulas that are defined by their CDFs.

A subclass wires the logarithm of any mixed partial derivative of its CDF, as sums of positive terms
alone, so nothing cancels. The density, the conditional distributions given any variables, and their
inverses all follow from that.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..compiler.circuit import Circuit, Wire
from ..compiler.expression import Expr, maximum
from ..compiler.formulas.elementary import exp, log_expm1, log_softplus, logaddexp
from ..compiler.net import Net
from ..compiler.program import Runnable
from ..compiler.scales import Scale, Signal, convert
from ..multivariate.spec import Columns
from ..numerics.newton import solve_rows
from ..numerics.random import Seed, uniforms
from ..support.arrays import Floats
from ..support.threads import thread_map
from .base import ParametricCopula, ParametricSpec

# For each column that is not held at 1, the wire of log(-log u).
Depths = dict[int, Wire]
Key = TypeVar("Key")

_BLOCK = 8192


def _depth(x: Expr, sign: Expr) -> Expr:
    return log_softplus(-sign * x)


def _odds(top: Expr, bottom: Expr, sign: Expr) -> Expr:
    return -sign * log_expm1(maximum(bottom - top, 1e-17))


def _accumulate(total: Expr, a: Expr, b: Expr) -> Expr:
    return logaddexp(total, a + b)


def log_of(depth: Expr) -> Expr:
    """Return log(u) from log(-log u)."""
    return -exp(depth)


def log_dot(net: Net, pairs: Iterable[tuple[Wire, Wire]]) -> Wire:
    """Return the log of a sum of products, from the logs of their factors."""
    first, *rest = pairs
    total = net.sum(first)
    for a, b in rest:
        total = net(_accumulate, total, a, b)
    return total


def log_dots(net: Net, terms: Iterable[tuple[Key, Wire, Wire]]) -> dict[Key, Wire]:
    """Return a `log_dot` for each key, over the terms that have it."""
    found: dict[Key, list[tuple[Wire, Wire]]] = {}
    for key, a, b in terms:
        found.setdefault(key, []).append((a, b))
    return {key: log_dot(net, pairs) for key, pairs in found.items()}


class Implicit(ParametricCopula):
    """A copula that is defined by its CDF."""

    survival = False


class ImplicitSpec(ParametricSpec):
    """A copula, or its survival form, that is given by the mixed derivatives of its CDF."""

    survival = False

    @abstractmethod
    def log_partial(self, net: Net, depths: Depths, wrt: Columns) -> Wire:
        """Return the log of the CDF's derivative in each of the columns ``wrt``."""

    @property
    def sign(self) -> float:
        """-1 for the survival form, which reflects every variable."""
        return -1.0 if self.survival else 1.0

    def _wire_partial(
        self, net: Net, u: list[Signal], present: Iterable[int], wrt: Iterable[int]
    ) -> Wire:
        depths = {
            j: net(_depth, u[j].on(Scale.LOGIT), constants=[self.sign]) for j in sorted(present)
        }
        return self.log_partial(net, depths, frozenset(wrt))

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        return [self._wire_partial(Net(circuit), u, range(self.dim), range(self.dim))]

    def wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        net, results = Net(circuit), u[:1]
        for k in range(1, self.dim):
            top, bottom = (self._wire_partial(net, u, range(n), range(k)) for n in (k + 1, k))
            results.append(
                Signal(circuit, net(_odds, top, bottom, constants=[self.sign]), Scale.LOGIT)
            )
        return results

    def partials(self, present: Sequence[int], *sets: Sequence[int]) -> Runnable:
        """Return the program for these derivatives of the margin on ``present``."""

        def wire(circuit: Circuit, u: list[Signal]) -> float:
            net = Net(circuit)
            for wrt in sets:
                circuit.output(self._wire_partial(net, u, present, wrt))
            return np.nan

        return self.program(tuple(map(frozenset, (present, *sets))), Scale.LOGIT, wire)

    def inverse_program(
        self, target: Scale = Scale.UNIFORM, known: Columns = frozenset()
    ) -> Runnable:
        return Inverse(self, target, known)

    @property
    def closed_cdf(self) -> bool:
        return not self.survival or self.dim <= 8

    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        x = np.clip(special.logit(u), *Scale.LOGIT.bounds)
        everything = range(self.dim)
        if not self.survival:
            return np.exp(self.partials(everything, ())(x, theta, threads=threads)[:, 0])
        if not self.closed_cdf:
            points = self.inverse_program()(uniforms(draws, self.dim, seed, True), theta)
            return np.array([(points <= row).all(axis=1).mean() for row in u])
        total = np.ones(len(u))  # by inclusion and exclusion
        for size in range(1, self.dim + 1):
            for subset in combinations(everything, size):
                edges = np.where(np.isin(everything, subset), x, Scale.LOGIT.bounds[0])
                total += (-1) ** size * np.exp(self.partials(everything, ())(edges, theta)[:, 0])
        return np.clip(total, 0, u.min(axis=1))


class Inverse:
    """The inverse Rosenblatt transform, by Newton's method on log-odds inside a bracket."""

    def __init__(self, copula: ImplicitSpec, target: Scale, known: Columns) -> None:
        self.copula, self.target, self.outputs = copula, target, copula.dim
        order = [*sorted(known), *(j for j in range(copula.dim) if j not in known)]
        self.steps = [
            (
                order[k],
                copula.partials(order[:k], order[:k]),
                copula.partials(order[: k + 1], order[:k], order[: k + 1]),
            )
            for k in range(max(len(known), 1), copula.dim)
        ]

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats:
        x = convert(columns, Scale.UNIFORM, Scale.LOGIT)
        theta = np.asarray(parameters, float)

        def block(start: int) -> None:
            rows = slice(start, start + _BLOCK)
            for step in self.steps:
                self._solve(x[rows], theta[rows] if theta.ndim == 2 else theta, *step)

        thread_map(block, range(0, len(x), _BLOCK), threads)
        result = convert(x, Scale.LOGIT, self.target)
        if out is not None:
            out[:] = result
        return result if out is None else out

    def _solve(self, x: Floats, theta: Floats, j: int, before: Runnable, after: Runnable) -> None:
        sign, goal, bottom = self.copula.sign, x[:, j].copy(), before(x, theta)

        def equations(now: Floats, rows: np.ndarray) -> tuple[Floats, Floats]:
            x[rows, j] = now
            own = theta[rows] if theta.ndim == 2 else theta
            log_cdf, log_pdf = (after(x[rows], own) - bottom[rows]).T
            log_rest = np.log(-np.expm1(np.minimum(log_cdf, -1e-17)))
            log_slope = (
                log_pdf + special.log_expit(now) + special.log_expit(-now) - log_cdf - log_rest
            )
            return sign * (log_cdf - log_rest) - goal[rows], log_slope

        x[:, j] = solve_rows(equations, goal)
