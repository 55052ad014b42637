"""Ranges of one variable, of which events and scenarios are made."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.checks import as_floats
from .categories import Categories


@dataclass(frozen=True, repr=False)
class Range:
    """The values above ``lower`` and up to ``upper``; an end that is None is open.

    If ``quantile``, the ends are probabilities of the margin, and equal ones are a point.
    """

    lower: Any
    upper: Any
    quantile: bool = False

    @property
    def wide(self) -> bool:
        """Whether it is more than one quantile."""
        return not (self.quantile and self.lower == self.upper)

    def __repr__(self) -> str:
        ends = [end for end in (self.lower, self.upper) if end is not None]
        name = "below" if self.lower is None else "above" if self.upper is None else "between"
        inside = ", ".join(map(repr, ends))
        if self.quantile:
            inside = f"quantile={inside}" if len(ends) == 1 else f"quantile=({inside})"
        return f"{name}({inside})"


def above(value: Any = None, *, quantile: float | None = None) -> Range:
    """Return the event that a variable is greater than a value.

    Events go into ``probability`` and ``given=``, in a mapping from the variable's name.

    Parameters
    ----------
    value : float or label
        On the data's scale; for a bare copula, in (0, 1).
    quantile : float
        In place of a value: its probability, such as 0.99. For a GARCH margin it is a quantile of
        the next row.

    Returns
    -------
    event

    Examples
    --------
    >>> import bayesvine as bv
    >>> copula = bv.copulas.Gaussian(0.5, variables=["a", "b"])
    >>> round(copula.probability({"a": bv.above(0.5), "b": bv.above(0.5)}, seed=1).value, 2)
    0.33
    """
    return Range(_one("above", value, quantile), None, quantile is not None)


def below(value: Any = None, *, quantile: float | None = None) -> Range:
    """Return the event that a variable is at most a value: the opposite of `above`.

    Parameters
    ----------
    value, quantile
        As for `above`.

    Returns
    -------
    event
    """
    return Range(None, _one("below", value, quantile), quantile is not None)


def between(lower: Any = None, upper: Any = None, *, quantile: Any = None) -> Range:
    """Return the event that a variable is `above` one value and `below` another.

    Parameters
    ----------
    lower, upper : float or label
        On the data's scale.
    quantile : tuple of float
        In their place: their two probabilities, such as ``(0.25, 0.75)``.

    Returns
    -------
    event
    """
    if quantile is None:
        found = Range(_one("between", lower, None), _one("between", upper, None))
    elif lower is None and upper is None and as_floats(quantile, "quantile").shape == (2,):
        found = Range(*(_one("between", None, q) for q in quantile), quantile=True)  # type: ignore[misc]
    else:
        raise ValueError("between takes two values, or quantile=(lower, upper).")
    if not any(isinstance(end, str) for end in (found.lower, found.upper)):
        _check_order(found)
    return found


def _check_order(found: Range) -> None:
    if None not in (found.lower, found.upper) and found.lower >= found.upper:
        raise ValueError(
            f"The event {found} is empty. Put the lower end first; for one exact value, give that "
            "number itself."
        )


def _one(name: str, value: Any, quantile: float | None) -> Any:
    if (value is None) == (quantile is None):
        raise ValueError(f"{name} takes a value for each end, or else quantile=.")
    if isinstance(value, str):
        return value
    number = as_floats(value if quantile is None else quantile, f"The limit of {name}")
    if number.ndim or math.isnan(number):
        raise ValueError(f"The limit of {name} must be one number, and not NaN.")
    if quantile is not None and not 0 <= number <= 1:
        raise ValueError(f"The quantile of {name} is {quantile!r}. Pass a probability, like 0.01.")
    return float(number)


def in_numbers(found: Range, categories: Categories | None, name: Any, rounded: bool) -> Range:
    """Turn any labels at the ends of a column's range into the numbers that stand for them.

    If its draws are ``rounded`` to whole numbers, the ends go to where they round differently.
    """
    ends = {"lower": found.lower, "upper": found.upper}
    if categories is not None and not categories.ordered:
        raise ValueError(
            f"The levels of {name!r} have no order, so {found} means nothing. Name one level."
        )
    if not found.quantile and categories is not None and categories.labels is not None:
        ends = {k: x if x is None else categories.encoded(x, name).item() for k, x in ends.items()}
        _check_order(replace(found, **ends))
    elif any(isinstance(end, str) for end in ends.values()):
        raise ValueError(f"The column {name!r} holds numbers, but its event is {found}.")
    elif rounded and not found.quantile:
        ends = {k: x if x is None else float(np.floor(x) + 0.5) for k, x in ends.items()}
    return replace(found, **ends)
