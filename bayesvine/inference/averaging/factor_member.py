"""The factor copula in an average of vines, and its weight against them."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special

from ...compiler.scales import Scale
from ...copulas import FactorStudent
from ...copulas.factor.copula import MOST
from ...copulas.factor.spec import FactorSpec
from ...likelihood.model_spec import ModelSpec
from ...multivariate.copula import rebuilt, spec_of
from ...numerics.random import draw_seed
from ...numerics.stacking import stacking_weights
from ...support.arrays import Floats
from ...vines.selection.options import SelectionOptions
from ...vines.vine import Vine
from .search import search
from .structure_sampler import FittedStructure, StructureSampler

TREES = 8  # beside a factor copula, higher ones add much time and little score
TRIALS = 4  # structures that are grown without the held-out rows
_EVEN_ROWS = 10.0  # for each side, which pull the weights toward a half
GAPS = "gaps outside GARCH margins"


def obstacle(model: ModelSpec) -> str:
    """Name what keeps a factor copula out of a model's average, if anything does."""
    if model.dependence.lags:
        return "lags"
    if not model.data.exact:
        cells = model.data.cells
        return GAPS if (cells.exact | cells.missing).all() else "censored or discrete cells"
    return f"over {MOST} columns" * (len(model.columns) > MOST)


def factor_model(model: ModelSpec) -> ModelSpec:
    """Return the same model with a tuned factor copula."""
    copula = FactorStudent(variables=model.copula_spec.variables)
    spec = cast(FactorSpec, spec_of(copula))
    tuned = spec.tuned_to(model.scores(Scale.NORMAL), model.case_weights, spec.given)
    return replace(model, copula=rebuilt(copula, *tuned))


def factor_weight(
    model: ModelSpec,
    rules: SelectionOptions,
    rng: np.random.Generator,
    executor: Executor | None,
    threads: int | None,
    advance: Callable[[], None],
) -> float:
    """Stack such a model against a few vines, on the last of its blocks, which neither has seen."""
    crossfit, u = cast(FactorSpec, model.copula_spec).crossfit, model.copula_data(scale=Scale.LOGIT)
    rows, last = np.flatnonzero(weights := model.case_weights), crossfit.blocks[-1]
    known, new = rows[rows < last.start], rows[rows >= last.start]
    sampler = StructureSampler(u.take(known), weights[known], rules, draw_seed(rng))
    structures = search(sampler, TRIALS, rng, executor, threads, advance)[0]
    each = [_scores(grown, u.values[new]) for grown in structures]
    scores = (
        crossfit.terms(crossfit.nu)[new] / weights[new],
        special.logsumexp(each, 0, 1 / len(each)),
    )
    return float(stacking_weights(np.array(scores), weights[new], _EVEN_ROWS)[0])


def _scores(grown: FittedStructure, log_odds: Floats) -> Any:
    vine = Vine(grown.structure, {edge: fit.centre.pair for edge, fit in grown.edges.items()})
    return spec_of(vine).logpdf_program(Scale.LOGIT)(log_odds, vine.parameters)[:, 0]
