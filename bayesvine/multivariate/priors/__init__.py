"""What a prior is, as data that need no PyMC. Every use of a prior reads this one statement."""
