"""What a manager reads: the answer in a sentence, and the risk behind it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..fits.classes import ClassFit
from ..fits.fit import Fit, mixture_of
from ..plot.risk import draw_loss
from ..plot.style import axes
from ..risk import Forecast
from ..risk.forecasting import assumptions_of, breakdowns_of, context_of
from ..support.display import counted
from ..tables.frames import is_unnamed
from ..vines.vine import Vine
from . import wording
from .markup import PagePart, Tile, heading, paragraph, part, picture, table
from .wording import Amounts, Calendar, level, percent, plain

_MEASURES = {"VaR": "Value at risk", "ES": "Expected shortfall"}
_METHODS = {
    "mle": "Maximum likelihood",
    "map": "Posterior mode",
    "laplace": "Bayesian, approximate",
    "bootstrap": "Bayesian bootstrap",
    "average": "Average of models",
}


def answer(fit: Fit, forecast: Forecast, amounts: Amounts) -> list[str]:
    """Say the risk at the highest level in plain words, and then what its figures refer to."""
    highest = float(np.max(forecast.level))
    var, es = forecast.summary().loc[highest]["value"]
    beyond = f"If it does, it loses {amounts.both(es)} on average."
    if np.isinf(es):
        beyond = "The loss beyond that has no mean: the expected shortfall is infinite."
    given = context_of(forecast).given
    stress = f", in a stress scenario for {wording.series(given)}" * bool(given)
    return [
        f"Over {Calendar.of(fit).ahead(forecast.horizon)}{stress}, there is a "
        f"{level(1 - highest)} chance that the portfolio loses more than {amounts.both(var)}. "
        f"{beyond}",
        " ".join(
            [
                "These are the value at risk and the expected shortfall.",
                amounts.basis,
                *assumptions_of(forecast),
            ]
        ),
    ]


def scope(fit: Fit) -> str:
    """Say what a model covers."""
    mixture = mixture_of(fit)
    said = f"The model covers {wording.series(mixture.columns)}."
    if (later := mixture.model.appended_rows) is not None:
        said += f" It has been moved past {counted(len(later.values), 'later row')}."
    if isinstance(fit, ClassFit):
        said += f" It is a mixture of {counted(len(fit.weights), 'group')} of rows."
    elif isinstance(vine := fit.copula, Vine) and vine.pairs:
        edge = max(vine.structure.trees[0], key=lambda edge: abs(vine.pairs[edge].tau))
        tau = plain(vine.pairs[edge].tau)
        pair = "columns " * is_unnamed(vine.variables) + wording.link(edge)
        said += f" The strongest link is between {pair} (Kendall's tau {tau})."
    return said


def _range(row: pd.Series, write: Any) -> str:
    return f"{write(row['lower'])} to {write(row['upper'])}"


def tiles(forecast: Forecast, amounts: Amounts) -> PagePart:
    """Return the two headline figures."""
    highest, found = float(np.max(forecast.level)), []
    for name, row in forecast.summary().loc[highest].iterrows():
        money = amounts.base is not None and np.isfinite(row["value"])
        found.append(
            Tile(
                f"{_MEASURES[str(name)]} ({name}) at {level(highest)}",
                amounts.share(row["value"]),
                amounts.money(row["value"]) if money else "",
                f"{level(forecast.prob)} interval: {_range(row, amounts.share)}"
                if "lower" in row
                else "",
            )
        )
    return part("tiles", each=found)


def opening(fit: Fit, forecast: Forecast, amounts: Amounts) -> list[PagePart]:
    """Return the answer, its figures, and what they rest on."""
    said, basis = answer(fit, forecast, amounts)
    return [
        paragraph(said, "answer"),
        tiles(forecast, amounts),
        paragraph(f"{basis} {scope(fit)}", "aside"),
    ]


def risk(forecast: Forecast, amounts: Amounts) -> list[PagePart]:
    """Return the distribution of the loss, its measures, and each position's part."""
    summary, money = forecast.summary(), amounts.base is not None
    uncertain = "lower" in summary
    headings = ["Measure", "Loss", *["In money"] * money]
    headings += [f"{level(forecast.prob)} interval"] * uncertain
    rows = [
        [f"{_MEASURES[name]} at {level(at)}", amounts.share(row["value"])]
        + [amounts.money(row["value"])] * money
        + ([_range(row, amounts.share)] if uncertain else [])
        for (at, name), row in summary.iterrows()  # type: ignore[has-type,misc]
    ]
    meaning = (
        "The interval shows how far the true figure may lie from this one, because the model was "
        "estimated from limited data."
        if uncertain
        else "These figures take the estimated model as exact, so they have no intervals."
    )

    def draw() -> Any:
        ax = draw_loss(forecast, axes(None, 5.6, 2.9), amounts.share, amounts.base)
        ax.set(yticks=[], xlabel="Loss (gains are negative)")
        ax.locator_params("x", nbins=6)
        ax.spines["left"].set_visible(False)
        return ax

    caption = f"How likely each loss is, from {len(forecast.losses):,} simulated outcomes."
    return [
        picture(draw, caption),
        table(headings, rows),
        paragraph(meaning),
        *_positions(forecast, amounts),
    ]


def _positions(forecast: Forecast, amounts: Amounts) -> list[PagePart]:
    highest, money = float(np.max(forecast.level)), amounts.base is not None
    total = forecast.breakdown()["es"].sum()
    total = total if 0 < total < np.inf else np.nan

    def rows(by: str) -> Iterator[list[Any]]:
        parts = forecast.breakdown(by).sort_values("es", ascending=False, kind="stable")
        for name, size, var, es in parts[(parts != 0).any(axis=1)].itertuples():
            weight = percent(size / amounts.base) if amounts.base else plain(size)
            losses = [amounts.share(var), amounts.share(es), *[amounts.money(es)] * money]
            yield [name, weight, *losses, percent(es / total)]

    headings = ["Weight", "Part of VaR", "Part of ES", *["In money"] * money, "Share of ES"]
    return [
        heading("Where the risk comes from"),
        paragraph(
            "Each position's average loss when the portfolio loses its value at risk, and in the "
            f"worst {level(1 - highest)} of outcomes. They add up to those two figures, and a "
            "negative one is a hedge."
        ),
        *(table([by.title(), *headings], rows(by)) for by in breakdowns_of(forecast)[::-1]),
    ]


def facts(fit: Fit, forecast: Forecast | None, seed: int | None = None) -> PagePart:
    """Return what a reader needs to repeat the run."""
    span, size = Calendar.of(fit), f"{fit.nobs:,} rows of {len(mixture_of(fit).columns)} columns"
    found = {
        "Data": size + f", {span.first} to {span.last}" * bool(span.first),
        "Method": _METHODS.get(getattr(fit, "method", ""), "Bayesian"),
    }
    if forecast is not None:
        seed = context_of(forecast).seed if seed is None else seed
        found["Drift"] = "As fitted" if context_of(forecast).drift else "Zero"
    found |= {
        "Version": f"bayesvine {__version__}",
        "Seed": "not recorded" if seed is None else str(seed),
    }
    return part("facts", each=found)
