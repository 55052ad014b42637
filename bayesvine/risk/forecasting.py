"""Tomorrow's value at risk and expected shortfall."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common.display import Block, Displayed
from ..common.messages import working
from ..inference.fit import Fit
from ..numerics.checks import check_fraction
from ..numerics.random import Seed, uniforms
from ..numerics.ranks import thin
from .tails import tail_measures
from .weights import read_weights

_DRAWS = 400


@dataclass(frozen=True, repr=False)
class Forecast(Displayed):
    """The risk of a portfolio."""

    level: float
    var: float
    es: float
    var_interval: tuple[float, float] | None
    es_interval: tuple[float, float] | None

    def _blocks(self) -> list[Block]:
        table = pd.DataFrame({"value": [self.var, self.es]}, ["VaR", "ES"])
        if self.var_interval:
            table[["lower", "upper"]] = [self.var_interval, self.es_interval]
        return [f"Risk at level {self.level:g}", table]


def forecast(
    fit: Fit, weights: Any = "equal", level: float = 0.99, *, seed: Seed = None, prob: float = 0.9
) -> Forecast:
    """Forecast the loss of a portfolio one step ahead."""
    predictor, rng = fit._predictor, np.random.default_rng(seed)
    held, levels = read_weights(weights, predictor.data.columns), np.array([check_fraction(level, "level")])
    w = uniforms(int(4000 / (1 - level)), len(held), rng)
    losses = -predictor.draw(w, fit._values.mean(axis=0)) @ held
    if len(fit._values) == 1:
        var, es = tail_measures(losses, np.full(len(w), 1 / len(w)), levels)
        return Forecast(level, float(var[0]), float(es[0]), None, None)
    rows, mass = thin(losses, level)
    with working("Forecasting", None):
        draws = fit._values[np.linspace(0, len(fit._values) - 1, _DRAWS).astype(int)]
        by_draw = np.array([-predictor.draw(w[rows], values) @ held for values in draws])
    each = np.array([tail_measures(row, mass, levels) for row in by_draw])[..., 0]
    var, es = tail_measures(by_draw.ravel(), np.tile(mass / _DRAWS, _DRAWS), levels)
    low, high = np.quantile(each, [0.5 - prob / 2, 0.5 + prob / 2], axis=0).tolist()
    return Forecast(level, float(var[0]), float(es[0]), (low[0], high[0]), (low[1], high[1]))
