"""One edge's own posterior, and a mixture that is fitted to it to propose jumps."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ....bivariate.programs import pair_program
from ....bivariate.rotation import Rotated
from ....compiler.totals import totals
from ....multivariate.priors.laws import PriorLaw
from ....support.arrays import Floats

_POINTS, _ROUNDS, _KERNELS = 1500, 3, 120  # for fitting a proposal
_FREEDOM = 5.0  # of its Student kernels
# The logits of the first shape below which a Tawn copula is a ridge, and one too thin for paths.
_RIDGE, _THIN = -2.0, -5.0


@dataclass(frozen=True)
class _Mixture:
    """Equally weighted kernels, each a product of Student densities."""

    centres: Floats
    widths: Floats

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        which = rng.integers(len(self.centres), size=n)
        steps = rng.standard_t(_FREEDOM, (n, self.centres.shape[1]))
        return self.centres[which] + self.widths[which] * steps

    def logpdf(self, x: Floats) -> Floats:
        """Return it up to a constant."""
        spread = (1 + ((x[:, None] - self.centres) / self.widths) ** 2 / _FREEDOM).prod(axis=2)
        return np.log(spread ** (-0.5 * (_FREEDOM + 1)) @ (1 / self.widths.prod(axis=1)))


@dataclass
class JumpingEdge:
    """An edge: its number, its variables in the model with their laws, and its parameters.

    Attributes
    ----------
    held
        After `adapt`, whether paths must leave it alone.
    """

    number: int
    rotated_family: Rotated
    places: list[int]
    laws: list[PriorLaw]
    indices: list[int]
    weights: Floats
    held: bool = False

    def parameters(self, x: Floats) -> Floats:
        """Return the parameters at points of the logits of tau and the shapes."""
        tau, *shapes = (law.from_free(own) for law, own in zip(self.laws, x.T, strict=True))
        return self.rotated_family.family.parameters_at(
            self.rotated_family.direction * tau, *shapes
        )

    def target(self, x: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the parameters at some points, the edge's log-likelihood, and its posterior."""
        parameters, scale = self.parameters(x), self.rotated_family.family.scale
        own = totals(
            pair_program(self.rotated_family, "logpdf", scale), inputs, self.weights, parameters
        )
        own = np.nan_to_num(own, nan=-np.inf, neginf=-np.inf)
        return parameters, own, own + self.log_prior(x)

    def log_prior(self, x: Floats) -> Floats:
        """Return the prior's log-density at some points."""
        return np.sum([law.free_logpdf(own) for law, own in zip(self.laws, x.T, strict=True)], 0)

    def adapt(self, first: Floats, inputs: Floats, blur: float, rng: np.random.Generator) -> bool:
        """Fit the proposal by importance sampling, and tell whether the edge needs one."""
        first, wide = first[self.places], np.array([0.6, 1.3, 1.3])
        anchors = [first] * 4 + [[first[0], reach, 0] for reach in (-2, 0, 0)]
        # The last covers the long tail of the logit of a tau near 0.
        widths = np.vstack([np.outer([0.03, 0.1, 0.3, 1, 1, 1], wide), [2.5, 1.3, 1.3]])
        safe = self.proposal = _Mixture(np.array(anchors), widths)
        for _ in range(_ROUNDS):
            x = self.proposal.draw(_POINTS, rng)
            # The inputs move with the edges below, so each part of the points sees other ones.
            logs = [
                self.target(own, inputs + rng.normal(0, blur, inputs.shape))[2]
                - self.proposal.logpdf(own)
                for own in np.array_split(x, 5)
            ]
            weights = np.concatenate([special.softmax(own) for own in logs]) / len(logs)
            kept = x[rng.choice(_POINTS, 5 * _KERNELS, p=weights)]
            centres, spread = kept[:_KERNELS], np.maximum(kept.std(axis=0), 0.01 * wide)
            near = np.argsort((((centres[:, None] - kept) / spread) ** 2).sum(axis=2))[:, :40]
            widths = np.maximum(kept[near].std(axis=1), 0.1 * spread)
            self.proposal = _Mixture(
                np.vstack([centres, *[safe.centres] * 2]), np.vstack([widths, *[safe.widths] * 2])
            )
        self.stride = np.linalg.cholesky(np.cov(kept.T) + np.diag(0.01 * wide) ** 2)
        self.middle = np.median(kept, axis=0)
        least = min(first[1], np.quantile(kept[:, 1], 0.03))
        self.held = bool(least < _THIN)
        return bool(least < _RIDGE)
