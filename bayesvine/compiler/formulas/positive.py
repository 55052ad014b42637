"""Positive numbers of any size, so that a formula can be written as it is printed.

A formula on `Positive` numbers is traced twice. `Plain` arithmetic is quick, and serves the rows
in which every step stays between 1e-100 and 1e100. `Logged` arithmetic serves the rest.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from typing import Any, TypeAlias

from ..emitter import used_arguments
from ..expression import Expr, Real, either, lift, node, walk, where
from . import elementary as el
from .roots import solve, solve_quickly

Operand: TypeAlias = "Positive | Real"
Kind: TypeAlias = "type[Positive]"


class Positive(ABC):
    """A positive number. ``log`` is always accurate; ``value`` may have under- or overflowed.

    Where a method takes a ``rate``, that may be 0, and the result is then the number itself.
    """

    value: Expr
    log: Expr

    @classmethod
    @abstractmethod
    def of(cls, value: Operand) -> Positive:
        """Convert an ordinary positive number."""

    @classmethod
    @abstractmethod
    def exp(cls, x: Expr) -> Positive:
        """Return e**x."""

    @classmethod
    @abstractmethod
    def softplus(cls, x: Expr) -> Positive:
        """Return log(1 + e**x): -log(1 - u) at the log-odds of u, and -log(u) at their negative."""

    @abstractmethod
    def __mul__(self, other: Operand) -> Positive: ...

    @abstractmethod
    def __truediv__(self, other: Operand) -> Positive: ...

    @abstractmethod
    def __add__(self, other: Operand) -> Positive: ...

    @abstractmethod
    def __lt__(self, other: Positive) -> Expr: ...

    @abstractmethod
    def plus(self, weight: Expr, other: Operand = 1.0) -> Positive:
        """Add ``weight * other``, for a weight that may be exactly 0."""

    @abstractmethod
    def choose(self, condition: Expr, other: Positive) -> Positive:
        """Return this number where ``condition`` holds, and ``other`` elsewhere."""

    @abstractmethod
    def log1p(self, rate: Expr | None = None) -> Positive:
        """Return log(1 + rate * self) / rate."""

    @abstractmethod
    def expm1(self, rate: Expr | None = None) -> Positive:
        """Return (exp(rate * self) - 1) / rate."""

    @abstractmethod
    def decay(self, rate: Expr | None = None) -> Positive:
        """Return (1 - exp(-rate * self)) / rate."""

    @abstractmethod
    def log_odds(self) -> Expr:
        """Return the log-odds of exp(-self), the inverse of ``softplus(-x)``."""

    @abstractmethod
    def solve(self, function: Callable[[Positive], Positive], start: Positive) -> Positive:
        """Find where an increasing function equals this number."""

    def __rtruediv__(self, other: float) -> Positive:
        return self.of(other) / self

    def least(self, other: Positive) -> Positive:
        """Return the smaller."""
        return self.choose(self < other, other)

    def complement(self) -> Positive:
        """Return -log(1 - exp(-self)), which is its own inverse."""
        return (1 / self.expm1()).log1p()


class Plain(Positive):
    """The number itself."""

    def __init__(self, value: Expr, log: Expr | None = None) -> None:
        self.value = node("watched", value)
        self.log = el.log(self.value) if log is None else log

    @classmethod
    def of(cls, value: Operand) -> Positive:
        return value if isinstance(value, Positive) else cls(lift(value))

    @classmethod
    def exp(cls, x: Expr) -> Positive:
        return cls(el.exp(x), x)

    @classmethod
    def softplus(cls, x: Expr) -> Positive:
        return cls(el.softplus(x))

    def __mul__(self, other: Operand) -> Positive:
        return Plain(self.value * self.of(other).value)

    def __truediv__(self, other: Operand) -> Positive:
        return Plain(self.value / self.of(other).value)

    def __add__(self, other: Operand) -> Positive:
        return Plain(self.value + self.of(other).value)

    def plus(self, weight: Expr, other: Operand = 1.0) -> Positive:
        return Plain(self.value + weight * self.of(other).value)

    def choose(self, condition: Expr, other: Positive) -> Positive:
        return Plain(where(condition, self.value, other.value))

    def __lt__(self, other: Positive) -> Expr:
        return self.value < other.value

    def log1p(self, rate: Expr | None = None) -> Positive:
        x = self.value
        return Plain(el.log1p(x) if rate is None else x * el.log1prel(rate * x))

    def expm1(self, rate: Expr | None = None) -> Positive:
        x = self.value
        return Plain(el.expm1(x) if rate is None else x * el.exprel(rate * x))

    def decay(self, rate: Expr | None = None) -> Positive:
        x = self.value
        return Plain(-el.expm1(-x) if rate is None else x * el.exprel(-rate * x))

    def log_odds(self) -> Expr:
        return -el.log_expm1(self.value)

    def solve(self, function: Callable[[Positive], Positive], start: Positive) -> Positive:
        return Plain(solve_quickly(lambda x: function(Plain(x)).value - self.value, start.value))


class Logged(Positive):
    """The number's logarithm."""

    def __init__(self, log: Expr, value: Expr | None = None) -> None:
        self.log, self.value = log, el.exp(log) if value is None else value

    @classmethod
    def of(cls, value: Operand) -> Positive:
        return value if isinstance(value, Positive) else cls(el.log(value), lift(value))

    @classmethod
    def exp(cls, x: Expr) -> Positive:
        return cls(x)

    @classmethod
    def softplus(cls, x: Expr) -> Positive:
        return cls(el.log_softplus(x), el.softplus(x))

    def __mul__(self, other: Operand) -> Positive:
        value = None if isinstance(other, Positive) else self.value * other
        return Logged(self.log + self.of(other).log, value)

    def __truediv__(self, other: Operand) -> Positive:
        value = None if isinstance(other, Positive) else self.value / other
        return Logged(self.log - self.of(other).log, value)

    def __add__(self, other: Operand) -> Positive:
        return Logged(el.logaddexp(self.log, self.of(other).log))

    def plus(self, weight: Expr, other: Operand = 1.0) -> Positive:
        return Logged(el.log_add(self.log, weight, self.of(other).log))

    def choose(self, condition: Expr, other: Positive) -> Positive:
        return Logged(where(condition, self.log, other.log))

    def __lt__(self, other: Positive) -> Expr:
        return self.log < other.log

    def log1p(self, rate: Expr | None = None) -> Positive:
        return (
            self.softplus(self.log) if rate is None else Logged(el.log_log1p_over(rate, self.log))
        )

    def expm1(self, rate: Expr | None = None) -> Positive:
        return Logged(self.log + el.log_exprel(self.value if rate is None else rate * self.value))

    def decay(self, rate: Expr | None = None) -> Positive:
        if rate is None:
            return Logged(el.log_decay_exp(self.log))
        return Logged(self.log + el.log(el.exprel(-rate * self.value)))

    def log_odds(self) -> Expr:
        return -el.log_expm1_exp(self.log)

    def solve(self, function: Callable[[Positive], Positive], start: Positive) -> Positive:
        return Logged(solve(lambda x: function(Logged(x)).log - self.log, start.log))


def both_ways(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a method ``formula(self, kind, *arguments)`` into one that needs no ``kind``."""

    @wraps(formula)
    def traced(self: Any, *arguments: Expr) -> Any:
        careful, quick = (formula(self, kind, *arguments) for kind in (Logged, Plain))
        if not isinstance(quick, Sequence):
            return either(_trouble(quick), careful, quick)
        return tuple(either(_trouble(q), c, q) for c, q in zip(careful, quick, strict=True))

    return traced


def _trouble(result: Expr) -> Expr:
    """Tell in which rows a step toward ``result`` left the safe range."""

    def children(value: Expr) -> Sequence[Expr]:
        # Where a search starts does not matter, so long as it ends well.
        return value.args[len(value.args) // 2 :] if value.op == "loop" else used_arguments(value)

    steps = [v for v in walk([result], children) if v.op == "watched" and v.bound <= result.bound]
    steps.sort(key=lambda value: value.varying)
    safe = reduce(operator.and_, ((v > 1e-100) & (v < 1e100) for v in steps))
    return where(safe, 0, 1) > 0
