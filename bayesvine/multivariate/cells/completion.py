"""Draw the open cells of some rows, given the rest of each."""

import numpy as np

from ...compiler.scales import Scale, convert
from ...support.arrays import Floats
from .nodes import Integrand
from .proposals import proposals_for

_CANDIDATES, _BURN_IN = 8, 20


class CompletionChain:
    """A Markov chain whose proposals suit an integrand, and which serves any that is near it."""

    def __init__(self, integrand: Integrand, rng: np.random.Generator) -> None:
        self._rng, self._burnt = rng, False
        self._groups = proposals_for(integrand, np.flatnonzero(integrand.open.any(axis=1)), rng)
        self._states = [own.draw(np.arange(len(own.rows)), 1)[0][:, 0] for own in self._groups]

    def completed(self, integrand: Integrand, steps: int = 1) -> Floats:
        """Move on, and return the log-odds of a point in every cell."""
        for _ in range(steps if self._burnt else steps + _BURN_IN):
            positions = self._step(integrand)
        self._burnt = True
        return integrand.ends.at(positions)

    def _step(self, integrand: Integrand) -> Floats:
        # Each row chooses by weight among its last value and fresh candidates. That leaves its law,
        # given the rest of the row, as it is.
        positions = self._rng.logistic(size=integrand.open.shape)
        for own, state in zip(self._groups, self._states, strict=True):
            which = np.arange(len(own.rows))
            y, log_weights = own.beside(state, _CANDIDATES)
            nodes = own.nodes(integrand, which, y, log_weights)
            heights = integrand.terms(nodes).reshape(log_weights.shape) + log_weights
            state[:] = y[which, np.argmax(heights + self._rng.gumbel(size=heights.shape), axis=1)]
            positions[own.rows[:, None], own.columns] = convert(state, Scale.NORMAL, Scale.LOGIT)
        return positions
