"""Models of one column at a time. `Model` takes their names, or margins made here."""

from .fitting import fit, known
from .garch.settings import Garch
from .margin import Margin
from .regression.settings import Regression

__all__ = ["Garch", "Margin", "Regression", "fit", "known"]
