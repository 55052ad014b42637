"""How a copula joins the rows of a table. In the base class, all rows have one copula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...multivariate.spec import CopulaSpec, Drawer
from ...numerics.intervals import Intervals
from ...numerics.parameter import Parameter
from ...numerics.parameter_space import ProgramBijector
from ...support.arrays import Floats
from ...tables.conditions import Known
from ...vines.edge import Edge

# What a path must remember of its past: a value, or one for each path, in each entry.
State: TypeAlias = tuple[Any, ...]
# The log-odds of all rows that a fit has seen, under one of some draws.
Past: TypeAlias = Callable[[int], Floats]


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
    memory
        On how many earlier rows a row's copula term depends. None is all of them, and then the
        state depends on the parameters too.
    lags
        How many earlier rows the copula spans. The likelihood has that many rows fewer.
    static
        Whether the next row's copula data have one law, whatever came before.
    timed
        Whether a row's place in time decides its copula.
    calibrations
        What a posterior must be widened for.
    """

    specification: dict[str, Parameter] = {}
    first: Floats | float = 0.0
    bijector: ProgramBijector | None = None
    memory: int | None = 0
    lags, static, timed = 0, True, False
    calibrations: tuple[str, ...] = ()

    def joining(self, spec: CopulaSpec) -> CopulaSpec:
        """Return the form that gives the rows' terms from their `inputs` and `parameters`."""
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

    def block_length(self, scores: Callable[[], Floats]) -> int:
        """Return over how many rows the data depend on each other, given their normal scores."""
        return 1

    def future(self, covariates: Any, n: int, steps: Any) -> pd.DataFrame:
        """Check a user's covariates for ``n`` rows, which lie these steps after the next."""
        if covariates is not None:
            raise ValueError("This model's dependence does not vary. Leave covariates out.")
        return pd.DataFrame(index=range(n))

    def onward(
        self,
        theta: Floats,
        coefficients: Floats,
        covariates: pd.DataFrame,
        log_odds: Intervals,
        series: Callable[[], Floats],
    ) -> tuple[Floats, Intervals]:
        """Return the parameters and the variables of the copula, in rows that follow its past.

        ``series`` gives the past and then those rows, as the log-odds that move the state.
        """
        return theta, log_odds

    def start(self, log_odds: Floats, theta: Floats) -> State:
        """Return the state after some rows, under one draw's `parameters`."""
        return ()

    def advance(self, sampler: PathParameters, state: State, u: Sequence[Floats]) -> State:
        """Return the state after one more row of copula data, given column by column."""
        return state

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

    def replicate(self, sampler: PathParameters, w: Floats) -> Floats:
        """Turn independent uniforms into `inputs` like the fitted ones."""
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

    def notes(self) -> list[str]:
        """Say what a reader of the estimates must know."""
        return []

    def record(self) -> dict[str, Any]:
        """Return what a saved file must hold besides the copula."""
        return {}
