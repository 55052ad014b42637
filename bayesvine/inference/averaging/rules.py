"""What a model's arguments allow the vines of an average."""

from collections.abc import Mapping
from typing import Any

from ...likelihood.model_spec import ModelSpec
from ...priors.reading import edge_priors, prior_options
from ...tables.frames import listed
from ...vines.selection.options import Rules
from ...vines.selection.select import chooser
from ...vines.structure import Structure, tree_count
from ...vines.tabulated_priors import TabulatedPriors
from ...vines.vine import vine_spec


def averaging_rules(model: ModelSpec, selection: Mapping[str, Any] | None, prior: Any) -> Rules:
    """Read the arguments for `select` and the prior, or say why there is nothing to average."""
    if selection is None:
        raise ValueError(
            "This model's copula is fixed, so average_vines has no trees or families to vary. "
            "Leave the copula out of Model, or pass a Structure or a list of families."
        )
    dynamic = model.dependence.memory is None
    if dynamic or model.size > len(model.copula_spec.specification):
        option = "dynamic=" if dynamic else "joint=True" if model.margins.sampled else "varying="
        raise ValueError(
            f"average_vines does not take a model with {option}. Leave it out, or use sample()."
        )
    choose = chooser(selection.get("families"), rotations=selection.get("rotations", True))
    if others := [family.name for family in choose.families if not family.by_tau]:
        raise ValueError(
            f"average_vines needs priors on tau, which the family {listed(others)} does not have. "
            "Use the built-in parametric families."
        )
    if (options := prior_options(prior)) is None:
        raise ValueError(
            "A function gives the prior of one vine, so average_vines cannot use it. State the "
            "prior as a mapping, such as {'tau': (0, 0.3)}, or use sample()."
        )
    own, shape = vine_spec(model.copula).structure, selection.get("structure", "rvine")
    truncation, first = selection.get("truncation"), selection.get("first", ())
    trees = max(own.truncation, 1) if truncation == "auto" else tree_count(own.dim, truncation)
    series = model.data.columns
    leading = [
        *own.variables[: own.dim - len(series)],
        *([first] if isinstance(first, str) else first),
    ]
    return Rules(
        tuple(dict.fromkeys(choose.rotated_families())),
        own if isinstance(shape, Structure) else shape.replace("exhaustive", "rvine"),
        trees,
        selection.get("tree_criterion", "tau"),
        frozenset(leading),
        series,
        bool(getattr(model.copula, "stationary", False)),
        TabulatedPriors(edge_priors(own, **options)),
    )
