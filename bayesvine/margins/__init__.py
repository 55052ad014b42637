"""Models of one column at a time. `Model` takes their names, or margins made here."""

from .fitting import fit, known
from .garch.settings import Garch
from .margin import Margin

__all__ = ["Garch", "Margin", "fit", "known"]
