"""Open the copulas and the fits that were saved."""
