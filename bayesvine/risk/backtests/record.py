"""What a backtest found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...inference.methods import METHODS
from ...support.arrays import Floats
from ...support.display import Block, Displayed, counted
from ..coverage import (
    christoffersen,
    diebold_mariano,
    kupiec,
    pinball,
    quantile_loss,
    shortfall_test,
    traffic_light,
)


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Displayed):
    """The result of `backtest`.

    Attributes
    ----------
    losses : Series
        The portfolio's loss on each day that was forecast.
    var, es : DataFrame
        The forecasts, in a column for each model and level; NaN where a window failed.
    parameters : DataFrame
        A row for each refit, by its last known day, and a column for each model and parameter.
    failures, warnings : DataFrame
        The ``day``, the ``model`` and the ``message`` of each window that failed, or that warned.
    """

    losses: pd.Series
    var: pd.DataFrame
    es: pd.DataFrame
    parameters: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame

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
            p-value of `shortfall_test`.
        """
        columns = sorted(self.var.columns, key=lambda column: column[1])
        index = pd.MultiIndex.from_tuples([c[::-1] for c in columns], names=["level", "model"])
        return pd.DataFrame([self._row(*column) for column in columns], index)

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
        made = self.var[model, level].notna().to_numpy()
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
        }

    def _blocks(self) -> list[Block]:
        title = f"Backtest of {len(self.losses)} days; tests show p-values"
        return [title, self.summary(), *_tests(self.comparison()), *self._troubles()]

    def _troubles(self) -> list[Block]:
        blocks: list[Block] = []
        if len(self.warnings):
            blocks.append(f"The fits gave {counted(len(self.warnings), 'warning')}: see .warnings.")
        if len(self.failures):
            blocks += [
                "Warning: these windows failed, and their days have no forecast.",
                self.failures,
            ]
        return blocks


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
        title = f"Backtest of {len(self)} portfolios over {len(first.losses)} days; their means"
        return [title, means, *_tests(self.comparison()), *first._troubles()]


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
