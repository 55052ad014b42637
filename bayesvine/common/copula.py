"""The interface that every copula of several variables shares."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..families.parameter import Parameter
from ..numerics.checks import as_floats, frozen
from ..numerics.jit.circuit import Circuit
from ..numerics.jit.machine import Floats
from ..numerics.jit.program import Program
from ..numerics.random import Seed, inside, uniforms
from ..numerics.scales import Scale, Signal
from .display import Displayed
from .frames import Table, TableLike, Variables, labelled


class BaseCopula(Displayed):
    """An immutable copula with named variables and a flat vector of parameters.

    Methods that take ``u`` take copula data: rows by variables, strictly inside (0, 1). A DataFrame
    is matched by column name and an array by position. Where they take ``parameters``, those
    replace the copula's own: one vector, or one for each row. ``threads`` is by default the number
    of cores, and never changes a result.
    """

    def __init__(
        self, variables: Variables, specification: dict[str, Parameter], values: ArrayLike
    ) -> None:
        self._variables, self._specification = variables, specification
        # Programs do not depend on the values, so copies with other parameters share them.
        self._programs: dict[Hashable, Program] = {}
        self._parameters = frozen(self._checked(values))

    @abstractmethod
    def _wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[int]:
        """Return the terms of the log-density."""

    @abstractmethod
    def _wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        """Return each variable's distribution given those before it."""

    @abstractmethod
    def _wire_inverse(self, circuit: Circuit, w: list[Signal]) -> list[Signal]:
        """Invert `_wire_rosenblatt`."""

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._variables)

    @property
    def variables(self) -> list[Hashable]:
        """The names of the variables, in the order of an array's columns."""
        return list(self._variables)

    @property
    def parameters(self) -> Floats:
        """All parameters, as one read-only vector."""
        return self._parameters

    @property
    def parameter_names(self) -> list[str]:
        """A label for each parameter."""
        return list(self._specification)

    def with_parameters(self, vector: ArrayLike) -> Self:
        """Return the same copula with other parameters."""
        other = copy.copy(self)
        other._parameters = frozen(self._checked(vector))
        return other

    def logpdf(
        self, u: TableLike, *, parameters: ArrayLike | None = None, threads: int | None = None
    ) -> Floats:
        """Return the log-density of each row."""
        table = self._read(u)
        values = self._logpdf_program()(table.values, self._or_own(parameters), threads=threads)
        return values[0, 0] if table.flat else values[:, 0]

    def pdf(self, u: TableLike, *, threads: int | None = None) -> Floats:
        """Return the density of each row."""
        return np.exp(self.logpdf(u, threads=threads))

    def loglik(self, u: TableLike, *, threads: int | None = None) -> float:
        """Return the sum of the log-density over the rows."""
        return float(np.sum(self.logpdf(u, threads=threads)))

    def loglik_and_grad(self, u: TableLike, *, threads: int | None = None) -> tuple[float, Floats]:
        """Return the log-likelihood and its exact gradient in `parameters`."""
        program, values = self._logpdf_program(), self._read(u).values
        logpdf, _, gradient = program.pullback(values, self._parameters, threads=threads)
        return float(logpdf.sum()), gradient

    def rosenblatt(
        self, u: TableLike, *, parameters: ArrayLike | None = None, threads: int | None = None
    ) -> Any:
        """Replace each variable by its distribution given those before it.

        If ``u`` follows this copula, the result is independent and uniform. It has the form and
        the labels of ``u``.
        """
        return self._transform(self._rosenblatt_program(), u, parameters, threads)

    def inverse_rosenblatt(
        self, w: TableLike, *, parameters: ArrayLike | None = None, threads: int | None = None
    ) -> Any:
        """Turn independent uniforms into draws from this copula: the inverse of `rosenblatt`."""
        return self._transform(self._inverse_program(), w, parameters, threads)

    def simulate(
        self,
        n: int,
        seed: Seed = None,
        *,
        parameters: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Any:
        """Draw from the copula.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        parameters : array, optional
            One vector, or one for each draw, in place of the copula's own.
        threads : int, optional
            By default the number of cores.

        Returns
        -------
        DataFrame or array
            Rows by variables; a DataFrame if the variables have names.
        """
        w = uniforms(n, self.dim, seed)
        u = self._inverse_program()(w, self._or_own(parameters), threads=threads, out=w)
        return labelled(inside(u), self._variables)

    def _read(self, u: TableLike | Table) -> Table:
        return Table.read(u, flat="row").matched(self._variables).uniform()

    def _transform(
        self, program: Program, u: TableLike, parameters: ArrayLike | None, threads: int | None
    ) -> Any:
        table = self._read(u)
        return table.like(inside(program(table.values, self._or_own(parameters), threads=threads)))

    def _or_own(self, parameters: ArrayLike | None) -> Floats:
        return self._parameters if parameters is None else self._checked(parameters, rows=True)

    def _checked(self, vector: ArrayLike, rows: bool = False) -> Floats:
        values, count = np.atleast_1d(as_floats(vector, "The parameters")), len(self._specification)
        if values.shape[-1] != count or values.ndim > 1 + rows:
            raise ValueError(
                f"The parameters have shape {values.shape}, but this copula has {count}. "
                "Pass one value for each of its parameter_names."
            )
        low, high = self._bounds
        valid = (values >= low) & (values <= high)
        if not valid.all():
            *row, k = np.argwhere(~valid)[0].tolist()
            name, parameter = list(self._specification.items())[k]
            place = f" in row {row[0]}" if row else ""
            raise ValueError(
                f"The parameter {name} is {values[*row, k]}{place}, "
                f"but must lie in {parameter.range}."
            )
        return values

    @cached_property
    def _bounds(self) -> Floats:
        return np.array([p.bounds for p in self._specification.values()]).reshape(-1, 2).T

    def _program(
        self, key: Hashable, source: Scale, wire: Callable[[Circuit, list[Signal]], float]
    ) -> Program:
        """Build a program once. ``wire`` adds its outputs and returns its value out of bounds."""
        if (key, source) not in self._programs:
            circuit = Circuit([source.bounds] * self.dim, self._bounds.T.tolist())
            fill = wire(circuit, [Signal(circuit, j, source) for j in range(self.dim)])
            self._programs[key, source] = Program(circuit, fill)
        return self._programs[key, source]

    def _logpdf_program(self, source: Scale = Scale.UNIFORM) -> Program:
        def wire(circuit: Circuit, u: list[Signal]) -> float:
            circuit.output(*self._wire_logpdf(circuit, u))
            return -np.inf

        return self._program("logpdf", source, wire)

    def _map_program(
        self,
        name: Hashable,
        function: Callable[[Circuit, list[Signal]], list[Signal]],
        source: Scale,
        target: Scale,
    ) -> Program:
        def wire(circuit: Circuit, u: list[Signal]) -> float:
            for signal in function(circuit, u):
                circuit.output(signal.on(target))
            return np.nan

        return self._program((name, target), source, wire)

    def _rosenblatt_program(self, source: Scale = Scale.UNIFORM) -> Program:
        return self._map_program("rosenblatt", self._wire_rosenblatt, source, source)

    def _inverse_program(self, target: Scale = Scale.UNIFORM) -> Program:
        return self._map_program("inverse", self._wire_inverse, Scale.UNIFORM, target)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_programs": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _parameters=frozen(state["_parameters"]))
