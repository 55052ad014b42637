"""The model that holds a whole table whose groups each have a model of their own."""

from collections.abc import Sequence

import pandas as pd

from ..margins.base import Marginal
from ..numerics.intervals import Intervals
from ..tables.discretisation import Discretisation
from ..tables.frames import Table
from ..vines.structure import Structure
from ..vines.vine import Vine
from .margins import Margins
from .model_spec import ModelSpec
from .processes.base import Dependence
from .training_data import TrainingData


class PooledMargins(Margins):
    """They say which values are steps. The densities in the likelihood are the groups' own."""

    calibrations, apart = (), False

    def one_scale(self, ours: Intervals, theirs: Intervals) -> bool:
        return True


def pooled_model(
    table: Table,
    marginals: Sequence[Marginal],
    discretisations: Sequence[Discretisation],
    cells: Intervals,
    covariates: pd.DataFrame | None,
) -> ModelSpec:
    """Return the model in which the columns are independent."""
    data = TrainingData(table, PooledMargins(marginals, discretisations), cells)
    copula = Vine(Structure.dvine(table.columns, truncation=0), "independence")
    return ModelSpec.of(copula, data, Dependence(), covariates)
