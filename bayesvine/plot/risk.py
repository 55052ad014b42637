"""Forecast losses, and how forecasts fared."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..risk import Backtest, Forecast
from ..risk.forecasting import context_of
from ..support.display import counted
from .style import BLUE, GREY, ORANGE, RED, axes, chosen, concise_dates, label
from .threads import one_at_a_time


@one_at_a_time
def loss(forecast: Forecast, ax: Axes | None = None) -> Axes:
    """Draw the predictive distribution of the loss, with the VaR, the ES and their intervals.

    Parameters
    ----------
    forecast : Forecast
        Its highest level is drawn.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    shares = (
        context_of(forecast).returns != "linear"
        and abs(context_of(forecast).lines["value"].sum() - 1) < 1e-9
    )
    ax = draw_loss(forecast, axes(ax, 8, 3.6), ("{:.2%}" if shares else "{:.3g}").format, shares)
    steps = counted(forecast.horizon, "step")
    ax.set(xlabel=f"Loss over {steps}", ylabel="Density (log scale)", yscale="log")
    return ax


def draw_loss(
    forecast: Forecast, ax: Axes, write: Callable[[float], str], whole: float | None
) -> Axes:
    """Draw that with the figures as ``write`` has them, and the axis in percent of ``whole``."""
    level, unit = float(np.max(forecast.level)), whole or 1
    table, losses = forecast.summary().loc[level] / unit, forecast.losses / unit
    low, high = np.quantile(losses, [0.002, 1 - 0.05 * (1 - level)])
    drawn = table.drop(columns="mc_error").to_numpy()
    high = max(high, drawn[np.isfinite(drawn)].max())
    counts, edges = np.histogram(losses, 100, (low, high + 0.02 * (high - low) + 1e-300))
    ax.stairs(counts / (len(losses) * np.diff(edges)), edges, fill=True, color=BLUE, alpha=0.35)
    for (name, row), colour in zip(table.iterrows(), (ORANGE, RED), strict=True):
        text = f"{100 * level:g}% {name} {write(unit * row['value'])}"
        if "lower" in row:
            ax.axvspan(
                *np.minimum([row["lower"], row["upper"]], edges[-1]),
                color=colour,
                alpha=0.2,
                linewidth=0,
            )
            text += f" ({write(unit * row['lower'])} to {write(unit * row['upper'])})"
        if np.isfinite(row["value"]):
            ax.axvline(row["value"], color=colour, label=text)
        else:
            ax.plot([], color=colour, label=text)
    if whole:
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    columns = 1 + (ax.figure.bbox.width > 7 * ax.figure.dpi)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False)
    return ax


@one_at_a_time
def backtest(
    result: Backtest, model: str | None = None, level: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw each day's loss under its VaR and ES, and mark the exceedances.

    Parameters
    ----------
    result : Backtest
        The backtest.
    model : str, optional
        Which model; by default the first.
    level : float, optional
        Which level; by default the highest.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    if not isinstance(result, Backtest):
        raise TypeError("Pass the backtest of one portfolio; from several, result[name].")
    models, levels = (list(result.var.columns.unique(k)) for k in (0, 1))
    (model,) = chosen(model, models, 1, "model")
    (level,) = chosen(level and [level], [max(levels), *levels], 1, "level")
    ax, losses, hits = axes(ax, 10, 3.8), result.losses, result.exceedances[model, level]
    ax.plot(losses.index, losses, ".", color=GREY, markersize=2.5, alpha=0.6, label="Loss")
    ax.plot(
        losses.index,
        result.var[model, level],
        color=BLUE,
        linewidth=1,
        label=f"{100 * level:g}% VaR",
    )
    ax.plot(losses.index, result.es[model, level], color=ORANGE, linewidth=0.7, label="ES")
    expected = (1 - level) * (result.var[model, level] + losses).count()
    text = f"{hits.sum()} exceedances, {expected:.1f} expected"
    ax.plot(losses.index[hits], losses[hits], "x", color=RED, markersize=5, label=text)
    ax.set_ylabel(f"Loss ({label(model)})")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    concise_dates(ax, losses.index)
    return ax
