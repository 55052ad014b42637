"""bayesvine's parametric and GARCH margins, as functions of tensors."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..margins.base import Marginal
from ..margins.garch.marginal import GarchMarginal, standardised
from ..margins.parametric import Parametric
from ..margins.regression.marginal import RegressionMarginal
from ..margins.zeros import LAWS
from ..ops.program import Tensor, as_tensor
from .garch_filter import GarchFilter
from .tensor_margins import LawMargin, TensorMargin


@singledispatch
def on_tensors(margin: Marginal) -> TensorMargin | None:
    """Return a margin's formulas, if it has any. Their one input is its vector of parameters."""
    return None


@on_tensors.register
def _parametric(margin: Parametric) -> TensorMargin:
    return LawMargin(margin.law)


@on_tensors.register
def _garch(margin: GarchMarginal) -> TensorMargin:
    return _GarchTensors(margin)


@on_tensors.register
def _regression(margin: RegressionMarginal) -> TensorMargin:
    return _RegressionTensors(margin)


class _RegressionTensors(LawMargin):
    """A law down a column, whose rows have the margin's own covariates."""

    def __init__(self, margin: RegressionMarginal) -> None:
        super().__init__(margin.law)
        self.margin = margin

    def _parameters(self, inputs: Sequence[Any]) -> Tensor:
        design, predictors = self.margin.design, self.margin.predictors
        return predictors.parameters(inputs[0], design[0] if len(design) == 1 else design, pt)


class _GarchTensors(TensorMargin):
    """GARCH down a column. Its quantiles are one step ahead of the observed rows."""

    count, discrete = 1, False

    def __init__(self, margin: GarchMarginal) -> None:
        self.margin, self.law = margin, LawMargin(LAWS[margin.law])

    def _moments(self, x: Tensor, values: Tensor) -> tuple[Tensor, Tensor, list[Tensor]]:
        margin = self.margin
        own = {role: values[index] for role, index in margin.indices.items()}
        mean = pt.concatenate([own["mu"].sum()[None], own["ma"].sum()[None], own["ar"]])
        up = own["alpha"]
        down = pt.maximum(up + own["gamma"], 0) if margin.kind.asymmetric else up
        moments = GarchFilter()(
            x, mean, own["omega"], up, down, own["beta"], np.array([margin.backcast])
        )
        law = standardised(margin.law, own["nu"].sum(), own["skew"].sum(), pt.gammaln)
        return moments[0], pt.sqrt(moments[1]), [as_tensor(law)]

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        centre, sd, law = self._moments(x, inputs[0])
        logpdf, log_odds = self.law.evaluate((x - centre) / sd, law)
        return logpdf - pt.log(sd), log_odds

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        centre, sd, law = self._moments(as_tensor(self.margin.series), inputs[0])
        return centre + sd * self.law.quantile(log_odds, law)
