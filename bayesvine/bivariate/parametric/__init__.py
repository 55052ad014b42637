"""One file for each parametric pair family."""
