"""Draw a fit's next rows, one step after another."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..dependence.base import Sampler, State
from ..intervals.drawing import SteppedCopula
from ..likelihood.predictor import Predictor
from ..margins.base import Index
from ..multivariate.form import Drawer
from ..numerics.arrays import Floats
from ..numerics.intervals import Intervals
from ..numerics.random import inside
from ..tables.given import Known


class Walk:
    """Paths that go on from the last row of the data.

    Parameters
    ----------
    values, index
        Path k has the parameters ``values[index[k]]``; without an index all have the one row.
    bootstrap_weights
        Weights on the data's rows, under which margins without parameters are estimated afresh.
    smooth
        Whether each path must be a smooth function of its uniforms, even if that is slower.
    """

    def __init__(
        self,
        predictor: Predictor,
        values: Floats,
        index: Index,
        rng: np.random.Generator,
        threads: int | None,
        bootstrap_weights: Floats | None = None,
        smooth: bool = False,
    ) -> None:
        self.predictor, self.dependence, margins = (
            predictor,
            predictor.dependence,
            predictor.margins,
        )
        theta, coefficients = (
            values[0 if index is None else index, predictor.slices[part]]
            for part in ("theta", "coefficients")
        )
        self._values, self._index = predictor.by_column(values), index
        self.margins = [
            predictor.latest[j].walker(own, index, margins.cells.column(j), bootstrap_weights)
            for j, own in enumerate(self._values)
        ]
        copula: Drawer = predictor.form
        if margins.stepped:
            whole = predictor.rows.whole_steps
            copula = SteppedCopula(predictor.form, margins.stepped, self.cells, whole)
        self.sampler = Sampler(copula, theta, coefficients, rng, threads, smooth)
        self._state, self._pending = predictor.state(values, index), None

    @property
    def state(self) -> State:
        """What the dependence remembers. It moves on only when asked, as the last step never is."""
        if self._pending is not None:
            self._state = self.dependence.advance(self.sampler, self._state, self._pending)
            self._pending = None
        return self._state

    def step(self, w: Floats, given: Known, covariates: pd.DataFrame) -> Floats:
        """Turn a row of independent uniforms for each path into its next values, and move on."""
        u = self.levels(w, given, covariates)
        x = self.values(self.shocks(u))
        for j, values in given.items():
            x[:, j] = values
        self._move(x.T, u.T)
        return x

    def observe(self, row: Floats) -> None:
        """Move every path on by a row that really happened."""
        cells = () if self.dependence.static else zip(self.margins, row, strict=True)
        self._move(row, [inside(margin.level(np.array([x]))) for margin, x in cells])

    def _move(self, x: Any, u: Any) -> None:
        for margin, column in zip(self.margins, x, strict=True):
            margin.observe(column)
        self._state, self._pending = self.state, u

    def levels(self, w: Floats, given: Known, covariates: pd.DataFrame) -> Floats:
        """Return the next row of copula data."""
        known = {j: self.level(j, values) for j, values in given.items()}
        return self.dependence.next_row(self.sampler, self.state, w, known, covariates)

    def shocks(self, u: Floats) -> list[Floats]:
        """Return the part of each column's next value that does not depend on its past."""
        return [margin.shock(column) for margin, column in zip(self.margins, u.T, strict=True)]

    def values(self, shocks: list[Floats]) -> Floats:
        """Return the next row on the data's scale."""
        return np.array([m.value(shock) for m, shock in zip(self.margins, shocks, strict=True)]).T

    def cells(self, j: int, z: Floats, paths: Any = slice(None)) -> Intervals:
        """Return the log-odds of the cells into which a column's log-odds fall, on some paths."""
        margins, walker = self.predictor.margins, self.margins[j]
        if self._index is not None and self._values[j].size:
            cells = margins.cells.column(j)
            walker = margins.marginals[j].walker(self._values[j], self._index[paths], cells, None)
        cells = margins.grains[j].cells(walker.shock(inside(special.expit(z))))
        lower, upper = (walker.margin.logit_cdf(end) for end in (cells.lower, cells.upper))
        step = ~cells.exact & (lower < upper)
        return Intervals(np.where(step, lower, z), np.where(step, upper, z))

    def level(self, j: int, values: Floats) -> Floats:
        """Return the probabilities of a column's given values; for a step, its middle."""
        margins, name = self.predictor.margins, self.predictor.data.columns[j]
        margin, cells = margins.marginals[j], margins.grains[j].cells(values)
        u = self.margins[j].level(cells.upper)
        empty = np.zeros(len(u), bool)
        if not cells.exact.all():
            below = self.margins[j].level(cells.lower)
            u, empty = 0.5 * (below + u), ~cells.exact & (below >= u)
        outside = (values < margin.reach[0]) | (values > margin.reach[1])
        if (beyond := outside | empty | (u <= 0) | (u >= 1)).any():
            k = beyond.argmax()
            problem, remedy = "is beyond the reach of", "Give a value that the margin can take."
            if outside[k]:
                remedy = "Ranks end with the data: use margins with tails, such as 'pareto_tails'."
            elif empty[k] and margin.name == "ranks":
                problem = "has no probability under"
                remedy = (
                    "A discrete column takes only the values in its data. Give one of those, or "
                    "for amounts with many zeros use margins='auto' or 'kernel' without discrete=."
                )
            raise ValueError(
                f"The given value {values[k]} of {name!r} {problem} its {margin.name} margin. "
                + remedy
            )
        return u
