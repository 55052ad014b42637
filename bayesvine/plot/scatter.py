"""The data against a model's contours."""

import textwrap
from itertools import combinations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy import special

from ..compiler.scales import Scale
from ..fits.fit import Fit, mixture_of
from ..gof.arguments import named_as
from ..multivariate.copula import spec_of
from ..numerics.random import Seed
from ..tables.frames import TableLike
from ..tables.schema import Schema
from ..vines.vine import as_copula
from .contours import contours
from .style import BLUE, GREY, chosen, label
from .threads import one_at_a_time

_LIMITS = -4.2, 4.2


@one_at_a_time
def pairs(model: Any, u: TableLike | None = None, variables: Any = None, seed: Seed = 0) -> Figure:
    """Draw each pair of the data as normal scores, with contours of the model's density.

    The contours hold 50, 90 and 99% of the model's probability, and come from simulation.

    Parameters
    ----------
    model : fit or copula
        The model.
    u : DataFrame or array, optional
        Copula data; by default a fit's own.
    variables : sequence, optional
        Which to draw; by default the first 15.
    seed : int or numpy.random.Generator
        The source of randomness.

    Returns
    -------
    Figure
    """
    top_component = mixture_of(model).top_component if isinstance(model, Fit) else None
    copula, z = as_copula(model) if top_component is None else top_component.model.copula, None
    if u is not None:
        z = special.ndtri(spec_of(copula).read(named_as(model, u)).values)
    elif top_component is not None:
        z = top_component.model.scores(Scale.NORMAL, top_component.centre)
    known = own = tuple(copula.variables)
    if isinstance(model, Fit):
        model_spec = mixture_of(model).model
        known = model_spec.column_variables
        if variables is not None:
            wanted = [variables] if isinstance(variables, str) else list(variables)
            variables = model_spec.variables_for(wanted, "variables")
    levels = () if top_component is None else top_component.model.table.unordered
    ordered = [name for j, name in enumerate(own) if j not in levels]
    columns = Schema(own).positions(
        chosen(variables, ordered if ordered[1:] else list(own), 15, "variables"), "variables"
    )
    names = [known[j] for j in columns]
    count = len(names) - 1
    if not count:
        raise ValueError("A pairs plot needs at least 2 variables.")
    rng = np.random.default_rng(seed)
    sample = copula.simulate if top_component is None else top_component.copula_sample
    draws = special.ndtri(np.asarray(sample(min(2**17, 2**23 // copula.dim), rng)))
    side, font = min(2.2 * count + 1, 15), 9 if count < 8 else 7
    figure = plt.figure(figsize=(side, side))
    margin = 0.95 / side
    grid = figure.add_gridspec(
        count, count, left=margin, bottom=margin, right=0.99, top=0.99, wspace=0.06, hspace=0.06
    )
    for a, b in combinations(range(count + 1), 2):
        ax, pair = figure.add_subplot(grid[b - 1, a]), [columns[a], columns[b]]
        if z is not None:
            ax.scatter(
                z[:, pair[0]],
                z[:, pair[1]],
                s=5 if count < 8 else 1,
                color=GREY,
                alpha=0.45,
                linewidths=0,
                rasterized=True,
            )
        ax.contour(*contours(draws[:, pair], (0.5, 0.9, 0.99)), colors=BLUE, linewidths=0.9)
        ax.set(
            xlim=_LIMITS,
            ylim=_LIMITS,
            xticks=[-2, 0, 2] * (b == count),
            yticks=[-2, 0, 2] * (a == 0),
        )
        ax.tick_params(labelsize=font - 1)
        for shown, name, write in (
            (b == count, names[a], ax.set_xlabel),
            (a == 0, names[b], ax.set_ylabel),
        ):
            if shown:
                lines = textwrap.wrap(label(name, 42).replace(r"\$", "$"), 24 if count < 8 else 15)
                write("\n".join(map(label, lines)), fontsize=font)
    if count > 1:
        more = f"\nThe first {len(names)} of {copula.dim} variables" * (
            variables is None and copula.dim > 15
        )
        figure.text(
            0.98,
            0.98,
            f"Dots: data, as normal scores\nLines: 50, 90 and 99% of the model{more}",
            ha="right",
            va="top",
        )
    return figure
