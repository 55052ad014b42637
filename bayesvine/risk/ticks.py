"""Prices on a tick grid."""

from typing import Any

import numpy as np

from ..numerics.random import Seed
from ..tables.frames import Table, TableLike
from ..tables.schema import REFUSE, Schema
from .weights import read_weights


def jitter(prices: TableLike, tick: Any = None, seed: Seed = None) -> Any:
    """Move each price by a uniform amount within half a tick, so that returns do not tie.

    Parameters
    ----------
    prices : DataFrame, Series or array
        Rows by assets. NaN stays NaN.
    tick : float, mapping or sequence, optional
        The step of the grid, for all columns or for each. By default the smallest gap between two
        prices of the column.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    DataFrame, Series or array
        In the form and with the labels of ``prices``.
    """
    table = Table.read(prices)
    if tick is None:
        gaps = [np.diff(np.unique(x[np.isfinite(x)])) for x in table.values.T]
        # A gap of rounding error is no tick.
        ticks = np.array([min(g[g > 1e-9 * g.max()]) if len(g) else 0.0 for g in gaps])
    else:
        each = [tick] * len(table.columns) if np.isscalar(tick) else tick
        ticks = read_weights(each, Schema.of(table), "ticks", REFUSE)
    if not (ticks > 0).all():
        name = table.columns[int(np.argmin(ticks))]
        raise ValueError(f"Column {name!r} has no positive tick. Pass one as tick=.")
    noise = np.random.default_rng(seed).uniform(-0.5, 0.5, table.values.shape)
    return table.like(table.values + ticks * noise)
