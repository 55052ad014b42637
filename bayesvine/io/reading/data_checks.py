"""Prices that are not what they seem: splits, and stale runs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...tables.frames import row_label

_SPLITS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_MOST = 5  # cases of each kind that are spelt out


def check_prices(table: pd.DataFrame, stated: bool, notes: list[str]) -> None:
    """Note splits and stale runs, in columns that are said to be prices or that move like them."""
    if not (stated or table.index.dtype.kind == "M"):
        return
    table = table.select_dtypes("float")
    moves, priced, runs = np.full(table.shape, np.nan, order="F"), [], []
    for j, (name, column) in enumerate(table.items()):
        values = column.to_numpy()
        rows = np.flatnonzero((values > 0) & np.isfinite(values))
        moves[rows[1:], j] = steps = np.diff(np.log(values[rows]))
        if not steps.size:
            continue
        lively = len(steps) > 20 and _usual(steps) < 0.05 and np.mean(steps != 0) > 0.5
        if not (stated or (lively and not (values <= 0).any())):
            continue
        priced.append(j)
        if (run := _stale_run(steps)) is not None:
            first = table.index[rows[run.start]]
            runs.append(f"{name!r} stays unchanged for {len(run) + 1} rows, starting {_on(first)}")
    notes += split_notes(pd.DataFrame(moves, table.index, table.columns, copy=False), priced)
    if runs:
        notes.append(
            f"{_some(runs)}. Stale prices understate risk: check for a suspension, or for gaps "
            "that were filled."
        )


def _usual(steps: Floats) -> float:
    return 1.48 * np.median(np.abs(steps[steps != 0])) if steps.any() else 0.0


def split_notes(moves: pd.DataFrame, columns: Iterable[int], first: int = 0) -> list[str]:
    """Note the splits in some columns of log returns, from a row on."""
    values, splits = moves.to_numpy(), []
    for j in columns:
        rows = np.flatnonzero(~np.isnan(values[:, j]))
        usual = _usual(steps := values[rows, j])
        for k in np.flatnonzero((np.abs(steps) > max(0.33, 8 * usual)) & (rows >= first))[:20]:
            if _is_split(steps, k, usual, np.delete(values[rows[k]], j)):
                way, factor = "falls" if steps[k] < 0 else "rises", np.exp(abs(steps[k]))
                when = _on(moves.index[rows[k]])
                splits.append(f"{moves.columns[j]!r} {way} by a factor of {factor:.3g} {when}")
    return [
        f"{_some(splits)}, as in a split that was not adjusted for. The prices are kept as "
        "written; if it is a split, use adjusted ones."
    ] * bool(splits)


def split_ratio(factor: float) -> float | None:
    """Return the new shares for each old one, if prices that change by this factor show a split."""
    ratios = np.r_[_SPLITS, 1.25, 4 / 3]
    ratios = np.r_[ratios, 1 / ratios]
    best = ratios[np.abs(np.log(ratios * factor)).argmin()]
    return float(best) if abs(best * factor - 1) < 0.02 else None


def _on(label: Any) -> str:
    return f"on {row_label(label)}" if isinstance(label, pd.Timestamp) else f"at {label}"


def _some(cases: list[str]) -> str:
    more = f"; and there are {len(cases) - _MOST} more" * (len(cases) > _MOST)
    return "; ".join(cases[:_MOST]) + more


def _is_split(steps: Floats, k: int, usual: float, others: Floats) -> bool:
    size, others = abs(steps[k]), np.abs(others[~np.isnan(others)])
    near = np.abs(np.log(_SPLITS) - size).min() < np.clip(4 * usual, 0.04, 0.1)
    # A split stands alone, where growth from a low level takes several such steps.
    alone = np.sum(steps[max(k - 1, 0) : k + 2] * np.sign(steps[k]) > size / 4) == 1
    # Three for two is no more than a crash, which would take the other assets along.
    crash = size < 0.6 and len(others) and np.median(others) > size / 4
    return bool(alone and not crash and (near or size > np.log(4)))


def _stale_run(steps: Floats) -> range | None:
    """Return the longest run of no change, if neither holidays nor a coarse tick explain it."""
    edges = np.flatnonzero(np.diff(np.r_[0, steps == 0, 0])).reshape(-1, 2)
    if not len(edges):
        return None
    run = range(*edges[np.diff(edges).argmax()])
    share = (np.sum(steps == 0) - len(run) + 1) / (len(steps) - len(run) + 2)
    return (
        run if len(run) >= 19 or (len(run) >= 7 and len(steps) * share ** len(run) < 0.01) else None
    )
