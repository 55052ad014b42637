"""A pair copula whose strength follows the correlation of its normal scores, from row to row.

The link goes through the odds of Kendall's tau, tau / (1 - |tau|). A family's shapes stay as they
are, so it keeps its tails and its asymmetry.
"""

import math
from dataclasses import dataclass

from ..compiler.circuit import ByRow, Circuit, Reference, Wire
from ..compiler.expression import Expr, Real, maximum, sqrt
from ..compiler.formulas.elementary import arcsin, exp, expm1, log, log1p, log1prel, sin, softplus
from ..compiler.kernel import Routine
from .family import Family
from .rotation import Rotated

# A family's odds are about g * (a + b * g), where g are those of the Gaussian copula whose normal
# scores have the same correlation. Without this, a lasting recursion would pull tau off its level.
_BENDS = {
    "clayton": (0.94, 0.165),
    "gumbel": (0.97, 0.02),
    "frank": (1.09, 0.12),
    "joe": (0.93, 0.17),
    "bb1": (0.95, 0.03),
    "bb6": (0.95, 0.08),
    "bb7": (0.93, 0.04),
    "bb8": (1.09, 0.12),
    "tawn": (0.96, 0.22),
}
_ELLIPTICAL = ("gaussian", "student")
_STILL = {"student": (1,), "bb8": (1,), "tawn": (0, 1)}  # the parameters that stay
_FLOOR = 0.03  # the odds at which a family with one sign begins to level off
_JOE = 0.55  # the odds of Joe's tau over theta - 1, within a tenth


def _odds(tau: Expr) -> Expr:
    return tau / maximum(1 - abs(tau), 1e-7)  # closer to 1 than this, rho rounds to 1


def _tau(odds: Expr) -> Expr:
    return odds / (1 + abs(odds))


def _student_bend(nu: Real = math.inf) -> Real:
    return 1 + 0.36 / (nu * nu)


def _stretched(rho: Expr, factor: Real) -> Expr:
    """Multiply rho / sqrt(1 - rho**2). This bends an elliptical family without a sine."""
    return rho * factor / sqrt((1 - rho) * (1 + rho) + rho * rho * factor * factor)


def _frank_ratio(odds: Expr) -> Expr:
    """Return Frank's theta over the odds of its tau, within 2%."""
    size = abs(_tau(odds))
    return (9 - size * size) / (1 + size)


@dataclass(frozen=True)
class _Link:
    """The formulas, for the family without its rotation."""

    family: Family

    def anchor(self, *theta: Expr) -> tuple[Expr, Expr]:
        if self.family.name in _ELLIPTICAL:
            return _stretched(theta[0], 1 / _student_bend(*theta[1:])), theta[0]
        tau, (a, b) = self.family.tau(*theta), _BENDS.get(self.family.name, (1.0, 0.0))
        odds = _odds(tau if self.family.signed else maximum(tau, 0))
        return sin(_tau(2 * odds / (a + sqrt(4 * b * abs(odds) + a * a))) * (math.pi / 2)), odds

    def moved(self, rho: Expr, usual: Expr, *theta: Expr) -> tuple[Expr, ...]:
        family, (a, b) = self.family, _BENDS.get(self.family.name, (1.0, 0.0))
        if family.name in _ELLIPTICAL:
            return _stretched(rho, _student_bend(*theta[1:])), *theta[1:]
        gaussian = _odds(arcsin(rho) * (2 / math.pi))
        odds = gaussian * (a + b * abs(gaussian))
        if not family.signed:
            ratio = softplus(odds / _FLOOR) / softplus(usual / _FLOOR)
            odds = usual * ratio
        # Inverting these families' taus in every row would cost more than their densities.
        match family.name:
            case "frank":
                return (theta[0] + odds * _frank_ratio(odds) - usual * _frank_ratio(usual),)
            case "bb8":
                return 1 + (theta[0] - 1) * ratio * _frank_ratio(odds) / _frank_ratio(usual), theta[
                    1
                ]
            case "joe":
                return (1 + (theta[0] - 1) * ratio,)
            case "bb6":
                power = ratio * log1prel(odds) / log1prel(usual)
                first = 1 + expm1(power * log1p(_JOE * (theta[0] - 1))) / _JOE
                return first, exp(power * log(theta[1]))
            case "bb7":
                return 1 + (theta[0] - 1) * ratio, theta[1] * ratio
            case "tawn":
                return *theta[:2], 1 + (theta[2] - 1) * ratio
        return family.from_tau(_tau(odds), *family.shapes_of(*theta))


class RecursivePair:
    """One edge in a circuit.

    Attributes
    ----------
    anchor
        The wire of the correlation at which the edge has its own parameters, before any rotation.
    """

    def __init__(self, rotated: Rotated, circuit: Circuit, parameters: list[int]) -> None:
        family, count = rotated.family, len(parameters)
        self._family, self._circuit, self._parameters = family, circuit, parameters
        routine = Routine(f"{family.key} anchor", _Link(family).anchor, 0, count, outputs=2)
        self.anchor, self._odds = circuit.call(routine, [], parameters)

    def at(self, correlation: Wire) -> list[Reference]:
        """Return the parameters in each row."""
        family, own = self._family, self._parameters
        routine = Routine(f"{family.key} moved", _Link(family).moved, 2, len(own), outputs=len(own))
        wires = self._circuit.call(routine, [correlation, self._odds], own)
        still = _STILL.get(family.name, ())
        return [own[k] if k in still else ByRow(wire) for k, wire in enumerate(wires)]
