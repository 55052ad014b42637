"""What a model allows the vines of an average."""

from typing import NamedTuple

from ...bivariate.registry import get_family
from ...likelihood.model_spec import ModelSpec
from ...likelihood.processes.base import not_averaged
from ...tables.frames import listed
from ...vines.selection.options import SelectionOptions
from ...vines.structure import Structure
from ...vines.vine import vine_spec

WIDE = 20  # columns, from which an average holds a factor copula


class AveragingRules(NamedTuple):
    """What the vines may be, and what is left to the library.

    Attributes
    ----------
    factor
        Whether the model calls for a factor copula beside them.
    prunable
        Whether they may then lose their higher trees.
    """

    vines: SelectionOptions
    factor: bool = False
    prunable: bool = False


def suits_factor(selection: SelectionOptions, columns: int) -> bool:
    """Tell whether a table is wide, and its user has asked for no vines that rule Student's out."""
    student = get_family("student") in selection.chooser.families
    free = selection.structure == "rvine" and not selection.leading
    return columns >= WIDE and student and free


def require_averaging(model: ModelSpec, selection: SelectionOptions | None) -> SelectionOptions:
    """Return the options of a model whose vines can be averaged, or say why they cannot."""
    if selection is None:
        raise ValueError(
            "This model's copula is fixed, so average_vines has no trees or families to vary. "
            "Leave the copula out of Model, or pass a Structure or a list of families."
        )
    model.dependence.require_averaging()
    if model.margins.sampled:
        raise not_averaged("joint=True")
    own, shape = vine_spec(model.copula).structure, selection.structure
    options = SelectionOptions(
        selection.families,
        own if isinstance(shape, Structure) else shape.replace("exhaustive", "rvine"),
        truncation=max(own.truncation, 1)
        if selection.truncation == "auto"
        else selection.trees(own.dim),
        tree_criterion=selection.tree_criterion,
        first=frozenset([*own.variables[: -len(model.columns)], *selection.leading]),
        rotations=selection.rotations,
        stationary=selection.stationary,
        series=model.columns,
    )
    if others := [family.name for family in options.chooser.families if not family.by_tau]:
        raise ValueError(
            f"average_vines needs priors on tau, which the family {listed(others)} does not have. "
            "Use the built-in parametric families."
        )
    return options
