"""Value at risk and expected shortfall. Both are positive for losses."""

from .backtests.backtesting import backtest, rolling_fits
from .backtests.record import Backtest, Backtests
from .book import Book
from .contagion import covar
from .coverage import (
    acerbi_szekely,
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
from .stressing import stress
from .ticks import jitter
from .trading import what_if

__all__ = [
    "Backtest",
    "Backtests",
    "Book",
    "Forecast",
    "Portfolio",
    "acerbi_szekely",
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
    "stress",
    "traffic_light",
    "weights_test",
    "what_if",
]
