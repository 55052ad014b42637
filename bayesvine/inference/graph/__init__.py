"""The PyMC model of a `Model`, and the functions that are compiled from it."""
