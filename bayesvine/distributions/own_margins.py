"""bayesvine's parametric and GARCH margins, as functions of tensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..margins.base import Marginal
from ..margins.garch.marginal import GarchMarginal, standardised
from ..margins.parametric import Parametric
from ..margins.zeros import LAWS
from ..ops.program import Tensor, as_tensor
from ..ops.recursion import Recursion
from .tensor_margins import LawMargin, TensorMargin


def margin_form(margin: Marginal) -> TensorMargin:
    """Return a margin's formulas, whose one input is the vector of its parameters."""
    if isinstance(margin, GarchMarginal):
        return _GarchForm(margin)
    assert isinstance(margin, Parametric)
    return LawMargin(margin.law)


class _GarchForm(TensorMargin):
    """GARCH(1, 1) down a column. Its quantiles are one step ahead of the observed rows."""

    count, discrete = 1, False

    def __init__(self, margin: GarchMarginal) -> None:
        self.margin, self.law = margin, LawMargin(LAWS[margin.law])

    def _moments(self, x: Tensor, values: Tensor) -> tuple[Tensor, Tensor, list[Tensor]]:
        own = {name: values[k] for k, name in enumerate(self.margin.specification)}
        backcast = np.float64(self.margin.backcast)
        residual = x - own.get("mu", 0.0)
        weights = self.margin.indices["ar"]
        padded = pt.concatenate([np.zeros(len(weights)), residual])
        for lag, k in enumerate(weights, 1):
            residual -= values[k] * padded[len(weights) - lag : -lag]
        if "ma" in own:
            residual = Recursion()(residual, -own["ma"])
        up = own["alpha"]
        down = pt.maximum(up + own["gamma"], 0) if "gamma" in own else up
        news = (pt.where(residual < 0, down, up) * residual**2)[:-1]
        first = (0.5 * (up + down) + own["beta"]) * backcast
        variance = Recursion()(own["omega"] + pt.concatenate([first[None], news]), own["beta"])
        law = standardised(self.margin.law, own.get("nu"), own.get("skew"), pt.gammaln)
        return x - residual, pt.sqrt(variance), [as_tensor(law)]

    def evaluate(self, x: Tensor, inputs: Sequence[Any]) -> tuple[Tensor, Tensor]:
        centre, sd, law = self._moments(x, inputs[0])
        logpdf, log_odds = self.law.evaluate((x - centre) / sd, law)
        return logpdf - pt.log(sd), log_odds

    def quantile(self, log_odds: Tensor, inputs: Sequence[Any]) -> Tensor:
        centre, sd, law = self._moments(as_tensor(self.margin.series), inputs[0])
        return centre + sd * self.law.quantile(log_odds, law)
