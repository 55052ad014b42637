"""The values and the ranges on which a simulation is conditioned."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats
from ..numerics.checks import as_floats
from .categories import Categories
from .events import Range, in_numbers
from .foreign import as_pandas
from .frames import Variables, listed

Given: TypeAlias = Mapping[Any, Any] | pd.DataFrame | pd.Series | None
Known: TypeAlias = dict[int, Floats]
Ranges: TypeAlias = dict[int, Range]


def given_items(given: Given) -> list[tuple[Any, Any]]:
    """Return the names and the values."""
    given = as_pandas(given)
    if given is not None and not isinstance(given, Mapping | pd.DataFrame | pd.Series):
        raise TypeError("given must map variables to values, as in {'a': 0.01}.")
    return [] if given is None else list(given.items())


def numbered(given: Given, categories: Mapping[Hashable, Categories]) -> Given:
    """Turn given labels of categories into the numbers that stand for them."""
    if not categories:
        return given

    def number(name: Any, x: Any) -> Any:
        if isinstance(x, Range):
            return in_numbers(x, categories.get(name), name)
        return categories[name].encoded(x, name) if name in categories else x

    return {name: number(name, x) for name, x in given_items(given)}


def _position(name: Any, variables: Variables, whose: str = "given") -> int:
    if name not in variables:
        raise ValueError(
            f"The {whose} variable {name!r} is not among {listed(variables)}. Use one of those."
        )
    return variables.index(name)


def read_ranges(given: Given, variables: Variables, whose: str = "given") -> Ranges:
    """Return the range of each column that has one, by its position."""
    items = ((name, x) for name, x in given_items(given) if isinstance(x, Range))
    return {_position(name, variables, whose): in_numbers(x, None, name) for name, x in items}


def read_given(given: Given, variables: Variables, n: int) -> Known:
    """Return ``n`` finite values for each column that is given exactly, by its position."""
    known = {}
    for name, value in given_items(given):
        if isinstance(value, Range):
            continue
        position = _position(name, variables)
        values = as_floats(value, f"The given values of {name!r}")
        if values.shape not in ((), (1,), (n,)):
            raise ValueError(
                f"There are {values.size} given values of {name!r} for {n} draws. "
                "Pass one value, or one for each draw."
            )
        if not np.isfinite(values).all():
            raise ValueError(f"A given value of {name!r} is NaN or infinite. Pass finite numbers.")
        known[position] = np.broadcast_to(values, n)
    return known
