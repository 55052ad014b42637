"""Estimate a GARCH margin: the highest peak of the likelihood among stationary models."""

from dataclasses import replace
from itertools import product

import numpy as np

from ...compiler.links import Link
from ...numerics.intervals import Intervals
from ...numerics.optimise import Objective, Optimum, find_optimum, maximise
from ...numerics.parameter_space import ParameterSpace
from ...support.arrays import Floats
from ...tables.frames import windows
from .marginal import GarchMarginal, series_of, typical_size
from .settings import Garch, parameter_roles

_FEWEST_ROWS = 50
_THEIR_NAMES = {"student": "t", "skewed_student": "skewt"}
# Starts, as the weight of news and the persistence. After a jump the likelihood may also peak at a
# variance that barely reacts, at one that only drifts, or at one that soon forgets.
_USUAL = 0.08, 0.97
_OTHERS = (0.01, 0.995), (0.0, 0.9999), (0.0, 0.97), (0.2, 0.8), (0.45, 0.45), (0.7, 0.95)
_CLEAR = 15.0  # a gain in log-likelihood over constant variance that leaves one peak
_JUMP = 6.0  # standard deviations


def fit_garch(kind: Garch, cells: Intervals) -> GarchMarginal:
    """Fit one series, choosing the orders if the kind asks for that."""
    x = series_of(cells)
    if (count := len(_seen(x))) < _FEWEST_ROWS:
        raise ValueError(
            f"Too few rows: a GARCH margin needs at least {_FEWEST_ROWS}, not {count}. "
            "Pass more data, or choose another margin."
        )

    def rank(margin: GarchMarginal) -> tuple[bool, float]:
        loglik = margin.rows(cells, margin.values)[0].sum()
        return bool(margin.warnings), len(margin.values) - loglik

    return min((_fit(own, x) for own in _orders(kind)), key=rank)


def _seen(x: Floats) -> Floats:
    return x[~np.isnan(x)]


def _orders(kind: Garch) -> list[Garch]:
    """List the kinds among which AIC chooses."""
    if not kind.select:
        return [kind]
    means = [(kind.mean, lags) for lags in range(1, kind.lags + 1)]
    means += [("constant", 1)] * (kind.mean == "ar")
    return [
        replace(kind, p=p, q=q, mean=mean, lags=lags, select=False)
        for p, q, (mean, lags) in product(range(1, kind.p + 1), range(kind.q + 1), means)
    ]


def _fit(kind: Garch, x: Floats) -> GarchMarginal:
    # In any units the optimiser then sees the same numbers.
    scale, offset = typical_size(x), 0.0 if kind.mean == "zero" else np.median(_seen(x))
    y = np.round((x - offset) / scale, 9)
    early = _surprises(kind, _seen(x))[:75]
    decay = 0.94 ** np.arange(len(early))
    backcast = max(float(decay @ early**2 / decay.sum()) / scale**2, 1e-4)
    plain = kind if kind.innovations in _THEIR_NAMES else replace(kind, innovations="normal")
    unit = GarchMarginal(plain, _start(plain, y, *_USUAL), y, backcast)
    values, converged = _highest(unit, y)
    values[unit.roles == "mu"] = offset + scale * values[unit.roles == "mu"]
    values[unit.roles == "omega"] *= scale**2
    margin = GarchMarginal(kind, values, x, backcast * scale**2)
    if not converged:
        margin.warnings.append(
            "The GARCH fit did not converge. Look for long runs of zeros or wild outliers, or "
            "try lower orders or other innovations."
        )
    margin.check_floor()
    return margin


def _surprises(kind: Garch, x: Floats) -> Floats:
    """Return rough residuals, whose first few start the variance's recursion."""
    if kind.mean != "ar":
        return x - (0.0 if kind.mean == "zero" else x.mean())
    rows = windows(x[:, None] - x.mean(), kind.lags)
    return rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]


def _by_arch(kind: Garch, y: Floats, backcast: float) -> Floats:
    """Return arch's estimate, which may be short of the maximum or explosive whatever it says."""
    from arch import arch_model  # slow to import

    model = arch_model(
        y,
        mean="zero" if kind.mean == "zero" else "constant",
        p=kind.p,
        o=kind.p * kind.asymmetric,
        q=kind.q,
        dist=_THEIR_NAMES.get(kind.innovations, "normal"),  # type: ignore[arg-type]
        rescale=False,
    )
    with np.errstate(all="ignore"):
        result = model.fit(disp="off", show_warning=False, backcast=backcast, tol=1e-3)
    values = np.nan_to_num(result.params.to_numpy())
    roles = parameter_roles(kind)
    return np.insert(values, 1, np.zeros(len(roles["ar"] + roles["ma"])))


def _highest(margin: GarchMarginal, y: Floats) -> tuple[Floats, bool]:
    """Climb from the margin's own values, and from others if in doubt; say if that converged."""
    bijector, omega = margin.bijector, margin.indices["omega"].item()
    # The peaks lie at omegas of very different sizes.
    free = [replace(p, link=Link.EXP) if k == omega else p for k, p in enumerate(bijector.free)]
    space = ParameterSpace(free, {0: bijector.with_free(free)})
    box = space.lower, space.upper

    def loglik(values: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):  # the search backs off from what is not finite
            return margin.loglik(y, values)

    objective = space.objective(loglik)
    optimum = find_optimum(objective, space.working(margin.values), *box)
    if _in_doubt(margin.with_values(space.natural(optimum.point)), y, optimum):
        starts = [_start(margin.kind, y, *weights) for weights in _OTHERS]
        # For GARCH(1, 1) those starts find what arch does, which takes seconds to import.
        if not (_simple(margin.kind) and optimum.converged):
            starts.append(_by_arch(margin.kind, _seen(y), margin.backcast))
        starts += _cancelling(margin, space, optimum)
        for start in map(space.working, starts):
            if not np.isfinite(_height(objective, start)):
                continue
            point = maximise(objective, start, *box, tolerance=1e-7)
            if _height(objective, point) > optimum.value + 1e-3:
                optimum = find_optimum(objective, point, *box)
    return space.natural(optimum.point), optimum.converged


def _height(objective: Objective, point: Floats) -> float:
    return float(np.nan_to_num(objective(point)[0], nan=-np.inf))


def _start(kind: Garch, y: Floats, news: float, persistence: float) -> Floats:
    """Return parameters with this weight of news, and the data's typical variance."""
    normal, y = kind.innovations == "normal", _seen(y)
    variance = y.var() if normal else np.mean(np.minimum(y * y, np.quantile(y * y, 0.99)))
    total = persistence if kind.q else news
    own = {
        "omega": (1 - total) * variance,
        "alpha": news / kind.p,
        "nu": 3.0 if news > 0.4 else 6.0,
    }
    own["beta"] = (total - news) / max(kind.q, 1)
    return np.array(
        [own.get(role, 0.0) for role, names in parameter_roles(kind).items() for _ in names]
    )


def _cancelling(margin: GarchMarginal, space: ParameterSpace, optimum: Optimum) -> list[Floats]:
    """Return starts at both ends of the ridge on which AR and MA terms cancel."""
    starts = []
    for root in (-0.9, 0.9) if margin.kind.mean == "arma" else ():
        starts.append(values := space.natural(optimum.point))
        values[margin.indices["ar"]] = 0
        values[margin.indices["ar"][0]], values[margin.indices["ma"]] = root, -root
    return starts


def _simple(kind: Garch) -> bool:
    return (kind.p, kind.q) == (1, 1) and kind.mean != "arma"


def _in_doubt(margin: GarchMarginal, y: Floats, optimum: Optimum) -> bool:
    """Tell whether the likelihood may have another peak."""
    level = margin.values.copy()
    level[np.isin(margin.roles, ("alpha", "gamma", "beta"))] = 0
    level[margin.indices["omega"]] = np.median(margin.volatility) ** 2
    clear = optimum.value - margin.loglik(y, level)[0] > _CLEAR
    steady = np.nanmax(np.abs(margin.residuals)) < _JUMP and optimum.free.all()
    return not (_simple(margin.kind) and clear and steady and optimum.converged)
