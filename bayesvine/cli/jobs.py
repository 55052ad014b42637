"""What each command does. ``a`` holds its arguments."""

import itertools
import json
import multiprocessing
import signal
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv

from ..fits.fit import Fit, mixture_of
from ..fits.posterior import run_of
from ..inference.methods import fit_by
from ..io.reading.tables import files_label
from ..io.spreadsheet import to_csv
from ..report.wording import Amounts, check_value
from ..risk.forecasting import context_of
from ..risk.tails import read_levels
from ..risk.weights import read_weights
from ..storage.files import write_text
from ..support.checks import check_choice
from ..support.display import Block, as_text, blocks_of
from ..tables.schema import Schema
from . import inputs
from .console import check_free, heard, publishing, reworded, say
from .updating import latest_prices, updated

_FIT_FILES = (inputs.FIT, "report.html", "parameters.csv", "risk.csv")
_BACKTEST_FILES = ("summary.csv", "forecasts.csv", "backtest.png")


def _print(a: Any, blocks: Iterable[Block], document: dict[str, Any]) -> None:
    if a.json:
        print(json.dumps(document | {"warnings": heard}, indent=1, allow_nan=False))
    else:
        print(
            "\n".join(
                ("" if isinstance(b, pd.DataFrame) else "\n") + as_text(b) for b in blocks
            ).lstrip("\n")
        )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(cell: Any) -> Any:
        if isinstance(cell, float):
            return cell if np.isfinite(cell) else None
        return cell if isinstance(cell, str | int | tuple) else str(cell)

    return [
        {str(k): plain(v) for k, v in row.items()} for row in table.reset_index().to_dict("records")
    ]


def _risk_document(forecast: Any) -> dict[str, Any]:
    shares = pd.DataFrame(forecast.contributions).rename_axis("column")
    return {
        "horizon": forecast.horizon,
        "risk": _records(forecast.summary()),
        "contributions": _records(shares),
    }


def _side_by_side(estimates: pd.DataFrame) -> pd.DataFrame:
    """Fold the table of `compare_estimates` into one column of text for each fit."""

    def cell(value: float, lower: float, upper: float) -> str:
        ends = "no interval" if np.isnan(lower) else f"{lower:.3g}, {upper:.3g}"
        return f"{value:.3g} ({ends})"

    columns = {}
    for k, name in enumerate(estimates.columns[::3]):
        rows = estimates.iloc[:, 3 * k : 3 * k + 3].to_numpy()
        columns[name.upper() if name in ("mle", "map") else name] = [cell(*row) for row in rows]
    return pd.DataFrame(columns, estimates.index)


def _selection(a: Any) -> dict[str, Any]:
    return {"families": inputs.several(a.families) or None, "truncation": a.truncation}


def demo(a: Any) -> None:
    """Run `fit` on the bundled currencies."""
    names = (Path("bayesvine-demo" + (f"-{k}" if k > 1 else "")) for k in itertools.count(1))
    a.out = a.out or next(name for name in names if a.force or not name.exists())
    vars(a).update(prices=True, method="posterior", horizon=1, dynamic=True)
    vars(a).update(value=1e6, currency="EUR", missing=None, field=None)
    vars(a).update(max_draws=None, max_seconds=None)
    vars(a).update(dict.fromkeys(["margins", "families", "truncation", "weights", "level"]))
    check_free(a.out, _FIT_FILES, a.force)
    prices = bv.datasets.load("fx")[["USD", "GBP", "JPY", "CHF", "AUD"]]
    _analyse(
        a,
        prices.iloc[-1001:],
        "Five currencies in euros, equally weighted (rates: European Central Bank)",
    )


def fit(a: Any) -> None:
    """Fit a file."""
    check_choice(a.method, "--method", ["posterior", "average", "map", "mle"])
    check_free(a.out, _FIT_FILES, a.force)
    _analyse(a, inputs.rows(a), files_label([path.name for path in a.files]))


def _weights(a: Any, rows: pd.DataFrame) -> Any:
    latest = rows.ffill().iloc[-1].tolist() if a.prices else None
    return inputs.weights(a.weights, Schema(tuple(rows.columns)), prices=latest)


def _analyse(a: Any, rows: pd.DataFrame, title: str) -> None:
    data = bv.log_returns(rows) if a.prices else rows
    weights = read_weights(_weights(a, rows), Schema(tuple(data.columns))).tolist()
    levels = read_levels(inputs.levels(a.level, [0.99])).tolist()
    kind, draws = "log" if a.prices else "linear", inputs.draws(a.draws)
    check_value(a.value, None if a.prices else data.to_numpy())
    gaps = bool(data.isna().any(axis=None))
    margins = inputs.margins(a.margins, "garch" if a.prices and not gaps else "ranks")
    say(f"Fitting {data.shape[1]} columns of {len(data)} rows.")
    missing: Any = a.missing or "error"
    model = bv.Model(data, _selection(a), margins, missing=missing, dynamic=a.dynamic)
    limits = {"max_draws": a.max_draws, "max_seconds": a.max_seconds}
    sampling = {"draws": draws, "chains": a.chains} | limits
    averaging = {"draws": 1000 if draws == "auto" else draws}
    methods = ["mle", "map", "posterior"] if a.method == "posterior" else [a.method]
    fits = {
        own: fit_by(model, own, a.seed, posterior=sampling, average=averaging) for own in methods
    }
    main, estimates = fits[a.method], bv.compare_estimates(**fits)
    main.attrs = {"returns": kind, "weights": weights} | ({"field": a.field} if a.field else {})
    if a.prices and rows.iloc[-1].notna().all():  # for the first return of risk --update
        main.attrs["prices"] = {"rows": len(data), "last": rows.iloc[-1].tolist()}
    forecast = bv.risk.forecast(main, weights, levels, a.horizon, a.seed, returns=kind)

    from ..report.answer import answer

    said = answer(main, forecast, Amounts.of(main, forecast, a.value, a.currency))
    with publishing(a.out, a.force) as drafts:
        main.save(drafts / inputs.FIT)
        for one in fits.values():
            one.warnings = list(map(reworded, one.warnings))
        context = context_of(forecast)
        context = context._replace(warnings=tuple(map(reworded, context.warnings)))
        shown = replace(forecast, _context=context)
        page = {"title": title, "notes": heard, "value": a.value, "currency": a.currency}
        bv.write_report(drafts / "report.html", fits, shown, **page)
        write_text(drafts / "parameters.csv", to_csv(estimates))
        write_text(drafts / "risk.csv", to_csv(forecast.summary()))
    say(f"Wrote {a.out / 'report.html'}, with the fit and its tables beside it.")
    blocks = [
        title,
        *blocks_of(model.copula),
        *mixture_of(main).model.dependence.notes(),
        "Estimates, with 90% intervals",
        _side_by_side(estimates),
    ]
    document = {
        "rows": main.nobs,
        "columns": list(map(str, data.columns)),
        "converged": main.converged,
    }
    document |= {"edges": _records(main.copula.summary()), "parameters": _records(estimates)}
    if a.method == "average":
        blocks = [title, *blocks_of(main)[:2]]
        document |= {"first_trees": _records(main.summary())}
    if a.method == "posterior":
        blocks.append(run_of(main).health())
        summary = main.summary().filter(["ess_bulk", "ess_tail", "r_hat"])
        document |= {"divergences": main.divergences, "diagnostics": _records(summary)}
    _print(
        a,
        [*blocks, *blocks_of(forecast)[:2], " ".join(said).replace("\u00a0", " ")],
        document | _risk_document(forecast),
    )


def simulate(a: Any) -> None:
    """Write draws."""
    if a.out:
        check_free(a.out.parent, [a.out.name], a.force)
    source = inputs.saved(a.saved)
    source = bv.Vine(bv.Structure.dvine(2), source) if isinstance(source, bv.PairCopula) else source
    fitted = isinstance(source, Fit)
    schema = mixture_of(source).schema if fitted else Schema(tuple(source.variables))
    draws = pd.DataFrame(source.simulate(a.rows, a.seed, inputs.scenario(a.given, schema)))
    if a.out:
        with publishing(a.out.parent, a.force) as drafts:
            write_text(drafts / a.out.name, to_csv(draws, index=False))
        say(f"Wrote {a.out}.")
    if a.json:
        _print(a, [], {"columns": list(map(str, schema.names)), "rows": draws.to_numpy().tolist()})
    elif not a.out:
        print(to_csv(draws, index=False), end="")


def _fit(path: Path) -> Any:
    if not hasattr(found := inputs.saved(path), "margins"):
        raise ValueError(
            f"{path} holds a copula without margins. Pass the {inputs.FIT} that fit wrote."
        )
    return found


def risk(a: Any) -> None:
    """Forecast from a saved fit."""
    if a.save and not a.update:
        raise ValueError("--save keeps an update, but there is none. Pass --update FILE too.")
    fitted = updated(_fit(a.saved), a) if a.update else _fit(a.saved)
    schema = mixture_of(fitted).schema
    own = fitted.attrs.get("weights", "equal")
    weights = inputs.weights(a.weights, schema, own, latest_prices(fitted))
    scenario = {
        "given": inputs.scenario(a.given, schema),
        "returns": fitted.attrs.get("returns"),
    }
    forecast = bv.risk.forecast(
        fitted, weights, inputs.levels(a.level, [0.99]), a.horizon, a.seed, **scenario
    )
    for text in fitted.warnings:
        heard.append(reworded(text))
        say(f"Warning from the fit: {text}")
    if a.save:
        fitted.save(inputs.saved_file(a.saved))
        say(f"Saved the update in {inputs.saved_file(a.saved)}.")
    _print(a, blocks_of(forecast), _risk_document(forecast))


@contextmanager
def _pool(workers: int) -> Iterator[Executor | None]:
    if workers == 1:
        yield None
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(
        workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        yield pool


def backtest(a: Any) -> None:
    """Backtest a file."""
    if a.out:
        check_free(a.out, _BACKTEST_FILES, a.force)
    rows = inputs.rows(a)
    data = bv.log_returns(rows) if a.prices else rows
    portfolio = _weights(a, rows), inputs.levels(a.level, [0.95, 0.99])
    options = {
        "copula": _selection(a),
        "margins": inputs.margins(a.margins, "garch"),
        "expanding": a.expanding,
    }
    options |= {"returns": "log" if a.prices else "linear", "checkpoint": a.checkpoint}
    # What is not asked for stays out, so that a checkpoint made without it still serves.
    asked = {"dynamic": a.dynamic, "reselect": a.reselect, "baselines": inputs.several(a.baselines)}
    options |= {name: value for name, value in asked.items() if value}
    with _pool(a.workers) as pool:
        methods = inputs.several(a.method) or "mle"
        result = bv.risk.backtest(
            data, *portfolio, a.window, a.refit, methods, a.seed, executor=pool, **options
        )
    if a.out:
        with publishing(a.out, a.force) as drafts:
            forecasts = pd.concat({"VaR": result.var, "ES": result.es}, axis=1)
            forecasts.insert(0, "loss", result.losses)
            write_text(drafts / "summary.csv", to_csv(result.summary()))
            write_text(drafts / "forecasts.csv", to_csv(forecasts))
            figure: Any = bv.plot.backtest(result).figure
            figure.savefig(drafts / "backtest.png", dpi=130)
        say(f"Wrote the tables and a picture in {a.out}.")
    tables = {
        "summary": result.summary(),
        "comparison": result.comparison(),
        "failures": result.failures,
    }
    _print(a, blocks_of(result), {name: _records(table) for name, table in tables.items()})


def compare(a: Any) -> None:
    """Rank saved fits, or candidates on a table."""
    if any(map(inputs.is_saved, a.files)):
        table = bv.compare({str(path): _fit(path) for path in a.files})
    else:
        data = bv.log_returns(inputs.rows(a)) if a.prices else inputs.rows(a)
        margins = inputs.margins(a.margins, "garch" if a.prices else "ranks")
        with _pool(a.workers) as pool:
            candidates = bv.gof.fischer_candidates() if a.fischer else None
            sampler = {"draws": "auto"} if a.method == "posterior" else None
            table = bv.gof.contest(
                data, candidates, a.method, a.seed, margins=margins, sampler=sampler, executor=pool
            )
    texts = table.columns.intersection(["note", "error"])
    remarks = [
        f"{name}: {reworded(text)}" for (name, _), text in table[texts].stack().items() if text
    ]
    _print(a, ["Best first", table.drop(columns=texts), *remarks], {"models": _records(table)})
