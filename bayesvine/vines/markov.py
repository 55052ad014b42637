"""A vine over a time series and its lags."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

from ..bivariate.rotation import Rotated
from ..compiler.circuit import Circuit, Wire
from ..compiler.scales import Signal
from ..multivariate.spec import CopulaSpec
from ..storage.documents import write_name
from ..support.arrays import Floats
from ..tables.frames import (
    Variables,
    check_variables,
    listed,
)
from .edge import Edge
from .spec import VineSpec
from .structure import Structure, skeleton_of
from .vine import Vine


def lagged_names(series: Sequence[Hashable], lags: int) -> Variables:
    """Name the variables of a window, oldest first."""
    return tuple(f"{v}[t-{k}]" if k else f"{v}[t]" for k in range(lags, -1, -1) for v in series)


class MarkovSpec(VineSpec):
    """The spec of a Markov vine. If ``transition``, its density is that of the newest row alone."""

    def __init__(
        self,
        structure: Structure,
        families: Sequence[Rotated],
        series: Variables,
        stationary: bool,
        transition: bool = False,
    ) -> None:
        self.series, self.stationary, self._transition = series, stationary, transition
        newest = (_newest(edge, structure, len(series)) for edge in structure.edges)
        try:
            sharing = list(map(skeleton_of(structure).position, newest)) if stationary else []
        except KeyError:
            raise ValueError("This structure changes with time. Use select_markov.") from None
        super().__init__(structure, families, sharing)

    def with_families(self, structure: Structure, families: Sequence[Rotated]) -> VineSpec:
        return MarkovSpec(structure, families, self.series, self.stationary)

    @property
    def likelihood(self) -> CopulaSpec:
        # Windows overlap, so their whole densities would count shared pair copulas again and again.
        return self.transition if self.stationary else self

    @cached_property
    def transition(self) -> CopulaSpec:
        if self._transition:
            return self
        return MarkovSpec(
            self.structure, self.wiring.rotated_families, self.series, self.stationary, True
        )

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        terms = self.wiring.sweep(circuit, u)[0]
        newest, edges = set(self.variables[-len(self.series) :]), self.structure.edges
        kept = [k for k, e in enumerate(edges) if not (self._transition and newest.isdisjoint(e))]
        return [term for k in kept for term in terms[k]]

    def description(self, theta: Floats) -> dict[str, Any]:
        own = {"series": list(map(write_name, self.series)), "stationary": self.stationary}
        return super().description(theta) | own


class MarkovVine(Vine):
    """A vine over ``(x[t-lags], ..., x[t])`` that can be drawn with the lags first.

    Make one with `select_markov`, or with ``Model(lags=...)``.

    Parameters
    ----------
    structure, pairs
        As for `Vine`, on the variables ``"a[t-1]"``, ..., ``"a[t]"``, ..., oldest first.
    series : sequence
        The names of the series.
    stationary : bool
        Whether edges that differ only by a shift in time share one pair copula.
    """

    def __init__(
        self, structure: Structure, pairs: Any, series: Sequence[Hashable], stationary: bool = False
    ) -> None:
        self._series, self.stationary = check_variables(series), bool(stationary)
        self.lags = structure.dim // max(len(self._series), 1) - 1
        names = lagged_names(self._series, self.lags)
        if self.lags < 1 or tuple(structure.variables) != names:
            raise ValueError(f"The variables of this Markov vine must be {listed(names)}.")
        if skeleton_of(structure).sampling_order(names[: -len(self._series)]) is None:
            raise ValueError("This structure cannot start with the lags. Use select_markov.")
        super().__init__(structure, pairs)

    def _spec_on(self, structure: Structure, families: Sequence[Rotated]) -> VineSpec:
        return MarkovSpec(structure, families, self._series, self.stationary)

    @property
    def series(self) -> list[Hashable]:
        """The names of the series."""
        return list(self._series)


def _newest(edge: Edge, structure: Structure, d: int) -> Edge:
    """Shift an edge in time until it touches the newest row."""
    names = structure.variables
    columns = [names.index(name) for name in edge]
    shift = (structure.dim - 1 - max(columns)) // d * d
    return Edge(names[j + shift] for j in columns)
