"""Value at risk and expected shortfall. Both are positive for losses."""

from .forecasting import Forecast, forecast

__all__ = ["Forecast", "forecast"]
