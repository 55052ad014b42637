"""Estimates, draws, and their paths through time."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ..fits.comparison import compare_estimates
from ..fits.fit import Fit, mixture_of
from ..fits.posterior import Posterior, run_of
from ..support.arviz_compat import ARVIZ_1, inference_data
from ..support.filters import ignoring
from ..vines.edge import Edge
from .style import BLUE, COLOURS, axes, chosen, concise_dates, label, parameter_label
from .threads import one_at_a_time


@one_at_a_time
def intervals(*, prob: float = 0.9, parameters: Any = None, **fits: Fit) -> Figure:
    """Draw the estimates and intervals of several fits of one model, a panel for each kind.

    Parameters
    ----------
    prob : float
        The coverage of the intervals.
    parameters : sequence of str, optional
        Which to draw; by default the first 150.
    **fits : Estimate or Posterior
        As for `compare_estimates`.

    Returns
    -------
    Figure
    """
    table = compare_estimates(prob=prob, **fits)
    table = table.loc[chosen(parameters, list(table.index), 150, "parameters")]
    names = table.columns[::3]
    if table.empty:
        raise ValueError("This model has no parameters to draw.")
    kinds = [
        name.rpartition(":")[2].partition("[")[0] + " shift" * name.endswith("]")
        for name in table.index
    ]
    panels = dict(list(table.groupby(np.array(kinds), sort=False)))
    heights = [len(panel) + 0.5 for panel in panels.values()]
    size = 9, 0.08 * (len(names) + 1.2) * sum(heights) + 0.6 * len(heights) + 0.4
    figure, grid = plt.subplots(
        len(panels), figsize=size, height_ratios=heights, squeeze=False, layout="constrained"
    )
    for ax, (kind, panel) in zip(grid[:, 0], panels.items(), strict=True):
        # Degrees of freedom run off to infinity; what is beyond 200 is drawn at the edge.
        axes(ax, 0, 0)
        panel, rows = panel.clip(upper=200) if kind == "nu" else panel, np.arange(len(panel))
        for k, name in enumerate(names):
            y = rows + 0.7 * ((k + 0.5) / len(names) - 0.5)
            colour = COLOURS[k % len(COLOURS)]
            ax.hlines(y, panel[f"{name}_lower"], panel[f"{name}_upper"], colour, linewidth=1.5)
            ax.plot(panel[name], y, "o", color=colour, markersize=3.5)
        ax.set_yticks(
            rows,
            [parameter_label(name.removesuffix(f":{kind}")) for name in panel.index],
            fontsize=8,
        )
        ax.set(ylim=(len(panel) - 0.4, -0.6), xscale="log" if kind == "nu" else "linear")
        ax.set_title(
            label(kind) + " (drawn up to 200)" * bool(kind == "nu" and panel.max(axis=None) == 200),
            loc="left",
            fontsize=10,
        )
        if kind == "nu":
            ax.xaxis.set(
                major_locator=LogLocator(subs=(1, 2, 3, 5)),
                major_formatter=ScalarFormatter(),
                minor_formatter=NullFormatter(),
            )
        ax.grid(axis="x", color="0.92")
    legend = [label(name) for name in names]
    title = f"Estimates with {100 * prob:g}% intervals"
    figure.legend(
        grid[0, 0].lines,
        legend,
        loc="outside upper right",
        ncols=len(names),
        title=title,
        frameon=False,
    )
    return figure


def _arviz_figure(function: str, data: Any, count: int) -> Figure:
    import arviz as az

    draw, layout = getattr(az, function), {"layout": "constrained"}
    if ARVIZ_1:
        size = {"figsize": (10, 2.2 * math.ceil(count / 2) + 0.3)}
        drawn = draw(data, backend="matplotlib", col_wrap=2, figure_kwargs=size | layout)
        return drawn.viz["figure"].item()
    grid = {"grid": (count, 1)} if function == "plot_rank" else {}
    drawn = draw(
        data, figsize=(10, 1.6 * count + 0.5), backend="matplotlib", backend_kwargs=layout, **grid
    )
    return np.ravel(drawn)[0].figure


def _by_arviz(function: str, posterior: Posterior, parameters: Any) -> Figure:
    if not isinstance(posterior, Posterior) or not posterior.parameter_names:
        raise ValueError("Pass a posterior that has parameters, from model.sample().")
    worst = posterior.summary().sort_values("ess_bulk").index.tolist()
    names = chosen(parameters, worst, 6, "parameters")
    chains = [
        run_of(posterior).chains[..., posterior.parameter_names.index(name)] for name in names
    ]
    coords = {"chain": range(len(chains[0])), "draw": range(chains[0].shape[1])}
    # ArviZ gives some characters in a name a meaning, so the titles are put on afterwards.
    data = inference_data(
        {
            "posterior": xr.Dataset(
                {f"p{k}": (tuple(coords), x) for k, x in enumerate(chains)}, coords
            )
        }
    )
    # Only ArviZ can act on what Matplotlib and xarray say of its calls to them.
    with ignoring("", DeprecationWarning, FutureWarning):
        figure = _arviz_figure(function, data, len(names))
    titles = {f"p{k}": parameter_label(name) for k, name in enumerate(names)}
    for ax in figure.axes:
        ax.set_title(titles.get(ax.get_title(), titles.get(ax.get_ylabel(), "")), fontsize=9)
        ax.set_ylabel("" if ax.get_ylabel() in titles else ax.get_ylabel(), fontsize=8)
        ax.xaxis.label.set_fontsize(8)
        ax.tick_params(labelsize=8)
    return figure


@one_at_a_time
def trace(posterior: Posterior, parameters: Any = None) -> Figure:
    """Draw the chains, through ArviZ.

    Parameters
    ----------
    posterior : Posterior
        The sampler's raw draws are shown.
    parameters : sequence of str, optional
        Which to draw; by default the six with the smallest effective sample size.

    Returns
    -------
    Figure
    """
    return _by_arviz("plot_trace", posterior, parameters)


@one_at_a_time
def ranks(posterior: Posterior, parameters: Any = None) -> Figure:
    """Draw each chain's ranks among all the draws, through ArviZ. Mixed chains look alike.

    Parameters
    ----------
    posterior, parameters
        As for `trace`.

    Returns
    -------
    Figure
    """
    return _by_arviz("plot_rank", posterior, parameters)


@one_at_a_time
def rolling(paths: Any, parameters: Any = None) -> Figure:
    """Draw the paths of parameters over rolling fits.

    Parameters
    ----------
    paths : DataFrame or Backtest
        From `risk.rolling_fits`; or a backtest, whose first method is drawn.
    parameters : sequence of str, optional
        Which to draw; by default the first 12.

    Returns
    -------
    Figure
    """
    paths = (
        next(iter(paths.values())) if isinstance(paths, Mapping) else paths
    )  # all share the fits
    table = paths if isinstance(paths, pd.DataFrame) else paths.parameters
    if table.columns.empty:
        raise ValueError("There are no parameters to draw.")
    table = table[table.columns[0][0]] if table.columns.nlevels > 1 else table
    names = chosen(parameters, list(table.columns), 12, "parameters")
    figure, panels = _panels(len(names))
    for ax, name in zip(panels, names, strict=True):
        is_nu = str(name).endswith("nu")
        ax.plot(table.index, table[name].clip(upper=200 if is_nu else None), color=BLUE)
        ax.set_title(
            parameter_label(name, 54)
            + " (drawn up to 200)" * bool(is_nu and table[name].max() > 200),
            loc="left",
            fontsize=9,
        )
        concise_dates(ax, table.index)
    return figure


@one_at_a_time
def edge_tau(fit: Fit, edges: Any = None, *, prob: float = 0.9) -> Figure:
    """Draw the path of Kendall's tau on some edges, with a posterior's band.

    Parameters
    ----------
    fit : Estimate or Posterior
        A fit whose dependence is dynamic, or varies.
    edges : edge or list of edges, optional
        By default the first eight that move, tree by tree.
    prob : float
        The probability inside the bands.

    Returns
    -------
    Figure
    """
    if edges is None:
        model = mixture_of(fit).model
        names = dict(zip(model.copula_spec.variables, model.column_variables, strict=True))
        edges = [Edge(map(names.get, edge)) for edge in model.dependence.moving_edges()[:8]]
    if not (edges := [edges] if isinstance(edges, str | tuple) else list(edges)):
        raise ValueError("There is no path to draw. Pass dynamic=True or varying= to Model.")
    paths = [fit.edge_tau(edge, prob=prob) for edge in edges]
    figure, panels = _panels(len(edges))
    for ax, edge, path in zip(panels, edges, paths, strict=True):
        x = path.index if path.index.dtype.kind in "iufM" else pd.RangeIndex(len(path))
        if "lower" in path:
            ax.fill_between(x, path["lower"], path["upper"], color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(x, path.iloc[:, 0], color=BLUE, linewidth=0.9)
        name = edge if isinstance(edge, str) else Edge(edge)
        ax.set_title(parameter_label(name, 54), loc="left", fontsize=9)
        concise_dates(ax, x)
    band = f", with {100 * prob:g}% bands" * ("lower" in paths[0])
    figure.supylabel(f"Kendall's tau{band}", fontsize=9)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with two columns of panels for paths in time."""
    rows = math.ceil(count / 2)
    figure = plt.figure(figsize=(10, 1.7 * rows + 0.3), layout="constrained")
    panels = [axes(figure.add_subplot(rows, min(count, 2), k + 1), 0, 0) for k in range(count)]
    for ax in panels:
        ax.tick_params(labelsize=8)
    return figure, panels
