"""The uncertainty that margins add when they are estimated before the copula.

Each row moves the margins a little, and through them every row's copula data. To first order that
shifts the copula's log-likelihood. Standard errors add up the rows' influences (Genest, Ghoudi and
Rivest for ranks; the stacked scores for parametric margins). A posterior gives each draw its own
random weights on the rows, as in a Bayesian bootstrap, and moves the draw and the margins
accordingly.

With lags the rows are not independent. Sums then have their long-run variance, and the weights are
equal within blocks of rows.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..margins.base import Sensitivity
from ..multivariate.spec import Derivatives
from ..numerics.optimise import jacobian
from ..numerics.serial import block_weights, long_run_root
from ..support.arrays import Floats
from .model_spec import ModelSpec

_WEIGHTS = 2**17  # that are held at a time


def bootstrap_weights(model: ModelSpec, seed: int, draw: int) -> Floats:
    """Return one draw's weights on the rows."""
    rng = np.random.default_rng([seed, draw])
    return block_weights(rng, len(model.data), model.block_length)


def in_pieces(function: Callable[[Floats], Floats], rows: Floats) -> Floats:
    """Map rows a few at a time, as a change of coordinates makes many copies of them."""
    found = np.empty_like(rows)
    for start in range(0, len(rows), 1000):
        found[start : start + 1000] = function(rows[start : start + 1000])
    return found


class Calibration:
    """The influence of each row on a fit, through the margins."""

    def __init__(self, model: ModelSpec, threads: int | None = None) -> None:
        self.threads = threads
        self.model, self.space, self.n = model, model.space, len(model.data)

    @property
    def correlated(self) -> bool:
        """Whether the rows' scores and influences are, among the rows or with each other.

        A margin that is corrected for missing cells rests on the dependence, as the scores do.
        """
        return self.model.block_length > 1 or bool(self.model.data.cells.missing.any())

    @cached_property
    def influence(self) -> Sensitivity:
        """From a function's slopes in the cells' ends, to each row's influence on it."""
        return self.model.data.sensitivity()

    def _rows(self, estimated: Floats) -> Floats:
        """Return each row's own log-likelihood, and then its influence on the total."""
        model, rows = self.model, np.zeros((2, self.n))
        values, own = model.completed(estimated), rows[0, model.dependence.lags :]
        if not model.data.calibrations:
            own[:] = model.pointwise(values)
            return rows.ravel()
        terms, lower, upper = model.rows.slopes(
            model.data.log_odds, model.theta(values), model.case_weights
        )
        own[:] = terms * model.case_weights
        rows[1] = self.influence(lower, upper)
        return rows.ravel()

    @cached_property
    def _perturbed(self) -> dict[int, Callable[[Floats], Floats]]:
        margins = self.model.margins
        own = enumerate(margins.marginals)
        return {j: m.perturbed(self.model.data.cells.column(j)) for j, m in own if len(m.values)}

    def reweighted(self, seed: int, count: int, pulls: Floats) -> tuple[Floats, Floats]:
        """Return how far some draws' weights move what the rows pull on, and the draws' margins."""
        model, size = self.model, max(_WEIGHTS // self.n, 1)
        moves, values = np.empty((count, pulls.shape[1])), np.tile(model.start, (count, 1))
        for start in range(0, count, size):
            draws, rows = range(count)[start : start + size], slice(start, start + size)
            weights = np.array([bootstrap_weights(model, seed, draw) for draw in draws])
            moves[rows] = (weights - 1) @ pulls
            for j, perturbed in self._perturbed.items():
                values[rows, model.slices[j]] = perturbed(weights)
        return moves, values

    def scores(self, point: Floats, rough: bool = False) -> tuple[Floats, Floats]:
        """Return the rows' scores, and the slopes of their influences, at a point of the box."""
        space, box = self.space, (self.space.lower, self.space.upper)
        if (exact := self.model.derivatives(space.natural(point))) is not None:
            return space.pull(point, exact.scores()), space.pull(point, self.through_margins(exact))

        def rows(x: Floats) -> Floats:
            return self._rows(space.natural(x))

        slopes = jacobian(rows, point, *box, self.threads, one_sided=rough)
        return slopes[: self.n], slopes[self.n :]

    def through_margins(self, exact: Derivatives) -> Floats:
        """Return each row's influence on the gradient in the parameters."""
        if not self.model.data.calibrations:
            return np.zeros((self.n, self.model.size))
        level = np.zeros(self.model.data.log_odds.upper.shape, order="F")
        return exact.through_margins(lambda slopes: self.influence(level, slopes))

    def bootstrapped(
        self, estimates: Floats, seed: int, count: int, scores: tuple[Floats, Floats] | None = None
    ) -> Floats:
        """Return all the values that a Bayesian bootstrap would estimate, to first order.

        The `scores` are by default those of the model's likelihood.
        """
        space, point = self.space, self.space.working(estimates)
        own, through_margins = map(np.nan_to_num, scores or self.scores(point, rough=True))
        # The ridge keeps a step within about one unit where the data say little.
        pulls = np.linalg.solve(own.T @ own + np.eye(len(point)), (own + through_margins).T).T
        moves, values = self.reweighted(seed, count, pulls)
        values[:, : len(point)] = space.natural(np.clip(point + moves, space.lower, space.upper))
        return values

    def stretch(
        self, scores: Floats, margin_influences: Floats, narrow: Floats, found: Floats
    ) -> Floats:
        """Return the factors that take variances from ``found`` to what `correlated` rows imply.

        The rows' influences are ``scores`` and ``margin_influences``. The variances ``narrow``
        allow for the prior and for independent scores, and are never reduced.
        """
        total = np.sum(
            long_run_root(scores + margin_influences, self.model.block_length) ** 2, axis=0
        )
        target = narrow + np.maximum(total - np.sum(scores**2, axis=0), 0)
        return np.sqrt(target / np.maximum(found, 1e-300))

    def _responses(self, working: Floats, x: Floats) -> list[Floats]:
        """Return how far each row's score and its influence move the mean of the draws ``x``."""
        # Tilting a posterior by a function moves its mean by its covariance with that function.
        response = working.T @ x / len(x) - np.outer(working.mean(axis=0), x.mean(axis=0))
        middle = np.median(working, axis=0, overwrite_input=True)
        return [part @ response for part in self.scores(middle, rough=True)]

    def widen(
        self, draws: Floats, x: Floats, from_free: Callable[[Floats], Floats], seed: int
    ) -> Floats:
        """Return the calibrated draws, each followed by its own parameters of the margins.

        The moves are made in ``x``, which is overwritten. It holds the draws on a scale without
        bounds, which ``from_free`` maps to parameters that the prior allows.
        """
        model = self.model
        own, moves = self._responses(in_pieces(self.space.working, draws), x)
        narrow = x.var(axis=0)
        shifts, values = self.reweighted(seed, len(x), moves)
        x += shifts
        del shifts  # it is as large as the draws
        if self.correlated:
            middle = x.mean(axis=0)
            x = middle + (x - middle) * self.stretch(own, moves, narrow, x.var(axis=0))
        values[:, : model.size] = from_free(x)
        return values
