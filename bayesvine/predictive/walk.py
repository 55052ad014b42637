"""Draw a fit's next rows, one step after another."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..dependence.base import Sampler, State
from ..intervals.drawing import SteppedCopula
from ..likelihood.predictor import Predictor
from ..margins.base import Index
from ..multivariate.boxes import arrived, place
from ..multivariate.form import Drawer
from ..multivariate.probability import limits_of
from ..multivariate.routes import FURTHEST, Box
from ..numerics.arrays import Floats
from ..numerics.intervals import OPEN, Intervals
from ..numerics.random import inside
from ..tables.given import Known, Ranges

_SLIVER = 1e-15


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
        self._width = 1 if index is None else len(index)  # of what may differ by path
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

    def step(
        self, w: Floats, given: Known, covariates: pd.DataFrame, ranges: Ranges | None = None
    ) -> Floats:
        """Turn a row of independent uniforms for each path into its next values, and move on."""
        if not ranges:
            return self._arrive(self.levels(w, given, covariates), given)
        return self.step_within(
            self.placed(w, given, covariates, ranges), given, covariates, ranges
        )[0]

    def _arrive(self, u: Floats, given: Known) -> Floats:
        x = self.values(self.shocks(u))
        for j, values in given.items():
            x[:, j] = values
        self._move(x.T, u.T)
        return x

    def placed(self, w: Floats, given: Known, covariates: pd.DataFrame, ranges: Ranges) -> Floats:
        """Turn uniforms into the normals at which `step_within` gives equally weighted rows."""
        box, earlier = self.box(given, ranges, covariates), self.predictor.form.dim - w.shape[1]
        w = np.pad(w, ((0, 0), (earlier, 0)), constant_values=0.5)
        route = self.sampler.form.route(box.pattern)
        return place(route, box, w, self.sampler.rng)[0][:, earlier:]

    def step_within(
        self, y: Floats, given: Known, covariates: pd.DataFrame, ranges: Ranges, sure: bool = True
    ) -> tuple[Floats, Floats]:
        """Take a step inside some ranges from these normals; return its log-weights too."""
        box, earlier = (
            self.box(given, ranges, covariates, sure),
            self.predictor.form.dim - y.shape[1],
        )
        route = self.sampler.form.route(box.pattern)
        weights, u = arrived(route, box, np.pad(y, ((0, 0), (earlier, 0))))
        return self._arrive(u[:, earlier:], given), weights

    def box(self, given: Known, ranges: Ranges, covariates: pd.DataFrame, sure: bool = True) -> Box:
        """Return the next row's copula, with the `limits` of the past and of what is given."""
        theta, earlier = self.dependence.upcoming(self.sampler, self.state, covariates)
        return Box(self.limits(given, ranges, sure, earlier), theta, self.sampler.threads)

    def limits(
        self, given: Known, ranges: Ranges, sure: bool = True, earlier: State = ()
    ) -> Intervals:
        """Return the log-odds of values and ranges, for each of the copula's variables.

        If ``sure``, a range must be possible on some path. Where it is not, it becomes the sliver
        of the margin that is nearest.
        """
        margins, dim = self.predictor.margins, self.predictor.form.dim
        first, found = dim - len(self.margins), {j: (u, u) for j, u in enumerate(earlier)}
        for j, values in given.items():
            u, cells = self.level(j, values), margins.grains[j].cells(values)
            lower, upper = (self.margins[j].level(end) for end in (cells.lower, cells.upper))
            found[first + j] = np.where(cells.exact, u, lower), np.where(cells.exact, u, upper)
        for j, own in ranges.items():
            lower, upper = (
                self._end(j, own.lower, own.quantile, 0),
                self._end(j, own.upper, own.quantile, 1),
            )
            if own.quantile and own.lower == own.upper:
                if j in margins.stepped:
                    cells = self.cells(j, special.logit(np.full(self._width, own.lower)))
                    lower, upper = special.expit([cells.lower, cells.upper])
            elif (empty := lower >= upper).any():
                if sure and empty.all():
                    raise ValueError(
                        f"The event {own} of {self.predictor.data.columns[j]!r} is impossible "
                        f"under its {margins.marginals[j].name} margin, or too rare to represent. "
                        "Choose a wider range, or margins with tails, such as 'pareto_tails'."
                    )
                lower = np.where(empty, np.minimum(upper, 1 - _SLIVER), lower)
                upper = np.where(empty, np.minimum(lower + _SLIVER, 1), upper)
            found[first + j] = lower, upper
        return limits_of(found, dim)

    def _end(self, j: int, end: float | None, quantile: bool, open_at: float) -> Floats:
        """Return the probability that a column is at most the end of a range."""
        margins, walker = self.predictor.margins, self.margins[j]
        if end is None or (quantile and (j not in margins.stepped or end in (0, 1))):
            return np.full(1, open_at if end is None else end, float)
        x, grain = np.full(self._width, end), margins.grains[j]
        x = walker.value(walker.shock(x)) if quantile else x
        if grain.kind == "rounded":
            x = grain.cells(x - (0.5 - 1e-9) * grain.width).upper
        low, high = margins.marginals[j].reach
        inner = walker.level(np.where(np.isfinite(x), x, 0))
        return np.where((x < low) | np.isneginf(x), 0.0, np.where(x >= high, 1.0, inner))

    def observe(self, row: Floats) -> None:
        """Move every path on by a row that really happened."""
        cells = () if self.dependence.static else zip(self.margins, row, strict=True)
        self._move(row, [inside(margin.level(np.full(self._width, x))) for margin, x in cells])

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

    def snap(self, j: int, z: Floats, paths: Any) -> Intervals:
        """Like `cells`, for any column."""
        return self.cells(j, z, paths) if j in self.predictor.margins.stepped else Intervals(z, z)

    def ends_of(self, j: int, values: Floats, sure: bool) -> Intervals:
        """Return the log-odds of observed values' cells. Past the ends of ranks, they level off.

        If ``sure``, they must lie in their margin's range.
        """
        margins, walker = self.predictor.margins, self.margins[j]
        cells = margins.grains[j].cells(values)
        lower, upper = walker.log_odds(cells.lower), walker.log_odds(cells.upper)
        if margins.marginals[j].name == "ranks":
            edge = np.log(2 * len(margins.cells.upper))
            lower, upper = (
                np.where(lower < upper, z, np.clip(z, -edge, edge)) for z in (lower, upper)
            )
        if sure and (outside := (lower >= upper) & (abs(upper) >= OPEN)).any():
            raise ValueError(
                f"The value {values[outside][0]} of {self.predictor.data.columns[j]!r} lies "
                f"outside its {margins.marginals[j].name} margin. Correct it, or choose a wider "
                "margin."
            )
        point = np.clip(upper, -FURTHEST, FURTHEST)
        return Intervals(
            np.where(lower < upper, lower, point), np.where(lower < upper, upper, point)
        )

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
