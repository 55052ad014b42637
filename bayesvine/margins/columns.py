"""Fit the margins of a table's columns: here, on an executor, or in a few helper processes."""

from __future__ import annotations

import time
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any, NamedTuple

from ..support.messages import Heard, collecting, recording, warn
from ..support.tasks import helper_processes, map_tasks
from .fitting import FittedColumn, Kind, fit_column
from .garch.settings import Garch

_PROBES = 4  # columns that are timed, after the first has loaded the kernels
_WORTH = 6.0  # seconds of work, from which processes make up for their start
_BATCH = 8  # columns in a task


class ColumnTask(NamedTuple):
    """A column's name, and the arguments of `fit_column`."""

    name: Hashable
    kind: Kind
    arguments: tuple[Any, ...]

    def fitted(self) -> FittedColumn:
        """Fit it."""
        try:
            return fit_column(self.kind, *self.arguments)
        except ValueError as error:
            raise ValueError(f"Column {self.name!r}: {error}") from None


def _batch(tasks: Sequence[ColumnTask]) -> tuple[list[FittedColumn], list[Heard]]:
    with collecting(), recording() as heard:
        return [task.fitted() for task in tasks], heard


def fit_columns(tasks: Sequence[ColumnTask], executor: Executor | None) -> list[FittedColumn]:
    """Return the fitted columns in order. Where they were fitted changes nothing."""
    found, pool = [], nullcontext(executor)
    if executor is None:
        found, start = [tasks[0].fitted()], time.perf_counter()
        found += [task.fitted() for task in tasks[1 : 1 + _PROBES]]
        left = (time.perf_counter() - start) / _PROBES * len(tasks := tasks[len(found) :])
        # The search is mostly Python, which threads cannot share; and other kinds may not pickle.
        if left < _WORTH or not all(isinstance(task.kind, str | Garch) for task in tasks):
            return found + [task.fitted() for task in tasks]
        pool = helper_processes()  # type: ignore[assignment]
    with pool as workers:
        batches = [tasks[k : k + _BATCH] for k in range(0, len(tasks), _BATCH)]
        for columns, heard in map_tasks(_batch, batches, workers, "Fitting the margins", False):
            found += columns
            for message, category in heard:
                warn(message, category)
    return found
