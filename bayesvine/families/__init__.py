"""Pair-copula families."""
