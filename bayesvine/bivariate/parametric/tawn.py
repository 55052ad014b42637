"""The Tawn (asymmetric logistic) copula."""

import numpy as np
from scipy import special

from ...compiler.expression import Expr, maximum, weighted_sum
from ...compiler.formulas.elementary import exp, log, sigmoid, softplus
from ...compiler.formulas.positive import Kind, Logged, Positive, both_ways
from ...compiler.formulas.roots import solve, tanh_sinh
from ...compiler.links import Link
from ...numerics.parameter import Parameter, Shape, from_one, share_of
from ...support.arrays import Floats
from ..family import Family
from .gumbel import Norm

_NUDGE = 1e-90  # keeps the logarithm of a psi of 0 finite; it is lost in rounding from 1e-74 up


def _psi(name: str) -> Parameter:
    return Parameter(name, 0.0, 1.0, "[]", Link.IDENTITY, (0.0, 1.0))


def _conditional(
    norm: Norm, side: int, other: Positive, psi: tuple[Expr, Expr], theta: Expr
) -> tuple[Positive, Positive]:
    """Return -log of an h-function, and the slope of -log C in the given variable's -log u."""
    growth, own = norm.growths[side], psi[side]
    slope = (growth.exp((1 - theta) * growth.value) * own).plus(1 - own)
    # -log(slope) is log1p((1 - slope) / slope), and 1 - slope has the factor theta - 1.
    fall = (growth.decay(theta - 1) * own / slope).log1p(theta - 1)
    return norm.gaps[side].plus(1 - psi[1 - side], other).plus(theta - 1, fall), slope


def _concordance(k1: Expr, k2: Expr, power: Expr) -> Expr:
    """Return tau / (1 - 1 / theta), for k = (1 - psi) / psi and power = 1 / theta."""

    def term(x: Expr) -> Expr:
        return 1 / (1 + k1 * exp(-power * softplus(x)) + k2 * exp(-power * softplus(-x)))

    return weighted_sum(term, *tanh_sinh(12))


def _cap(psi1: float, psi2: float) -> float:
    """Return the largest tau that the psis allow: about the share of rows that are dependent."""
    return float(psi1 * psi2 / (psi1 + psi2 - psi1 * psi2 + _NUDGE))


class Tawn(Family):
    """C(u, v) = exp(-(1 - psi1) a - (1 - psi2) b - ((psi1 a)**theta + (psi2 b)**theta)**(1/theta)).

    Here a = -log(u) and b = -log(v). It is Gumbel at psi1 = psi2 = 1, and is not symmetric in u and
    v unless they are equal. The upper tail is dependent. The psis cap tau, at 1 / (1 + k1 + k2)
    with k = (1 - psi) / psi. The shape ``reach`` places that cap between tau and 1, and
    ``balance`` is k1 / (k1 + k2).

    References
    ----------
    Tawn, J. A. (1988). Bivariate extreme value theory: models and estimation. Biometrika 75,
    397-415.
    """

    name = "tawn"
    parameters = (_psi("psi1"), _psi("psi2"), from_one("theta"))
    shapes = (Shape("reach", 0.5), Shape("balance", 0.5))
    transposition = (1, 0, 2)

    @both_ways
    def evaluate(
        self, kind: Kind, x1: Expr, x2: Expr, psi1: Expr, psi2: Expr, theta: Expr
    ) -> tuple[Expr, Expr, Expr]:
        a = kind.softplus(-x1)
        b = kind.softplus(-x2)
        psi = (psi1 + _NUDGE, psi2 + _NUDGE)
        norm = Norm(a * psi[0], b * psi[1], theta)
        h1, slope1 = _conditional(norm, 0, b, psi, theta)
        h2, slope2 = _conditional(norm, 1, a, psi, theta)
        bend = kind.exp(-norm.flattening) * (psi[0] * psi[1]) / norm.size
        logpdf = psi1 * a.value + psi2 * b.value - norm.size.value
        return logpdf + (slope1 * slope2).plus(theta - 1, bend).log, h1.log_odds(), h2.log_odds()

    def invert(self, x1: Expr, p: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
        a = Logged.softplus(-x1)
        target = Logged.softplus(-p)
        psi = (psi1 + _NUDGE, psi2 + _NUDGE)

        def conditional(b: Positive) -> Positive:
            return _conditional(Norm(a * psi[0], b * psi[1], theta), 0, b, psi, theta)[0]

        return target.solve(conditional, target).log_odds()

    def cdf(self, x1: Expr, x2: Expr, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
        a, b = Logged.softplus(-x1), Logged.softplus(-x2)
        norm = Norm(a * (psi1 + _NUDGE), b * (psi2 + _NUDGE), theta)
        return exp(-(1 - psi1) * a.value - (1 - psi2) * b.value - norm.size.value)

    def tau(self, psi1: Expr, psi2: Expr, theta: Expr) -> Expr:
        k1, k2 = ((1 - psi) / (psi + _NUDGE) for psi in (psi1, psi2))
        return (theta - 1) / theta * _concordance(k1, k2, 1 / theta)

    def from_tau(self, tau: Expr, reach: Expr, balance: Expr) -> tuple[Expr, ...]:
        cap, tau = tau + (1 - tau) * reach, maximum(tau, 1e-300)
        k1, k2 = ((1 / cap - 1) * part for part in (balance, 1 - balance))

        def residual(s: Expr) -> Expr:  # s is log(theta - 1)
            return log(_concordance(k1, k2, sigmoid(-s)) / tau) - softplus(-s)

        root = solve(residual, log(tau / ((1 - tau) * reach)))
        return 1 / (1 + k1), 1 / (1 + k2), 1 + exp(root)

    def shapes_of(self, psi1: Expr, psi2: Expr, theta: Expr) -> tuple[Expr, ...]:
        k1, k2 = ((1 - psi) / (psi + _NUDGE) for psi in (psi1, psi2))
        cap = 1 / (1 + k1 + k2)
        return share_of(maximum(cap - self.tau(psi1, psi2, theta), 0), 1 - cap), share_of(k1, k2)

    def starts(self, tau: float) -> Floats:
        # The likelihood often has a peak on each side of the diagonal.
        return self.parameters_at(tau, 0.4, np.array([0.1, 0.9]))

    def further_starts(self, x: Floats) -> Floats:
        # A large theta makes a ridge of rows at log(a / b) = log(psi2 / psi1), with a logistic
        # profile of scale 1 / theta. No slope leads there from afar, so look for crowded ratios.
        depths = np.log(np.maximum(np.logaddexp(0, -x), 1e-300))
        ratios = np.sort(depths[:, 0] - depths[:, 1])
        n, found = len(ratios), []
        if n < 20:
            return super().further_starts(x)
        k = max(n // 12, 6)
        widths, centres = ratios[k:] - ratios[:-k], 0.5 * (ratios[k:] + ratios[:-k])
        crowding = k / n / np.maximum(special.expit(ratios[k:]) - special.expit(ratios[:-k]), 1e-9)
        for _ in range(3):
            optimum = crowding.argmax()
            if crowding[optimum] < 1.5:
                break
            ratio, width = np.exp(np.clip(centres[optimum], -30, 30)), max(widths[optimum], 1e-4)
            for cap in 0.12, 0.25, 0.5, 0.9:
                psi = np.array([1 + 1 / ratio, 1 + ratio]) / (1 + 1 / cap)
                found.append([*psi / max(psi.max(), 1), 1 + 4 * k / (cap * n * width)])
            crowding[np.abs(centres - centres[optimum]) < 3 * width] = 0
        return np.reshape(found, (-1, 3))

    def spurious(self, parameters: Floats, rows: float, gain: float = 0.0) -> bool:
        # As in a mixture, the likelihood is unbounded: small psis and a large theta put a thin
        # ridge through any few rows. About rows * cap of them belong to that ridge.
        psi1, psi2, theta = parameters
        cap = _cap(psi1, psi2)
        # It is real if it holds many, gains more than chance allows, and is wider than a tie.
        real = rows * cap > 15 and gain > 3 * np.log(rows) and theta < rows / 2
        return bool(cap < 0.25 and theta > 1 + rows * cap / 10 and not real)

    def weakly_identified(self, parameters: Floats) -> bool:
        return _cap(*parameters[:2]) < 0.4

    def tail_dependence(self, psi1: float, psi2: float, theta: float) -> tuple[float, float]:
        low, high = sorted((psi1, psi2))
        return 0.0, low + high - high * (1 + (low / high) ** theta) ** (1 / theta) if low else 0.0
