"""Margins whose parameters follow formulas in covariates."""
