"""What a backtest found."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...inference.methods import METHODS
from ...support.arrays import Floats
from ...support.display import Block, Displayed, counted
from ..coverage import (
    acerbi_szekely,
    christoffersen,
    diebold_mariano,
    kupiec,
    pinball,
    quantile_loss,
    shortfall_test,
    traffic_light,
)
from ..ledger import Ledger

_BASEL_DAYS = 250


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Displayed):
    """The result of `backtest`.

    Attributes
    ----------
    losses : Series
        The portfolio's loss on each day that was forecast; for a longer period, by its last day.
    var, es : DataFrame
        The forecasts, in a column for each model and level; NaN where a window failed.
    parameters : DataFrame
        A row for each refit, by its last known day, and a column for each model and parameter.
    failures, warnings : DataFrame
        The ``day``, the ``model`` and the ``message`` of each window that failed, or that warned.
    horizon : int
        The number of days in each period.
    """

    losses: pd.Series
    var: pd.DataFrame
    es: pd.DataFrame
    parameters: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame
    horizon: int = 1

    @property
    def exceedances(self) -> pd.DataFrame:
        """Whether each day's loss was above each VaR."""
        return self.var.lt(self.losses, axis=0)

    def summary(self) -> pd.DataFrame:
        """Return a row for each level and model.

        Returns
        -------
        DataFrame
            The ``days`` that it forecast; its ``exceedances`` and those ``expected``; the p-values
            of `kupiec` and `christoffersen`; the `traffic_light` ``zone``; the `quantile_loss`; and
            on the days of exceedance, the mean ``predicted_es`` and ``realised_es`` with the
            p-value of `shortfall_test`; and the p-value of `acerbi_szekely`.
        """
        return self._by_model(self._row)

    def zones(self) -> pd.DataFrame:
        """Return the Basel zone of the latest 250 days, and of the worst.

        Returns
        -------
        DataFrame
            A row for each level and model: the ``days`` in such a span, which are fewer in a short
            backtest or with a longer horizon; the exceedances in the ``latest`` and its
            ``latest_zone``; and those in the ``worst``, its ``worst_zone`` and its ``worst_end``.
        """
        return self._by_model(self._zones)

    def exceptions(self) -> pd.DataFrame:
        """List the days on which a loss was above a VaR.

        Returns
        -------
        DataFrame
            The ``day``, ``model``, ``level``, ``loss``, ``var`` and ``es`` of each, and the
            ``excess`` of the loss over the VaR.
        """
        rows, columns = np.nonzero(self.exceedances.to_numpy())
        found = self.var.columns[columns].to_frame(index=False)
        found.insert(0, "day", self.losses.index[rows].to_flat_index())
        found["loss"] = self.losses.to_numpy()[rows]
        found["var"], found["es"] = (own.to_numpy()[rows, columns] for own in (self.var, self.es))
        return found.assign(excess=found["loss"] - found["var"])

    def _by_model(self, row: Callable[[str, float], dict[str, Any]]) -> pd.DataFrame:
        columns = sorted(self.var.columns, key=lambda column: column[1])
        index = pd.MultiIndex.from_tuples([c[::-1] for c in columns], names=["level", "model"])
        return pd.DataFrame([row(*column) for column in columns], index)

    def _scored(self, model: str, level: float) -> np.ndarray:
        return (self.var[model, level].notna() & self.losses.notna()).to_numpy()

    def _zones(self, model: str, level: float) -> dict[str, Any]:
        hits = self.exceedances[model, level][self._scored(model, level)]
        if not (n := min(len(hits), max(_BASEL_DAYS // self.horizon, 1))):
            return {"days": 0}
        counts = hits.astype(int).rolling(n).sum().iloc[n - 1 :].astype(int)
        found: dict[str, Any] = {"days": n}
        for name, count in ("latest", int(counts.iloc[-1])), ("worst", int(counts.max())):
            found |= {name: count, f"{name}_zone": traffic_light(count, n, level)}
        return found | {"worst_end": counts.iloc[::-1].idxmax()}

    def comparison(self) -> pd.DataFrame:
        """Return Diebold and Mariano's test of each method's quantile loss against each baseline's.

        Returns
        -------
        DataFrame
            A row for each level, model and baseline: the ``ratio`` of the two losses, the
            ``statistic`` and its ``pvalue``. The model is better below 1 and below 0.
        """
        return _compared([self])

    def _row(self, model: str, level: float) -> dict[str, Any]:
        made = self._scored(model, level)
        loss, var, es = (
            x.to_numpy()[made] for x in (self.losses, self.var[model, level], self.es[model, level])
        )
        hits, n = loss > var, len(loss)
        row = {"days": n, "exceedances": int(hits.sum()), "expected": (1 - level) * n}
        if n < 2:
            return row
        return row | {
            "kupiec": kupiec(int(hits.sum()), n, level).pvalue,
            "christoffersen": christoffersen(hits, level).pvalue,
            "zone": traffic_light(int(hits.sum()), n, level),
            "quantile_loss": quantile_loss(loss, var, level),
            "predicted_es": es[hits].mean() if hits.any() else np.nan,
            "realised_es": loss[hits].mean() if hits.any() else np.nan,
            "shortfall_test": shortfall_test(loss, var, es).pvalue
            if np.isfinite(es).all()
            else np.nan,
            "acerbi_szekely": acerbi_szekely(loss, var, es, level).pvalue
            if np.isfinite(es).all()
            else np.nan,
        }

    def _blocks(self) -> list[Block]:
        title = f"Backtest of {span_of(self)}; tests show p-values"
        zones = ["Basel zones of the latest and of the worst 250 days", self.zones()]
        return [title, self.summary(), *zones, *_tests(self.comparison()), *_troubles(self)]


class Backtests(Displayed, Mapping[Any, Backtest]):
    """The result of `backtest` for several portfolios: a mapping from each name to its own."""

    def __init__(self, backtests: Mapping[Any, Backtest]) -> None:
        self._backtests = dict(backtests)

    def __getitem__(self, name: Any) -> Backtest:
        return self._backtests[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._backtests)

    def __len__(self) -> int:
        return len(self._backtests)

    def summary(self) -> pd.DataFrame:
        """Return `Backtest.summary`, with a row for each portfolio, level and model."""
        names = pd.Index(list(self), tupleize_cols=False, name="portfolio")
        return pd.concat([one.summary() for one in self.values()], keys=names)

    def comparison(self) -> pd.DataFrame:
        """Return `Backtest.comparison` for all portfolios together.

        Each portfolio's quantile losses are divided by its standard deviation, so that a hedged one
        counts as much as any. The test is of each day's mean over the portfolios.
        """
        return _compared(list(self.values()))

    def _blocks(self) -> list[Block]:
        first, table = next(iter(self.values())), self.summary()
        means = table.groupby(["level", "model"], sort=False)[["exceedances", "expected"]].mean()
        title = f"Backtest of {len(self)} portfolios over {span_of(first)}; their means"
        return [title, means, *_tests(self.comparison()), *_troubles(first)]


def _tests(table: pd.DataFrame) -> list[Block]:
    title = "Quantile loss against each baseline (Diebold-Mariano); a ratio below 1 is better"
    return [title, table] if len(table) else []


def _compared(backtests: Sequence[Backtest]) -> pd.DataFrame:
    models, levels = (backtests[0].var.columns.unique(k) for k in (0, 1))
    methods, rows = [name for name in models if name in METHODS], {}

    def scores(model: str, level: float) -> Floats:
        each = (
            pinball(b.losses, b.var[model, level], level) / (b.losses.std() or 1) for b in backtests
        )
        return np.mean(list(each), axis=0)

    for level, model, baseline in product(sorted(levels), methods, models.drop(methods)):
        both = np.array([scores(model, level), scores(baseline, level)])
        own, other = both[:, ~np.isnan(both).any(axis=0)]
        if len(own) > 1 and other.any():
            test = diebold_mariano(own, other)
            rows[level, model, baseline] = own.mean() / other.mean(), test.statistic, test.pvalue
    index = pd.MultiIndex.from_tuples(list(rows), names=["level", "model", "baseline"])
    return pd.DataFrame(list(rows.values()), index, ["ratio", "statistic", "pvalue"], float)


def _troubles(result: Backtest) -> list[Block]:
    blocks: list[Block] = []
    if len(result.warnings):
        blocks.append(f"The fits gave {counted(len(result.warnings), 'warning')}: see .warnings.")
    if len(result.failures):
        blocks += [
            "Warning: these windows failed, and their days have no forecast.",
            result.failures,
        ]
    return blocks


def span_of(result: Backtest) -> str:
    """Say how many periods were forecast."""
    days = counted(result.horizon * len(result.losses), "day")
    return days if result.horizon == 1 else f"{days}, {result.horizon} at a time"


def recorded(ledger: Ledger) -> Backtest:
    """Return the backtest of a ledger's own forecasts."""
    if (rows := ledger.outcomes()).empty:
        raise ValueError(f"{ledger.path} has no profit or loss yet. It needs the runs of two days.")
    if rows["horizon"].nunique() > 1:
        raise ValueError(f"{ledger.path} holds several horizons. Keep a ledger for each.")
    horizon = int(rows["horizon"].iloc[0])
    rows = rows[::horizon]  # the tests take periods that do not overlap
    var, es = (rows.pivot(columns="level", values=name) for name in ("previous_var", "previous_es"))
    columns = pd.MultiIndex.from_product([["ledger"], var.columns], names=["model", "level"])
    none = pd.DataFrame(columns=["day", "model", "message"])
    forecasts = var.set_axis(columns, axis=1), es.set_axis(columns, axis=1)
    return Backtest(-rows["pnl"].rename("loss"), *forecasts, pd.DataFrame(), none, none, horizon)
