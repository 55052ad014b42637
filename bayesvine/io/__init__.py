"""Users' tables, and saved copulas and fits."""
