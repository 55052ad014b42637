"""What a model prints: its margins, its copula and its priors."""

import pymc as pm
from pymc.printing import str_for_dist

from ..distributions.notes import notes_of
from ..likelihood.model_spec import ModelSpec
from ..margins.diagnostics import margin_checks
from ..support.display import Block, blocks_of
from ..tables.frames import listed

_MOST_LISTED, _LISTED = 30, 10  # columns


def described(model: ModelSpec) -> list[Block]:
    """Describe the margins and the copula."""
    data, margins, checks = model.data.table, model.margins, None
    if any(marginal.is_recursive for marginal in margins.marginals):
        checks = margin_checks(margins.marginals, model.data.cells, data.columns)
    lines = [f"  {name}: {own}" for name, own in zip(data.columns, margins.marginals, strict=True)]
    title = "Checks of the residuals (p-values):"
    if len(lines) > _MOST_LISTED:
        lines[_LISTED:] = [f"  and {len(lines) - _LISTED} more; see margins."]
        if checks is not None:
            title = f"Checks of the residuals (p-values), for the {_LISTED} worst columns:"
            checks = checks.iloc[checks.select_dtypes("number").min(axis=1).argsort()[:_LISTED]]
    numbered = model.column_variables != model.copula_spec.variables
    return [
        f"Model of {len(data.values)} rows. Margins, {margins}:",
        *lines,
        *([title, checks] if checks is not None else []),
        *blocks_of(model.copula),
        *[f"Its variables, in order, are the columns {listed(data.columns)}."] * numbered,
        *model.dependence.notes(),
        *model.data.notes(),
    ]


def priors_of(graph: pm.Model) -> list[Block]:
    """Describe the free variables of a PyMC model."""
    notes = notes_of(graph).lines
    priors = [
        f"  {rv.name} ~ {notes[rv.name]}" if rv.name in notes else f"  {str_for_dist(rv)}"
        for rv in graph.free_RVs
    ]
    return ["Priors:", *(priors or ["  none, as there are no parameters"])]
