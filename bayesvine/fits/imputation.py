"""The values that a posterior gives to missing and censored cells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ..multivariate.cells.completion import CompletionChain
from ..numerics.intervals import Intervals
from ..numerics.random import inside
from ..prediction.fitted_rows import fitted_ends, fitted_margins
from ..prediction.margin import PredictiveMargin
from ..prediction.model_draws import ModelDraws
from ..support.arrays import Floats
from ..support.messages import working
from .run import Run

_STORED = "x_place"  # where NUTS leaves each cell's place in its interval, if it sampled them


def imputed_cells(component: ModelDraws, run: Run) -> pd.DataFrame:
    """Return a row for each draw, and a column for each cell that is not exact."""
    model, count = component.model, len(component.values)
    cells = model.data.cells
    rows, columns = np.nonzero(~cells.exact)
    x = np.empty((count, len(rows)))
    with working("Imputing", count) as advance:
        for k, (margins, z) in enumerate(_completions(component, run) if len(rows) else ()):
            for j in np.unique(columns):
                x[k, columns == j] = margins[j].quantile(z[:, j])[rows[columns == j]]
            advance()
    for j in np.unique(columns):
        # A draw's margin may end before a cell, or rounding may step over one of its limits.
        own, discretisation = cells[rows[columns == j], j], model.margins.discretisations[j]
        x[:, columns == j] = np.clip(x[:, columns == j], *discretisation.extremes(own))
    labels = rows if model.data.table.index is None else model.data.table.index[rows]
    names = [model.columns[j] for j in columns]
    return pd.DataFrame(
        x, columns=pd.MultiIndex.from_arrays([labels, names], names=["row", "column"])
    )


def _under(component: ModelDraws, draw: int) -> tuple[list[PredictiveMargin], Intervals]:
    margins = fitted_margins(component.drawn, draw)
    return margins, fitted_ends(component.model, margins)


def _completions(
    component: ModelDraws, run: Run
) -> Iterator[tuple[list[PredictiveMargin], Floats]]:
    """Yield each draw's margins, and the log-odds of a table in which it has filled every cell."""
    model, values = component.model, component.values
    wide, rng = ~model.data.cells.exact, np.random.default_rng(component.seed or 0)
    if model.data.exact:  # the copula saw the gaps completed
        for k, seed in enumerate(rng.integers(1, 2**32, len(values)).tolist()):
            yield _under(component, k)[0], np.asarray(model.data.completion(seed))
        return
    group = run.groups["prior" if run.method == "prior" else "posterior"]
    if _STORED in group:
        places, positions = group[_STORED].to_numpy().reshape(len(values), -1), np.zeros(wide.shape)
        for k, own in enumerate(special.logit(inside(places.copy()))):
            (margins, ends), positions[wide] = _under(component, k), own
            yield margins, ends.at(positions)
        return
    yield from completed_tables(component, range(len(values)), rng, run.method != "prior")


def completed_tables(
    component: ModelDraws, draws: Sequence[int], rng: np.random.Generator, conditional: bool = True
) -> Iterator[tuple[list[PredictiveMargin], Floats]]:
    """Likewise under some draws, by a Markov chain; given each row's rest if ``conditional``."""
    model, centre = component.model, component.centre
    wide = ~model.data.cells.exact
    ends = model.data.at(model.by_column(centre))[1]
    integrand = model.rows.integrand(component.marginals, ends, model.theta(centre))
    hidden = model.data.hidden if model.rows.whole_steps else wide
    integrand = replace(integrand, open=hidden & conditional)
    chain = CompletionChain(integrand, rng)
    for draw in draws:
        margins, ends = _under(component, draw)
        steps = {j: margins[j].steps for j in integrand.steps}
        theta = model.theta(component.values[draw])
        yield margins, chain.completed(replace(integrand, ends=ends, steps=steps, theta=theta))
