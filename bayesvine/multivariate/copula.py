"""The interface that every copula of several variables shares."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..compiler.program import Runnable
from ..numerics.random import Seed, inside, uniforms
from ..storage.documents import write_copula
from ..storage.files import PathLike
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count, check_probabilities, frozen
from ..support.display import Displayed
from ..tables.conditions import Conditions, Given
from ..tables.events import Range
from ..tables.frames import Table, TableLike, labelled
from ..tables.schema import Schema
from .conditional.box_samplers import Box
from .conditional.boxes import Case, arrived, log_probabilities, place, warn_if_uncertain
from .conditional.probability import Probability, check_possible, copula_limits
from .regression.prediction import predict_uniform
from .spec import CopulaSpec

AnyCopula = TypeVar("AnyCopula", bound="BaseCopula")


class BaseCopula(Displayed):
    """An immutable copula with named variables and a flat vector of parameters.

    Methods that take ``u`` take copula data: rows by variables, strictly inside (0, 1). A DataFrame
    is matched by column name and an array by position. Where they take ``parameters``, those
    replace the copula's own: one vector, or one for each row. ``threads`` is by default the number
    of cores, and never changes a result.
    """

    def __init__(self, spec: CopulaSpec, values: ArrayLike) -> None:
        # Programs do not depend on the values, so copies with other parameters share the spec.
        self._spec, self._parameters = spec, frozen(spec.checked(values))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._spec.dim

    @property
    def variables(self) -> list[Hashable]:
        """The names of the variables, in the order of an array's columns."""
        return list(self._spec.variables)

    @property
    def parameters(self) -> Floats:
        """All parameters, as one read-only vector."""
        return self._parameters

    @property
    def parameter_names(self) -> list[str]:
        """A label for each parameter."""
        return list(self._spec.specification)

    def with_parameters(self, vector: ArrayLike) -> Self:
        """Return the same copula with other parameters."""
        return rebuilt(self, self._spec, vector)

    def save(self, path: PathLike) -> None:
        """Write the copula to a JSON file that `load` reads."""
        write_copula(path, self._spec.record(self._parameters), self._spec.version)

    def logpdf(
        self, u: TableLike, *, parameters: ArrayLike | None = None, threads: int | None = None
    ) -> Floats:
        """Return the log-density of each row."""
        table = self._spec.read(u)
        values = self._spec.logpdf_program()(
            table.values, self._or_own(parameters), threads=threads
        )
        return values[0, 0] if table.flat else values[:, 0]

    def pdf(self, u: TableLike, *, threads: int | None = None) -> Floats:
        """Return the density of each row."""
        return np.exp(self.logpdf(u, threads=threads))

    def loglik(self, u: TableLike, *, threads: int | None = None) -> float:
        """Return the sum of the log-density over the rows."""
        return float(np.sum(self.logpdf(u, threads=threads)))

    def loglik_and_grad(self, u: TableLike, *, threads: int | None = None) -> tuple[float, Floats]:
        """Return the log-likelihood and its exact gradient in `parameters`."""
        program, values = self._spec.logpdf_program(), self._spec.read(u).values
        logpdf, _, gradient = program.pullback(values, self._parameters, threads=threads)
        return float(logpdf.sum()), gradient

    def rosenblatt(
        self, u: TableLike, *, parameters: ArrayLike | None = None, threads: int | None = None
    ) -> Any:
        """Replace each variable by its distribution given those before it.

        If ``u`` follows this copula, the result is independent and uniform. It has the form and
        the labels of ``u``.

        References
        ----------
        Rosenblatt, M. (1952). Remarks on a multivariate transformation. Annals of Mathematical
        Statistics 23, 470-472.
        """
        return self._transform(self._spec.rosenblatt_program(), u, parameters, threads)

    def inverse_rosenblatt(
        self, w: TableLike, *, parameters: ArrayLike | None = None, threads: int | None = None
    ) -> Any:
        """Turn independent uniforms into draws from this copula: the inverse of `rosenblatt`."""
        return self._transform(self._spec.inverse_program(), w, parameters, threads)

    def cdf(
        self, u: TableLike, *, draws: int = 4096, seed: Seed = 0, threads: int | None = None
    ) -> Floats:
        """Return the probability that every variable is at most its value in the row.

        Parameters
        ----------
        u : DataFrame or array
            Rows of values in [0, 1].
        draws : int
            The number of quasi-random points, where there is no closed form. Each point is drawn
            inside the row's box and weighted. A row for which they are too few is worked out as by
            `probability`, so that a value near 0 or 1 keeps its relative accuracy.
        seed : int or numpy.random.Generator
            What scrambles those points.
        threads : int, optional
            By default the number of cores.

        Returns
        -------
        numpy.ndarray
        """
        table = Table.read(u, flat="row").matched(self._spec.variables)
        table.refuse(
            ~((table.values >= 0) & (table.values <= 1)), "The CDF takes values in [0, 1]."
        )
        values, rows = np.zeros(len(table.values)), (table.values > 0).all(axis=1)
        if rows.any():
            values[rows] = self._spec.cdf(
                table.values[rows], self._parameters, check_count(draws, "draws", 1), seed, threads
            )
        return values[0] if table.flat else values

    def simulate(
        self,
        n: int,
        seed: Seed = None,
        given: Given = None,
        *,
        parameters: ArrayLike | None = None,
        sobol: bool = False,
        report: bool = False,
        threads: int | None = None,
    ) -> Any:
        """Draw from the copula.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        given : mapping or DataFrame, optional
            Variables to condition on, each with one value, one for each draw, or a range such as
            ``below(0.01)``. The draws are exact if those can come first in the sampling order, with
            at most one range. Otherwise each is the end of its own Markov chain, and there is a
            warning if those mix poorly.
        parameters : array, optional
            One vector, or one for each draw, in place of the copula's own.
        sobol : bool
            Whether to use scrambled Sobol points, which are most even when ``n`` is a power of 2.
        report : bool
            Whether to return the draws' quality too.
        threads : int, optional
            By default the number of cores.

        Returns
        -------
        draws : DataFrame or array
            Rows by variables; a DataFrame if the variables have names.
        quality : Quality
            If ``report``: ``method``, ``steps``, ``acceptance``, ``memory`` and ``good``.
        """
        rng = np.random.default_rng(seed)
        w = uniforms(n, self.dim, rng, sobol)
        spec, theta, held = self._spec, self._or_own(parameters), self._given(given, n)
        known, ranges = held.values, held.ranges
        if ranges:
            box = Box(copula_limits(held), theta, threads)
            box_sampler = spec.box_sampler(box.pattern)
        if sobol and (
            box_sampler.active if ranges else known and not spec.starts_with(frozenset(known))
        ):
            raise ValueError(
                "Sobol draws need a copula that can start with the given variables, and at most "
                "one range. Leave sobol out, or select a vine with first=."
            )
        if ranges:
            y, quality = place(box_sampler, box, w, rng)
            w = arrived(box_sampler, box, y)[1]
            for column, values in known.items():
                w[:, column] = values
        else:
            quality = spec.draw(w, theta, known, rng, threads, sobol)
        return (
            (labelled(w, self._spec.variables), quality)
            if report
            else labelled(w, self._spec.variables)
        )

    def probability(
        self, events: Mapping[Any, Range], given: Given = None, *, how: str = "all", seed: Seed = 0
    ) -> Probability:
        """Return the probability of a joint event, by sampling inside it.

        Parameters
        ----------
        events : mapping
            For some variables, a range from `above`, `below` or `between`.
        given : mapping, optional
            Ranges or exact values to condition on.
        how : {"all", "any"}
            Whether all the events must happen, or at least one.
        seed : int or numpy.random.Generator
            The source of randomness.

        Returns
        -------
        Probability
            With ``value``, its Monte Carlo ``error``, and the ``return_period``.

        References
        ----------
        Genz, A. (1992). Numerical computation of multivariate normal probabilities. Journal of
        Computational and Graphical Statistics 1, 141-149.
        """
        names, held = self._spec.variables, self._given(given, 1)
        union = check_choice(how, "how", ["all", "any"]) == "any"
        asked = Schema(names).events(events, held)
        limits, own = copula_limits(held), copula_limits(asked)
        check_possible(own, limits, union, names)
        if union and own.whole[0, list(asked.ranges)].any():
            return Probability(1.0, None, 0.0)
        case = Case(self._spec.box_sampler, self._parameters, limits, own)
        (found,), error = log_probabilities(case, [case], union, np.random.default_rng(seed))
        warn_if_uncertain(error)
        return Probability(value := float(np.exp(found)), None, value * error)

    def predict(self, response: Hashable, new_rows: TableLike, quantiles: Any = None) -> Any:
        """Predict one variable from the others in each row, on the scale of 0 to 1.

        Parameters
        ----------
        response : str
            The variable to predict.
        new_rows : DataFrame, mapping or array
            Copula data. A variable that is absent, or a cell that is NaN, is integrated out.
        quantiles : sequence of float, optional
            The levels, such as ``[0.05, 0.5, 0.95]``.

        Returns
        -------
        DataFrame or Series
            A column for each quantile, labelled by its level; or without quantiles, the means.
        """
        return predict_uniform(self._spec, self._parameters, response, new_rows, quantiles)

    def _given(self, given: Given, n: int) -> Conditions:
        held = Schema(self._spec.variables).conditions(given, n)
        for column, values in held.values.items():
            check_probabilities(values, f"The given value of {held.columns[column]!r}")
        return held

    def _transform(
        self, program: Runnable, u: TableLike, parameters: ArrayLike | None, threads: int | None
    ) -> Any:
        table = self._spec.read(u)
        return table.like(inside(program(table.values, self._or_own(parameters), threads=threads)))

    def _or_own(self, parameters: ArrayLike | None) -> Floats:
        return self._parameters if parameters is None else self._spec.checked(parameters, rows=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _parameters=frozen(state["_parameters"]))


def spec_of(copula: BaseCopula) -> CopulaSpec:
    """Return what a copula is without its parameter values."""
    return copula._spec


def rebuilt(copula: AnyCopula, spec: CopulaSpec, values: ArrayLike) -> AnyCopula:
    """Return a copula of the same class with this spec and these parameters."""
    other = copy.copy(copula)
    BaseCopula.__init__(other, spec, values)
    return other


def estimated(copula: AnyCopula, u: Floats) -> AnyCopula:
    """Return the same copula with quick estimates, from which a fit can start."""
    return rebuilt(copula, *spec_of(copula).estimated(u, copula.parameters))
