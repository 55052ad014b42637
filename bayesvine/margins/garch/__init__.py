"""Margins whose mean and variance follow ARMA and GARCH recursions."""
