"""Models of one column at a time. `Model` takes their names, or margins made here."""

from .base import Margin
from .fitting import fit, known
from .garch import Garch

__all__ = ["Garch", "Margin", "fit", "known"]
