"""Write ``bayesvine/compiler/formulas/tables.json``: python scripts/make_tables.py.

Each function is interpolated at Chebyshev points in 40-digit arithmetic. The series converge fast
enough to be stored in powers of their variable on [-1, 1] with no loss from cancellation.
"""

import json
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import mpmath as mp

mp.mp.dps = 40
TARGET = Path(__file__).parents[1] / "bayesvine" / "compiler" / "formulas" / "tables.json"


def points(size: int) -> list[Any]:
    """Return Chebyshev's points in [-1, 1]."""
    return [mp.cos(mp.pi * (k + mp.mpf(0.5)) / size) for k in range(size)]


@cache
def to_powers(size: int) -> Any:
    """Return the map from values at `points` to the coefficients of powers."""
    return mp.matrix([[x**j for j in range(size)] for x in points(size)]) ** -1


def fit(function: Callable[[Any], Any], size: int, low: Any = -1, high: Any = 1) -> list[float]:
    """Interpolate on [low, high], in powers of the function's own variable."""
    xs = [(low + high + (high - low) * x) / 2 for x in points(size)]
    powers = mp.matrix([[x**j for j in range(size)] for x in xs])
    return [float(c) for c in mp.lu_solve(powers, mp.matrix([function(x) for x in xs]))]


def from_unit(s: Any, knee: float, end: float) -> Any:
    """Map [-1, 1] to [0, end], most finely below the knee."""
    share = (s + 1) * end / (2 * (mp.mpf(end) + knee))
    return knee * share / (1 - share)


def normal_tail(knee: float = 4.5) -> dict[str, Any]:
    """Fit the normal tail, with its decay divided out."""

    def scaled(s: Any) -> Any:
        z = knee * (1 + s) / (1 - s)
        return mp.ncdf(-z) * mp.exp(z * z / 2) * (z + knee)

    return {"knee": knee, "coefficients": fit(scaled, 24)}


def normal_quantile(knee: float = 16.0, limit: float = 37.0) -> dict[str, Any]:
    """Fit the normal score as a function of the log-odds."""
    low, high = (limit**2 + knee) ** -0.25, knee**-0.25
    slope, shift = 2 / (high - low), -(high + low) / (high - low)

    def ratio(s: Any) -> Any:
        shrink = (s - shift) / slope
        x = mp.sqrt(shrink**-4 - knee)
        return mp.sqrt(2) * mp.erfinv(mp.tanh(x / 2)) / (x * shrink)

    table = {"knee": knee, "limit": limit, "slope": slope, "shift": shift}
    return table | {"coefficients": fit(ratio, 26)}


def student(limit: float = 8.5, square_knee: float = 30.0, eta_knee: float = 0.14) -> Any:
    """Fit Student's constant, and its maps to and from normal scores, in eta = 1 / nu."""

    def constant(eta: Any) -> Any:
        half = 1 / (2 * eta)
        return mp.loggamma(half + 0.5) - mp.loggamma(half) - mp.log(half) / 2

    def log_tail(w: Any, eta: Any) -> Any:
        with mp.workdps(70):
            body = mp.betainc(0.5, 1 / (2 * eta), 0, -mp.expm1(-eta * w * w), regularized=True)
            return mp.log((1 - body) / 2)

    def to_deviate(z: Any, eta: Any) -> Any:
        level = mp.log(mp.ncdf(-z))
        return mp.findroot(lambda w: log_tail(w, eta) - level, (z, z * (1 + eta / 8)))

    def to_normal(w: Any, eta: Any) -> Any:
        return mp.sqrt(2) * mp.erfinv(1 - 2 * mp.exp(log_tail(w, eta)))

    def surface(function: Callable[[Any, Any], Any], height: int = 30, width: int = 24) -> Any:
        etas = [from_unit(s, eta_knee, 0.5) for s in points(height)]
        xs = [mp.sqrt(from_unit(s, square_knee, limit**2)) for s in points(width)]
        values = mp.matrix([[(function(x, eta) / x - 1) / eta for x in xs] for eta in etas])
        powers = to_powers(height) * values * to_powers(width).T
        return [[float(c) for c in row] for row in powers.tolist()]

    def scaled_constant(s: Any) -> Any:
        eta = from_unit(s, eta_knee, 0.5)
        return constant(eta) / eta

    return {
        "limit": limit,
        "square_knee": square_knee,
        "eta_knee": eta_knee,
        "constant": fit(scaled_constant, 32),
        "to_deviate": surface(to_deviate),
        "to_normal": surface(to_normal),
    }


def main(target: Path) -> None:
    """Write every table."""
    half, edge = mp.log(2) / 2, (3 - 2 * mp.sqrt(2)) ** 2
    tables = {
        "exp": fit(lambda r: mp.hyp1f1(1, 3, r) / 2, 11, -half, half),
        "log": fit(lambda q: 2 * (mp.atanh(mp.sqrt(q)) / mp.sqrt(q) - 1) / q, 7, 0, edge),
        "normal_tail": normal_tail(),
        "normal_quantile": normal_quantile(),
        "student": student(),
    }
    target.write_text(json.dumps(tables) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else TARGET)
