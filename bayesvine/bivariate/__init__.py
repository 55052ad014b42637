"""Pair copulas: their families, `PairCopula`, and the estimation of one pair."""
