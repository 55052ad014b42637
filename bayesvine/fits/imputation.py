"""The values that a posterior gives to missing and censored cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..intervals.proposals import proposals_for
from ..likelihood.rows import IntervalRows
from ..numerics.arrays import Floats
from ..numerics.random import inside
from ..numerics.scales import Scale, convert
from ..predictive.component import Component
from .run import Run

_STORED = "x_place"  # where NUTS leaves each cell's place in its interval, if it sampled them
_CANDIDATES, _BURN_IN = 8, 20


def imputed_cells(component: Component, run: Run) -> pd.DataFrame:
    """Return a row for each draw, and a column for each cell that is not exact."""
    predictor, values = component.predictor, component.values
    margins = predictor.margins
    cells, (rows, columns) = margins.cells, np.nonzero(~margins.cells.exact)
    u, x = np.empty((2, len(values), len(rows)))
    for k, tilts in enumerate(_tilts(component, run) if len(rows) else ()):
        log_odds = margins.at(predictor.by_column(values[k]))[1]
        u[k] = special.expit(log_odds[rows, columns].at(tilts))
    for j in np.unique(columns):
        own = columns == j
        index = np.repeat(np.arange(len(values)), own.sum())
        walker = margins.marginals[j].walker(
            values[:, predictor.slices[j]], index, cells.column(j), None
        )
        x[:, own] = walker.shock(inside(u[:, own].ravel())).reshape(len(values), -1)
        if margins.marginals[j].discrete:
            # Under a margin that calibration has moved, a level can fall into the next step.
            seen = ~margins.hidden[rows[own], j]
            least = (
                np.floor(cells.lower[rows[own], j]) + 1
                if margins.grains[j].kind == "counts"
                else -np.inf
            )
            x[:, own] = np.where(seen, cells.upper[rows[own], j], np.maximum(x[:, own], least))
    # Interpolation, or a margin that calibration has moved, can overstep a cell's own limits.
    x = np.clip(x, np.nextafter(cells.lower[rows, columns], np.inf), cells.upper[rows, columns])
    labels = rows if predictor.data.index is None else predictor.data.index[rows]
    names = [predictor.data.columns[j] for j in columns]
    return pd.DataFrame(
        x, columns=pd.MultiIndex.from_arrays([labels, names], names=["row", "column"])
    )


def _tilts(component: Component, run: Run) -> Iterator[Floats]:
    """Yield, for each draw, the log-odds of every such cell's place in its interval."""
    predictor, values = component.predictor, component.values
    margins, rng = predictor.margins, np.random.default_rng(component.seed or 0)
    wide, group = (
        ~margins.cells.exact,
        run.groups["prior" if run.method == "prior" else "posterior"],
    )
    if _STORED in group:
        yield from special.logit(inside(group[_STORED].to_numpy().reshape(len(values), -1).copy()))
        return
    assert isinstance(predictor.rows, IntervalRows)
    centre = component.centre
    ends = margins.at(predictor.by_column(centre))[1]
    integrand = predictor.rows.integrand(component.marginals, ends, predictor.theta(centre))
    hidden = margins.hidden if predictor.rows.whole_steps else wide
    integrand = replace(integrand, open=hidden & (run.method != "prior"))
    groups = proposals_for(integrand, np.flatnonzero(integrand.open.any(axis=1)), rng)
    # Each row chooses by weight among its last value and fresh candidates. That leaves its law,
    # given the rest of the row, as it is.
    states = [own.draw(np.arange(len(own.rows)), 1)[0][:, 0] for own in groups]
    for k in range(-_BURN_IN, len(values)):
        draw, tilts = values[max(k, 0)], rng.logistic(size=wide.shape)
        ends = margins.at(predictor.by_column(draw))[1]
        integrand = replace(integrand, ends=ends, theta=predictor.theta(draw))
        for own, state in zip(groups, states, strict=True):
            which = np.arange(len(own.rows))
            y, log_weights = own.beside(state, _CANDIDATES)
            nodes = own.nodes(integrand, which, y, log_weights)
            heights = integrand.terms(nodes).reshape(log_weights.shape) + log_weights
            state[:] = y[which, np.argmax(heights + rng.gumbel(size=heights.shape), axis=1)]
            tilts[own.rows[:, None], own.columns] = convert(state, Scale.NORMAL, Scale.LOGIT)
        if k >= 0:
            yield tilts[wide]
