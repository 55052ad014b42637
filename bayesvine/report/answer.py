"""What a manager reads: the answer in a sentence, and the risk behind it."""

from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..plot.risk import draw_loss
from ..plot.style import axes
from ..risk import Forecast
from ..risk.forecasting import context_of
from ..support.display import counted
from ..vines.vine import Vine
from . import wording
from .markup import element, holding, paragraph, picture, table
from .wording import Amounts, Calendar, level, percent, plain

_MEASURES = {"VaR": "Value at risk", "ES": "Expected shortfall"}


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
        f"These are the value at risk and the expected shortfall. {amounts.basis}",
    ]


def scope(fit: Fit) -> str:
    """Say what a model covers."""
    mixture = mixture_of(fit)
    said = f"The model covers {wording.series(mixture.columns)}."
    if (later := mixture.model.appended_rows) is not None:
        said += f" It has been moved past {counted(len(later.values), 'later row')}."
    if isinstance(vine := fit.copula, Vine) and vine.pairs:
        edge = max(vine.structure.trees[0], key=lambda edge: abs(vine.pairs[edge].tau))
        tau = plain(vine.pairs[edge].tau)
        said += f" The strongest link is between {wording.link(edge)} (Kendall's tau {tau})."
    return said


def _range(row: pd.Series, write: Any) -> str:
    return f"{write(row['lower'])} to {write(row['upper'])}"


def tiles(forecast: Forecast, amounts: Amounts) -> str:
    """Return the two headline figures."""
    highest, found = float(np.max(forecast.level)), []
    for name, row in forecast.summary().loc[highest].iterrows():
        parts = [
            element("div", f"{_MEASURES[str(name)]} ({name}) at {level(highest)}"),
            element("strong", amounts.share(row["value"])),
        ]
        if amounts.base is not None and np.isfinite(row["value"]):
            parts.append(element("span", amounts.money(row["value"])))
        if "lower" in row:
            ends = f"{level(forecast.prob)} interval: {_range(row, amounts.share)}"
            parts.append(element("div", ends, "aside"))
        found.append(holding("div", parts))
    return holding("div", found, "tiles")


def risk(forecast: Forecast, amounts: Amounts) -> list[str]:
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


def _positions(forecast: Forecast, amounts: Amounts) -> list[str]:
    highest, money = float(np.max(forecast.level)), amounts.base is not None
    parts = forecast.contributions
    parts = parts[highest] if isinstance(parts, pd.DataFrame) else parts
    total = parts.sum() if np.isfinite(parts).all() and parts.sum() > 0 else np.nan
    held = [
        one
        for one in zip(parts.index, context_of(forecast).exposures, parts, strict=True)
        if one[1]
    ]
    rows = [
        [name, percent(size / amounts.base) if amounts.base else plain(size), amounts.share(part)]
        + [amounts.money(part)] * money
        + [percent(part / total)]
        for name, size, part in sorted(held, key=lambda one: -one[2])
    ]
    return [
        element("h3", "Where the risk comes from"),
        paragraph(
            f"Each position's average loss in the worst {level(1 - highest)} of outcomes. Together "
            "they make the expected shortfall, and a negative one is a hedge."
        ),
        table(["Position", "Weight", "Loss", *["In money"] * money, "Share of risk"], rows),
    ]
