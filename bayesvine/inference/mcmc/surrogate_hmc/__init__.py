"""Hamiltonian Monte Carlo that a cheap surrogate guides, and that the exact density corrects."""
