"""Checks on the numbers that users pass."""

import operator
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats

TO_COPULA_DATA = "Turn observations into copula data with bayesvine.pseudo_obs."


def as_floats(values: ArrayLike, what: str) -> Floats:
    """Return ``values`` as real numbers; a masked entry becomes NaN. Text is refused."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "biufO":
            return np.ma.filled(array.astype(float, copy=False), np.nan).view(np.ndarray)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{what} must be real numbers, not {values!r:.80}.")


def frozen(values: Floats) -> Floats:
    """Return a read-only copy."""
    copy = np.array(values, dtype=float)
    copy.flags.writeable = False
    return copy


def check_probabilities(values: ArrayLike, name: str, closed: bool = False) -> Floats:
    """Return an array whose entries all lie in (0, 1), or in [0, 1] if ``closed``."""
    u = as_floats(values, name)
    valid = (u >= 0) & (u <= 1) if closed else (u > 0) & (u < 1)
    if not valid.all():
        place = np.argwhere(~valid)[0].tolist()
        row = f" in row {', '.join(map(str, place))}" if place else ""
        inside = "in [0, 1]" if closed else "strictly inside (0, 1)"
        raise ValueError(f"{name} is {u[*place]}{row}, but must lie {inside}. {TO_COPULA_DATA}")
    return u


def check_count(value: Any, name: str, least: int = 0) -> int:
    """Return a whole number that is at least ``least``."""
    try:
        if operator.index(value) >= least and not isinstance(value, bool):
            return operator.index(value)
    except TypeError:
        pass
    raise ValueError(f"{name} is {value!r}, but must be a whole number of at least {least}.")


def check_fraction(value: Any, name: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, int | float | np.floating) or not 0 < value < 1:
        raise ValueError(
            f"{name} is {value!r}, but must lie strictly between 0 and 1: write 95% as 0.95."
        )
    return float(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value
