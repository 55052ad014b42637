"""What a model prints: its margins, its copula and its priors."""

import pymc as pm
from pymc.printing import str_for_dist

from ..distributions.notes import notes_of
from ..likelihood.model_spec import ModelSpec
from ..margins.diagnostics import margin_checks
from ..support.display import Block, blocks_of
from ..tables.frames import listed


def described(model: ModelSpec, graph: pm.Model) -> list[Block]:
    """Describe a model whose priors are the free variables of ``graph``."""
    notes = notes_of(graph).lines
    data, margins, checks = model.data.table, model.margins, None
    if any(marginal.is_recursive for marginal in margins.marginals):
        checks = margin_checks(margins.marginals, model.data.cells, data.columns)
    numbered = model.column_variables != model.copula_spec.variables
    priors = [
        f"  {rv.name} ~ {notes[rv.name]}" if rv.name in notes else f"  {str_for_dist(rv)}"
        for rv in graph.free_RVs
    ]
    return [
        f"Model of {len(data.values)} rows. Margins, {margins}:",
        *(f"  {name}: {own}" for name, own in zip(data.columns, margins.marginals, strict=True)),
        *(["Checks of the residuals (p-values):", checks] if checks is not None else []),
        *blocks_of(model.copula),
        *[f"Its variables, in order, are the columns {listed(data.columns)}."] * numbered,
        *model.dependence.notes(),
        *model.data.notes(),
        "Priors:",
        *(priors or ["  none, as there are no parameters"]),
    ]
