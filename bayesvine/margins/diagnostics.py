"""Checks that margins fit their data, and have left their residuals independent and uniform."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ..numerics.intervals import Intervals
from ..numerics.random import Seed, inside
from ..support.arrays import Floats
from ..support.results import HypothesisTest
from ..tables.frames import Variables, windows
from .base import Marginal

_STEPS = 1000


def distance(margin: Marginal, cells: Intervals) -> float:
    """Return the largest gap between a margin's CDF and that of the cells that it was fitted to.

    It is Kolmogorov and Smirnov's distance of the probability transform from uniform. A step or a
    censored cell is spread evenly over its range there.

    References
    ----------
    Czado, C., Gneiting, T. and Held, L. (2009). Predictive model assessment for count data.
    Biometrics 65, 1254-1261.
    """
    ends = margin.cdf_ends(cells)  # ranks would fit whatever the CDF is
    lower, upper = (special.expit(end[~cells.missing]) for end in (ends.lower, ends.upper))
    width, levels = np.maximum(upper - lower, 1e-6), np.arange(1, _STEPS) / _STEPS

    def ramps(starts: Floats) -> Floats:
        bins = np.searchsorted(levels, starts)
        slope, offset = (np.bincount(bins, w / width, _STEPS).cumsum()[:-1] for w in (1, starts))
        return slope * levels - offset

    return float(np.abs((ramps(lower) - ramps(lower + width)) / len(width) - levels).max())


def misfit(margin: Marginal, cells: Intervals) -> str:
    """Say so if a margin is far from its cells: by a tenth, and then by more than chance."""
    found, noise = distance(margin, cells), np.sum(~cells.missing) ** -0.5
    if not found > max(0.1 + 0.75 * noise, 1.5 * noise):
        return ""
    return (
        f"The {margin.name} margin is far from the data: its CDF is up to {found:.2f} from theirs. "
        "Its probabilities and draws are unreliable. Look for outliers, groups or repeated values, "
        "or choose another margin, such as 'ranks'."
    )


def ljung_box_test(x: Floats, lags: int = 10) -> HypothesisTest:
    """Test for autocorrelation up to ``lags``, or as far as the series allows."""
    n, x = len(x), x - x.mean()
    k = np.arange(1, min(lags, n - 2) + 1)
    if not (len(k) and x.any()):
        return _chi_square("Ljung-Box", np.nan, len(k))
    correlations = np.array([x[lag:] @ x[:-lag] for lag in k]) / (x @ x)
    return _chi_square("Ljung-Box", n * (n + 2) * np.sum(correlations**2 / (n - k)), len(k))


def engle_test(x: Floats, lags: int = 10) -> HypothesisTest:
    """Test whether earlier squared deviations from the mean explain later ones."""
    lags, x = min(lags, (len(x) - 2) // 2), x - x.mean()
    if lags < 1 or not x.any():
        return _chi_square("Engle's LM", np.nan, lags)
    squares = windows((x[:, None] / np.abs(x).max()) ** 2, lags)
    squares -= squares.mean(axis=0)
    past, now = squares[:, :-1], squares[:, -1]
    explained = float(now @ past @ np.linalg.lstsq(past, now, rcond=None)[0])
    varies = np.abs(now).max() > 1e-12
    return _chi_square(
        "Engle's LM", len(now) * explained / float(now @ now) if varies else np.nan, lags
    )


def _chi_square(name: str, statistic: float, freedom: int) -> HypothesisTest:
    pvalue = special.chdtrc(freedom, statistic)
    return HypothesisTest(f"{name} test", statistic, pvalue, {"df": freedom})


def _residuals(margin: Marginal, cells: Intervals, seed: Seed) -> tuple[Floats, Floats]:
    """Return what should be independent and what should be uniform, with any gaps closed up."""
    if (cells.exact | cells.missing).all():
        residuals = margin.residuals_of(cells.series)
        return residuals[~np.isnan(residuals)], margin.fitted_levels(cells)[cells.exact]
    ends = margin.cdf_ends(cells)[~cells.missing]
    u = special.expit(ends.at(np.random.default_rng(seed).logistic(size=len(ends.upper))))
    return special.ndtri(inside(u)), u


def margin_checks(
    margins: Sequence[Marginal], cells: Intervals, names: Variables, seed: Seed = 0
) -> pd.DataFrame:
    """Return each column's p-values; see `Fit.margin_checks`."""
    from scipy import stats  # slow to import

    rows, rng = [], np.random.default_rng(seed)
    for j, margin in enumerate(margins):
        residuals, u = _residuals(margin, cells.column(j), rng)
        tests = ljung_box_test(residuals), ljung_box_test(residuals**2), stats.kstest(u, "uniform")
        rows.append((margin.name, *(test.pvalue for test in (*tests, engle_test(residuals)))))
    columns = ["margin", "ljung_box", "ljung_box_squares", "kolmogorov_smirnov", "engle"]
    return pd.DataFrame(rows, pd.Index(names, name="column", tupleize_cols=False), columns)
