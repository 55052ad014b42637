"""PyMC distributions, priors, models and their fits."""
