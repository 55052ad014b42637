"""Does one series depend on its own past?"""

from numpy.typing import ArrayLike

from ..margins.diagnostics import engle_test, ljung_box_test
from ..support.arrays import Floats
from ..support.checks import check_count
from ..support.results import HypothesisTest
from ..tables.frames import Table
from ..tables.observations import check_time_order


def ljung_box(x: ArrayLike, lags: int = 10) -> HypothesisTest:
    """Test that a series has no autocorrelation.

    Parameters
    ----------
    x : array or Series
        The series, oldest first.
    lags : int
        How far back to look.

    Returns
    -------
    HypothesisTest
        The statistic is chi-square with ``lags`` degrees of freedom.

    References
    ----------
    Ljung, G. M. and Box, G. E. P. (1978). On a measure of lack of fit in time series models.
    Biometrika 65, 297-303.
    """
    return ljung_box_test(_series(x, lags), lags)


def engle(x: ArrayLike, lags: int = 10) -> HypothesisTest:
    """Test that a series has no ARCH effects, by Engle's Lagrange multiplier test.

    Parameters
    ----------
    x : array or Series
        Returns or residuals, oldest first. Their mean is taken off.
    lags : int
        On how many earlier squares each square is regressed.

    Returns
    -------
    HypothesisTest
        The statistic is that regression's R-squared times its number of rows, and is chi-square
        with ``lags`` degrees of freedom. Both figures are NaN if all the squares are equal.

    References
    ----------
    Engle, R. F. (1982). Autoregressive conditional heteroscedasticity with estimates of the
    variance of United Kingdom inflation. Econometrica 50, 987-1007.
    """
    return engle_test(_series(x, lags), lags)


def _series(x: ArrayLike, lags: int) -> Floats:
    table = Table.read(x).finite()
    if len(table.columns) != 1:
        raise ValueError(f"The test takes one series, not {len(table.columns)}. Pass one column.")
    if len(table.values) < (least := 2 * check_count(lags, "lags", least=1) + 2):
        raise ValueError(
            f"Too few rows: {lags} lags need {least}, not {len(table.values)}. Use fewer lags."
        )
    if table.values.min() == table.values.max():
        raise ValueError("The series is constant, so there is nothing to test. Check the column.")
    check_time_order(table)
    return table.values[:, 0]
