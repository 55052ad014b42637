"""The checks of a model, each passed or with a warning that says what to do."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..fits.classes import ClassFit
from ..fits.fit import Fit, data_warnings_of
from ..fits.posterior import Posterior, run_of
from ..gof.holdout import OURS, HeldOut
from ..risk import Forecast
from ..risk.forecasting import context_of
from .markup import PagePart, paragraph, part
from .wording import Calendar, level, percent, series, warnings_of

_FEWEST_LOSSES = 5  # rows that are expected beyond the VaR
_NOISE = 0.03  # the Monte Carlo error that is allowed, as a share of the figure
_MARGIN_CHECKS = {
    "ljung_box_squares": (
        "Calm and turbulent periods",
        "No column has spells of high volatility that the model misses.",
        "The volatility of {} comes in spells that the model misses, so it understates the risk in "
        "turbulent periods.",
        "Use GARCH margins; or if these are such, GJR margins or a shorter and more recent span.",
    ),
    "ljung_box": (
        "Trends and reversals",
        "No column's next value can be told from its last few.",
        "The next value of {} can partly be told from the last few, which the margin ignores.",
        "Check that the data are changes and not levels, and that none are stale. If so, this "
        "matters mainly for forecasts of several steps; an ARMA mean or lags allow for it.",
    ),
    "kolmogorov_smirnov": (
        "Shape of each column",
        "Each column's fitted distribution agrees with its data.",
        "The fitted distribution does not agree with the data of {}.",
        "Look for outliers and repeated values there, and try another margin.",
    ),
}


class Check(NamedTuple):
    """What was checked and found; and, only if it did not pass, what to do."""

    name: str
    finding: str
    remedy: str = ""
    messages: Sequence[str] = ()


def run_checks(
    fits: Sequence[Fit],
    forecast: Forecast | None,
    notes: Iterable[str],
    scores: HeldOut | None,
    margins: bool = True,
) -> list[Check]:
    """Check the last of some fits, and return those with warnings first."""
    data = [text for one in fits for text in data_warnings_of(one)]
    own = [text for one in fits for text in one.warnings if text not in data]
    risky = list(context_of(forecast).warnings if forecast else ())
    checks = [
        _listed(
            "Data",
            [
                text
                for text in dict.fromkeys([*map(str, notes), *data])
                if text not in (*own, *risky)
            ],
            "No notes came with the data.",
            "Confirm that this is the data you meant, or correct it and run again.",
        ),
        _convergence(fits[-1]),
        _listed(
            "Estimates",
            list(dict.fromkeys(text for one in fits for text in warnings_of(one, data))),
            "Fitting gave no warnings.",
            "Follow the advice above, and compare the answer with this one.",
        ),
        *(_margins(fits[-1]) if margins else ()),
    ]
    if scores is not None and scores.table is not None:
        checks.append(_held_out(scores))
    if forecast is not None:
        checks += [_history(fits[-1], forecast), _precision(forecast, risky)]
    return sorted(checks, key=lambda check: not check.remedy)


def _listed(name: str, messages: list[str], clear: str, remedy: str) -> Check:
    return Check(name, "", remedy, messages) if messages else Check(name, clear)


def _convergence(fit: Any) -> Check:
    health = f" {run_of(fit).health().rstrip('.')}." if isinstance(fit, Posterior) else ""
    if fit.converged:
        return Check("Convergence", f"The fit converged.{health}")
    remedy = "Do not rely on these figures. Fit again with more draws, or with simpler families."
    return Check("Convergence", f"The fit has not converged.{health}", remedy)


def _margins(fit: Fit) -> Iterable[Check]:
    table = fit.margin_checks()
    # Among many columns, one would fail at a fixed level by chance.
    bar = min(0.01, 0.05 / len(table))
    # Rows are often sorted by their groups, which says nothing of time.
    in_order = not isinstance(fit, ClassFit) or Calendar.of(fit).first is not None
    for test, (name, clear, problem, remedy) in list(_MARGIN_CHECKS.items())[
        0 if in_order else -1 :
    ]:
        untested = table.index[table[test].isna()]
        if (failed := table.index[table[test] < bar]).size:
            yield Check(name, problem.format(series(failed)), remedy)
        elif len(untested) < len(table):
            exception = f" The test does not apply to {series(untested)}." * bool(len(untested))
            yield Check(name, clear + exception)


def _held_out(scores: HeldOut) -> Check:
    assert scores.table is not None
    (best, _), (second, gap) = list(scores.table.iterrows())[:2]
    name, ours = "Prediction of held-out rows", scores.table.loc[OURS]
    if best != OURS and not ours["diff"] <= 2 * ours["diff_se"]:
        remedy = (
            "Prefer the simpler model, or try an average of vines; and for returns, dependence "
            "that moves."
        )
        return Check(name, f"This model predicts clearly worse than {best}.", remedy)
    if best == OURS and gap["diff"] > 2 * gap["diff_se"]:
        return Check(name, f"This model predicts clearly better than the next best, {second}.")
    rival = second if best == OURS else best
    return Check(name, f"This model and {rival} predict about equally well.")


def _history(fit: Fit, forecast: Forecast) -> Check:
    highest = float(np.max(forecast.level))
    expected = fit.nobs * (1 - highest)
    count = f"{round(expected, 1):,g} of the {fit.nobs:,}"
    finding = f"About {count} rows lie beyond the {level(highest)} level"
    if expected >= _FEWEST_LOSSES - 1e-9:
        return Check("Length of history", f"{finding}, so the tail has been observed.")
    remedy = f"Use at least {_FEWEST_LOSSES / (1 - highest):,.0f} rows, or a lower level."
    return Check("Length of history", f"{finding}, so the tail rests on the model's shape.", remedy)


def _precision(forecast: Forecast, warnings: list[str]) -> Check:
    if warnings:
        return Check(
            "Forecast", "", "Follow the advice above before quoting the figures.", warnings
        )
    table = forecast.summary()
    sizes = np.maximum(table["value"].abs(), max(np.std(forecast.losses), 1e-300))
    noise = float((table["mc_error"] / sizes).max())
    finding = f"The simulation's own error is at most {percent(noise)} of each figure."
    return Check("Forecast", finding, "" if noise < _NOISE else "Simulate more paths.")


def verdict(checks: Sequence[Check]) -> PagePart:
    """Sum the checks up, for the top of the page."""
    if not (warned := [check.name.lower() for check in checks if check.remedy]):
        return paragraph(f"All {len(checks)} checks of the model pass.", "verdict pass")
    said = (
        f"{len(checks) - len(warned)} of {len(checks)} checks pass. Before relying on this, read "
        f"the warning{'s' * (len(warned) > 1)} below: {'; '.join(warned)}."
    )
    return paragraph(said, "verdict warn")


def listing(checks: Sequence[Check]) -> PagePart:
    """Return the checks for the page."""
    return part("checks", each=checks)
