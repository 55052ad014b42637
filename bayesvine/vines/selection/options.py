"""What a user allows the vines that are selected, or averaged, for a table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...bivariate.family import Family
from ...bivariate.fitting import INDEPENDENT, Chooser
from ...bivariate.registry import PARAMETRIC, get_family
from ...bivariate.rotation import Rotated
from ...support.checks import check_choice, check_fraction
from ...support.messages import unused
from ...tables.frames import Variables, listed
from ..criteria import Criterion
from ..markov import MarkovSpec
from ..spec import VineSpec
from ..structure import Structure, starting_with, tree_count
from ..tabulated_priors import TabulatedPriors

Families = str | Family | Iterable[str | Family] | None
PSI0 = 0.9


@dataclass(frozen=True, eq=False)
class SelectionOptions:
    """The arguments of `select`, and after them what a model adds.

    Attributes
    ----------
    lags, stationary
        Those of `select_markov`.
    wary
        That of the `Chooser`, for a model that leaves the families to the library.
    series, priors
        For an average: the data's own columns, and the priors of the edges.
    """

    families: Families = None
    structure: str | Structure = "rvine"
    criterion: str = "bic"
    truncation: int | str | None = None
    tree_criterion: Criterion = "tau"
    independence_test: float | None = None
    method: str = "mle"
    weights: Any = None
    first: Iterable[Hashable] = ()
    rotations: bool = True
    psi0: float = PSI0
    discrete: Iterable[Hashable] = ()
    censored: Mapping[Hashable, Any] | None = None
    missing: str = "error"
    threads: int | None = None
    progress: bool = True
    lags: int = field(default=0, kw_only=True)
    stationary: bool = field(default=False, kw_only=True)
    wary: bool = field(default=False, kw_only=True)
    series: Variables = field(default=(), kw_only=True)
    priors: TabulatedPriors = field(default_factory=TabulatedPriors, kw_only=True)

    @classmethod
    def read(cls, arguments: Mapping[str, Any], what: str = "A vine") -> SelectionOptions:
        """Check the names of arguments that are meant for `select`."""
        known = [own.name for own in fields(cls) if not own.kw_only]
        if unknown := [name for name in arguments if name not in known]:
            raise TypeError(f"{what} takes no {listed(unknown)}. See select for its options.")
        return cls(**arguments)

    def changed(self, *names: str) -> list[str]:
        """Return those of these options that do not have their defaults."""
        usual = {own.name: own.default for own in fields(self)}
        return [name for name in names if repr(getattr(self, name)) != repr(usual[name])]

    @cached_property
    def chooser(self) -> Chooser:
        """What chooses each pair copula."""
        names = PARAMETRIC if self.families is None else self.families
        kinds = tuple(map(get_family, [names] if isinstance(names, str | Family) else names))
        if not kinds:
            raise ValueError(f"There are no families to try. Choose from: {', '.join(PARAMETRIC)}.")
        if (test := self.independence_test) is not None:
            check_fraction(test, "independence_test")
        check_choice(self.criterion, "criterion", ["aic", "bic", "mbicv"])
        by_tau = check_choice(self.method, "method", ["mle", "itau"]) == "itau"
        if check_fraction(self.psi0, "psi0") != PSI0 and self.criterion != "mbicv":
            unused("psi0", "unless criterion='mbicv'")
        if not isinstance(self.rotations, bool | np.bool_):
            raise TypeError(f"rotations is {self.rotations!r}. Pass True or False.")
        rule = self.criterion, test, self.psi0, by_tau, bool(self.rotations)
        return Chooser(kinds, *rule, wary=self.wary)

    @cached_property
    def rotated_families(self) -> tuple[Rotated, ...]:
        """Each family in each rotation that is allowed."""
        return tuple(dict.fromkeys(self.chooser.rotated_families()))

    @cached_property
    def leading(self) -> tuple[Hashable, ...]:
        """The variables that must come first in the sampling order."""
        return (self.first,) if isinstance(self.first, str) else tuple(self.first)

    def trees(self, dim: int) -> int:
        """Return the most trees that a vine on so many variables may have."""
        return tree_count(dim, None if self.truncation == "auto" else self.truncation)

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
