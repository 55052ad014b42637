"""The latest prices, which a fit to their returns keeps among its notes."""

import numpy as np
import pandas as pd

from ..fits.fit import Fit, mixture_of
from ..tables.frames import Table

_KEPT = 65  # rows, for corrections and for the profit or loss over a horizon


def seen_by(fit: Fit) -> pd.DataFrame:
    """Return all the rows that a fit has seen."""
    seen: Table = mixture_of(fit).components[0].model.seen
    return pd.DataFrame(seen.values, seen.index, list(seen.columns))


def keep_prices(fit: Fit, prices: pd.DataFrame) -> None:
    """Note the prices at the end of the fit's last rows. The first has any earlier ones, too."""
    rows = len(seen_by(fit))
    recent = prices.iloc[-min(_KEPT, rows) :].copy()
    recent.iloc[0] = prices.ffill().iloc[-len(recent)]
    values = recent.astype(object).where(recent.notna(), None).to_numpy().tolist()
    fit.attrs["prices"] = {"rows": rows, "last": values[-1], "recent": values}


def kept_prices(fit: Fit) -> pd.DataFrame:
    """Return those prices; or a row of NaN, if the fit has none or has moved on without them."""
    kept, seen = fit.attrs.get("prices", {}), seen_by(fit)
    values = kept.get("recent") or [kept.get("last")] if kept.get("rows") == len(seen) else np.nan
    index = seen.index[-len(values) if isinstance(values, list) else -1 :]
    return pd.DataFrame(
        np.array(values, float) if isinstance(values, list) else values, index, seen.columns
    )
