"""A copula of several variables without its parameter values: what fits and simulators work on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..bivariate.cells import Cell
from ..bivariate.pair import PairCopula
from ..compiler.assembler import Gradient
from ..compiler.circuit import Bounds, Circuit
from ..compiler.program import Chained, Program, Runnable
from ..compiler.scales import Scale, Signal, convert
from ..numerics.intervals import Intervals
from ..numerics.parameter import Parameter
from ..numerics.parameter_space import ProgramBijector
from ..numerics.random import Seed, inside, uniforms
from ..storage.documents import MOST_VARIABLES, write_name
from ..support.arrays import Floats
from ..support.checks import as_floats
from ..tables.conditions import Known
from ..tables.frames import Table, TableLike, Variables
from .conditional.box_samplers import Box, BoxSampler, ByDensity, Pattern
from .conditional.hmc import ConditionalHMC, Quality, warn_if_unmixed

Columns = frozenset[int]
Pair = tuple[Hashable, Hashable]
Quantiles = Callable[[Floats], Floats]  # from the log-odds of levels to those of a variable
# From a column, log-odds in it and their paths, to the log-odds of the cells that they fall into.
Snap = Callable[[int, Floats, Any], Intervals]


class Drawer(Protocol):
    """What turns uniforms into copula data, as a `CopulaSpec` does."""

    def draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality: ...

    def box_sampler(self, pattern: Pattern) -> BoxSampler: ...

    def given_steps(self, column: int, held: Pattern, box: Box) -> Quantiles | None: ...


class PairConstruction(Protocol):
    """A density that is a product over edges, so that it can be differenced over cells."""

    @property
    def dependent(self) -> dict[int, tuple[int, int]]: ...

    @property
    def pairs(self) -> list[tuple[int, int]]: ...

    def closed(self, missing: Collection[int]) -> frozenset[int]: ...

    def sweep(
        self, circuit: Circuit, u: Sequence[Signal]
    ) -> tuple[list[list[int]], list[Signal]]: ...

    def sweep_cells(self, circuit: Circuit, u: Sequence[Cell]) -> list[list[int]]: ...


class Derivatives(Protocol):
    """Those of a weighted log-likelihood in the parameters, where formulas give them."""

    def scores(self) -> Floats:
        """Return each row's gradient."""
        ...

    def information(self) -> Floats:
        """Return minus the Hessian."""
        ...

    def through_margins(self, influence: Callable[[Floats], Floats]) -> Floats:
        """Return each row's ``influence`` on the gradient, which maps slopes in the log-odds."""
        ...


class CopulaSpec(ABC):
    """The variables and the parameters of one kind of copula, and the programs that evaluate it.

    Attributes
    ----------
    specification
        Each parameter's range, by name.
    """

    constraint = ""  # what to say of parameters that the bijector cannot map
    warnings: tuple[str, ...] = ()  # what every fit of it must warn of
    # Whether it can be conditioned on whole steps. Any other has a latent value in each.
    takes_steps = False
    rugged = False  # whether many parameters can stand in for each other, and so make many modes
    held_numbers = 0  # the size of an estimate that it holds, if each draw has one of its own
    calibrations: tuple[str, ...] = ()  # what its parameters' uncertainty leaves out

    def __init__(self, variables: Variables, specification: dict[str, Parameter]) -> None:
        self.variables, self.specification, self.dim = variables, specification, len(variables)
        self._programs: dict[Hashable, Program] = {}

    @abstractmethod
    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[int]:
        """Return the terms of the log-density."""

    @abstractmethod
    def wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        """Return each variable's distribution given those before it."""

    def wire_inverse(self, circuit: Circuit, w: list[Signal], known: Columns) -> list[Signal]:
        """Invert `wire_rosenblatt`. In the ``known`` columns, ``w`` holds the values."""
        raise TypeError(f"{type(self).__name__} must define this, or its own inverse_program.")

    def starts_with(self, known: Columns) -> bool:
        """Tell whether a sampling order can begin with these columns."""
        return True

    @abstractmethod
    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        """Return the CDF at rows in (0, 1]."""

    @abstractmethod
    def estimated(self, u: Floats, theta: Floats) -> tuple[CopulaSpec, Floats]:
        """Improve on ``theta`` quickly, to start a fit. Only what is `held` alters the spec."""

    def estimated_on_cells(self, u: Table, theta: Floats) -> tuple[CopulaSpec, Floats]:
        """Likewise where some cells are intervals; by default from their middles."""
        return self.estimated(u.values, theta)

    @abstractmethod
    def description(self, theta: Floats) -> dict[str, Any]:
        """Return the ``type`` of the copula and what that needs, as JSON can hold them."""

    @property
    @abstractmethod
    def closed_cdf(self) -> bool:
        """Whether `cdf` needs no simulation."""

    @property
    def version(self) -> int:
        """The oldest file format that can hold it."""
        return 1

    @property
    def bijector(self) -> ProgramBijector | None:
        """The map to free parameters, if the parameters constrain each other."""
        return None

    @property
    def prologue(self) -> tuple[Program, list[Bounds]] | None:
        """The map to the parameters that the circuits take, and their bounds, if they differ."""
        return None

    @property
    def likelihood(self) -> CopulaSpec:
        """The spec whose log-density is a row's term of a model's likelihood."""
        return self

    @property
    def transition(self) -> CopulaSpec:
        """The spec whose log-density is that of a row, given any earlier rows that it spans."""
        return self

    @property
    def held(self) -> str:
        """Name what it has estimated from data but holds fixed, as that is no parameter."""
        return ""

    def held_notes(self, drawn: bool) -> list[str]:
        """Say how a fit treats what is `held`; it has bootstrap weights if ``drawn``."""
        return [f"Held fixed, with no uncertainty: {self.held}."] * bool(self.held)

    def size_warnings(self, parameters: float, rows: float) -> list[str]:
        """Say if a model of it has more parameters than its rows can settle."""
        said = (
            f"The model has {parameters:.0f} parameters for {rows:.0f} rows, too many "
            "for the data to settle. Use more rows, fewer trees or simpler families."
        )
        return [said] * bool(parameters > rows)

    def reestimated(self, u: Table, theta: Floats, weights: Floats) -> CopulaSpec:
        """Estimate what is `held` afresh, from weighted log-odds. The parameters stay."""
        return self

    def resampled(
        self, z: Callable[[], Floats], theta: Floats, weights: Floats, draw: Callable[[int], Floats]
    ) -> CopulaSpec:
        """Let what is `held` follow each ``draw``'s random weights on the normal scores ``z``."""
        return self

    def numbered(self, theta: Floats, draws: Any) -> Floats:
        """Add to parameters what tells a `resampled` spec their draws; None is the centre."""
        return theta

    @property
    def construction(self) -> PairConstruction | None:
        """The pair copulas of which it is built, if it is."""
        return None

    def derivatives(self, log_odds: Floats, theta: Floats, weights: Floats) -> Derivatives | None:
        """Return them, if it can spare a fit the differences in each parameter."""
        return None

    def closed_columns(self, missing: Collection[int] = ()) -> Columns:
        """Return the columns over whose intervals differences integrate exactly."""
        return frozenset() if self.construction is None else self.construction.closed(missing)

    @property
    def marginal_program(self) -> Program | None:
        """What integrates any missing cells out in closed form, from lower and then upper ends."""
        return None

    def completed(self, log_odds: Floats, theta: Floats, rng: np.random.Generator) -> Floats | None:
        """Draw each NaN given the rest of its row, if that needs no Markov chain."""
        return None

    def by_whole_steps(self, latent: Drawer, stepped: Collection[int], snap: Snap) -> Drawer:
        """Return what conditions on whole steps, if it `takes_steps`; or else ``latent``."""
        return latent

    def given_steps(self, column: int, held: Pattern, box: Box) -> Quantiles | None:
        """Return a column's quantiles given the whole steps in a box, if they need no integral."""
        return None

    def blanket(self, column: int) -> Columns:
        """Return columns given which this one is independent of the rest."""
        return frozenset(range(self.dim)) - {column}

    def around(self, pair: Pair) -> tuple[CopulaSpec, list[int] | slice]:
        """Return the least part of it that settles a pair's copula, and its parameters' places."""
        return self, slice(None)

    def lkj_laws(self, eta: float) -> list[Any]:
        """Return the laws of the free parameters under which the correlations are LKJ(eta)."""
        raise ValueError(
            "An LKJ prior is for a Gaussian or a Student copula of `copulas`. For the edges of a "
            "vine, state 'tau'."
        )

    def as_pair(self, theta: Floats) -> PairCopula | None:
        """Return the pair copula, if it is a vine of one edge."""
        return None

    def centre(self, draws: Floats) -> Floats | None:
        """Return parameters that stand for these draws, if it can tell without the likelihood."""
        return None

    def signed_pairs(self) -> dict[str, Pair]:
        """Return by their labels the pairs whose dependence may have either sign."""
        return {}

    def spikes(self, theta: Floats, rows: float) -> set[Hashable]:
        """Return the parts that fit only a few of so many rows."""
        return set()

    @property
    def effective_parameters(self) -> float:
        """The effective number of parameters."""
        return len(self.specification)

    def read(self, u: TableLike | Table) -> Table:
        """Check copula data, and put their columns in the order of the variables."""
        return Table.read(u, flat="row").matched(self.variables).uniform()

    def record(self, theta: Floats) -> dict[str, Any]:
        """Describe the copula for a saved file. Edges and trees name variables by position."""
        if self.dim > MOST_VARIABLES:
            raise ValueError(
                f"A saved copula has at most {MOST_VARIABLES} variables, not {self.dim}."
            )
        own = self.description(theta)
        return {"type": own["type"], "variables": list(map(write_name, self.variables))} | own

    def draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality:
        """Turn independent uniforms into draws, in place; if ``smooth``, by a smooth map."""
        columns, quality = frozenset(known), Quality()
        for column, values in known.items():
            w[:, column] = values
        if not known or self.starts_with(columns):
            self.inverse_program(known=columns)(w, theta, threads=threads, out=w)
        elif len(w):
            logpdf = self.logpdf_program(Scale.NORMAL)

            def target(z: Floats, theta: Floats, wanted: bool) -> tuple[Floats, Floats]:
                value, slopes, _ = logpdf.pullback(z, theta, 1.0, Gradient.ALL, threads=threads)
                return value[:, 0], slopes

            mask, z = np.isin(range(self.dim), list(known)), convert(w, Scale.UNIFORM, Scale.NORMAL)
            quality = ConditionalHMC(target, self.correlation(theta, rng), mask, rng).fill(z, theta)
            w[:] = convert(z, Scale.NORMAL, Scale.UNIFORM)
        warn_if_unmixed(quality)
        inside(w)
        for column, values in known.items():
            w[:, column] = values
        return quality

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        """Return a map to weighted points in a box that holds these columns."""
        return ByDensity(self.logpdf_program(Scale.LOGIT), pattern)

    def correlation(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """Estimate the correlations of the normal scores, at the mean of any rows of parameters."""
        typical = theta.mean(axis=0) if theta.ndim == 2 else theta
        pilot = self.inverse_program(Scale.NORMAL)(uniforms(8192, self.dim, rng, True), typical)
        return np.asarray(np.corrcoef(pilot.T))

    def checked(self, vector: ArrayLike, rows: bool = False) -> Floats:
        """Refuse parameters that are out of range: one vector, or if ``rows`` one for each row."""
        values = np.atleast_1d(as_floats(vector, "The parameters"))
        count = len(self.specification)
        if values.shape[-1] != count or values.ndim > 1 + rows:
            raise ValueError(
                f"The parameters have shape {values.shape}, but this copula has {count}. "
                "Pass one value for each of its parameter_names."
            )
        low, high = self.bounds
        valid = (values >= low) & (values <= high)
        if not valid.all():
            *row, k = np.argwhere(~valid)[0].tolist()
            name, parameter = list(self.specification.items())[k]
            place = f" in row {row[0]}" if row else ""
            raise ValueError(
                f"The parameter {name} is {values[*row, k]}{place}, "
                f"but must lie in {parameter.range}."
            )
        if (bijector := self.bijector) is not None:
            free = bijector.to_free(np.atleast_2d(values))
            low, high = np.array([p.bounds for p in bijector.free]).T
            if not ((free >= low) & (free <= high)).all():
                raise ValueError(f"{self.constraint} Change the parameters.")
        return values

    @cached_property
    def bounds(self) -> Floats:
        """The least and the largest value of each parameter."""
        return np.array([p.bounds for p in self.specification.values()]).reshape(-1, 2).T

    def program(
        self,
        key: Hashable,
        source: Scale,
        wire: Callable[[Circuit, list[Signal]], float],
        width: int = 1,
    ) -> Program:
        """Build a program once. ``wire`` adds its outputs and returns its value out of bounds."""
        if (key, source) not in self._programs:
            prologue, bounds = self.prologue or (None, self.bounds.T.tolist())
            circuit = Circuit([source.bounds] * self.dim * width, bounds)
            fill = wire(circuit, [Signal(circuit, j, source) for j in range(circuit.columns)])
            core = Program(circuit, fill)
            self._programs[key, source] = core if prologue is None else Chained(prologue, core)
        return self._programs[key, source]

    def logpdf_program(self, source: Scale = Scale.UNIFORM) -> Program:
        """Return the program from copula data on this scale to the log-density."""

        def wire(circuit: Circuit, u: list[Signal]) -> float:
            circuit.output(*self.wire_logpdf(circuit, u))
            return -np.inf

        return self.program("logpdf", source, wire)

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

        return self.program((name, target), source, wire)

    def rosenblatt_program(self, source: Scale = Scale.UNIFORM) -> Program:
        """Return the program of the Rosenblatt transform."""
        return self._map_program("rosenblatt", self.wire_rosenblatt, source, source)

    def inverse_program(
        self, target: Scale = Scale.UNIFORM, known: Columns = frozenset()
    ) -> Runnable:
        """Return the program from independent uniforms, or ``known`` values, to a draw."""
        wire = partial(self.wire_inverse, known=known)
        return self._map_program(("inverse", known), wire, Scale.UNIFORM, target)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_programs": {}}
