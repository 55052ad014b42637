"""Elementary and special functions, root finding and rank statistics."""
