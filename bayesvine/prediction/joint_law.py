"""The law of a fit's next rows under a draw. Every question to a fit is put to these."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..support.arrays import Floats
from ..tables.conditions import Conditions
from ..tables.frames import Variables
from .margin import Mask, PredictiveMargin
from .new_rows import NewRows

Draws: TypeAlias = NDArray[np.intp]
Draw: TypeAlias = int | None  # None is the centre


class Simulator(Protocol):
    """Paths that go on from the last row that a fit has seen."""

    def step(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Turn a row of independent uniforms for each path into its next values, and move on."""

    def placed(self, w: Floats, given: Conditions, covariates: pd.DataFrame) -> Floats:
        """Turn uniforms into the normals at which `step_within` gives equally weighted rows."""

    def step_within(
        self, y: Floats, given: Conditions, covariates: pd.DataFrame
    ) -> tuple[Floats, Floats]:
        """Take a step inside some ranges from these normals; return its log-weights too."""

    def replayed(self, w: Floats, rows: Floats, covariates: pd.DataFrame) -> Iterator[Floats]:
        """Yield a forecast of each real row from the same uniforms, and only then move past it."""


class ResponseTerm(NamedTuple):
    """One term of a column's law given some others, in each of some rows.

    Attributes
    ----------
    margin, covariates
        The column's law if nothing were given, and the rows in which that is meant.
    found
        The quantiles of its normal score under that margin; or the probabilities of its values.
    weights
        Those of a law's terms add up to 1 in each row, or to 0 if the law rules the row out.
    """

    margin: PredictiveMargin
    covariates: pd.DataFrame
    found: Floats
    weights: Floats


class Response(NamedTuple):
    """The column ``j`` of rows that give others. Its quantiles are asked, or its ``classes``."""

    j: int
    given: Conditions
    covariates: pd.DataFrame
    scores: Floats
    classes: Floats | None


class Event(NamedTuple):
    """Ranges that all hold, or of which any does, in a row of which something is given."""

    ranges: Conditions
    union: bool
    given: Conditions
    covariates: pd.DataFrame


class JointLaw(ABC):
    """The distribution of whole rows on the data's scale, under one draw or under one on each path.

    Where an answer needs nodes or a proposal, one law places them for its *siblings*: the laws of
    the same model under other draws.
    """

    columns: Variables

    @abstractmethod
    def margin(self, j: int) -> PredictiveMargin:
        """Return the law of one column's next value."""

    @cached_property
    def margins(self) -> list[PredictiveMargin]:
        """Those of all columns, for questions that do not move them."""
        return [self.margin(j) for j in range(len(self.columns))]

    @abstractmethod
    def simulator(
        self, rng: np.random.Generator, threads: int | None, smooth: bool = True
    ) -> Simulator:
        """Start paths. If ``smooth``, a draw is a smooth function of its uniforms."""

    @abstractmethod
    def log_densities(
        self, siblings: Iterable[Self], rows: NewRows, full: bool
    ) -> Iterator[Floats]:
        """Yield new rows' log-densities under each sibling; unless ``full``, less the margins'."""

    @abstractmethod
    def probabilities(
        self, siblings: Sequence[Self], event: Event, rng: np.random.Generator, target: float
    ) -> tuple[Floats, float]:
        """Return an event's probability under each sibling, and their mean's relative error."""

    @abstractmethod
    def responses(
        self, siblings: Sequence[Self], response: Response
    ) -> Iterator[list[ResponseTerm]]:
        """Yield a column's law given some values, under each sibling."""

    @abstractmethod
    def completions(
        self, siblings: Sequence[Self], rows: NewRows, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """Yield the rows with their hidden cells drawn given the others, under each sibling."""

    def possible(self, given: Conditions, covariates: pd.DataFrame) -> Mask:
        """Tell on which paths what is given can happen."""
        each = [self.margin(j).at(covariates).takes(x) for j, x in given.values.items()]
        each += [self.margin(j).at(covariates).allows(event) for j, event in given.ranges.items()]
        return reduce(np.logical_and, each, np.ones(1, bool))
