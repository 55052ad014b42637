"""Priors for a copula's parameters, to be called inside a PyMC model."""

from .inference.priors import default, grouped, shrinkage

__all__ = ["default", "grouped", "shrinkage"]
