"""Clayton's copula with a negative theta, which is a copula down to -1 / (d - 1).

With a = -theta, each variable uses up 1 - u**a of a *room* that starts at 1. The CDF is what is
left, to the power 1 / a, and rows that leave nothing are impossible. So the generator's logarithms
do not serve, and each variable is taken given those before it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from ..compiler.circuit import Circuit, Wire
from ..compiler.expression import Expr, maximum, minimum, where
from ..compiler.formulas.elementary import exp, expm1, log, log1p, log_expm1, softplus
from ..compiler.links import Link
from ..compiler.net import Net
from ..compiler.program import Program
from ..compiler.scales import Scale, Signal
from ..multivariate.conditional import boxes
from ..multivariate.conditional.box_samplers import (
    BoxSampler,
    InTurn,
    Narrow,
    Pattern,
    wire_in_turn,
)
from ..multivariate.conditional.hmc import Quality
from ..multivariate.spec import Columns, CopulaSpec
from ..numerics.parameter import Parameter
from ..numerics.random import Seed
from ..support.arrays import Floats
from ..support.messages import ConvergenceWarning, warn
from ..tables.conditions import Known
from ..tables.frames import Variables
from .base import ParametricSpec
from .prior import FLAT

_NEVER = -1e6  # the log-odds of what cannot happen
_NEAREST = 1e-6  # to either end of the range, where a search stops


def _power(theta: Expr, earlier: Expr) -> Expr:
    """Return the power of the room's shrinkage in a variable's conditional CDF."""
    return maximum(-1 / theta - earlier, 1e-300)


def _odds(log_p: Expr) -> Expr:
    return -log_expm1(maximum(-log_p, 1e-300))


def _possible(log_weight: Expr) -> Expr:
    return where(log_weight > 0.5 * _NEVER, 0.0, -math.inf)


def _opening(x: Expr, theta: Expr, sign: Expr) -> Expr:
    """Return the log of the room after one variable."""
    return theta * softplus(-sign * x)


def _step(x: Expr, room: Expr, theta: Expr, sign: Expr, earlier: Expr) -> tuple[Expr, Expr, Expr]:
    """Return the conditional log-density and log-odds, and the log of the room that is left."""
    log_u, power = -softplus(-sign * x), _power(theta, earlier)
    used = -expm1(-theta * log_u) * exp(minimum(-room, 600))
    shrinkage = log1p(-minimum(used, 1 - 1e-16))
    logpdf = log(-theta * power) - (theta + 1) * log_u + (power - 1) * shrinkage - room
    return (
        where(used < 1, where(power > 1e-12, logpdf, -math.inf), -math.inf),
        sign * where(used < 1, _odds(power * shrinkage), _NEVER),
        room + shrinkage,
    )


def _inverse(p: Expr, room: Expr, theta: Expr, sign: Expr, earlier: Expr) -> tuple[Expr, Expr]:
    """Invert `_step`, and return the room too, which the result alone gives less accurately."""
    shrinkage = maximum(-softplus(-sign * p) / _power(theta, earlier), -1e6)
    used = -exp(room) * expm1(shrinkage)
    rest = exp(room + shrinkage) - expm1(room)
    log_u = where(used < 0.5, log1p(-minimum(used, 0.5)), log(maximum(rest, 1e-300))) / -theta
    return sign * _odds(log_u), room + shrinkage


class NegativeClayton(ParametricSpec):
    """The spec of `Archimedean` for a negative theta. Fits keep that sign."""

    name, version = "Archimedean", 2
    warnings = (
        "A negative Clayton theta decides which rows are possible, so its likelihood is irregular "
        "and intervals are too short: the MLE's at 90% cover about 80%. A vine of rotated Clayton "
        "copulas has no such trouble.",
    )

    def __init__(self, names: Variables, survival: bool) -> None:
        self.settings = {"family": "clayton", "survival": survival}
        self.laws, self._sign = [FLAT], -1.0 if survival else 1.0
        least = -1 / (len(names) - 1)
        search = least * (1 - _NEAREST), least * _NEAREST
        theta = Parameter("theta", least, 0.0, "[)", Link.IDENTITY, search, -0.1 * least)
        super().__init__(names, {"theta": theta})

    def _walk(
        self,
        circuit: Circuit,
        order: Sequence[int],
        known: Collection[int],
        w: list[Signal],
        narrow: Narrow | None = None,
        terms: list[Wire] | None = None,
    ) -> tuple[list[Signal], list[Signal]]:
        """Return the columns' values and levels. ``w`` holds the value if known, or the level."""
        net, values, levels = Net(circuit), list(w), list(w)
        theta, first = net.parameter(0), order[0]

        def through(room: Wire, constants: list[float], q: Signal) -> Signal:
            _, odds, _ = net.several(_step, 3, q.on(Scale.LOGIT), room, theta, constants=constants)
            return Signal(circuit, odds, Scale.LOGIT)

        if narrow:
            values[first] = narrow(first, w[first], lambda q: q)
        room = net(_opening, values[first].on(Scale.LOGIT), theta, constants=[self._sign])
        for earlier, j in enumerate(order[1:], 1):
            constants = [self._sign, earlier]
            if j in known:
                wires = w[j].on(Scale.LOGIT), room, theta
                term, odds, room = net.several(_step, 3, *wires, constants=constants)
                levels[j] = Signal(circuit, odds, Scale.LOGIT)
                if terms is not None:
                    terms.append(term)
            else:
                level = narrow(j, w[j], partial(through, room, constants)) if narrow else w[j]
                wires = level.on(Scale.LOGIT), room, theta
                x, room = net.several(_inverse, 2, *wires, constants=constants)
                values[j] = Signal(circuit, x, Scale.LOGIT)
        return values, levels

    def _order(self, early: Sequence[int]) -> list[int]:
        return list(dict.fromkeys([*early, *range(self.dim)]))

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        terms: list[Wire] = []
        self._walk(circuit, range(self.dim), range(self.dim), u, terms=terms)
        return terms

    def wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        return self._walk(circuit, range(self.dim), range(self.dim), u)[1]

    def wire_inverse(self, circuit: Circuit, w: list[Signal], known: Columns) -> list[Signal]:
        return self._walk(circuit, self._order(sorted(known)), known, w)[0]

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        order = self._order(pattern.exact + pattern.bounded)

        def wire(points: bool, circuit: Circuit, columns: list[Signal]) -> float:
            def draw(w: list[Signal], narrow: Narrow, terms: list[Wire]) -> list[Signal]:
                values, _ = self._walk(circuit, order, pattern.exact, w, narrow, terms)
                net = Net(circuit)
                terms.append(net(_possible, net.sum(terms)))
                return values

            return wire_in_turn(circuit, columns, pattern, points, draw)

        def program(points: bool) -> Program:
            return self.program(("box", pattern, points), Scale.LOGIT, partial(wire, points), 3)

        return InTurn(program, pattern.drawn(order))

    def _used(self, u: Floats, theta: Any) -> Floats:
        """Return the room that each cell uses up."""
        with np.errstate(divide="ignore"):
            return -np.expm1(-theta * (np.log(u) if self._sign > 0 else np.log1p(-u)))

    def draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality:
        if len(known) > 1:
            given = np.column_stack(np.broadcast_arrays(*known.values()))
            if (self._used(given, theta).sum(axis=1) >= 1).any():
                raise ValueError(
                    "A Clayton copula with a negative theta rules out these given values "
                    "together. Give fewer or less extreme ones, or use another copula."
                )
        return super().draw(w, theta, known, rng, threads, smooth)

    @property
    def closed_cdf(self) -> bool:
        return self._sign > 0

    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        if not self.closed_cdf:
            return boxes.cdf(self.box_sampler, u, theta, draws, seed, threads)
        ordered = np.sort(u, axis=1)  # the least value keeps its digits
        room = ordered[:, 0] ** -theta - self._used(ordered[:, 1:], theta).sum(axis=1)
        return np.maximum(room, 0) ** (-1 / theta)

    def estimated(self, u: Floats, theta: Floats) -> tuple[CopulaSpec, Floats]:
        low, high = self.specification["theta"].search

        def excess(value: float) -> float:
            return self._used(u, value).sum(axis=1).max() - 1

        if excess(high) >= 0:
            return self, np.array([high])
        if walled := excess(low) >= 0:
            low = optimize.brentq(excess, low, high, xtol=1e-14) * (1 - 1e-9)
        program = self.logpdf_program()
        best = optimize.minimize_scalar(
            lambda value: -program(u, [value]).sum(), bounds=(low, high), options={"xatol": 1e-8}
        ).x
        if walled and low < -1 / self.dim:
            warn(
                f"The Clayton likelihood has no maximum: it grows without limit toward theta = "
                f"{low:.4g}, below which a row is impossible. Do not compare its likelihood or "
                "trust its errors. Use a vine of rotated Clayton copulas, or a Gaussian copula.",
                ConvergenceWarning,
            )
        return self, np.array([best])

    def description(self, theta: Floats) -> dict[str, Any]:
        return super().description(theta) | {"arguments": self.settings | {"theta": theta.item()}}
