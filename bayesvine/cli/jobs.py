"""The commands that fit and simulate. ``a`` holds its arguments."""

import itertools
import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv

from ..fits.classes import ClassFit
from ..fits.fit import Fit, mixture_of
from ..fits.posterior import run_of
from ..fits.vine_average import factor_notes
from ..inference.arguments import RANKS
from ..inference.methods import fit_by
from ..io.reading.tables import files_label
from ..io.spreadsheet import to_csv
from ..morning.prices import keep_prices
from ..report.wording import Amounts, check_value
from ..risk.ledger import ledger_in
from ..risk.rises import check_max_rise
from ..risk.tails import read_levels
from ..storage.files import write_text
from ..support.checks import check_choice
from ..support.display import blocks_of
from ..tables.schema import Schema
from . import books, inputs
from .console import check_free, heard, publishing, reworded, say
from .output import records, risk_document, show, with_flags

_FIT_FILES = (inputs.FIT, "report.html", "parameters.csv", "risk.csv")
_BACKTEST_FILES = (
    "summary.csv",
    "forecasts.csv",
    "exceptions.csv",
    "backtest.png",
    "backtest.html",
)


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


def _copula(a: Any, data: pd.DataFrame) -> Any:
    if check_choice(a.copula, "--copula", ["vine", "factor"]) == "vine":
        return {"families": inputs.several(a.families) or None, "truncation": a.truncation}
    if a.families or a.truncation is not None or "average" in inputs.several(a.method):
        raise ValueError(
            "--families, --truncation and --method average are for vines. Leave them out, or "
            "leave --copula out: on a wide table an average holds a factor copula too."
        )
    return bv.copulas.FactorStudent(variables=data.columns)


def demo(a: Any) -> None:
    """Run `fit` on the bundled currencies."""
    names = (Path("bayesvine-demo" + (f"-{k}" if k > 1 else "")) for k in itertools.count(1))
    a.out = a.out or next(name for name in names if a.force or not name.exists())
    vars(a).update(prices=True, method="posterior", horizon=1, dynamic=True, copula="vine")
    vars(a).update(value=1e6, currency="EUR", missing=None, field=None)
    vars(a).update(max_draws=None, max_seconds=None, max_rise=None, zero_drift=False, classes=None)
    vars(a).update(dict.fromkeys(["margins", "families", "truncation", "weights", "level"]))
    check_free(a.out, _FIT_FILES, a.force)
    prices = bv.datasets.load("fx")[["USD", "GBP", "JPY", "CHF", "AUD"]].iloc[-1001:]
    _analyse(
        a,
        inputs.Data(prices, bv.log_returns(prices)),
        "Five currencies in euros, equally weighted (rates: European Central Bank)",
    )


def fit(a: Any) -> None:
    """Fit a file."""
    check_choice(a.method, "--method", ["posterior", "average", "map", "mle"])
    check_free(a.out, _FIT_FILES, a.force)
    _analyse(a, inputs.data(a), files_label([path.name for path in a.files]))


def _prices(a: Any, rows: pd.DataFrame) -> pd.DataFrame:
    return rows if a.prices else pd.DataFrame(np.nan, rows.index[-1:], rows.columns)


def _analyse(a: Any, source: inputs.Data, title: str) -> None:
    data, held = source.values, books.held(a, _prices(a, source.rows))
    levels = read_levels(inputs.levels(a.level, [0.99])).tolist()
    kind, draws = "log" if a.prices else "linear", inputs.draws(a.draws)
    check_value(a.value, None if a.prices else data.select_dtypes("number").to_numpy())
    check_max_rise(rise := inputs.max_rise(a), kind)
    margins = inputs.margins(a.margins, "garch" if a.prices else RANKS)
    say(f"Fitting {data.shape[1]} columns of {len(data)} rows.")
    missing: Any = a.missing or "error"
    model = bv.Model(
        data,
        _copula(a, data),
        margins,
        missing=missing,
        dynamic=a.dynamic,
        classes=inputs.classes(a.classes),
    )
    limits = {"max_draws": a.max_draws, "max_seconds": a.max_seconds}
    sampling = {"draws": draws, "chains": a.chains} | limits
    averaging = {"draws": 1000 if draws == "auto" else draws}
    methods = ["mle", "map", "posterior"] if a.method == "posterior" else [a.method]
    if a.copula == "factor" and a.method == "posterior":  # it has no prior
        methods.remove("map")
    fits = {
        own: fit_by(model, own, a.seed, posterior=sampling, average=averaging) for own in methods
    }
    main, estimates = fits[a.method], bv.compare_estimates(**fits)
    main.attrs = {"returns": kind} | {
        k: x for k in ("field", "value", "currency") if (x := getattr(a, k))
    }
    books.keep(main, held)
    if source.options is not None:
        main.attrs["reading"] = inputs.record_of(source.options)
    if a.prices:
        keep_prices(main, source.rows)
    options: dict[str, Any] = {"returns": kind, "drift": not a.zero_drift, "max_rise": rise}
    forecast = bv.risk.forecast(main, held, levels, a.horizon, a.seed, **options)

    from ..report.answer import answer

    said = answer(main, forecast, Amounts.of(main, forecast, a.value, a.currency))
    with publishing(a.out, a.force) as drafts:
        main.save(drafts / inputs.FIT)
        shown = with_flags(forecast, *fits.values())
        page = {"title": title, "notes": heard, "value": a.value, "currency": a.currency}
        bv.write_report(drafts / "report.html", fits, shown, **page)
        write_text(drafts / "parameters.csv", to_csv(estimates))
        write_text(drafts / "risk.csv", to_csv(forecast.summary()))
    say(f"Wrote {a.out / 'report.html'}, with the fit and its tables beside it.")
    blocks = [
        title,
        *blocks_of(main.copula if a.method == "average" else model.copula),
        *mixture_of(main).model.dependence.notes(),
        *mixture_of(main).model.data.notes(),
        "Estimates, with 90% intervals",
        _side_by_side(estimates),
    ]
    document = {
        "rows": main.nobs,
        "columns": list(map(str, data.columns)),
        "converged": main.converged,
    }
    edges = records(main.copula.summary()) if a.copula == "vine" else []
    document |= {"edges": edges, "parameters": records(estimates)}
    if isinstance(main, ClassFit):
        blocks = [title, *(b for b in blocks_of(main) if not str(b).startswith("Warning"))]
        document |= {"groups": records(main.weights.to_frame())}
    elif a.method == "average":
        blocks = [title, *blocks_of(main)[:2], *factor_notes(main)]
        document |= {"first_trees": records(main.summary()), "factor_share": main.factor_share}
    elif a.method == "posterior":
        blocks.append(run_of(main).health())
        summary = main.summary().filter(["ess_bulk", "ess_tail", "r_hat"])
        document |= {"divergences": main.divergences, "diagnostics": records(summary)}
    show(
        a,
        [*blocks, *blocks_of(forecast)[:2], " ".join(said).replace("\u00a0", " ")],
        document | risk_document(main, forecast, a.currency),
    )


def simulate(a: Any) -> None:
    """Write draws."""
    if a.out:
        check_free(a.out.parent, [a.out.name], a.force)
    source = inputs.saved(a.saved)
    source = bv.Vine(bv.Structure.dvine(2), source) if isinstance(source, bv.PairCopula) else source
    fitted = isinstance(source, Fit)
    schema = mixture_of(source).schema if fitted else Schema(tuple(source.variables))
    draws = pd.DataFrame(
        source.simulate(
            a.rows,
            a.seed,
            inputs.scenario(a.given, schema, getattr(source, "attrs", {}).get("returns")),
        )
    )
    if a.out:
        with publishing(a.out.parent, a.force) as drafts:
            write_text(drafts / a.out.name, to_csv(draws, index=False))
        say(f"Wrote {a.out}.")
    if a.json:
        show(
            a,
            [],
            {
                "columns": list(map(str, schema.names)),
                "rows": draws.astype(object).to_numpy().tolist(),
            },
        )
    elif not a.out:
        print(to_csv(draws, index=False), end="")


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


def _refitted(a: Any) -> Any:
    rows, data, _ = inputs.data(a)
    ledger = ledger_in(books.file_in(a.weights))
    portfolio = (
        "equal" if ledger else books.held(a, _prices(a, rows)),
        inputs.levels(a.level, [0.95, 0.99]),
    )
    options = {
        "copula": _copula(a, data),
        "margins": inputs.margins(a.margins, "garch"),
        "expanding": a.expanding,
    }
    options |= {"returns": "log" if a.prices else "linear", "checkpoint": a.checkpoint}
    # What is not asked for stays out, so that a checkpoint made without it still serves.
    asked = {"dynamic": a.dynamic, "reselect": a.reselect, "baselines": inputs.several(a.baselines)}
    asked |= {"positions": ledger, "horizon": a.horizon, "max_rise": inputs.max_rise(a)}
    asked["missing"] = "impute" if a.missing == "impute" else None
    options |= {name: value for name, value in asked.items() if value}
    with _pool(a.workers) as pool:
        methods = inputs.several(a.method) or "mle"
        return bv.risk.backtest(
            data, *portfolio, a.window, a.refit, methods, a.seed, executor=pool, **options
        )


def backtest(a: Any) -> None:
    """Backtest a file, or score a ledger."""
    if a.out:
        check_free(a.out, _BACKTEST_FILES, a.force)
    ledger = ledger_in(a.files[0]) if len(a.files) == 1 else None
    result = bv.risk.backtest(ledger) if ledger else _refitted(a)  # type: ignore[arg-type]
    if a.out:
        with publishing(a.out, a.force) as drafts:
            forecasts = pd.concat({"VaR": result.var, "ES": result.es}, axis=1)
            forecasts.insert(0, "loss", result.losses)
            write_text(drafts / "summary.csv", to_csv(result.summary()))
            write_text(drafts / "forecasts.csv", to_csv(forecasts))
            figure: Any = bv.plot.backtest(result).figure
            figure.savefig(drafts / "backtest.png", dpi=130)
            write_text(drafts / "exceptions.csv", to_csv(result.exceptions(), index=False))
            title = f"Backtest of {files_label([path.name for path in a.files])}"
            bv.write_report(
                drafts / "backtest.html", result, title=title, notes=heard, currency=a.currency
            )
        say(f"Wrote {a.out / 'backtest.html'}, with its tables and a picture beside it.")
    tables = {
        "summary": result.summary(),
        "zones": result.zones(),
        "exceptions": result.exceptions().set_index("day"),
        "comparison": result.comparison(),
        "failures": result.failures,
    }
    show(a, blocks_of(result), {name: records(table) for name, table in tables.items()})


def compare(a: Any) -> None:
    """Rank saved fits, or candidates on a table."""
    if any(map(inputs.is_saved, a.files)):
        table = bv.compare({str(path): inputs.fitted(path) for path in a.files})
    else:
        data = inputs.data(a).values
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
    show(a, ["Best first", table.drop(columns=texts), *remarks], {"models": records(table)})
