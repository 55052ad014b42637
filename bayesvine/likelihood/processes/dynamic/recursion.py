"""A copula of rows in order, whose parameters follow weighted means of the rows before.

A kind of copula says once how it is wired. The same wiring runs along the rows of a table, where
the means are scans, and across paths, where they are columns.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from ....compiler.circuit import Circuit, Reference, Wire
from ....compiler.expression import Expr
from ....compiler.links import Link
from ....compiler.net import Net
from ....compiler.program import ANY, Program, Runnable
from ....compiler.scales import Scale, Signal, convert
from ....multivariate.spec import Columns, CopulaSpec
from ....numerics.parameter import Parameter
from ....numerics.parameter_space import ProgramBijector
from ....support.arrays import Floats
from ....vines.edge import Edge

SLOW = 0.5 ** (1 / 100)  # the persistence of the level's drift
_REACTION = Parameter("reaction", 0.0, 1.0, "[)", Link.IDENTITY, (0.0, 1.0))
_PERSISTENCE = Parameter("persistence", 0.0, 1.0, "[)", Link.TANH, (0.0, 0.9995))
SPEED = _REACTION, _PERSISTENCE
_SHARE = Parameter("share", 0.0, 1.0, "[)", Link.IDENTITY, (0.0, 0.9999))


def _reaction(share: Expr, persistence: Expr) -> Expr:
    return share * (1 - persistence)


def _share(reaction: Expr, persistence: Expr) -> Expr:
    return reaction / (1 - persistence)


def _slow_reaction(reaction: Expr, persistence: Expr, drift: Expr) -> Expr:
    return (1 - _share(reaction, persistence)) * drift * (1 - SLOW)


def _next(past: Expr, news: Expr, persistence: Expr) -> Expr:
    return persistence * past + news


def speed_bijector(count: int) -> ProgramBijector:
    """Map pairs of a reaction and a persistence to the weight of all past rows, and that again."""

    def program(function: Callable[..., Expr]) -> Program:
        net = Net(Circuit([(0.0, 1.0)] * 2 * count))
        for k in range(0, 2 * count, 2):
            net.circuit.output(net(function, k, k + 1))
            net.circuit.output(k + 1)
        return Program(net.circuit)

    return ProgramBijector((_SHARE, _PERSISTENCE) * count, program(_share), program(_reaction))


def refuse_moving(*arguments: Any, **named: Any) -> NoReturn:
    """Refuse what needs one copula for all rows."""
    raise ValueError("This fit's dependence moves with time. Use predictive_check or compare.")


class Smoothing(NamedTuple):
    """The wires of the weights in one mean of the past."""

    reaction: Wire
    persistence: Wire


class Memory:
    """The discounted sums of past news in a circuit.

    They are scans along the rows, unless ``columns`` hold them.
    """

    def __init__(self, circuit: Circuit, columns: Sequence[Wire] | None = None) -> None:
        self.circuit, self.net, self._columns = circuit, Net(circuit), columns
        self.sums: list[Wire] = []
        self.following: list[Wire] = []

    def of(self, news: Wire, horizon: Smoothing) -> Wire:
        """Return the sum over the rows before each."""
        if self._columns is None:
            self.sums.append(self.circuit.scan(news, horizon.persistence))
        else:
            self.sums.append(self._columns[len(self.sums)])
            self.following.append(self.net(_next, self.sums[-1], news, horizon.persistence))
        return self.sums[-1]


class RecursiveSpec(CopulaSpec):
    """Its parameters are those of ``static``, then a reaction and a persistence for each group.

    Attributes
    ----------
    groups
        What goes before the names of each of those pairs.
    fixed
        The reaction and the persistence, if they are not parameters.
    drift
        The part of the level that is a slow mean.
    """

    def __init__(
        self, static: CopulaSpec, groups: Sequence[str], fixed: Sequence[float] | None, drift: float
    ) -> None:
        self.static, self.groups = static, () if fixed else tuple(groups)
        self.fixed, self.drift = fixed, drift
        self.coefficients = {group + own.name: own for group in self.groups for own in SPEED}
        super().__init__(static.variables, static.specification | self.coefficients)

    @abstractmethod
    def wire(self, memory: Memory, u: list[Signal]) -> tuple[list[Wire], list[Reference]]:
        """Return the terms of each row's log-density, and its parameters of ``static``."""

    @abstractmethod
    def tau_of(self, edge: Any) -> tuple[Sequence[int], Callable[[Floats], Floats]]:
        """Return where an edge's parameters lie, and the map from rows of them to its tau."""

    @abstractmethod
    def moving_edges(self) -> list[Edge]:
        """List the pairs that move."""

    @abstractmethod
    def motion(self) -> dict[str, Any]:
        """Return what a saved file must hold besides `description`."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Say what moves."""

    def horizons(self, net: Net, group: str | None) -> list[Smoothing]:
        """Return the means that a group keeps. Without a group, only the level drifts."""
        if group is None:
            return [Smoothing(net.constant(self.drift * (1 - SLOW)), net.constant(SLOW))]
        if self.fixed:
            quick = Smoothing(*map(net.constant, self.fixed))
        else:
            first = len(self.static.specification) + 2 * self.groups.index(group)
            quick = Smoothing(net.parameter(first), net.parameter(first + 1))
        slow = Smoothing(net(_slow_reaction, *quick, constants=[self.drift]), net.constant(SLOW))
        return [quick, slow] if self.drift else [quick]

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        return self.wire(Memory(circuit), u)[0]

    def along(self, columns: Sequence[int] | None, source: Scale = Scale.LOGIT) -> Program:
        """Return the program from rows in order to some of their parameters, or else their sums."""

        def wire(circuit: Circuit, u: list[Signal]) -> float:
            own = self.wire(memory := Memory(circuit), u)[1]
            for wire in (
                memory.sums if columns is None else [memory.net.parameter(own[k]) for k in columns]
            ):
                circuit.output(wire)
            return np.nan

        return self.program(("along", columns and tuple(columns)), source, wire)

    @cached_property
    def width(self) -> int:
        """How many sums there are."""
        return self.along(None).outputs

    def _across(self, advancing: bool) -> Program:
        if (key := ("across", advancing)) not in self._programs:
            data = [Scale.UNIFORM.bounds] * self.dim * advancing
            circuit = Circuit([ANY] * self.width + data, self.bounds.T.tolist())
            memory = Memory(circuit, range(self.width))
            wires = range(self.width, circuit.columns) or [memory.net.constant(0.5)] * self.dim
            own = self.wire(memory, [Signal(circuit, wire, Scale.UNIFORM) for wire in wires])[1]
            for wire in memory.following if advancing else map(memory.net.parameter, own):
                circuit.output(wire)
            self._programs[key] = Program(circuit)
        return self._programs[key]

    def after(self, log_odds: Floats, values: Floats) -> Floats:
        """Return the sums that follow some rows."""
        rows, last = np.vstack([log_odds, np.zeros(self.dim)]), np.empty(self.width)
        # Every row is written to the same place, so the last stays.
        self.along(None)(rows, values, out=as_strided(last, (len(rows), len(last)), (0, 8)))
        return last

    def current(self, sums: Floats, values: Floats, threads: int | None = 1) -> Floats:
        """Return the parameters of ``static`` on each path; one vector, if all paths are alike."""
        theta = self._across(False)(sums, values, threads=threads)
        return theta[0] if len(theta) == 1 and values.ndim == 1 else theta

    def advanced(self, sums: Floats, u: Floats, values: Floats, threads: int | None = 1) -> Floats:
        """Return each path's sums after one more row. Either may have one row for all paths."""
        (n,) = np.broadcast_shapes(len(sums), len(u))
        columns = np.empty((n, self.width + self.dim), order="F")
        columns[:, : self.width], columns[:, self.width :] = sums, u
        return self._across(True)(columns, values, threads=threads, out=columns[:, : self.width])

    def inverse_program(
        self, target: Scale = Scale.UNIFORM, known: Columns = frozenset()
    ) -> Runnable:
        return _Series(self, target)

    def description(self, theta: Floats) -> dict[str, Any]:
        return {"fixed": self.fixed, "drift": self.drift, **self.motion()}

    wire_rosenblatt = cdf = estimated = require_one_copula = refuse_moving
    closed_cdf = False


class _Series:
    """Turns independent uniforms into rows in order, from the copula's own level."""

    def __init__(self, spec: RecursiveSpec, target: Scale) -> None:
        self._spec, self._target, self.outputs = spec, target, spec.dim

    def __call__(
        self,
        columns: Floats,
        parameters: ArrayLike = (),
        *,
        threads: int | None = 1,
        out: Floats | None = None,
    ) -> Floats:
        spec, values = self._spec, np.asarray(parameters, float)
        if values.ndim > 1:
            raise ValueError("A dynamic copula takes one vector of parameters for all its rows.")
        u = np.empty(columns.shape) if out is None else out
        sums, inverse = np.zeros((1, spec.width)), spec.static.inverse_program()
        for t in range(len(u)):
            row = inverse(columns[t : t + 1], spec.current(sums, values))
            u[t] = row = np.clip(row, *Scale.UNIFORM.bounds)
            sums = spec.advanced(sums, row, values)
        u[:] = convert(u, Scale.UNIFORM, self._target)
        return u
