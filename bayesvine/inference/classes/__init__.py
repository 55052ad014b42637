"""From a table with groups to a model of each: its categories, and its latent classes."""
