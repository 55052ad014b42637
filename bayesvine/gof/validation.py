"""Score models on rows that they were not fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..inference.methods import METHODS, POINTS_ONLY, UNTIL_CONVERGED, fit_by
from ..numerics.random import Seed, draw_seed
from ..numerics.serial import mean_errors
from ..prediction.scores import PARTS, without_density
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count
from ..support.filters import keeping_filters
from ..support.messages import ConvergenceWarning, collecting, warn
from ..support.tasks import run_tasks
from ..tables.foreign import with_row_labels
from ..tables.frames import Table, TableLike, listed
from ..tables.observations import check_time_order


@keeping_filters
def cross_validate(
    models: Mapping[Any, Any],
    data: TableLike,
    folds: int = 5,
    seed: Seed = 0,
    *,
    rolling: bool | None = None,
    part: str | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank models by their log score on held-out rows.

    Everything is fitted afresh in each fold: the margins, the trees and the families.

    Parameters
    ----------
    models : mapping
        From a name to any of these: a function from the training rows to a fit; a mapping of
        `Model`'s arguments, with a ``"method"`` of ``"mle"`` (the default), ``"map"``,
        ``"posterior"`` or ``"average"``; a `Model`, whose arguments are used; or a copula.
        A posterior is sampled until it has converged.
    data : DataFrame or array
        Rows by variables.
    folds : int
        The number of parts that are held out in turn.
    seed : int or numpy.random.Generator
        The source of the folds, and of each method's randomness.
    rolling : bool, optional
        Whether the later half of the rows is cut into blocks, each scored by a fit to all rows
        before it. Otherwise the folds are random. By default, whether any model has GARCH margins,
        lags, or dependence that varies with time.
    part : {"full", "copula"}, optional
        As for `Posterior.log_score`. The copula's part compares only models with the same margins.
    executor : concurrent.futures.Executor, optional
        Where the fits run.
    progress : bool
        Whether to show progress.

    Returns
    -------
    DataFrame
        A row for each model, best first: its mean ``score`` for a row and the ``se`` of that, its
        gap ``diff`` to the best and the ``diff_se`` of that, and the number of ``rows``. The
        standard errors treat the fits as given. If ``rolling``, they allow for serial dependence.
        ``attrs`` has the ``part``, and whether the folds were ``rolling``.

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
    estimation. Journal of the American Statistical Association 102, 359-378.
    """
    if not (isinstance(models, Mapping) and models):
        raise ValueError(
            "Pass a mapping from names to models, such as {'vine': {'method': 'mle'}}."
        )
    if fitted := [name for name, model in models.items() if isinstance(model, Fit)]:
        raise TypeError(
            f"{listed(fitted)} is fitted already, so it has seen the rows. Pass a function from "
            "training rows to a fit, or score other rows with its log_score."
        )
    table, frame = Table.read(data, unordered=True), with_row_labels(data).frame
    frame = frame if isinstance(frame, pd.DataFrame) else table.like(table.values)
    part = None if part is None else check_choice(part, "part", PARTS)
    splits = _splits(table, check_count(folds, "folds", 1 if rolling else 2), bool(rolling), seed)
    run, names = _Run(frame, part, bool(rolling), draw_seed(seed)), list(models)
    tasks = [(name, models[name], k, *split) for k, split in enumerate(splits) for name in names]
    results = {}
    with closing(run_tasks(run, tasks, executor, "Cross-validating", progress)) as finished:
        for k, results[k] in finished:
            if results[k] is None:
                break
    if None in results.values():
        if rolling is None:
            options: Any = {"part": part, "executor": executor, "progress": progress}
            return cross_validate(models, data, folds, seed, rolling=True, **options)
        raise ValueError(
            "A model with GARCH margins, lags, dynamic dependence or a term in time needs its rows "
            "in order, which "
            "random folds break. Pass rolling=True."
        )
    found: list[Any] = [results[k] for k in range(len(tasks))]
    if len(parts := {one.part for one in found}) > 1:
        raise ValueError(
            "Some of these models have a density on the data's scale and some have ranks, so their "
            "scores are on different scales. Give all the same kind of margins."
        )
    for k, name in enumerate(names):
        if texts := [text for one in found[k :: len(names)] for text in one.warnings]:
            warn(f"Model {name!r} gave warnings. The first: {texts[0]}", ConvergenceWarning)
    scores = [
        np.concatenate([one.scores for one in found[k :: len(names)]]) for k in range(len(names))
    ]
    result = score_table(dict(zip(names, scores, strict=True)), bool(rolling))
    result.attrs = {"part": parts.pop(), "rolling": bool(rolling)}
    return result


def score_table(scores: Mapping[Any, Floats], serial: bool) -> pd.DataFrame:
    """Summarise each model's scores of the same rows, best first."""
    rows = np.column_stack(list(scores.values()))
    with np.errstate(invalid="ignore"):  # a score of -inf has no standard error
        gaps = rows[:, [rows.mean(axis=0).argmax()]] - rows
        se, diff_se = np.split(mean_errors(np.hstack([rows, gaps]), serial), 2)
    columns = {"score": rows.mean(axis=0), "se": se, "diff": gaps.mean(axis=0), "diff_se": diff_se}
    table = pd.DataFrame(columns, pd.Index(list(scores), name="model", tupleize_cols=False))
    return table.assign(rows=len(rows)).sort_values("score", ascending=False, kind="stable")


def _splits(table: Table, folds: int, rolling: bool, seed: Seed) -> list[tuple[Any, Any]]:
    """Return the positions of the training rows and of the held-out rows in each fold."""
    n = len(table.values)
    if folds > (most := n - n // 2 if rolling else n):
        raise ValueError(f"There are {folds} folds for {most} held-out rows. Use fewer.")
    if rolling:
        check_time_order(table)
        return [(np.arange(b[0]), b) for b in np.array_split(np.arange(n // 2, n), folds)]
    fold = np.random.default_rng(seed).permutation(n) % folds
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(folds)]


class _Scored(NamedTuple):
    scores: Floats
    part: str
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Run:
    data: Any
    part: str | None
    rolling: bool
    seed: int

    def __call__(self, task: tuple[Any, Any, int, Any, Any]) -> _Scored | None:
        """Score one model in one fold; or return None, if its rows must be in order."""
        name, model, fold, train, test = task
        with collecting() as warnings:
            try:
                fit, by_row = self._fitted(model, train, np.random.default_rng([self.seed, fold]))
                mixture = mixture_of(fit)
                models = (one.model for one in mixture.components)
                if not self.rolling and any(own.ordered for own in models):
                    return None
                part = self.part or PARTS[bool(without_density(mixture))]
                rows = mixture.schema.known_levels(self._rows(self.data, test))
                scores = fit.log_score(rows, part, **self._rows(by_row, test))
            except ValueError as error:
                raise ValueError(f"Model {name!r}, fold {fold + 1}: {error}") from error
        return _Scored(np.asarray(scores), part, warnings)

    def _fitted(self, model: Any, train: Any, rng: np.random.Generator) -> tuple[Fit, Any]:
        """Return the fit, and the arguments by row that scoring needs too."""
        from ..inference.model import Model, arguments_of

        rows = self._rows(self.data, train)
        if callable(model):
            fit = model(rows)
            return fit.mle() if isinstance(fit, Model) else fit, {}
        options = arguments_of(model) if isinstance(model, Model) else model
        options = dict(options) if isinstance(options, Mapping) else {"copula": options}
        method = check_choice(options.pop("method", "mle"), "method", METHODS)
        by_row = {name: options.get(name) for name in ("censored", "covariates")}
        if isinstance(copula := options.get("copula"), Mapping) and "weights" in copula:
            options["copula"] = {**copula, "weights": self._rows(copula["weights"], train)}
        own = Model(rows, **options | self._rows(by_row, train) | {"progress": False})
        return fit_by(own, method, rng, **POINTS_ONLY, **UNTIL_CONVERGED), by_row

    def _rows(self, values: Any, rows: Any) -> Any:
        """Keep some rows of whatever has a value for each."""
        if isinstance(values, Mapping):
            return {name: self._rows(own, rows) for name, own in values.items()}
        if isinstance(values, tuple):
            return tuple(self._rows(own, rows) for own in values)
        values = with_row_labels(values).frame
        if np.shape(values)[:1] != (len(self.data),):
            return values
        return values.iloc[rows] if hasattr(values, "iloc") else np.asarray(values)[rows]
