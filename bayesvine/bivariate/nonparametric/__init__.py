"""The kernel estimate of a pair copula."""
