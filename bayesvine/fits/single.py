"""What an estimate and a posterior have in common."""

from typing import Any

import pandas as pd

from ..likelihood.labels import label_index
from ..likelihood.predictor import Predictor
from ..predictive.component import Component
from ..predictive.ensemble import Ensemble
from ..support.display import Block, counted
from .fit import Fit


class SingleFit(Fit):
    """A fit of one model."""

    def __init__(self, component: Component) -> None:
        super().__init__(Ensemble([component]))
        predictor = component.predictor
        self.warnings += [*margin_warnings(component), *predictor.form.cautions]
        if predictor.freedom > (rows := predictor.case_weights.sum()):
            self.warnings.append(
                f"The model has {predictor.freedom:.0f} parameters for {rows:.0f} rows, too many "
                "for the data to settle. Use more rows, fewer trees or simpler families."
            )

    @property
    def _component(self) -> Component:
        return self._ensemble.leader

    @property
    def _predictor(self) -> Predictor:
        return self._component.predictor

    def _notes(self) -> list[Block]:
        """Return the lines that follow the summary."""
        notes: list[Block] = [*self._predictor.rows.notes(self.integration_error)]
        notes += self._predictor.dependence.notes()
        if (sequel := self._predictor.sequel) is not None:
            notes.append(f"Updated past {counted(len(sequel.values), 'later row')}.")
        if held := self._predictor.form.kernel_edges:
            notes.append(
                f"Held fixed, with no uncertainty: the kernel copula of {'; '.join(held)}."
            )
        if (weights := self._predictor.given_weights) is not None:
            notes.append(f"The rows are weighted, and count as {weights.sum():.0f}.")
        return [*notes, *(f"Warning: {text}" for text in self.warnings)]

    def _table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(columns, index=label_index(self.parameter_names, "parameter"))


def margin_warnings(component: Component) -> list[str]:
    """Return what the fits of the margins warned of."""
    pairs = zip(component.columns, component.predictor.margins.marginals, strict=True)
    return [f"Column {name!r}: {text}" for name, marginal in pairs for text in marginal.warnings]
