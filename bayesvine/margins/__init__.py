"""Models of one column at a time."""
