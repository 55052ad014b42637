"""Draws and probabilities given some of a copula's variables, or ranges of them."""
