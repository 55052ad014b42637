"""Estimate a GARCH margin, through the arch package."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..numerics.intervals import Intervals
from ..numerics.jit.machine import Floats
from ..numerics.optimise import find_peak
from .garch import Garch, GarchMargin

_FEWEST_ROWS = 50
_THEIR_NAMES = {"student": "t", "skewed_student": "skewt"}


def fit_garch(kind: Garch, cells: Intervals) -> GarchMargin:
    """Fit one series, choosing the orders if the kind asks for that."""
    x = cells.upper
    if not cells.exact.all():
        raise ValueError(
            f"Row {cells.exact.argmin()} is missing, censored or discrete, but a GARCH recursion "
            "needs every value. Fill it in, or choose another margin."
        )
    if len(x) < _FEWEST_ROWS:
        raise ValueError(
            f"Too few rows: a GARCH margin needs at least {_FEWEST_ROWS}, not {len(x)}. "
            "Pass more data, or choose another margin."
        )
    orders = product(range(1, kind.p + 1), range(kind.q + 1)) if kind.select else [(kind.p, kind.q)]

    def rank(margin: GarchMargin) -> tuple[bool, float]:
        loglik = margin._rows(cells, margin._values)[0].sum()
        return bool(margin.warnings), len(margin._values) - loglik

    return min((_fit(replace(kind, p=p, q=q, select=False), x) for p, q in orders), key=rank)


def _fit(kind: Garch, x: Floats) -> GarchMargin:
    from arch import arch_model  # slow to import

    # In any units the optimiser then sees the same numbers.
    scale, offset = x.std(), 0.0 if kind.mean == "zero" else x.mean()
    y = np.round((x - offset) / scale, 9)
    decay = 0.94 ** np.arange(min(len(y), 75))
    backcast = max(float(decay @ y[: len(decay)] ** 2 / decay.sum()), 1e-4)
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
        result = model.fit(disp="off", show_warning=False, backcast=backcast, tol=1e-8)
    values, converged = result.params.to_numpy(), result.convergence_flag == 0
    if kind.mean == "arma":
        values = np.insert(values, 1, [0.0, 0.0])
    plain = replace(
        kind, innovations=kind.innovations if kind.innovations in _THEIR_NAMES else "normal"
    )
    unit = GarchMargin(plain, values, y, backcast)
    space, objective = unit._space, unit._objective(Intervals(y, y))
    point = space.working(values)
    if kind.mean == "arma" or not converged:  # arch has no MA term
        peak = find_peak(objective, point, space.lower, space.upper)
        point, converged = peak.point, peak.converged
    values = space.natural(np.where(point < space.lower + 1e-7, space.lower, point))[0]
    values[unit._roles == "mu"] = offset + scale * values[unit._roles == "mu"]
    values[unit._roles == "omega"] *= scale**2
    margin = GarchMargin(kind, values, x, backcast * scale**2)
    if not converged:
        margin.warnings.append(
            "The GARCH fit did not converge. Look for long runs of zeros or wild outliers, or "
            "try lower orders or other innovations."
        )
    return margin
