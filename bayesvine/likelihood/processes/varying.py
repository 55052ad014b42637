"""A vine whose parameters vary by row."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...compiler.circuit import Circuit
from ...compiler.expression import Expr
from ...compiler.kernel import Routine
from ...compiler.links import Link
from ...compiler.program import ANY, Program
from ...compiler.scales import Scale, convert
from ...multivariate.copula import BaseCopula
from ...numerics.intervals import Intervals
from ...numerics.parameter import Parameter
from ...storage.documents import write_name
from ...support.arrays import Floats
from ...tables.conditions import Known
from ...tables.frames import Variables
from ...vines.edge import Edge
from ...vines.spec import VineSpec
from ...vines.vine import Vine, vine_spec
from .base import Dependence, Past, PathParameters, State, not_averaged
from .bases import Basis
from .terms import read_terms


def _repeat(shift: Expr, parameter: Expr) -> Expr:
    return parameter


def shift_program(spec: VineSpec, edges: Sequence[int]) -> Program:
    """From a shift of each of these edges' taus, and the vine's parameters, to a row's own."""
    circuit, wiring = Circuit([ANY] * len(edges), spec.bounds.T.tolist()), spec.wiring
    repeat = Routine("repeat", _repeat, arguments=1, parameters=1)
    for k in wiring.owners:
        indices = wiring.parameters[k]
        if k in edges:
            wires = wiring.rotated_families[k].shifted(circuit, edges.index(k), indices)
        else:
            wires = tuple(circuit.call(repeat, [0], [index])[0] for index in indices)
        for wire in wires:
            circuit.output(wire)
    return Program(circuit)


class Varying(Dependence):
    """Taus that move with covariates, or with the values of their edges' given variables.

    Parameters
    ----------
    varying, covariates
        `Model`'s arguments.
    z
        The normal scores of the data.

    Attributes
    ----------
    terms
        Each basis, with the position of its edge.
    incidence
        Which of the varying edges each coefficient shifts.
    design
        A column for each coefficient, in the fitted rows.
    """

    varies_by_row = True

    def __init__(self, vine: BaseCopula, varying: Any, covariates: pd.DataFrame, z: Floats) -> None:
        if type(vine) is not Vine:
            raise ValueError(
                f"Only a plain vine can have varying dependence, and not a {type(vine).__name__}. "
                "Leave varying out."
            )
        self.spec = vine_spec(vine)
        self.terms = list(self._read(varying, covariates, z))
        if not self.terms:
            raise ValueError(
                "varying names no term, or the vine has no tau to vary, as independent and kernel "
                "edges have none. Leave it out, or use parametric families."
            )
        self._edges, self.specification = list(dict.fromkeys(k for k, _ in self.terms)), {}
        for k, basis in self.terms:
            search = -30 * basis.unit, 30 * basis.unit
            slope = Parameter("shift", -math.inf, math.inf, "()", Link.IDENTITY, search, basis.unit)
            for label in basis.labels:
                self.specification[f"{vine.structure.edges[k]}:tau[{label}]"] = slope
        shifted = [self._edges.index(k) for k, basis in self.terms for _ in basis.labels]
        if len(shifted) != len(self.specification):
            raise ValueError("An edge has the same term twice in varying. Give it once.")
        self.incidence = np.eye(len(self._edges))[shifted]
        self.design = self._design(covariates, z)
        self.covariate_names = frozenset(basis.name for _, basis in self.terms)

    def _read(
        self, varying: Any, covariates: pd.DataFrame, z: Floats
    ) -> Iterator[tuple[int, Basis]]:
        families = [rotated.family for rotated in self.spec.wiring.rotated_families]
        edges = self.spec.structure.edges
        if isinstance(varying, Mapping):
            chosen = [(self.spec.skeleton.position(edge), value) for edge, value in varying.items()]
        else:
            chosen = [(k, varying) for k, family in enumerate(families) if family.shiftable]
        for k, value in chosen:
            if not families[k].shiftable:
                raise ValueError(
                    f"The edge {edges[k]} is {families[k].name}, which has no tau to vary. "
                    "Give it a built-in parametric family."
                )
            known = available(edges[k], self.spec.variables, covariates, z)
            yield from ((k, basis) for basis in read_terms(value, known))

    @cached_property
    def program(self) -> Program:
        """See `shift_program`."""
        return shift_program(self.spec, self._edges)

    @property
    def simplified(self) -> bool:
        """Whether no edge depends on the values of its given variables."""
        return not any(basis.name in self.spec.structure.edges[k].given for k, basis in self.terms)

    def _design(self, covariates: pd.DataFrame, z: Floats) -> Floats:
        edges, names = self.spec.structure.edges, self.spec.variables
        return np.hstack(
            [basis.design(available(edges[k], names, covariates, z)) for k, basis in self.terms]
        )

    def _shifted(self, design: Floats, theta: Floats, coefficients: Floats) -> Floats:
        return self.program((design * coefficients) @ self.incidence, theta)

    def parameters(self, theta: Floats, coefficients: Floats) -> Floats:
        return self._shifted(self.design, theta, coefficients)

    def onward(
        self,
        theta: Floats,
        coefficients: Floats,
        covariates: pd.DataFrame,
        log_odds: Intervals,
        series: Callable[[], Floats],
    ) -> tuple[Floats, Intervals]:
        if not (self.simplified or log_odds.exact.all()):
            raise ValueError(
                "This fit's edges depend on their given variables, so it cannot score rows with "
                "missing or censored cells. Leave those rows out."
            )
        z = convert(log_odds.at(), Scale.LOGIT, Scale.NORMAL)
        return self._shifted(self._design(covariates, z), theta, coefficients), log_odds

    def upcoming(
        self, sampler: PathParameters, state: State, covariates: pd.DataFrame
    ) -> tuple[Floats, State]:
        if not self.simplified:
            raise ValueError(
                "A vine whose edges depend on their given variables takes no events, ranges or "
                "predictions. Work them out from the rows of simulate."
            )
        design = self._design(covariates, np.zeros((len(covariates), self.spec.dim)))
        return self._shifted(design, sampler.theta, sampler.coefficients), ()

    def next_row(
        self,
        sampler: PathParameters,
        state: State,
        w: Floats,
        known: Known,
        covariates: pd.DataFrame,
    ) -> Floats:
        if not (self.simplified or self.spec.starts_with(frozenset(known))):
            raise ValueError(
                "A vine whose edges depend on their given variables can be conditioned only on "
                "variables that come first in its sampling order. Select it with first= set to "
                "those."
            )
        # Where edges depend on their given variables, each pass settles one variable more.
        u = np.array(w, order="F")
        for _ in range(1 if self.simplified else self.spec.dim - 1):
            design = self._design(covariates, special.ndtri(u))
            u[:] = w
            sampler.draw(u, known, self._shifted(design, sampler.theta, sampler.coefficients))
        return u

    def replicate(self, sampler: PathParameters, w: Floats, covariates: Any) -> Floats:
        return self.next_row(sampler, (), w, {}, covariates)

    def edge_taus(
        self, edge: Any, theta: Floats, coefficients: Floats, covariates: Any, past: Past
    ) -> Floats:
        if (k := self.spec.skeleton.position(edge)) not in self._edges:
            return super().edge_taus(edge, theta, coefficients, covariates, past)
        own = self.incidence[:, self._edges.index(k)] == 1
        design = self.design[:, own]
        if covariates is not None:
            design = np.hstack([basis.design(covariates) for j, basis in self.terms if j == k])
        rotated, columns = self.spec.wiring.rotated_families[k], self.spec.wiring.parameters[k]
        tau = rotated.family.tau_at(theta[:, columns])[:, None]
        shift = coefficients[:, own] @ design.T
        if rotated.family.signed:
            return np.tanh(np.arctanh(tau) + shift)
        return rotated.direction * tau / (tau + (1 - tau) * np.exp(-shift))

    def moving_edges(self) -> list[Edge]:
        return [self.spec.structure.edges[k] for k in sorted(self._edges)]

    def require_one_copula(self) -> None:
        raise ValueError("This fit's dependence varies by row. Use predictive_check or compare.")

    def require_averaging(self) -> None:
        raise not_averaged("varying=")

    def record(self) -> dict[str, Any]:
        terms = [
            {"type": basis.kind, "edge": k, "name": write_name(basis.name), "size": basis.size}
            for k, basis in self.terms
        ]
        return {"terms": terms}


def available(
    edge: Edge, variables: Variables, covariates: pd.DataFrame, z: Floats
) -> pd.DataFrame:
    """Return the covariates, and the normal scores of an edge's given variables."""
    known = covariates.copy(deep=False)
    for name in edge.given:
        known[name] = z[:, variables.index(name)]
    return known
