"""A time series whose mean and variance follow ARMA and GARCH recursions."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..families.parameter import Parameter
from ..numerics.checks import check_choice, check_count, frozen
from ..numerics.intervals import Intervals
from ..numerics.jit.machine import Floats
from ..numerics.links import Link
from .base import Index, Margin, Sensitivity, Walker
from .empirical import Empirical, ParetoTails, Ranks
from .laws import SKEW
from .parametric import Estimated, Parametric

EMPIRICAL: dict[str, Any] = {"empirical": Ranks, "pareto_tails": ParetoTails}
_SHAPES = {"normal": (), "student": ("nu",), "skewed_student": ("nu", "skew")}
MOST_LAGS = 10


@dataclass(frozen=True)
class Garch:
    """A kind of margin for a series of returns, oldest first. ``"garch"`` is ``Garch()``.

    Parameters
    ----------
    p, q : int
        The numbers of lagged squared residuals and of lagged variances.
    innovations : {"student", "normal", "skewed_student", "empirical", "pareto_tails"}
        The distribution of the standardised residuals. The last two are estimated from the
        residuals of a Gaussian quasi-likelihood fit.
    asymmetric : bool
        Whether falls have an extra effect on the variance (GJR). ``"gjr"`` stands for this.
    mean : {"constant", "zero", "arma"}
        The conditional mean; ``"arma"`` is ARMA(1, 1).
    select : bool
        Whether ``p`` and ``q`` are only the largest orders, among which AIC chooses.
    """

    p: int = 1
    q: int = 1
    innovations: str = "student"
    asymmetric: bool = False
    mean: str = "constant"
    select: bool = False

    def __post_init__(self) -> None:
        if max(check_count(self.p, "p", least=1), check_count(self.q, "q")) > MOST_LAGS:
            raise ValueError(f"GARCH orders go up to {MOST_LAGS}. Use smaller p and q.")
        check_choice(self.innovations, "innovations", [*_SHAPES, *EMPIRICAL])
        check_choice(self.mean, "mean", ["constant", "zero", "arma"])

    @property
    def _names(self) -> dict[str, list[str]]:
        """The names of the parameters of each role."""
        counts = {
            "mu": self.mean != "zero",
            "ar": self.mean == "arma",
            "ma": self.mean == "arma",
            "omega": True,
            "alpha": self.p,
            "gamma": self.p * self.asymmetric,
            "beta": self.q,
        }
        counts |= dict.fromkeys(_SHAPES.get(self.innovations, ()), True)
        return {
            role: [role] if count == 1 else [f"{role}{k + 1}" for k in range(count)]
            for role, count in counts.items()
        }


def _parameter(role: str, variance: float) -> Parameter:
    def plain(lower: float, upper: float, unit: float = 1.0) -> Parameter:
        return Parameter(role, lower, upper, "[]", Link.IDENTITY, (lower, upper), unit)

    if role == "mu":
        return Parameter(
            role, -math.inf, math.inf, "()", Link.IDENTITY, (-1e150, 1e150), variance**0.5
        )
    if role == "omega":  # the variance is linear in it
        search = 1e-9 * variance, 100 * variance
        return Parameter(role, 0.0, math.inf, "()", Link.IDENTITY, search, 0.02 * variance)
    if role == "nu":
        return Parameter(role, 2.0, math.inf, "()", Link.RECIPROCAL, (2.05, 500.0))
    ranges = {"alpha": (0, 1), "beta": (0, 1), "gamma": (-1, 2), "ar": (-0.999, 0.999)}
    return SKEW if role == "skew" else plain(*ranges.get(role, ranges["ar"]))


@numba.njit(cache=True, nogil=True)
def _filter(
    x: Floats, mean: Floats, omega: float, up: Floats, down: Floats, beta: Floats, backcast: float
) -> tuple[Floats, Floats]:
    """Return the conditional mean and variance of each row, and of the one that comes next."""
    (mu, ar, ma), n = mean, len(x)
    centre, variance = np.full(n + 1, mu), np.full(n + 1, omega)
    for t in range(n + 1):
        if t:
            centre[t] += ar * (x[t - 1] - mu) + ma * (x[t - 1] - centre[t - 1])
        for k in range(len(up)):
            if t > k:
                residual = x[t - 1 - k] - centre[t - 1 - k]
                variance[t] += (down[k] if residual < 0 else up[k]) * residual * residual
            else:
                variance[t] += 0.5 * (up[k] + down[k]) * backcast
        for k in range(len(beta)):
            variance[t] += beta[k] * (variance[t - 1 - k] if t > k else backcast)
    return centre, variance


def standardised(law: str, nu: Any, skew: Any, gammaln: Any = special.gammaln) -> list[Any]:
    """Return the parameters at which a law has mean 0 and variance 1, as numbers or tensors."""
    if law == "normal":
        return [0.0, 1.0]
    if law == "student":
        return [0.0, np.sqrt(1 - 2 / nu), nu]
    height = np.exp(gammaln((nu + 1) / 2) - gammaln(nu / 2)) / np.sqrt(np.pi * (nu - 2))
    mean = 4 * skew * height * (nu - 2) / (nu - 1)
    sd = np.sqrt(1 + 3 * skew**2 - mean**2)
    return [-mean / sd, np.sqrt(1 - 2 / nu) / sd, nu, skew]


class GarchMargin(Estimated):
    """A fitted `Garch`. Its CDF, quantiles and density are those of the series' next value."""

    name = "garch"

    def __init__(
        self,
        kind: Garch | dict[str, Any],
        values: ArrayLike,
        series: ArrayLike,
        backcast: float,
        residual_law: Empirical | None = None,
    ) -> None:
        super().__init__()
        self.kind = kind if isinstance(kind, Garch) else Garch(**kind)
        self._values, self._series = frozen(np.asarray(values)), frozen(np.asarray(series))
        self._backcast, variance = float(backcast), float(self._series.var())
        roles = [(name, role) for role, names in self.kind._names.items() for name in names]
        self._specification = {name: _parameter(role, variance) for name, role in roles}
        self._roles = np.array([role for _, role in roles])
        if self._values.shape != self._roles.shape or not self._backcast > 0:
            raise ValueError(f"A GARCH margin takes the parameters {list(self._specification)}.")
        self._law = self.kind.innovations if self.kind.innovations in _SHAPES else "normal"
        self._empirical = residual_law
        if residual_law is None and self.kind.innovations in EMPIRICAL:
            self._empirical = EMPIRICAL[self.kind.innovations](np.sort(self.residuals))

    @property
    def residuals(self) -> Floats:
        """The standardised residuals."""
        return self._residuals(self._series)

    @property
    def volatility(self) -> Floats:
        """The conditional standard deviation of each row, and last of the one that comes next."""
        return np.sqrt(self._moments(self._series, self._values)[1])

    def _recursion(self, values: Floats) -> tuple[Floats, Any, Floats, Floats, Floats]:
        """Return (mu, ar, ma), omega, the weights of rises and of falls, and the betas."""
        own = {role: values[..., self._roles == role] for role in self.kind._names}
        mean = np.stack([own[role].sum(axis=-1) for role in ("mu", "ar", "ma")], axis=-1)
        down = np.maximum(own["alpha"] + own["gamma"], 0) if self.kind.asymmetric else own["alpha"]
        return mean, own["omega"].sum(axis=-1), own["alpha"], down, own["beta"]

    def _moments(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        return _filter(np.array(x), *self._recursion(values), self._backcast)

    def _residuals(self, x: Floats, values: Floats | None = None) -> Floats:
        centre, variance = self._moments(x, self._values if values is None else values)
        return (x - centre[:-1]) / np.sqrt(variance[:-1])

    def _innovation(self, values: Floats) -> Parametric:
        nu, skew = (values[..., self._roles == role].sum(axis=-1) for role in ("nu", "skew"))
        parameters = np.stack(np.broadcast_arrays(*standardised(self._law, nu, skew)), axis=-1)
        return Parametric(self._law, parameters.reshape(-1, parameters.shape[-1])[0])._with_values(
            parameters
        )

    def _rows(self, cells: Intervals, values: Floats) -> tuple[Floats, Intervals]:
        centre, variance = (moment[:-1] for moment in self._moments(cells.upper, values))
        law = self._innovation(values)
        logpdf, odds = law._evaluate((cells.upper - centre) / np.sqrt(variance), law._values)
        return logpdf - 0.5 * np.log(variance), Intervals(odds, odds)

    def _as_cells(self, x: Floats, values: Floats | None = None) -> Intervals:
        return Intervals(residuals := self._residuals(x, values), residuals)

    def _odds(self, cells: Intervals) -> Intervals:
        if self._empirical is None:
            return super()._odds(cells)
        return self._empirical._odds(self._as_cells(cells.upper))

    def _sensitivity(self, cells: Intervals) -> Sensitivity | None:
        if self._empirical is None or self._known:
            return super()._sensitivity(cells)
        # The ranks of residuals act as those of the innovations would (Chen and Fan).
        return self._empirical._sensitivity(self._as_cells(cells.upper))

    def _walker(
        self, values: Floats, index: Index, cells: Intervals, weights: Floats | None
    ) -> Walker:
        law: Margin | None = self._empirical
        if law is None:
            law = self._innovation(values[0] if index is None else values[index])
        elif weights is not None and not self._known:
            law = law._walker(values, None, self._as_cells(cells.upper, values[0]), weights).margin
        return _GarchWalker(self, law, values, index, cells.upper)

    def _next(self) -> _GarchWalker:
        law = self._empirical or self._innovation(self._values)
        return _GarchWalker(self, law, self._values[None], None, self._series)

    def _logit(self, x: Floats) -> Floats:
        walker = self._next()
        return walker.margin._logit((x - walker.centre) / walker.sd)

    def _quantile(self, u: Floats) -> Floats:
        walker = self._next()
        return walker.value(walker.shock(u))

    def _logpdf(self, x: Floats) -> Floats:
        walker = self._next()
        return walker.margin._logpdf((x - walker.centre) / walker.sd) - np.log(walker.sd)

    def _state(self) -> dict[str, Any]:
        state = {"kind": asdict(self.kind), "values": self._values, "series": self._series}
        return state | {"backcast": self._backcast, "residual_law": self._empirical}


class _GarchWalker(Walker):
    """Paths that each keep the last few terms of their recursions, newest first."""

    def __init__(
        self, margin: GarchMargin, law: Margin, values: Floats, index: Index, x: Floats
    ) -> None:
        super().__init__(law)
        lags = max(margin.kind.p, margin.kind.q)
        pick = 0 if index is None else index
        ends = [[m[: -lags - 2 : -1] for m in margin._moments(x, row)] for row in values]
        centres, variances = np.array(ends)[pick].T.swapaxes(0, 1)
        self.centre, self.variances = centres[0], list(variances[:lags])
        self.residuals = [x[-1 - k] - centres[1 + k] for k in range(lags)]
        mean, self.omega, *weights = margin._recursion(values[pick])
        self.mu, self.ar, self.ma = mean.T
        self.up, self.down, self.beta = (w.T for w in weights)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.variances[0])

    def value(self, shock: Floats) -> Floats:
        return self.centre + self.sd * shock

    def level(self, x: Floats) -> Floats:
        return super().level((x - self.centre) / self.sd)

    def observe(self, x: Floats) -> None:
        self.residuals = [x - self.centre, *self.residuals[:-1]]
        self.centre = self.mu + self.ar * (x - self.mu) + self.ma * self.residuals[0]
        news = zip(self.residuals, self.up, self.down, strict=False)
        variance = self.omega + sum(np.where(e < 0, down, up) * e * e for e, up, down in news)
        variance += sum(beta * v for beta, v in zip(self.beta, self.variances, strict=False))
        self.variances = [variance, *self.variances[:-1]]
