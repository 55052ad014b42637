"""Choose a vine's structure and families from data."""
