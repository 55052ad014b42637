"""The commands that ask a saved fit about a book. ``a`` holds their arguments."""

from typing import Any

import pandas as pd

import bayesvine as bv

from ..fits.fit import mixture_of
from ..io.reading.tables import files_label
from ..io.spreadsheet import to_csv
from ..morning.prices import seen_by
from ..morning.running import REPORT, Desk, warn_of_splits
from ..morning.updating import Update, updated
from ..risk.ledger import LEDGER, POSITIONS
from ..storage.files import write_text
from ..support.display import blocks_of, counted
from ..tables.frames import row_label
from ..tables.observations import step_returns
from . import books, inputs
from .console import check_free, heard, publishing, reworded, say
from .output import book_document, records, risk_document, show, with_flags

BREACHED = 3  # the exit status


def _opened(a: Any) -> Any:
    fit = inputs.fitted(a.saved)
    for text in fit.warnings:
        heard.append(reworded(text))
        say(f"Warning from the fit: {text}")
    return fit


def _options(a: Any, fit: Any) -> dict[str, Any]:
    # A book's own default is log returns, but a fit that does not say so has always been linear.
    return {"returns": fit.attrs.get("returns", "linear"), "max_rise": inputs.max_rise(a)}


def _updated(a: Any, fit: Any) -> Update:
    source, priced = files_label(a.update), fit.attrs.get("returns") == "log"
    found = updated(fit, inputs.later_rows(a.update, a, fit), priced, source)
    index = seen_by(found.fit).index
    if found.added:
        until = f", up to {row_label(index[-1])}" * isinstance(index, pd.DatetimeIndex)
        say(f"Moved past {counted(found.added, 'new row')}{until}, without refitting.")
    else:
        say(f"{source} has no rows after {row_label(index[-1])}, so the forecast is from that day.")
    return found


def _history(a: Any, fit: Any) -> pd.DataFrame | None:
    if not a.history:
        return None
    rows = inputs.later_rows(a.history, a, fit)
    return step_returns(rows)[0] if fit.attrs.get("returns") == "log" else rows


def _check_out(a: Any) -> None:
    """The morning's files replace those of an earlier run, and the report that fit wrote."""
    ours = (a.out / LEDGER).exists()
    check_free(a.out, [LEDGER], True)
    # A run that was killed may have left its positions without a ledger.
    left = (a.out / POSITIONS).is_file() and b"base_value" in (a.out / POSITIONS).read_bytes()[:99]
    if (a.out / POSITIONS).exists() and not left:
        raise ValueError(
            f"{a.out / POSITIONS} is not a ledger's. Rename it, or choose another --out."
        )
    check_free(a.out, [REPORT], a.force or ours or (a.out / inputs.FIT).exists())


def risk(a: Any) -> int:
    """Forecast from a saved fit, after any update."""
    if a.save and not a.update:
        raise ValueError("--save keeps an update, but there is none. Pass --update FILE too.")
    if a.out and (a.given or a.history):
        raise ValueError(
            "A ledger records the next step as it is. Leave out --out, or --given and --history."
        )
    if a.out:
        _check_out(a)
    fit = _opened(a)
    fit, _, splits = _updated(a, fit) if a.update else Update(fit, 0, {})
    held = books.held_by(a, fit, splits)
    warn_of_splits(splits, not a.weights)
    desk = Desk(a.out, {"VaR": a.var_limit, "ES": a.es_limit}, a.value, a.currency)
    options: dict[str, Any] = _options(a, fit) | {
        "drift": not a.zero_drift,
        "history": _history(a, fit),
    }
    options["given"] = inputs.scenario(a.given, mixture_of(fit).schema, options["returns"])
    forecast = bv.risk.forecast(
        fit, held, inputs.levels(a.level, [0.99]), a.horizon, a.seed, **options
    )
    warnings = fit.warnings
    morning = desk.enter(fit, with_flags(forecast, fit), heard)
    fit.warnings = warnings
    document = risk_document(fit, forecast, a.currency) | {"breached": list(morning.breached)}
    if morning.ledger is not None:
        say(f"Wrote {a.out / REPORT}, and the day's row in {a.out / LEDGER}.")
        document["ledger"] = records(morning.ledger[-1:].set_index("date"))[0]
    if a.save:  # last, so that a run which was killed can simply be repeated
        fit.save(inputs.saved_file(a.saved))
        say(f"Saved the update in {inputs.saved_file(a.saved)}.")
    show(a, blocks_of(morning), document)
    return BREACHED * bool(morning.breached)


def what_if(a: Any) -> None:
    """Show a trade's effect."""
    held = books.held_by(a, fit := _opened(a))
    trades = books.file_in(a.trades) or books.by_name(a.trades, mixture_of(fit).schema, "--trades")
    question = inputs.levels(a.level, [0.99]), a.horizon, a.seed
    table = bv.risk.what_if(
        fit, held, trades, *question, drift=not a.zero_drift, **_options(a, fit)
    )
    title = "The loss before and after the trades, on the same paths"
    show(a, [title, table], book_document(fit, held, a.currency) | {"risk": records(table)})


def stress(a: Any) -> None:
    """Show the gains in some scenarios."""
    held, scenarios = books.held_by(a, fit := _opened(a)), dict[str, Any]()
    options: dict[str, Any] = _options(a, fit) | {
        "others": "unchanged" if a.unchanged else "predicted"
    }
    for text in a.scenario or ():
        name, _, moves = text.partition(":") if ":" in text.partition("=")[0] else (text, "", text)
        scenarios[name] = inputs.scenario([moves], mixture_of(fit).schema, options["returns"])
    scenarios |= {
        text: (text.partition("..")[0], text.rpartition("..")[2]) for text in a.replay or ()
    }
    if len(scenarios) != len(a.scenario or ()) + len(a.replay or ()) or not scenarios:
        raise ValueError("Pass one or more --scenario or --replay, each with a name of its own.")
    table = bv.risk.stress(fit, held, scenarios, a.seed, history=_history(a, fit), **options)
    document = book_document(fit, held, a.currency) | {"gains": records(table)}
    show(a, ["Mean gains; a loss is negative", table.T], document)


def _ends(text: str, flag: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise ValueError(
            f"{flag} has {text!r}. Write LOWER:UPPER, such as 0:20%; an end may be empty."
        )
    return tuple(inputs.number(end, flag) if end.strip() else None for end in text.split(":"))


def rebalance(a: Any) -> None:
    """Find the trades to the least expected shortfall."""
    if a.out:
        check_free(a.out.parent, [a.out.name], a.force)
    held, shares = (
        books.held_by(a, fit := _opened(a)),
        ("budget", "max_short", "turnover", "costs", "target_return"),
    )
    options: dict[str, Any] = {
        name: inputs.number(text, f"--{name.replace('_', '-')}")
        for name in shares
        if (text := getattr(a, name)) is not None
    }
    groups = (text.rpartition("=") for text in a.group or ())
    options["groups"] = {name: _ends(ends, "--group") for name, _, ends in groups}
    options |= {
        "bounds": a.bounds and _ends(a.bounds, "--bounds"),
        "fixed": inputs.several(a.fixed),
    }
    level = inputs.number(a.level, "--level")
    best = bv.risk.min_es_portfolio(
        fit, level, a.horizon, a.seed, book=held, draws=0, **options, **_options(a, fit)
    )
    table = best.summary().rename_axis("position")
    if a.out:
        with publishing(a.out.parent, a.force) as drafts:
            orders = best.trades[best.trades != 0].rename("base_value").rename_axis("asset")
            write_text(drafts / a.out.name, to_csv(orders.to_frame()))
        say(f"Wrote the trades in {a.out}.")
    figures = {
        name: getattr(best, name) for name in ("level", "var", "es", "expected_return", "cost")
    }
    document = records(pd.DataFrame([figures]).set_index("level"))[0] | {
        "positions": records(table)
    }
    show(a, blocks_of(best), book_document(fit, held, a.currency) | document)
