"""Score new rows under a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.checks import check_choice
from ..support.display import counted
from ..support.messages import DataWarning, warn
from ..tables.frames import TableLike, listed, row_label
from .fit_mixture import FEW, FitMixture
from .model_draws import ModelDraws
from .new_rows import NewRows

PARTS = ("full", "copula")


def without_density(mixture: FitMixture) -> list[Any]:
    """List the columns that have no density under some component."""
    found = {
        name: None
        for one, _ in mixture.weighted
        for name, marginal in zip(one.columns, one.model.margins.marginals, strict=True)
        if not marginal.has_density
    }
    return list(found)


def read_part(mixture: FitMixture, part: str | None) -> str:
    """Check which part of the density is asked for; by default all that there is."""
    bare = without_density(mixture)
    part = check_choice(("copula" if bare else "full") if part is None else part, "part", PARTS)
    if bare and part == "full":
        raise ValueError(
            f"The ranks of {listed(bare)} have no density. Use part='copula', or margins such as "
            "'kernel', 'pareto_tails' or 'auto'."
        )
    return part


def log_scores(
    mixture: FitMixture, data: TableLike, part: str | None, censored: Any, covariates: Any
) -> Any:
    """See `Fit.log_score`."""
    part, readers = read_part(mixture, part), dict[Any, NewRows]()
    table = mixture.schema.rows(data)

    def rows(one: ModelDraws) -> NewRows:
        model = one.model
        if (key := (model.margins, model.dependence, id(model.appended_rows))) not in readers:
            readers[key] = NewRows.read(model, table, censored, covariates)
        return readers[key]

    def densities(one: ModelDraws, draws: np.ndarray) -> Iterator[Floats]:
        laws = map(one.law, draws.tolist())
        return one.law(None).log_densities(laws, rows(one), part == "full")

    used = mixture.thinned(FEW) if rows(mixture.top_component).integrated else mixture
    scores = used.log_mean(densities)
    index = table.index
    if (impossible := np.flatnonzero(np.isneginf(scores))).size:
        label = impossible[0] if index is None else row_label(index[impossible[0]])
        warn(
            f"The fit gives {counted(len(impossible), 'row')} no probability, and so a score of "
            f"-inf; the first is row {label}. A value lies outside its margin's range, or is a "
            "level that the data did not have. Choose a wider margin, or use part='copula'. "
            "If that is -inf too, the copula rules the row out: choose another.",
            DataWarning,
        )
    return scores if index is None else pd.Series(scores, index, name=part)
