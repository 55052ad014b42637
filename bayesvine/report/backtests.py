"""The page of a backtest."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..plot import risk as pictures
from ..plot.style import axes
from ..risk import Backtest, Backtests
from ..risk.backtests.record import span_of
from ..support.display import counted
from ..tables.frames import row_label
from . import checks
from .checks import Check
from .markup import PagePart, Tile, heading, paragraph, part, picture, section, table
from .wording import NOTHING, amount, level, method, plain, probability

_RIVALS = {
    "historical": "Historical simulation",
    "garch": "One GARCH",
    "gaussian": "Gaussian vine",
    "dcc": "Student DCC",
    "ewma": "EWMA",
    "ledger": "The ledger's forecasts",
    "average": "Average of vines",
    "posterior": "Posterior",
}
_TESTS = {
    "kupiec": ("Number of exceptions", "Kupiec", "Losses pass the VaR {} often as its level says."),
    "christoffersen": (
        "Their number and timing",
        "Christoffersen",
        "Exceptions {} the right rate without clusters.",
    ),
    "acerbi_szekely": ("Expected shortfall", "Acerbi and Székely", "The ES is {} low."),
}
_VERDICTS = {
    "kupiec": ("as", "not as"),
    "christoffersen": ("have", "do not have"),
    "acerbi_szekely": ("not too", "too"),
}
_REMEDY = "Compare the other models below, and look at what the listed days have in common."


def _name(model: str) -> str:
    return _RIVALS.get(model) or method(model)


def backtest_parts(
    result: Backtest | Backtests, notes: Iterable[str], currency: str
) -> list[PagePart]:
    """Return the verdict, the tests and the exceptions; of several portfolios, each in turn."""
    notes = list(map(str, notes))
    if isinstance(result, Backtest):
        return _one(result, notes, currency)
    each = (
        section(f"Portfolio {name}", _one(own, notes, currency)) for name, own in result.items()
    )
    return [*_comparison(result), *each]


def _one(result: Backtest, notes: list[str], currency: str) -> list[PagePart]:
    model, top = result.var.columns[0][0], max(result.var.columns.unique(1))
    row, zones = result.summary().loc[top, model], result.zones().loc[top, model]
    first, last = map(row_label, result.losses.index[[0, -1]])
    said = (
        f"Over {span_of(result)} from {first} to {last}, the loss was above the {level(top)} value "
        f"at risk {counted(row['exceedances'], 'time')}, where {row['expected']:.1f} were expected."
    )
    tiles = [
        Tile(
            f"Basel zone of the {when} {counted(zones['days'] * result.horizon, 'day')}",
            zones[f"{when}_zone"].title(),
            counted(zones[when], "exception"),
            f"Up to {last if when == 'latest' else row_label(zones['worst_end'])}",
        )
        for when in ("latest", "worst")
        if zones["days"]
    ]
    found = _checks(result, row, notes)
    caption = f"Each period's loss under its forecasts: {_name(model).lower()}."
    return [
        paragraph(said, "answer"),
        part("tiles", each=tiles),
        paragraph(f"Model: {_name(model)}. Each forecast used only the days before it.", "aside"),
        checks.verdict(found),
        picture(lambda: pictures.backtest(result, ax=axes(None, 7.5, 3.3)), caption),
        section("Checks", [checks.listing(found)]),
        section("All models", [*_models(result), *_comparison(result)]),
        section("Exceptions", _exceptions(result, model, top, currency)),
    ]


def _checks(result: Backtest, row: Any, notes: list[str]) -> list[Check]:
    found = []
    for key, (name, source, finding) in _TESTS.items():
        if np.isfinite(p := row.get(key, np.nan)):
            text = f"{finding.format(_VERDICTS[key][int(p < 0.05)])} "
            text += f"The p-value of {source}'s test is {probability(p)}."
            found.append(Check(name, text, _REMEDY * bool(p < 0.05)))
    if row["expected"] < 2:
        found.append(
            Check(
                "Length",
                "So few exceptions are expected that the tests can find little.",
                "Test more days, or a lower level.",
            )
        )
    if notes:
        found.append(Check("Data", "", "Confirm that this is the data you meant.", notes))
    if len(result.failures):
        failed = [
            f"{row_label(day)}, {_name(model)}: {text}"
            for day, model, text in result.failures[:5].to_numpy()
        ]
        found.append(
            Check(
                "Fits",
                f"{counted(len(result.failures), 'fit')} failed.",
                "Their days have no forecast. Mend the cause.",
                failed,
            )
        )
    return sorted(found, key=lambda check: not check.remedy)


def _models(result: Backtest) -> list[PagePart]:
    both = result.summary().join(result.zones().drop(columns="days"))
    tests = [*_TESTS, "shortfall_test"]
    counts, pvalues = [], []
    for (at, model), row in both.iterrows():  # type: ignore[has-type,misc]
        zones = (
            f"{row[f'{k}_zone']} ({row[k]:.0f})" if row["days"] else NOTHING
            for k in ("latest", "worst")
        )
        counts.append(
            [_name(model), level(at), row["exceedances"], f"{row['expected']:.1f}", *zones]
        )
        pvalues.append([_name(model), level(at), *(probability(row.get(k, np.nan)) for k in tests)])
    return [
        table(["Model", "Level", "Exceptions", "Expected", "Latest zone", "Worst zone"], counts),
        heading("The tests' p-values"),
        table(["Model", "Level", *(own[1] for own in _TESTS.values()), "McNeil and Frey"], pvalues),
        paragraph("A small one speaks against the model. The last two are tests of the ES."),
    ]


def _comparison(result: Backtest | Backtests) -> list[PagePart]:
    rows = [
        (_name(model), _name(baseline), level(at), plain(ratio), probability(p))
        for (at, model, baseline), ratio, _, p in result.comparison().itertuples()
    ]
    return [
        heading("Against the baselines"),
        table(["Model", "Baseline", "Level", "Ratio", "p-value"], rows, 2),
        paragraph(
            "The ratio is of their quantile losses, and the model is better below 1. The "
            "test is Diebold and Mariano's."
        ),
    ] * bool(rows)


def _exceptions(result: Backtest, model: str, top: float, currency: str) -> list[PagePart]:
    days = result.exceptions()
    days = days[(days["model"] == model) & (days["level"] == top)]
    if days.empty:
        return [paragraph("There were none.")]
    size = days["loss"].abs().max()
    rows = [
        [row_label(day), *(amount(x, size, currency) for x in values)]
        for day, *values in days[["day", "loss", "var", "es", "excess"]].itertuples(index=False)
    ]
    return [table(["Day", "Loss", "VaR", "ES", "Above the VaR by"], rows)]
