"""What a portfolio may hold, and how far it may move from the current one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.checks import as_floats
from ..tables.frames import Table, listed
from ..tables.schema import Schema
from .book import valuation_of
from .positions import Holdings
from .programme import Constraints
from .weights import read_holdings, read_weights


def _ends(ends: Any, what: str, usual: Any = (-np.inf, np.inf)) -> Floats:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise ValueError(f"{what} must be (lower, upper), with None for an end that is open.")
    found = as_floats([np.nan if end is None else end for end in ends], what)
    return np.where(np.isnan(found), usual, found)


def _share(value: float | None, name: str) -> float:
    if value is not None and not as_floats(value, name) >= 0:
        raise ValueError(f"{name} is {value}. Pass a share of 0 or more.")
    return np.inf if value is None else float(value)


@dataclass(frozen=True)
class Universe:
    """The positions that can be held.

    Attributes
    ----------
    held
        What is held now; nothing, unless ``known``.
    whole
        The money that a weight of 1 stands for.
    """

    held: Holdings
    schema: Schema
    known: bool
    whole: float = 1.0

    @classmethod
    def of(cls, data: Table, schema: Schema, book: Any, returns: str | None) -> Universe:
        """Take a book's positions, with the lots of each added up; or else the data's columns."""
        held = read_holdings(data, schema, "equal" if book is None else book, returns)
        if (own := valuation_of(book)) is None:
            return cls(
                held if book is not None else held.having(0 * held.amounts),
                schema,
                book is not None,
            )
        lines = held.lines.assign(position=held.lines.index)
        if (
            mixed := lines.groupby("position", sort=False)[
                ["currency", "group", "future"]
            ].nunique()
            > 1
        ).any(axis=None) or lines["future"].any():
            names = mixed.index[mixed.any(axis=1)].union(lines.index[lines["future"]], sort=False)
            raise ValueError(
                f"A portfolio cannot be rebalanced in {listed(names)}: each position must have one "
                "currency and one group, and be no future. Merge its rows, or list it as shares."
            )
        first = ~lines.index.duplicated()
        sums = lines.groupby("position", sort=False)["value"].sum().to_numpy()
        merged = Holdings(lines[first].assign(value=sums), held.returns, held.powers[first])
        whole = own.net_value if own.net_value > 0 else own.gross_exposure
        if not whole:
            raise ValueError("The book is worth nothing. Give it the cash that is to be invested.")
        return cls(merged, Schema(tuple(merged.lines.index)), True, whole)

    @property
    def current(self) -> Floats:
        """The weights now."""
        return self.held.amounts / self.whole

    def column(self, name: str, fill: Any) -> np.ndarray:
        """Return what a book says of each position."""
        return np.asarray(self.held.lines.get(name, np.full(len(self.current), fill)))


@dataclass(frozen=True)
class Mandate:
    """The arguments of `min_es_portfolio` that limit the weights."""

    long_only: bool
    bounds: Any
    budget: float | None
    groups: Mapping[Hashable, Any] | None
    max_short: float | None
    turnover: float | None
    costs: Any
    fixed: tuple[Hashable, ...]

    def _box(self, universe: Universe) -> Floats:
        schema, now = universe.schema, universe.current
        long_only = self.long_only and self.max_short is None
        box = np.column_stack([np.minimum(now, 0 if long_only else -np.inf), np.inf + now])
        by_name = isinstance(self.bounds, Mapping) and bool(self.bounds)
        each = (
            schema.per_column(self.bounds, "bounds", None)
            if by_name
            else [self.bounds or None] * len(box)
        )
        # Cash has no risk, and would take everything.
        cash = pd.isna(universe.column("asset", ""))
        for own, ends, money, weight in zip(box, each, cash, now, strict=True):
            if money and (ends is None or not by_name):
                own[:] = weight
            elif ends is not None:
                own[:] = _ends(ends, "bounds", own)
        places = schema.positions(self.fixed, "fixed")
        box[places] = now[places, None]
        return box

    def _members(self, universe: Universe, key: Hashable) -> np.ndarray:
        """Find a group of the book, or the columns that a tuple names."""
        groups = universe.column("group", "")
        if (found := np.array([bool(own) and own == str(key) for own in groups])).any():
            return found
        if not isinstance(key, tuple | frozenset):
            raise ValueError(
                f"groups names {key!r}, but the book's groups are "
                f"{listed(dict.fromkeys(filter(None, groups))) or 'none'}. "
                "Use one of those, or a tuple of columns."
            )
        return np.isin(range(len(groups)), universe.schema.positions(key, "groups"))

    def cost_rates(self, universe: Universe) -> Floats:
        """Return what it costs to trade one unit of money in each position."""
        if np.iterable(self.costs):
            rates = read_weights(self.costs, universe.schema, "costs")
        else:
            rates = _share(self.costs or 0, "costs") * pd.notna(universe.column("asset", ""))
        if not np.all((rates >= 0) & (rates < 1)):
            raise ValueError("costs must be shares of what is traded, such as 0.001.")
        return rates

    def constraints(self, universe: Universe) -> Constraints:
        """Check the arguments, and state them for the linear program."""
        moving = {"turnover": self.turnover, "costs": self.costs, "fixed": self.fixed or None}
        if not universe.known and (used := [k for k, x in moving.items() if x is not None]):
            raise ValueError(f"{used[0]}= starts from what is held now. Pass that as book=.")
        now = universe.current
        budget = (
            self.budget
            if self.budget is not None
            else now.sum() * universe.whole
            if universe.known
            else 1
        )
        if not np.isfinite(as_floats(budget, "budget")):
            raise ValueError(f"budget is {budget}. Pass a finite number, or leave it out.")
        rules = Constraints(self._box(universe), budget / universe.whole)
        if not rules.allows(rules.box):
            raise ValueError(
                f"No weights inside these bounds add up to {rules.budget:g}. Widen the bounds."
            )
        for key, ends in (self.groups or {}).items():
            row = self._members(universe, key).astype(float)
            rules = rules.requiring([row, -row], _ends(ends, f"The limits of {key!r}") * [1, -1])
        assets = pd.notna(universe.column("asset", ""))
        if self.max_short is not None:
            rules = rules.with_excess([-1], 0 * now, 0, _share(self.max_short, "max_short"), assets)
        if (rates := self.cost_rates(universe)).any() or self.turnover is not None:
            rules = rules.with_excess(
                [1, -1], now, rates, _share(self.turnover, "turnover"), assets
            )
        return rules
