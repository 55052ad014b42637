"""A dynamic copula as a model's dependence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...copulas.elliptical_forms import GaussianForm
from ...multivariate.form import Form
from ...numerics.arrays import Floats
from ...numerics.intervals import Intervals
from ...numerics.threads import thread_map
from ...storage.records import Record
from ...vines.edge import Edge
from ...vines.form import VineForm
from ..base import Dependence, Past, Sampler, State
from .dcc import MovingElliptical
from .edges import MovingVine
from .recursion import MovingForm, speed_chart
from .settings import Dynamic


def _joined(theta: Floats, coefficients: Floats) -> Floats:
    return np.concatenate([theta, coefficients], axis=-1)


class Moving(Dependence):
    """Its state holds the form's sums: a row for each path, or one for all.

    The recursion is part of the form's density, so `parameters` are one vector for all rows.
    """

    static, memory = False, None
    first: Floats

    def __init__(self, form: MovingForm, first: Floats) -> None:
        self.form, self.first, self.specification = form, first, form.coefficients
        self.chart = speed_chart(len(form.groups)) if form.groups else None

    @property
    def settings(self) -> Dynamic:
        """What would choose and estimate such a recursion afresh."""
        reaction, persistence = self.form.fixed or (None, None)
        return Dynamic(
            reaction, persistence, self.form.motion().get("pool", "all"), self.form.drift
        )

    def joining(self, form: Form) -> Form:
        return self.form

    def parameters(self, theta: Floats, coefficients: Floats) -> Floats:
        return _joined(theta, coefficients)

    def onward(
        self,
        theta: Floats,
        coefficients: Floats,
        covariates: pd.DataFrame,
        log_odds: Intervals,
        series: Callable[[], Floats],
    ) -> tuple[Floats, Intervals]:
        by_row = self.form.along(range(len(theta)))(series(), _joined(theta, coefficients))
        return by_row[-len(log_odds.upper) :], log_odds

    def start(self, log_odds: Floats, theta: Floats) -> State:
        return (self.form.after(log_odds, theta),)

    def advance(self, sampler: Sampler, state: State, u: Sequence[Floats]) -> State:
        values, row = _joined(sampler.theta, sampler.coefficients), np.broadcast_arrays(*u)
        return (self.form.advanced(state[0], np.transpose(row), values, sampler.threads),)

    def upcoming(
        self, sampler: Sampler, state: State, covariates: pd.DataFrame
    ) -> tuple[Floats, State]:
        values = _joined(sampler.theta, sampler.coefficients)
        return self.form.current(state[0], values, sampler.threads), ()

    def replicate(self, sampler: Sampler, w: Floats) -> Floats:
        return self.form.inverse_program()(w, _joined(sampler.theta, sampler.coefficients))

    def edge_taus(
        self, edge: Any, theta: Floats, coefficients: Floats, covariates: Any, past: Past
    ) -> Floats:
        self.future(covariates, 0, 0)
        columns, tau = self.form.tau_of(edge)
        program, values = self.form.along(columns), _joined(theta, coefficients)
        return np.array(
            thread_map(lambda k: tau(program(past(k), values[k])), range(len(values)), None)
        )

    def future(self, covariates: Any, n: int, steps: Any) -> pd.DataFrame:
        if covariates is not None:
            raise ValueError("Dynamic dependence follows the data alone. Leave covariates out.")
        return super().future(None, n, steps)

    def moving_edges(self) -> list[Edge]:
        return self.form.moving_edges()

    def require_one_copula(self) -> None:
        self.form.require_one_copula()

    def notes(self) -> list[str]:
        return self.form.notes()

    def record(self) -> dict[str, Any]:
        content = self.form.description(np.empty(0)) | {"first": self.first.tolist()}
        return {"dynamic": Record(content, version=2)}

    @classmethod
    def read(cls, static: Form, document: dict[str, Any]) -> Moving:
        """Invert `record`."""
        shared = document["fixed"], float(document["drift"])
        form: MovingForm | None = None
        if type(static) is VineForm:
            form = MovingVine(static, document["paces"], document["pool"], *shared)
        elif isinstance(static, GaussianForm):
            form = MovingElliptical(static, *shared)
        if form is None or len(document["first"]) != len(form.coefficients):
            raise ValueError("its recursion does not match its copula")
        return cls(form, np.array(document["first"], float))
