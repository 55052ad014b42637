"""Margins and draws for tables with discrete, censored or missing cells."""
