"""Where a prior's support ends, as the search for the MAP meets it."""

import numpy as np
from numpy.typing import NDArray

from ..numerics.optimise import Optimum, unbounded
from ..priors.reading import margin_options
from ..support.arrays import Floats
from .graph.compiled_model import CompiledModel
from .graph.density import Density

_LADDER = 4.0 ** np.arange(-1, 11)  # moves of a variable, the last of which reaches any end
_FAR = 3.0  # a logit or a logarithm beyond this may be on its way to an end
_WALL = 1e-3  # a point this close to where the density drops to 0 is taken to be there
_SLACK = 1e-6  # of the log-density


class PriorBounds:
    """The variables in which a prior may end before the parameters' own ranges do.

    A stated prior says which those are. Of an opaque one, or a user's of the margins, any may.

    Attributes
    ----------
    box
        For the optimiser: the ends of the support, where a variable's transform reaches past them.
    """

    def __init__(self, compiled: CompiledModel, density: Density) -> None:
        self._density, prior = density, compiled.stated
        self.box = lower, upper = unbounded(density.parametric)
        self._suspects = np.full(len(lower), prior is None)
        if prior is not None and margin_options(compiled.prior):
            self._suspects[prior.size :] = True
        for c in prior.narrowed if prior else ():
            assert c.law is not None
            self._suspects[c.place] = True
            domain, ends = c.law.domain, np.array([c.support.lower, c.support.upper])
            free = domain.to_free(ends + np.array([1e-9, -1e-9]))
            onward = np.sign(free[1] - free[0])  # the distance from an upper end runs backward
            endless = np.array([-onward, onward]) * np.inf
            free = np.where(ends == [domain.lower, domain.upper], endless, free)
            lower[c.place], upper[c.place] = np.sort(free)

    def _parameters(self, x: Floats) -> Floats:
        return self._density.expand(np.clip(x, *self.box))[0]

    def _moves(self, x: Floats, k: int, step: float) -> Floats:
        """Return the direction in which each parameter goes when one variable takes a step."""
        here = self._parameters(x)
        change = self._parameters(x + step * (np.arange(len(x)) == k)) - here
        return np.sign(change) * (np.abs(change) > 1e-12 * np.abs(here))

    def reached(self, optimum: Optimum) -> NDArray[np.bool_]:
        """Tell which parameters rest on a variable that lies at an end of the support."""
        x, found = optimum.point, np.zeros(len(self._parameters(optimum.point)), bool)
        for k in np.flatnonzero(self._suspects).tolist():
            axis = np.arange(len(x)) == k
            near = [self._density(x + step * axis, False)[0] for step in (-_WALL, _WALL)]
            # A transform puts the end at infinity, and the density still rises toward it.
            rising = abs(x[k]) > _FAR and (
                self._density(x + 2 * np.sign(x[k]) * axis, False)[0] > optimum.value - _SLACK
            )
            if rising or not (optimum.free[k] and np.isfinite(near).all()):
                for step in (-x[k],) if rising else (-_WALL, _WALL):
                    found |= np.abs(self._moves(x, k, step)) > 0
        return found

    def limits(self, x: Floats) -> Floats | None:
        """Return each parameter's least and greatest value, where the support ends early."""
        if not self._suspects.any():
            return None
        # Toward 0, so that a variable far out on a logit still shows what it moves.
        steps = np.where(np.abs(x) > _FAR, -0.5 * x, _WALL)
        signs = np.nan_to_num([np.sign(h) * self._moves(x, k, h) for k, h in enumerate(steps)])
        found = np.array(unbounded(signs[0]))
        for j in np.flatnonzero(signs[self._suspects].any(axis=0)):
            values = [self._parameters(x + h * signs[:, j])[j] for h in (0, *_LADDER, *-_LADDER)]
            found[:, j] = np.nanmin(values), np.nanmax(values)
        return np.where(np.abs(found) > 1e30, np.copysign(np.inf, found), found)  # it ran off
