"""What a backtest is to do, and the model of each of its windows."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...support.arrays import Floats
from ...support.messages import collecting
from ...tables.frames import Table
from .schedule import Schedule

_chosen: dict[tuple[str, int], Any] = {}  # so that a process selects and compiles a model once
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class BacktestSpec:
    """Everything that the numbers of a backtest depend on.

    Attributes
    ----------
    reselect
        Every how many fits the vine is chosen afresh; False is never, and True is 1.
    schedule
        What is held; nothing, for fits alone.
    sampler
        The arguments of `Model.sample` that the user gave.
    """

    data: Table
    window: int
    expanding: bool
    refit: int
    models: tuple[str, ...]
    options: dict[str, Any]
    reselect: bool | int
    sampler: dict[str, Any]
    seed: int
    schedule: Schedule | None = None
    levels: Floats = field(default_factory=lambda: np.empty(0))  # none, for fits alone
    paths: int = 0
    horizon: int = 1
    max_rise: float | None = None
    digest: str = ""  # what tells this run from every other
    threads: int | None = 1  # which change no result

    def settings(self) -> dict[str, Any]:
        """Return all but the data, in the form that a checkpoint's hash has always had.

        The sampler's defaults are no part of it: whatever they are, the posterior is the same.
        """
        later = {"threads": self.threads, "schedule": self.schedule, "horizon": 1, "max_rise": None}
        kept = (k for k, value in vars(self).items() if k not in later or value not in (later[k],))
        own = {"key" if k == "seed" else k: getattr(self, k) for k in kept}
        own |= (
            self.schedule.identity()
            if self.schedule
            else {"money": np.empty(0), "returns": "linear"}
        )
        return own | {"data": None, "sampler": {"draws": 1000, "chains": 2} | self.sampler}

    @property
    def sampling(self) -> dict[str, Any]:
        """The arguments of `Model.sample`."""
        free = self.sampler.keys().isdisjoint({"method", "tune", "target_accept"})
        return {"draws": "auto" if free else 1000, "chains": 2} | self.sampler

    @property
    def held(self) -> Schedule:
        """The schedule of a run that forecasts."""
        assert self.schedule is not None
        return self.schedule

    @property
    def starts(self) -> range:
        """The first row of each period that is forecast. The periods do not overlap."""
        last = len(self.data.values) - self.horizon
        return range(max(self.window, self.held.first), last + 1, self.horizon)

    def rows(self, end: int) -> slice:
        """Return the rows that are known on day ``end``."""
        return slice(0 if self.expanding else end - self.window, end)

    def days(self, end: int) -> list[int]:
        """Return the `starts` that the fit on day ``end`` must forecast."""
        return [row for row in range(end, end + self.refit) if row in self.starts]

    def sums(self, rows: slice) -> Floats:
        """Return the columns' sums over each period that lies within some rows."""
        x = self.data.values[rows]
        return x if self.horizon == 1 else sliding_window_view(x, self.horizon, axis=0).sum(axis=-1)

    def model(self, end: int) -> Any:
        """Return the model of the rows known on day ``end``."""
        from ...inference.model import Model

        def known(end: int) -> Table:
            return replace(self.data.take(self.rows(end)), index=None, named=self.data.by_name)

        if self.reselect == 1:
            return Model(known(end), **self.options, progress=False)
        days, first = self.reselect * self.refit, self.starts[0] if self.schedule else self.window
        key = self.digest, end - (end - first) % days if days else first
        with _lock, collecting():  # that window reports its own warnings
            if key not in _chosen:
                _chosen.clear()
                _chosen[key] = Model(known(key[1]), **self.options, progress=False)
            chosen = _chosen[key]
        return chosen.with_data(known(end))
