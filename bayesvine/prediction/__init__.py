"""What a fit is inside: models with rows of parameter values, and their next rows."""
