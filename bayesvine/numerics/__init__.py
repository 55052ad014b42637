"""Optimisers, parameters and their bijectors, random numbers, intervals and rank statistics."""
