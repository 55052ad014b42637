"""What a backtest is to do, and the model of each of its windows."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...support.arrays import Floats
from ...support.messages import collecting
from ...tables.frames import Table
from ..tails import gains

_chosen: dict[tuple[str, int], Any] = {}  # so that a process selects and compiles a model once
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class BacktestSpec:
    """Everything that the numbers of a backtest depend on.

    Attributes
    ----------
    reselect
        Every how many fits the vine is chosen afresh; False is never, and True is 1.
    exposures
        One portfolio, or a row for each.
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
    exposures: Floats = field(default_factory=lambda: np.empty(0))
    levels: Floats = field(default_factory=lambda: np.empty(0))  # none, for fits alone
    returns: str = "linear"
    paths: int = 0
    digest: str = ""  # what tells this run from every other
    threads: int | None = 1  # which change no result

    def settings(self) -> dict[str, Any]:
        """Return all but the data, in the form that a checkpoint's hash has always had.

        The sampler's defaults are no part of it: whatever they are, the posterior is the same.
        """
        names = {"seed": "key", "exposures": "money"}
        own = {names.get(k, k): value for k, value in vars(self).items() if k != "threads"}
        return own | {"data": None, "sampler": {"draws": 1000, "chains": 2} | self.sampler}

    @property
    def sampling(self) -> dict[str, Any]:
        """The arguments of `Model.sample`."""
        free = self.sampler.keys().isdisjoint({"method", "tune", "target_accept"})
        return {"draws": "auto" if free else 1000, "chains": 2} | self.sampler

    @property
    def portfolios(self) -> Floats:
        """A row of exposures for each portfolio."""
        return np.atleast_2d(self.exposures)

    def rows(self, end: int) -> slice:
        """Return the rows that are known on day ``end``."""
        return slice(0 if self.expanding else end - self.window, end)

    def days(self, end: int) -> Floats:
        """Return the rows that the fit on day ``end`` must forecast."""
        return self.data.values[end : end + self.refit]

    def losses(self, rows: Floats) -> Floats:
        """Return each portfolio's loss in each row, a portfolio after another."""
        falls = -gains(rows, self.returns)
        return np.array([falls @ exposures for exposures in self.portfolios])

    def model(self, end: int) -> Any:
        """Return the model of the rows known on day ``end``."""
        from ...inference.model import Model

        def known(end: int) -> Table:
            return replace(self.data.take(self.rows(end)), index=None, named=self.data.by_name)

        if self.reselect == 1:
            return Model(known(end), **self.options, progress=False)
        days = self.reselect * self.refit
        key = self.digest, end - (end - self.window) % days if days else self.window
        with _lock, collecting():  # that window reports its own warnings
            if key not in _chosen:
                _chosen.clear()
                _chosen[key] = Model(known(key[1]), **self.options, progress=False)
            chosen = _chosen[key]
        return chosen.with_data(known(end))
