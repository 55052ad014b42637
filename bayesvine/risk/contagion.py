"""How one asset's distress changes a portfolio's value at risk."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..numerics.random import Seed, draw_seed
from ..prediction.fit_mixture import equal_tails
from ..support.checks import check_choice, check_fraction
from ..tables.events import Range
from .forecasting import context_of, forecast
from .tails import LOSSES, read_levels


def covar(
    fit: Fit,
    asset: Hashable,
    weights: Any = None,
    level: float = 0.99,
    seed: Seed = None,
    *,
    distress: str = "at",
    asset_level: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return a portfolio's VaR when one asset is in distress (CoVaR), and its rise (ΔCoVaR).

    Parameters
    ----------
    fit : Estimate, Posterior, VineAverage or Average
        A fit to returns.
    asset : str
        The column that falls; or with ``returns="losses"``, that rises.
    weights : "equal", mapping, sequence or str
        As for `forecast`; or the name of one column, for that alone.
    level : float
        The confidence level of the portfolio's VaR.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    distress : {"at", "beyond"}
        Whether the asset loses exactly its own VaR, and in the normal state is at its median; or
        loses at least that, and in the normal state is between its quartiles.
    asset_level : float, optional
        The confidence level of the asset's VaR; by default ``level``.
    **options
        For `forecast`, but not ``given``.

    Returns
    -------
    DataFrame
        Rows ``CoVaR``, ``normal`` and ``delta``, which is the first less the second. The columns
        are those of `Forecast.summary`.

    References
    ----------
    Adrian, T. and Brunnermeier, M. K. (2016). CoVaR. American Economic Review 106, 1705-1741.
    """
    schema, own = mixture_of(fit).schema, draw_seed(seed)
    asset = schema.names[schema.position(asset, "asset")]
    for name, value in ("level", level), ("asset_level", asset_level):
        if np.iterable(value):
            raise ValueError(f"{name} is {value!r}, but covar takes one level. Call it for each.")
    depth = 1 - read_levels(level)[0]
    if asset_level is not None and (depth := 1 - check_fraction(asset_level, "asset_level")) > 0.5:
        raise ValueError(
            f"asset_level is {asset_level}, but must be 0.5 or more: the worst 1% is 0.99. For the "
            "distress of a short position, pass forecast given={asset: above(quantile=0.99)}."
        )
    if isinstance(weights, Hashable) and weights in schema.names:
        weights = {weights: 1.0}
    states = (depth, depth), (0.5, 0.5)
    if check_choice(distress, "distress", ["at", "beyond"]) == "beyond":
        states = (0.0, depth), (0.25, 0.75)
    if options.get("returns") == LOSSES:
        states = (1 - states[0][1], 1 - states[0][0]), states[1]
    options = {"level": check_fraction(level, "level"), "seed": own, **options}
    bad, usual = (
        forecast(fit, weights, given={asset: Range(q[0], q[1], True)}, **options) for q in states
    )
    table = pd.DataFrame({"value": [bad.var, usual.var, bad.var - usual.var]}, _ROWS)
    stressed, calm = context_of(bad).var_draws, context_of(usual).var_draws
    if stressed is not None and calm is not None:
        draws = np.hstack([stressed, calm, stressed - calm])
        table["lower"], table["upper"] = equal_tails(draws, bad.prob)
    return table.assign(
        mc_error=[bad.var_error, usual.var_error, np.hypot(bad.var_error, usual.var_error)]
    )


_ROWS = pd.Index(["CoVaR", "normal", "delta"], name="measure")
