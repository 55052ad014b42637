"""What every margin provides."""

from abc import ABC, abstractmethod

from ..numerics.jit.machine import Floats


class Margin(ABC):
    """The fitted distribution of one column."""

    name: str

    @abstractmethod
    def _uniform(self, x: Floats) -> Floats:
        """Turn the column into copula data."""

    @abstractmethod
    def _quantile(self, u: Floats) -> Floats:
        """Turn copula draws into values of the column."""
