"""Checks that margins have left their residuals independent and uniform."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ..numerics.arrays import Floats
from ..numerics.intervals import Intervals
from ..support.results import HypothesisTest
from ..tables.frames import Variables, windows
from .base import Marginal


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


def margin_checks(margins: Sequence[Marginal], cells: Intervals, names: Variables) -> pd.DataFrame:
    """Return a row of p-values for each column. One that has interval cells has none."""
    from scipy import stats  # slow to import

    rows = []
    for j, margin in enumerate(margins):
        column, pvalues = cells.column(j), [np.nan] * 4
        if column.exact.all():
            residuals = margin.residuals_of(column.upper)
            u = margin.fitted_levels(column)
            pvalues = [
                ljung_box_test(residuals).pvalue,
                ljung_box_test(residuals**2).pvalue,
                stats.kstest(u, "uniform").pvalue,
                engle_test(residuals).pvalue,
            ]
        rows.append((margin.name, *pvalues))
    columns = ["margin", "ljung_box", "ljung_box_squares", "kolmogorov_smirnov", "engle"]
    return pd.DataFrame(rows, pd.Index(names, name="column", tupleize_cols=False), columns)
