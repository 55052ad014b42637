"""A model that is stated, and not fitted."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ..likelihood.margins import Margins
from ..likelihood.model_spec import ModelSpec
from ..likelihood.processes.base import Dependence
from ..margins.base import Marginal
from ..multivariate.copula import BaseCopula
from ..prediction.model_draws import ModelDraws
from ..storage.documents import write_name
from ..storage.records import Record
from ..support.display import Block, blocks_of
from ..tables.schema import Schema
from .single import SingleFit


class Specified(SingleFit):
    """The result of `specify`. It answers every question that needs no fitted rows.

    Attributes
    ----------
    method : {"specified"}
        Where the parameters come from.
    converged : bool
        True, as nothing was searched for.
    """

    method, converged = "specified", True

    def __init__(self, model: ModelSpec) -> None:
        super().__init__(ModelDraws(model, model.start[None]))

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return the ``value`` of each of the copula's parameters. There are no intervals."""
        return self._table(value=self.copula.parameters)

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        model = self._model
        spec, passed = model.copula_spec, model.schema.passed
        content = {
            "copula": Record(spec.record(model.copula.parameters), spec.version),
            "columns": list(map(write_name, model.columns)),
            "passed": passed and list(map(write_name, passed)),
            "margins": [marginal.record() for marginal in model.margins.marginals],
        }
        return {"specified": Record(content, version=3)}, {}

    def _blocks(self) -> list[Block]:
        margins = (f"  {name}: {margin!r}" for name, margin in self.margins.items())
        return [
            "Specified, with no data and no uncertainty. Margins:",
            *margins,
            *blocks_of(self.copula),
        ]


def specified_model(copula: BaseCopula, schema: Schema, marginals: Sequence[Marginal]) -> ModelSpec:
    """Join a copula and margins, which are in its order, without any rows."""
    if not len(marginals) == len(schema.names) == copula.dim:
        raise ValueError(
            f"There are {len(marginals)} margins for a copula of {copula.dim} variables. Pass one "
            "for each."
        )
    margins = Margins(marginals, [marginal.discretisation for marginal in marginals])
    return ModelSpec(copula, schema, margins, Dependence())
