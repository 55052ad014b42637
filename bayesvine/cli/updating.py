"""Find the rows of a file that are new to a saved fit."""

from typing import Any

import numpy as np
import pandas as pd

from ..fits.fit import mixture_of
from ..io.reading.tables import files_label
from ..support.display import counted
from ..tables.frames import Table, row_label
from ..tables.observations import log_returns
from . import inputs
from .console import say


def updated(fit: Any, a: Any) -> Any:
    """Return the fit, moved past them. The files hold prices if the fit's own did."""
    prices, path = fit.attrs.get("returns") == "log", files_label(a.update)
    seen = mixture_of(fit).components[0].model.seen
    a.field = a.field or fit.attrs.get("field")
    rows, unmatched = inputs.read(a.update, a, list(map(str, seen.columns)), prices)
    rows = rows.set_axis(list(seen.columns), axis=1)
    absent = rows.index[unmatched]
    dated = [isinstance(index, pd.DatetimeIndex) for index in (seen.index, rows.index)]
    if dated == [True, False]:
        raise ValueError(f"The fit's rows have dates, but {path} has none. Add them.")
    before = None
    if seen.index is not None and all(dated):
        last = seen.index[-1]
        if (last.tzinfo is None) != (rows.index.tz is None):  # type: ignore[attr-defined]
            raise ValueError(f"Only one of the fit and {path} has a time zone. Write both alike.")
        before, rows = rows[rows.index == last].tail(1), rows[rows.index > last]
        rows = inputs.without(rows, rows.index.isin(absent), inputs.UNMATCHED, prices)
        if rows.empty:
            say(f"{path} has no rows after {row_label(last)}, so the fit stays as it is.")
            return fit
    Table.read(rows).refuse(
        ~np.isfinite(rows.to_numpy(float)), "Each row sets the next one's risk. Correct it."
    )
    latest = {"rows": len(seen.values) + len(rows), "last": rows.iloc[-1].tolist()}
    if prices:
        start = latest_prices(fit)
        start = before.iloc[0] if before is not None and len(before) else start
        if start is None or np.isnan(np.asarray(start, float)).any():
            raise ValueError(
                f"The first new return needs the last prices that the fit has seen. Begin {path} "
                "with that day's row, and its date."
            )
        _check_prices(rows, np.asarray(start, float), path)
        changes = log_returns(np.vstack([start, rows]))
        rows = pd.DataFrame(changes, rows.index, rows.columns)
    fit = fit.update(rows)
    fit.attrs |= {"prices": latest} if prices else {}
    until = f", up to {row_label(rows.index[-1])}" * dated[1]
    say(f"Moved past {counted(len(rows), 'new row')}{until}, without refitting.")
    return fit


def latest_prices(fit: Any) -> Any:
    """Return the prices on the last row that a fit has seen, if it has kept them."""
    kept, seen = fit.attrs.get("prices", {}), mixture_of(fit).components[0].model.seen
    return kept["last"] if kept.get("rows") == len(seen.values) else None


def _check_prices(rows: pd.DataFrame, start: np.ndarray, path: str) -> None:
    """Refuse what would pass for a crash: returns in place of prices, or prices in other units."""
    ratios = rows.iloc[0].to_numpy() / start
    if np.all((ratios < 0.1) | (ratios > 10)):
        raise ValueError(
            f"The fit was made with --prices, but the first new row of {path} is far from its last "
            "prices in every column. Pass prices, in the same units."
        )
    Table.read(rows).refuse((rows <= 0).to_numpy(), "The fit was made with --prices. Pass prices.")
