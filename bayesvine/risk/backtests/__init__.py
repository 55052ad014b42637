"""Refit a model on a moving window, and judge its forecasts."""
