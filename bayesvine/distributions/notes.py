"""What bayesvine's own priors tell `Model` about the variables that they add."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import pymc as pm

from ..multivariate.priors.laws import PriorLaw
from ..support.arrays import Floats

_notes: WeakKeyDictionary[pm.Model, "Notes"] = WeakKeyDictionary()


@dataclass
class Notes:
    """Descriptions and starting values.

    PyMC's own ``initval`` would make ``pm.compute_log_likelihood`` refuse the model.

    Attributes
    ----------
    lines
        For each variable, its prior in words.
    laws
        For each variable that was stated as one, its law.
    starts
        Functions from the copula's parameters to values of some variables.
    hierarchical
        Whether a prior's spread is itself fitted, which calls for smaller steps in NUTS.
    """

    lines: dict[str, str] = field(default_factory=dict)
    laws: dict[str, PriorLaw] = field(default_factory=dict)
    starts: list[Callable[[Floats], dict[str, Floats]]] = field(default_factory=list)
    hierarchical: bool = False


def notes_of(model: pm.Model | None = None) -> Notes:
    """Return the notes on a model, by default the current one."""
    return _notes.setdefault(pm.modelcontext(model).root, Notes())


def described(variable: Any, text: str) -> Any:
    """Note a random variable's prior, and return the variable."""
    notes_of().lines[variable.name] = text
    return variable


def dimension(name: str, labels: list[str]) -> str:
    """Add a dimension to the current model, and return its name."""
    pm.modelcontext(None).add_coord(name, labels)
    return name
