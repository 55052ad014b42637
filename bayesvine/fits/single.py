"""What an estimate and a posterior have in common."""

from typing import Any

import numpy as np
import pandas as pd

from ..likelihood.labels import label_index
from ..likelihood.model_spec import ModelSpec
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..support.display import Block, counted
from ..tables.frames import listed
from .fit import Fit


class SingleFit(Fit):
    """A fit of one model."""

    def __init__(self, component: ModelDraws) -> None:
        super().__init__(FitMixture([component]))
        model = component.model
        self.warnings += [*margin_warnings(component), *model.copula_spec.warnings]
        rows = np.inf if model.training is None else model.case_weights.sum()
        self.warnings += model.copula_spec.size_warnings(model.effective_parameters, rows)

    @property
    def _component(self) -> ModelDraws:
        return self._mixture.top_component

    @property
    def _model(self) -> ModelSpec:
        return self._component.model

    def _notes(self) -> list[Block]:
        """Return the lines that follow the summary."""
        notes: list[Block] = [*self._model.rows.notes(self.integration_error)]
        notes += [*self._model.dependence.notes(), *self._model.data.notes()]
        margins = self._model.margins
        own = enumerate(zip(self._model.columns, margins.marginals, strict=True))
        if first := [
            name for j, (name, m) in own if m.covariate_names and j not in margins.sampled
        ]:
            notes.append(
                f"This is the dependence that the regressions of {listed(first)} leave. For their "
                f"coefficients, print margins[{first[0]!r}]."
            )
        if (appended_rows := self._model.appended_rows) is not None:
            notes.append(f"Updated past {counted(len(appended_rows.values), 'later row')}.")
        notes += self._model.copula_spec.held_notes(self._component.seed is not None)
        notes += self._model.dependence.held_out_notes(self.nobs)
        if (weights := self._model.data.weights) is not None:
            notes.append(f"The rows are weighted, and count as {weights.sum():.0f}.")
        return [*notes, *(f"Warning: {text}" for text in self.warnings)]

    def _table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(columns, index=label_index(self.parameter_names, "parameter"))


def margin_warnings(component: ModelDraws) -> list[str]:
    """Return what the fits of the margins warned of."""
    pairs = zip(component.columns, component.model.margins.marginals, strict=True)
    return [f"Column {name!r}: {text}" for name, marginal in pairs for text in marginal.warnings]
