"""The Gaussian and the Student copula with dynamic conditional correlation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from ....compiler.circuit import ByRow, Reference, Wire
from ....compiler.expression import Expr, maximum, minimum, sqrt
from ....compiler.formulas.elementary import exp
from ....compiler.formulas.student import bounded, normal_to_deviate
from ....compiler.kernel import Routine
from ....compiler.scales import Scale, Signal
from ....copulas.elliptical_specs import GaussianSpec, partial_correlations
from ....multivariate.copula import BaseCopula, spec_of
from ....numerics.optimise import maximise
from ....numerics.parameter_space import ParameterSpace
from ....support.arrays import Floats
from ....tables.frames import listed
from ....vines.edge import Edge
from .recursion import Memory, RecursiveSpec, speed_bijector

_LARGEST = 1e4  # one larger score would leave the matrix singular to rounding
_SPEEDS = (0.02, 0.96), (0.04, 0.8)
DCC_NOTE = "DCC: the correlations move with each row, and these are their long-run levels."


def _bounded(x: Expr) -> Expr:
    return minimum(maximum(x, -_LARGEST), _LARGEST)


def _student_score(z: Expr, nu: Expr) -> Expr:
    """Return the Student quantile, scaled to a variance of 1."""
    w = normal_to_deviate(z, 1 / nu)
    t = bounded(w, 1 / nu) * exp(minimum(0.5 * w * w / nu, 100))
    return _bounded(t * sqrt(maximum(1 - 2 / nu, 1e-12)))


def _news(a: Expr, b: Expr, level: Expr) -> Expr:
    return a * b - level


def _square_news(a: Expr) -> Expr:
    return a * a - 1


def _added(total: Expr, reaction: Expr, past: Expr) -> Expr:
    return total + reaction * past


def _scaled(q: Expr, first: Expr, second: Expr) -> Expr:
    return q / sqrt(first * second)


class RecursiveElliptical(RecursiveSpec):
    """Engle's recursion on the scores of all variables. Its level is the copula's correlation."""

    static: GaussianSpec

    def __init__(self, static: GaussianSpec, fixed: Sequence[float] | None, drift: float) -> None:
        super().__init__(static, [""], fixed, drift)
        self._pairs = list(combinations(range(self.dim), 2))
        self._nu = range(len(self._pairs), len(static.specification))

    def wire(self, memory: Memory, u: list[Signal]) -> tuple[list[Wire], list[Reference]]:
        net, circuit = memory.net, memory.circuit
        score = Routine("dcc score", _student_score, 1, 1)
        z = [signal.on(Scale.NORMAL) for signal in u]
        x = [circuit.call(score, [z], self._nu)[0] if self._nu else net(_bounded, z) for z in z]

        def entry(level: Wire, news: Wire) -> Wire:
            for horizon in self.horizons(net, ""):
                level = net(_added, level, horizon.reaction, memory.of(news, horizon))
            return level

        own, r = [entry(net.constant(1), net(_square_news, score)) for score in x], []
        for k, (i, j) in enumerate(self._pairs):
            q = entry(net.parameter(k), net(_news, x[i], x[j], net.parameter(k)))
            r.append(net(_scaled, q, own[i], own[j]))
        inner: list[Reference] = list(map(ByRow, partial_correlations(net, r, self.dim)))
        for nu in self._nu:
            higher = (net.sum([net.parameter(nu), net.constant(t)]) for t in range(1, self.dim))
            inner += [nu, *map(ByRow, higher)]
        return self.static.wire_with(circuit, u, inner), [*map(ByRow, r), *self._nu]

    def tau_of(self, edge: Any) -> tuple[Sequence[int], Callable[[Floats], Floats]]:
        for k, pair in enumerate(self.moving_edges()):
            names = (pair[0], pair[1]), (pair[1], pair[0])
            if any(edge in (own, list(own), str(Edge(own))) for own in names):
                return [k], lambda rho: np.arcsin(rho[..., 0]) * (2 / np.pi)
        raise ValueError(f"{edge!r} is not a pair of the variables {listed(self.variables)}.")

    def moving_edges(self) -> list[Edge]:
        return list(map(Edge, combinations(self.variables, 2)))

    def motion(self) -> dict[str, Any]:
        return {}

    def notes(self) -> list[str]:
        return [DCC_NOTE]

    def two_step(self, z: Floats, weights: Floats) -> Floats:
        """Take the level from the scores' moments, and maximise over the rest (Engle, 2002)."""
        count, program = len(self._pairs), self.logpdf_program(Scale.NORMAL)
        bijectors = {len(self._nu): speed_bijector(1) if self.groups else None}
        space = ParameterSpace(list(self.specification.values())[count:], bijectors)

        def level(rest: Floats) -> Floats:
            x = -np.sign(z) * special.stdtrit(rest[0], special.ndtr(-abs(z))) if self._nu else z
            x = np.clip(x, -_LARGEST, _LARGEST)
            scatter = (x.T * weights) @ x + 1e-6 * len(x) * np.eye(self.dim)
            sd = np.sqrt(scatter.diagonal())
            return (scatter / np.outer(sd, sd))[np.triu_indices(self.dim, 1)]

        def loglik(rest: Floats) -> tuple[float, Floats]:
            terms, _, slopes = program.pullback(z, np.r_[rho, rest], weights[:, None])
            return float(terms[:, 0] @ weights), slopes[count:]

        starts = [np.r_[[8.0] * len(self._nu), speed * len(self.groups)] for speed in _SPEEDS]
        for _ in range(2):  # the scores depend on nu
            rho, objective = level(starts[0]), space.objective(loglik)
            found = (
                maximise(objective, space.working(x), space.lower, space.upper, 1e-7)
                for x in starts
            )
            starts = [space.natural(max(found, key=lambda point: objective(point)[0]))]
        return np.r_[rho, starts[0]]


def elliptical_spec(copula: BaseCopula) -> GaussianSpec:
    """Return the spec of a copula that DCC can move, and refuse any other."""
    static = spec_of(copula)
    if not isinstance(static, GaussianSpec):
        raise ValueError(
            "dynamic= takes a vine, or a Gaussian or a Student copula, not "
            f"{type(copula).__name__}. Use one of those or FactorStudent, or leave dynamic out."
        )
    return static
