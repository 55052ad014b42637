"""How a copula joins the rows of a table. In the base class, all rows have one copula."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...copulas.factor.tuning import CrossFit
from ...margins.base import Index
from ...multivariate.spec import CopulaSpec, Drawer
from ...numerics.intervals import OPEN, Intervals
from ...numerics.parameter import Parameter
from ...numerics.parameter_space import ProgramBijector
from ...support.arrays import Floats
from ...tables.conditions import Known
from ...vines.edge import Edge

# What a path must remember of its past: a value, or one for each path, in each entry.
State: TypeAlias = tuple[Any, ...]
# `ModelSpec.bracketed` of all rows that a fit has seen: for each of a range of draws, or for all.
Past: TypeAlias = Callable[[slice], Floats]


class PathParameters(NamedTuple):
    """A copula with its parameters on some paths: one vector of each, or one for each path.

    If ``smooth``, a draw must be a smooth function of its uniforms, even if that is slower.
    """

    drawer: Drawer
    theta: Floats
    coefficients: Floats
    rng: np.random.Generator
    threads: int | None
    smooth: bool

    def draw(self, u: Floats, known: Known, theta: Floats) -> None:
        """Turn independent uniforms into copula data at these parameters, in place."""
        self.drawer.draw(u, theta, known, self.rng, self.threads, self.smooth)


class Dependence:
    """Independent rows that all have one copula.

    Attributes
    ----------
    specification
        The coefficients that it adds to the copula's parameters.
    first, bijector
        Their first estimates, and their map to free ones if they constrain each other.
    lags
        How many earlier rows the copula spans. The likelihood has that many rows fewer.
    is_recursive
        Whether a row's copula depends on all the rows before it.
    varies_by_row
        Whether each row has parameters of its own.
    covariate_names
        Those of the covariates that it reads.
    calibrations
        What a posterior must be widened for.
    """

    specification: dict[str, Parameter] = {}
    first: Floats | float = 0.0
    bijector: ProgramBijector | None = None
    lags = 0
    is_recursive = varies_by_row = False
    covariate_names: frozenset[Hashable] = frozenset()
    calibrations: tuple[str, ...] = ()

    def joining(self, spec: CopulaSpec) -> CopulaSpec:
        """Return the spec that gives the rows' terms from their `inputs` and `parameters`."""
        return spec

    def inputs(self, rows: Floats) -> Floats:
        """Turn rows of the data's columns into rows of the copula's variables."""
        return rows

    def pull(self, slopes: Floats) -> Floats:
        """Turn slopes in the `inputs` into slopes in the data's cells."""
        return slopes

    def parameters(self, theta: Floats, coefficients: Floats) -> Floats:
        """Return the copula's parameters in the fitted rows: one vector, or one for each row."""
        return theta

    def degenerate(self, coefficients: Floats) -> set[Hashable]:
        """Name the coefficients whose values undo a setting of the model."""
        return set()

    def block_length(self, scores: Callable[[], Floats]) -> int:
        """Return over how many rows the data depend on each other, given their normal scores."""
        return 1

    def seen(self, cells: Intervals, log_odds: Intervals) -> tuple[Intervals, Intervals]:
        """Return new rows' cells and their log-odds as it takes them."""
        return cells, log_odds

    def onward(
        self,
        theta: Floats,
        coefficients: Floats,
        covariates: pd.DataFrame,
        log_odds: Intervals,
        series: Callable[[], Floats],
    ) -> tuple[Floats, Intervals]:
        """Return the parameters and the variables of the copula, in rows that follow its past.

        ``series`` gives the past and then those rows, as `start` takes them.
        """
        return theta, log_odds

    def scored(
        self, theta: Floats, coefficients: Floats, log_odds: Intervals, series: Callable[[], Floats]
    ) -> Floats | None:
        """Return those rows' log-densities, if no parameters by row describe their copulas."""
        return None

    def held_out_terms(self, crossfit: CrossFit) -> Callable[[Floats], Floats]:
        """Return the held-out log-densities of a shrunk copula's rows, by what a fit estimates."""
        return lambda values: crossfit.terms(values[0])

    def held_out_notes(self, rows: int) -> list[str]:
        """Say if those leave any of so many rows out."""
        return []

    def ahead(
        self, spec: CopulaSpec, past: Callable[[], Floats], coefficients: Callable[[Any], Floats]
    ) -> tuple[CopulaSpec, Dependence]:
        """Return the next row's copula, and what moves it on; both may know each draw's past."""
        return spec, self

    def start(self, tables: Floats, theta: Floats) -> State:
        """Return the mean state after the tables of `ModelSpec.bracketed`, under one draw."""
        return ()

    def states(self, under: Callable[[Any], State], draws: Sequence[Any], index: Index) -> State:
        """Return the state of paths that have the ``draws[index]``, from that ``under`` each.

        The draw None is the centre, and the index None puts the first draw on all paths.
        """
        return ()

    def advance(self, sampler: PathParameters, state: State, u: Sequence[Floats]) -> State:
        """Return the state after one more row of copula data, given column by column."""
        return state

    def observed(self, sampler: PathParameters, state: State, tables: Floats) -> State:
        """Return the mean state after a real row, which some tables of copula data bracket."""
        each = [self.advance(sampler, state, list(u.T)) for u in tables]
        return tuple(np.mean(parts, axis=0) for parts in zip(*each, strict=True))

    def upcoming(
        self, sampler: PathParameters, state: State, covariates: pd.DataFrame
    ) -> tuple[Floats, State]:
        """Return the next row's parameters, and the values of the copula's earlier variables."""
        return sampler.theta, ()

    def next_row(
        self,
        sampler: PathParameters,
        state: State,
        w: Floats,
        known: Known,
        covariates: pd.DataFrame,
    ) -> Floats:
        """Turn independent uniforms into each path's next row of copula data."""
        theta, earlier = self.upcoming(sampler, state, covariates)
        u = np.empty((len(w), len(earlier) + w.shape[1]), order="F")
        u[:, len(earlier) :] = w
        past = {j: np.broadcast_to(column, len(w)) for j, column in enumerate(earlier)}
        sampler.draw(u, past | {len(earlier) + j: x for j, x in known.items()}, theta)
        return u[:, len(earlier) :]

    def replicate(self, sampler: PathParameters, w: Floats, covariates: Any) -> Floats:
        """Turn independent uniforms into `inputs` like the fitted ones, with their covariates."""
        sampler.draw(w, {}, sampler.theta)
        return w

    def edge_taus(
        self, edge: Any, theta: Floats, coefficients: Floats, covariates: Any, past: Past
    ) -> Floats:
        """Return an edge's tau under each row of parameters, in each row of the covariates."""
        raise ValueError(
            f"The edge {edge!r} does not vary. Pass dynamic=True to Model, or name it in varying=."
        )

    def moving_edges(self) -> list[Edge]:
        """List the edges whose `edge_taus` are worth drawing, the first tree's before all."""
        return []

    def require_one_copula(self) -> None:
        """Refuse what needs every row to have the same copula."""

    def require_steady_edges(self) -> None:
        """Refuse what takes each edge's data as given by the fitted copula alone."""

    def require_averaging(self) -> None:
        """Refuse an average of vines, if it cannot hold this dependence."""

    def notes(self) -> list[str]:
        """Say what a reader of the estimates must know."""
        return []

    def record(self) -> dict[str, Any]:
        """Return what a saved file must hold besides the copula."""
        return {}


class Serial(Dependence, ABC):
    """A dependence that remembers earlier rows."""

    @abstractmethod
    def states(self, under: Callable[[Any], State], draws: Sequence[Any], index: Index) -> State:
        """See `Dependence.states`."""

    def seen(self, cells: Intervals, log_odds: Intervals) -> tuple[Intervals, Intervals]:
        z = np.where(cells.missing, np.nan, log_odds.at())  # a stale price is mid-step
        return Intervals.of_series(z), Intervals.of_series(z, OPEN)


def not_averaged(option: str) -> ValueError:
    """Say that an option rules out an average of vines."""
    return ValueError(
        f"average_vines does not take a model with {option}. Leave it out, or use sample()."
    )
