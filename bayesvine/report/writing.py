"""Assemble the report."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from .. import __version__, plot
from ..averaging.fit import VineAverage
from ..copulas import Nested
from ..fits.average import Average
from ..fits.comparison import compare_estimates
from ..fits.fit import Fit, ensemble_of
from ..fits.posterior import Posterior, run_of
from ..risk import Forecast
from ..storage.files import PathLike, write_text
from ..support.display import Block, as_html, blocks_of, counted, printable
from ..tables.dates import dates_of
from ..vines.vine import Vine
from .holdout import held_out


def write_report(
    path: PathLike,
    fits: Fit | Mapping[str, Fit],
    forecast: Forecast | None = None,
    *,
    title: str = "Copula model",
    notes: Iterable[str] = (),
    scores: pd.DataFrame | bool = True,
) -> None:
    """Write one HTML file that needs no other: the answer and any warnings, then the details.

    Parameters
    ----------
    path : path
        The file.
    fits : fit or mapping
        One fit, or several of one model by name, as for `compare_estimates`. The last is described.
    forecast : Forecast, optional
        The risk to lead with.
    title : str
        The heading.
    notes : sequence of str
        More warnings to show, such as those from reading the data.
    scores : bool or DataFrame
        Whether to refit the copula without a quarter of the rows, and score it on those beside a
        Student copula and independence; or a table from `cross_validate` to show instead.
    """
    named = dict(fits) if isinstance(fits, Mapping) else {getattr(fits, "method", "fit"): fits}
    estimates, fit = compare_estimates(**named), list(named.values())[-1]
    cautions = [*notes, *(text for one in named.values() for text in one.warnings)]
    cautions = list(dict.fromkeys([*cautions, *(forecast._warnings if forecast else ())]))
    parts = [f'<div class="answer">{"".join(map(_html, answer(fit, forecast)))}</div>']
    if cautions:
        items = "".join(f"<li>{escape(printable(text))}</li>" for text in cautions)
        heading = "<p><strong>Read before relying on this</strong></p>"
        parts.append(f'<div class="warnings">{heading}<ul>{items}</ul></div>')
    else:
        parts.append(_html("The fit converged, and gave no warnings."))
    if forecast is not None:
        picture = _picture(lambda: plot.loss(forecast), "The distribution of the loss")
        parts += ["<h2>Risk</h2>", picture, *map(_html, blocks_of(forecast))]

    if isinstance(fit, Average):
        note = f"The dependence and the margins below are those of {fit.weights.idxmax()}."
        parts += ["<h2>Average</h2>", *map(_html, [fit.weights.to_frame("weight"), note])]
    if isinstance(fit, VineAverage):
        title_line, table = blocks_of(fit)[:2]
        picture = _picture(lambda: plot.edges(fit), "The probabilities of edges and families")
        note = (
            "The weights of the structures come from stacking, and are not posterior "
            "probabilities. The trees and the contours below are those of the likeliest member."
        )
        parts += [
            "<h2>Average of vines</h2>",
            _html(title_line),
            _html(table),
            picture,
            _html(note),
        ]
    if scores is not False:
        parts += [
            "<h2>Held-out rows</h2>",
            *map(_html, held_out(fit) if scores is True else [scores]),
        ]
    copula = fit.copula
    parts.append("<h2>Dependence</h2>")
    if isinstance(copula, Nested) or (isinstance(copula, Vine) and copula.pairs):
        draw = plot.nested if isinstance(copula, Nested) else plot.trees
        parts.append(_picture(lambda: draw(copula), "The structure of the copula"))
    parts += [
        _picture(lambda: plot.pairs(fit), "The data against the model"),
        *map(_html, blocks_of(copula)),
    ]
    dependence = ensemble_of(fit).leader.predictor.dependence
    parts += map(_html, dependence.notes())
    if not (dependence.static or isinstance(fit, Average)) and dependence.moving_edges():
        parts.append(_picture(lambda: plot.edge_tau(fit), "Kendall's tau through time"))
    if len(estimates):
        picture = _picture(lambda: plot.intervals(**named), "Estimates and intervals")
        parts += ["<h2>Estimates</h2>", picture, _html(side_by_side(estimates))]
    margins = [f"{name}: {margin!r}" for name, margin in fit.margins.items()]
    meaning = (
        "A p-value under 0.01 says that a margin leaves a pattern in time, or has the wrong shape."
    )
    parts += ["<h2>Margins</h2>", *map(_html, [meaning, fit.margin_checks(), *margins])]
    if isinstance(fit, Posterior) and fit.method == "nuts" and len(estimates):
        picture = _picture(lambda: plot.trace(fit), "The chains")
        parts += [
            "<h2>Sampler</h2>",
            _html(f"{run_of(fit).health()}. The slowest parameters:"),
            picture,
        ]
    page = Template((files(__package__) / "page.html").read_text("utf-8"))
    write_text(
        path,
        page.substitute(title=escape(printable(title)), body="\n".join(parts), version=__version__),
    )


def answer(fit: Fit, forecast: Forecast | None) -> list[str]:
    """Say the result in plain words."""
    index = ensemble_of(fit).data.index
    dates = index if isinstance(index, pd.DatetimeIndex) else dates_of(index)
    known = dates is not None and dates.notna().any()
    span = f", {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if known else ""  # type: ignore[union-attr]
    lines = [
        f"The model covers {len(ensemble_of(fit).columns)} columns and {fit.nobs:,} rows{span}."
    ]
    if (later := ensemble_of(fit).leader.predictor.sequel) is not None:
        lines[0] += f" It has been moved past {counted(len(later.values), 'later row')}."
    if isinstance(vine := fit.copula, Vine) and vine.pairs:
        edge = max(vine.structure.trees[0], key=lambda edge: abs(vine.pairs[edge].tau))
        lines[0] += (
            f" The strongest link is between {edge[0]} and {edge[1]} "
            f"(Kendall's tau {vine.pairs[edge].tau:.2f})."
        )
    if forecast is None:
        return lines
    level = float(np.max(forecast.level))
    table, share = forecast.summary().loc[level], forecast._in_shares

    def said(row: pd.Series) -> str:
        def amount(value: float) -> str:
            if np.isinf(value):
                return "infinity"
            return f"{100 * value:.3g}%" if share else f"{value:.4g}"

        ends = (
            f"; {100 * forecast.prob:g}% interval {amount(row['lower'])} to {amount(row['upper'])}"
            if "lower" in row
            else ""
        )
        name = "value at risk" if row.name == "VaR" else "expected shortfall"
        return f"{amount(row['value'])} ({name}{ends})"

    steps = "the next step" if forecast.horizon == 1 else f"the next {forecast.horizon} steps"
    beyond = f"If it does, it loses on average {said(table.loc['ES'])}."
    if np.isinf(table.loc["ES", "value"]):
        beyond = "The loss beyond that has no mean: the expected shortfall is infinite."
    risk = (
        f"Over {steps}, there is a {100 * (1 - level):.3g}% chance that the portfolio loses more "
        f"than {said(table.loc['VaR'])}. {beyond}"
    )
    return [risk, *lines]


def side_by_side(estimates: pd.DataFrame) -> pd.DataFrame:
    """Fold the table of `compare_estimates` into one column of text for each fit."""

    def cell(value: float, lower: float, upper: float) -> str:
        ends = "no interval" if np.isnan(lower) else f"{lower:.3g}, {upper:.3g}"
        return f"{value:.3g} ({ends})"

    columns = {}
    for k, name in enumerate(estimates.columns[::3]):
        rows = estimates.iloc[:, 3 * k : 3 * k + 3].to_numpy()
        columns[name.upper() if name in ("mle", "map") else name] = [cell(*row) for row in rows]
    return pd.DataFrame(columns, estimates.index)


def _html(block: Block) -> str:
    return (
        as_html(printable(block))
        if isinstance(block, str)
        else f'<div class="table">{as_html(block)}</div>'
    )


def _picture(draw: Callable[[], Any], description: str) -> str:
    """Return an image whose text the browser sets, with its own fonts for any script."""
    buffer = io.BytesIO()
    with (
        plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesvine"}),
        plt.ioff(),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = draw().figure
        try:
            figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None})
        finally:
            plt.close(figure)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{encoded}">'
