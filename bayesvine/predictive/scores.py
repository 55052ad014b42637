"""Score new rows under a fit."""

from typing import Any

import numpy as np
import pandas as pd

from ..likelihood.predictor import Predictor
from ..likelihood.scoring import NewRows
from ..numerics.checks import check_choice
from ..support.display import counted
from ..support.messages import DataWarning, warn
from ..tables.frames import Table, TableLike, listed, row_label
from .ensemble import FEW, Ensemble

PARTS = ("full", "copula")


def without_density(ensemble: Ensemble) -> list[Any]:
    """List the columns that have no density under some component."""
    found = {
        name: None
        for one, _ in ensemble.weighted
        for name, marginal in zip(one.columns, one.predictor.margins.marginals, strict=True)
        if not marginal.has_density
    }
    return list(found)


def in_own_order(ensemble: Ensemble, predictor: Predictor, data: TableLike) -> TableLike:
    """Name an array's columns, if a component has them in another order."""
    if predictor.data.columns != ensemble.columns and Table.read(data).index is None:
        return pd.DataFrame(np.atleast_2d(data), columns=list(ensemble.columns))
    return data


def log_scores(
    ensemble: Ensemble, data: TableLike, part: str | None, censored: Any, covariates: Any
) -> Any:
    """See `Fit.log_score`."""
    bare, readers = without_density(ensemble), dict[Any, NewRows]()
    part = check_choice(("copula" if bare else "full") if part is None else part, "part", PARTS)
    if bare and part == "full":
        raise ValueError(
            f"The ranks of {listed(bare)} have no density. Use part='copula', or margins such as "
            "'kernel', 'pareto_tails' or 'auto'."
        )

    def rows(predictor: Predictor) -> NewRows:
        if (key := (predictor.margins, predictor.dependence)) not in readers:
            own = in_own_order(ensemble, predictor, data)
            readers[key] = NewRows(predictor, own, censored, covariates)
        return readers[key]

    first = rows(ensemble.components[0].predictor)
    used = ensemble.thinned(FEW) if first.integrated else ensemble
    scores = used.log_mean(lambda one, values: rows(one).scores(one, values, part == "full"))
    index = first.table.index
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
