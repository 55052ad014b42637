"""Draw from a posterior."""
