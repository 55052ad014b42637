"""What a model allows the vines that are selected for it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from ...bivariate.fitting import INDEPENDENT
from ...bivariate.rotation import Rotated
from ...tables.frames import Variables
from ..criteria import Criterion
from ..markov import MarkovSpec
from ..spec import VineSpec
from ..structure import Structure, starting_with
from ..tabulated_priors import TabulatedPriors


@dataclass(frozen=True)
class Rules:
    """What a model allows its vines.

    Attributes
    ----------
    structure, trees, measure, leading
        `select`'s ``structure``, ``truncation``, ``tree_criterion`` and ``first``.
    series, stationary
        The data's own columns, and with lags whether edges are shared across time.
    """

    rotated_families: tuple[Rotated, ...]
    structure: str | Structure
    trees: int
    measure: Criterion
    leading: frozenset[Hashable]
    series: Variables
    stationary: bool
    priors: TabulatedPriors

    def ordered(self, structure: Structure) -> Structure:
        """Return the same trees, drawn with the leading variables first."""
        first = [name for name in structure.variables if name in self.leading]
        return starting_with(structure, first) if first else structure

    def vine_spec(self, structure: Structure, rotated_families: Sequence[Rotated] = ()) -> VineSpec:
        """Return a vine of the model's kind; by default all its edges are independent."""
        rotated_families = rotated_families or [INDEPENDENT.rotated_family] * len(structure.edges)
        if structure.dim == len(self.series):
            return VineSpec(structure, rotated_families)
        return MarkovSpec(structure, rotated_families, self.series, self.stationary)
