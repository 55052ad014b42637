"""What a surrogate knows about each unconstrained variable of a PyMC model."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...distributions.notes import notes_of
from ...support.arrays import Floats
from .density import Density

_LARGEST_BLOCK = 3


@dataclass(frozen=True)
class VariableRoles:
    """The variables' priors, the scales on which they act, and which belong together.

    Attributes
    ----------
    rise, fall, rate
        As far as it is known, the log-prior of x is rise * x - fall * softplus(x) - rate * exp(x).
    knee
        The likelihood is nearly quadratic in sigmoid(x - knee), which is a tau or 1 - 2 / nu. NaN
        stands for x itself.
    blocks
        The positions that belong to each edge or margin, by its label.
    """

    rise: Floats
    fall: Floats
    rate: Floats
    knee: Floats
    blocks: dict[Any, list[int]]

    @classmethod
    def of(cls, density: Density) -> "VariableRoles":
        """Read a model's free variables."""
        model, size = density.model, len(density.logits)
        terms = np.outer([1.0, 2.0, 0.0], density.logits)  # the Jacobian alone
        laws, knee = notes_of(model).laws, np.where(density.logits, 0.0, np.nan)
        labels: list[Any] = list(range(size))
        for rv, span in zip(model.free_RVs, density.slices, strict=True):
            if rv.name in laws and (found := laws[rv.name].terms) is not None:
                for row, term in zip(terms, found, strict=True):
                    row[span] = np.ravel(term)
                knee[span] = np.log(2) * np.any(found[2])
            dims = model.named_vars_to_dims.get(rv.name, ())
            if len(dims) == 1 and len(own := model.coords.get(dims[0]) or ()) == len(labels[span]):
                labels[span] = own
        seen, blocks = set(labels), defaultdict[Any, list[int]](list)
        for k, label in enumerate(labels):
            owner = str(label).rpartition(":")[0]
            owner = owner if owner in seen else label
            blocks[owner if len(blocks[owner]) < _LARGEST_BLOCK else k].append(k)
        return cls(terms[0], terms[1], terms[2], knee, dict(blocks))

    def prior_slopes(self, x: Floats) -> Floats:
        """Return the slopes of the known terms."""
        pull = self.rate * np.exp(np.minimum(x, 50))
        return self.rise - self.fall * special.expit(x) - pull

    def features(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the variables on the scales on which they act, and the slopes of those."""
        s, plain = special.expit(x - self.knee), np.isnan(self.knee)
        return np.where(plain, x, s), np.where(plain, 1.0, s * (1 - s))
