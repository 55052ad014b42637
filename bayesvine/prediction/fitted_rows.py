"""A model's laws in the rows to which it was fitted: for checks, imputation and leave-one-out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..likelihood.model_spec import ModelSpec
from ..multivariate.conditional.box_samplers import FURTHEST
from ..numerics.intervals import Intervals
from ..numerics.random import uniforms
from ..support.arrays import Floats
from .copula_law import CopulaLaw
from .drawn_margins import DrawnMargins
from .joint_law import Draw
from .margin import PredictiveMargin
from .model_draws import ModelDraws

EVERY = slice(None)  # row


def fitted_margins(drawn: DrawnMargins, draw: Draw, rows: Any = EVERY) -> list[PredictiveMargin]:
    """Return each column's law in some rows, given their covariates and the rows before them."""
    series, covariates = drawn.model.data.table.values, drawn.model.covariates.rows
    along = drawn.along(draw, series, np.arange(len(series))[rows])
    return [margin.at(covariates).take(rows) for margin in along]


def fitted_ends(
    model: ModelSpec, margins: Sequence[PredictiveMargin], rows: Any = EVERY
) -> Intervals:
    """Return the log-odds of those rows' cells, which are exact wherever the likelihood's are."""
    cells, series = model.data.cells[rows], model.data.table.values[rows]
    columns = [
        margin.cell(series[:, j]) if (own := cells.column(j)).exact.all() else margin.ends(own)
        for j, margin in enumerate(margins)
    ]
    ends = Intervals.side_by_side(columns)
    # A cell that lies outside the draw's margin tells the copula what it did in the likelihood.
    lost = np.where(cells.exact, np.abs(ends.upper) >= FURTHEST, ends.exact)
    fitted, middle = model.data.log_odds[rows], ends.at()
    return Intervals(
        *(
            np.select([lost, cells.exact], [usual, middle], own)
            for usual, own in ((fitted.lower, ends.lower), (fitted.upper, ends.upper))
        )
    )


def replicated(
    component: ModelDraws, draw: int, rng: np.random.Generator
) -> tuple[Floats, Sequence[PredictiveMargin]]:
    """Draw copula data like the fitted ones. The margins that give their steps come too."""
    model, covariates = component.model, component.model.covariates.rows
    law = CopulaLaw(component.drawn, draw, component.row(draw))
    simulator = law.simulator(rng, 1, False).at(covariates)
    w = uniforms(model.nobs, model.copula_spec.dim, rng)
    return simulator.dependence.replicate(simulator.sampler, w, covariates), simulator.margins
