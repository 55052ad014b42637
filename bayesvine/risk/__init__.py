"""Value at risk and expected shortfall. Both are positive for losses."""

from .backtests.backtesting import backtest, rolling_fits
from .backtests.record import Backtest, Backtests
from .contagion import covar
from .coverage import (
    christoffersen,
    diebold_mariano,
    kupiec,
    quantile_loss,
    shortfall_test,
    traffic_light,
)
from .forecasting import Forecast, forecast
from .portfolio import Portfolio, min_es_portfolio
from .resampling import shortfall_interval, weights_test
from .ticks import jitter

__all__ = [
    "Backtest",
    "Backtests",
    "Forecast",
    "Portfolio",
    "backtest",
    "christoffersen",
    "covar",
    "diebold_mariano",
    "forecast",
    "jitter",
    "kupiec",
    "min_es_portfolio",
    "quantile_loss",
    "rolling_fits",
    "shortfall_interval",
    "shortfall_test",
    "traffic_light",
    "weights_test",
]
