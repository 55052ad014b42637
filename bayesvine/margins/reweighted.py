"""What the margins that reweight another's values have in common."""

from ..support.arrays import Floats
from ..tables.discretisation import Discretisation
from .base import Marginal


class Reweighted(Marginal):
    """A margin that takes the values of its ``base``, with other probabilities."""

    def __init__(self, base: Marginal) -> None:
        super().__init__()
        self.base, self.is_ranks, self.deep_tails = base, base.is_ranks, base.deep_tails
        self.name, self.discrete, self.warnings = base.name, base.discrete, list(base.warnings)

    @property
    def discretisation(self) -> Discretisation:
        return self.base.discretisation

    @property
    def reach(self) -> tuple[float, float]:
        return self.base.reach

    @property
    def levels(self) -> Floats:
        return self.base.levels
