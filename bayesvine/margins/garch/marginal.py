"""A time series whose mean and variance follow ARMA and GARCH recursions."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ...compiler.assembler import Gradient
from ...compiler.links import Link
from ...numerics.intervals import OPEN, Intervals
from ...numerics.optimise import Objective, jacobian, unbounded
from ...numerics.parameter import Parameter
from ...numerics.parameter_space import ParameterSpace
from ...support.arrays import Floats
from ...support.checks import frozen
from ..base import Index, Marginal, Sensitivity, Tail, Walker
from ..empirical import Empirical
from ..laws import SKEW, density_program
from ..parametric import Estimated, Parametric
from ..zeros import LAWS
from .paths import GarchStarts, ScaledWalker
from .recursion import MOST_AR, StationaryBijector, filter_pullback, run_filter
from .settings import EMPIRICAL, SHAPES, Garch, parameter_roles, settings_of

_ROLES = ("mu", "ma", "ar", "omega", "alpha", "gamma", "beta", "nu", "skew")


def typical_size(x: Floats) -> float:
    """Return the standard deviation, but no more than a few times what the quartiles suggest."""
    x = x[~np.isnan(x)]
    return float(min(x.std(), 2 * np.subtract(*np.quantile(x, [0.75, 0.25])) or np.inf))


def _parameter(role: str, variance: float, lags: int) -> Parameter:
    def plain(lower: float, upper: float, unit: float = 1.0) -> Parameter:
        return Parameter(role, lower, upper, "[]", Link.IDENTITY, (lower, upper), unit)

    if role == "mu":
        return Parameter(
            role, -math.inf, math.inf, "()", Link.IDENTITY, (-1e150, 1e150), variance**0.5
        )
    if role == "omega":  # the variance is linear in it
        search = 1e-9 * variance, 1e4 * variance
        return Parameter(role, 0.0, math.inf, "()", Link.IDENTITY, search, 0.02 * variance)
    if role == "nu":
        return Parameter(role, 2.0, math.inf, "()", Link.RECIPROCAL, (2.05, 500.0))
    most = MOST_AR * (math.comb(lags, lags // 2) if role == "ar" else 1)
    ranges = {"alpha": (0, 1), "beta": (0, 1), "gamma": (-1, 2)}
    return SKEW if role == "skew" else plain(*ranges.get(role, (-most, most)))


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


def _standard_law(law: str, shapes: Floats) -> tuple[Floats, Floats]:
    """Return `standardised`, and its slopes in any nu and skew."""
    if law == "student":  # the usual one, at a tenth of the cost of differences
        _, scale, nu = own = standardised(law, shapes[0], None)
        return np.array(own), np.array([[0.0], [1 / (scale * nu * nu)], [1.0]])

    def parameters(own: Floats) -> Floats:
        return np.array(standardised(law, *[*own, None, None][:2]))

    step = 1e-6 * np.maximum(np.abs(shapes), 1)
    return parameters(shapes), jacobian(parameters, shapes, *unbounded(shapes), step=step)


def series_of(cells: Intervals) -> Floats:
    """Return the values with NaN in their gaps, or say why no recursion can run through them."""
    if (ranges := ~(cells.exact | cells.missing)).any():
        raise ValueError(
            f"Row {ranges.argmax()} is censored or discrete, but a GARCH recursion takes only "
            "values and gaps. Give its value, or choose another margin."
        )
    return cells.series


class GarchMarginal(Estimated):
    """A fitted `Garch`. Its CDF, quantiles and density are those of the series' next value."""

    name = saved_as = "garch"
    is_recursive = True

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
        self.values, self.series = frozen(np.asarray(values)), frozen(np.asarray(series))
        self.backcast, variance = float(backcast), typical_size(self.series) ** 2
        roles = [
            (name, role) for role, names in parameter_roles(self.kind).items() for name in names
        ]
        self.specification = {
            name: _parameter(role, variance, self.kind.lags) for name, role in roles
        }
        self.roles = np.array([role for _, role in roles])
        self.indices = {role: np.flatnonzero(self.roles == role) for role in _ROLES}
        if self.values.shape != self.roles.shape or not self.backcast > 0:
            raise ValueError(f"A GARCH margin takes the parameters {list(self.specification)}.")
        self.law = self.kind.innovations if self.kind.innovations in SHAPES else "normal"
        self.residual_law = residual_law
        if residual_law is None and self.kind.innovations in EMPIRICAL:
            self.residual_law = EMPIRICAL[self.kind.innovations](
                np.sort(self.residuals[~np.isnan(self.series)])
            )

    @property
    def residuals(self) -> Floats:
        """The standardised residuals, with NaN in the gaps."""
        return self.residuals_of(self.series)

    @property
    def volatility(self) -> Floats:
        """The conditional standard deviation of each row, and last of the one that comes next."""
        return np.sqrt(self.moments(self._past, self.values)[1])

    @property
    def _past(self) -> Floats:
        return self.series if self.filled_series is None else self.filled_series

    def recursion(self, values: Floats) -> tuple[Floats, Any, Floats, Floats, Floats]:
        """Return (mu, ma, *ar), omega, the weights of rises and of falls, and the betas."""
        own = {role: values.take(index, -1) for role, index in self.indices.items()}
        single = (own[role].sum(axis=-1, keepdims=True) for role in ("mu", "ma"))
        mean = np.concatenate([*single, own["ar"]], axis=-1)
        down = np.maximum(own["alpha"] + own["gamma"], 0) if self.kind.asymmetric else own["alpha"]
        return mean, own["omega"].sum(axis=-1), own["alpha"], down, own["beta"]

    def moments(self, x: Floats, values: Floats) -> tuple[Floats, Floats]:
        return run_filter(np.array(x), *self.recursion(values), self.backcast)

    def _starts(self, x: Floats, values: Floats, count: int) -> GarchStarts:
        # Every batch of a posterior's paths asks for the same.
        key = sha256(x.tobytes() + values.tobytes()).digest(), count
        if (found := self._started.get(key)) is None:
            parts = self.recursion(values), self._innovation(values), self.backcast
            found = GarchStarts(x, *parts, count)
            if len(values) > 1:
                self._started[key] = found
        return found

    @cached_property
    def _started(self) -> dict[tuple[bytes, int], GarchStarts]:
        return {}

    def residuals_of(self, x: Floats, values: Floats | None = None) -> Floats:
        centre, variance = self.moments(x, self.values if values is None else values)
        return (x - centre[:-1]) / np.sqrt(variance[:-1])

    def _innovation(self, values: Floats) -> Parametric:
        nu, skew = (values[..., self.roles == role].sum(axis=-1) for role in ("nu", "skew"))
        parameters = np.stack(np.broadcast_arrays(nu, *standardised(self.law, nu, skew))[1:], -1)
        first = Parametric(self.law, parameters.reshape(-1, parameters.shape[-1])[0])
        return first.with_values(parameters)

    def rows(self, cells: Intervals, values: Floats) -> tuple[Floats, Intervals]:
        centre, variance = (moment[:-1] for moment in self.moments(cells.series, values))
        law, seen = self._innovation(values), cells.exact
        logpdf, log_odds = law.evaluate((cells.upper - centre) / np.sqrt(variance), law.values)
        ends = Intervals.of_series(np.where(seen, log_odds, np.nan), OPEN)
        return np.where(seen, logpdf - 0.5 * np.log(variance), 0), ends

    @property
    def has_density(self) -> bool:
        return self.residual_law is None or self.residual_law.has_density

    def joint_obstacle(self, name: Hashable) -> str:
        if np.isnan(self.series).any():
            return (
                f"joint=True takes no missing cells under a GARCH margin, but column {name!r} has "
                "some. Leave joint out."
            )
        if (self.kind.p, self.kind.q, self.residual_law) == (1, 1, None):
            return ""
        return (
            f"joint=True takes GARCH(1, 1) with parametric innovations, but column {name!r} has "
            f"{self.kind}. Change that, or leave joint out."
        )

    def loglik(self, x: Floats, values: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and its gradient."""
        (mean, omega, *weights), indices = self.recursion(values), self.indices
        moments = np.array(run_filter(x, mean, omega, *weights, self.backcast))
        seen: Any = ~gaps if (gaps := np.isnan(x)).any() else slice(None)
        centre, variance = moments[:, :-1][:, seen]
        sd, shapes = np.sqrt(variance), np.concatenate([indices["nu"], indices["skew"]])
        z, (law, by_shape) = (x[seen] - centre) / sd, _standard_law(self.law, values[shapes])
        logpdf, by_z, by_law = density_program(LAWS[self.law]).pullback(
            z[:, None], law, 1.0, Gradient.ALL
        )
        seeds = np.zeros((2, len(x)))
        seeds[:, seen] = -by_z[:, 0] / sd, -0.5 * (by_z[:, 0] * z + 1) / variance
        _, by_mean, by_omega, up, down, beta = filter_pullback(
            x, mean, *weights, self.backcast, moments, seeds
        )
        gradient = np.empty(len(values))
        slopes = *by_mean[:2], by_mean[2:], by_omega, up + down, down, beta
        for role, slope in zip(_ROLES, slopes, strict=False):
            gradient[indices[role]] = slope if len(indices[role]) else 0
        gradient[shapes] = by_law @ by_shape
        return float(logpdf.sum() - np.log(sd).sum()), gradient

    def objective(self, cells: Intervals) -> Objective:
        box = ParameterSpace(list(self.specification.values()), {})
        return box.objective(partial(self.loglik, cells.series))

    @cached_property
    def bijector(self) -> StationaryBijector:
        return StationaryBijector(list(self.specification.values()), self.roles)

    def perturbed(self, cells: Intervals) -> Callable[[Floats], Floats]:
        moved = super().perturbed(cells)
        if self.known:
            return moved
        return lambda weights: self.bijector.nearest(moved(weights))

    def tails(self, values: Floats, horizon: int) -> tuple[Tail, Tail]:
        if self.residual_law is not None:
            tails = self.residual_law.tails(values[:, :0], 1)
        else:
            law = self._innovation(values)
            tails = law.tails(np.broadcast_to(law.values, (len(values), len(law.values.T))), 1)
        if horizon > 1 and any(np.any(tail.shape) for tail in tails):
            # A shock of either sign sets the scale of the next.
            return (Tail.power(np.maximum(tails[0].shape, tails[1].shape)),) * 2
        if horizon > 2 and self.residual_law is None:
            # So the third step is a product of three normals, whose tail is not exponential.
            reacts = np.abs(values[:, np.r_[self.indices["alpha"], self.indices["gamma"]]]).sum(1)
            return (Tail(scale=np.where(reacts > 0, np.inf, 0.0)),) * 2
        return tails

    def held(self, cells: Intervals) -> Marginal:
        held: Any = super().held(cells)
        held.series, held.filled_series = series_of(cells), None
        held.residual_law = self.residual_law and self.residual_law.held(cells)
        return held

    def continued(self, x: Floats) -> Marginal:
        other = self.with_values(self.values)
        other.series = frozen(np.r_[self.series, x])
        return other

    def filled(self, series: Floats, rows: NDArray[np.intp], u: Floats, weights: Floats) -> Floats:
        law = self.residual_law or self._innovation(self.values)
        shocks, series = law.quantile(u.ravel()).reshape(u.shape), np.array(series)
        squares = shocks**2 @ weights  # relative to any row's, so that the nodes' error cancels
        sizes = np.copysign(np.sqrt(squares / squares[-1]), shocks @ weights)
        recursion = self.recursion(self.values)
        for t, size in zip(rows.tolist(), sizes[:-1], strict=True):
            centre, variance = run_filter(series[:t], *recursion, self.backcast)
            series[t] = centre[-1] + size * math.sqrt(variance[-1])
        return series

    def _as_cells(self, x: Floats, values: Floats | None = None) -> Intervals:
        return Intervals.of_series(self.residuals_of(x, values))

    def log_odds(self, cells: Intervals) -> Intervals:
        if self.residual_law is None:
            return super().log_odds(cells)
        return self.residual_law.log_odds(self._as_cells(cells.series))

    def sensitivity(self, cells: Intervals) -> Sensitivity | None:
        if self.residual_law is None or self.known:
            return super().sensitivity(cells)
        # The ranks of residuals act as those of the innovations would (Chen and Fan).
        return self.residual_law.sensitivity(self._as_cells(cells.series))

    @property
    def nonparametric(self) -> Marginal | None:
        return None if self.known else self.residual_law

    def resampled(self, values: Floats, cells: Intervals, weights: Floats) -> Marginal:
        if self.residual_law is None or self.known:
            return self
        other: Any = self.with_values(self.values)
        residuals = self._as_cells(cells.series, values)
        other.residual_law = self.residual_law.resampled(values[:0], residuals, weights)
        return other

    def along(self, values: Floats, series: Floats, rows: NDArray[np.intp]) -> Walker:
        centre, variance = (moment[rows] for moment in self.moments(series, values))
        return ScaledWalker(self.residual_law or self._innovation(values), centre, variance**0.5)

    def walker(self, values: Floats, index: Index, series: Floats) -> Walker:
        pick, orders = 0 if index is None else index, max(self.kind.p, self.kind.q)
        rows = len(series) - int(
            np.argmax(np.r_[~np.isnan(series), True])
        )  # from the first value on
        if rows < (least := max(orders, self.kind.lags)):
            raise ValueError(
                f"A GARCH margin of these orders needs {least} rows of history in which its "
                f"column moves, not {rows}. Pass a longer history."
            )
        return self._starts(series, values, least + 1).walker(pick, self.residual_law)

    def _next(self) -> Walker:
        return self.walker(self.values[None], None, self._past)

    def logit_cdf(self, x: Floats) -> Floats:
        return self._next().logit_cdf(x)

    def quantile(self, u: Floats) -> Floats:
        walker = self._next()
        return walker.value(walker.shock(u))

    def logpdf(self, x: Floats) -> Floats:
        return self._next().logpdf(x)

    @property
    def version(self) -> int:
        if np.isnan(self.series).any():
            return 3
        return 2 if self.kind.mean == "ar" or self.kind.lags > 1 else 1

    def state(self) -> dict[str, Any]:
        state = {"kind": settings_of(self.kind), "values": self.values, "series": self.series}
        return state | {"backcast": self.backcast, "residual_law": self.residual_law}
