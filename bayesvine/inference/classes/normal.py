"""Tell whether a latent class is better left normal.

Where one column is nearly a sum of others, any curved margin or skewed edge blurs that relation. A
vine's selection cannot see this, as it takes one margin and one tree at a time.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...likelihood.model_spec import ModelSpec

_CLEAR_OF_ZERO = 4.0  # in sds: from here a normal margin gives the wrong sign to 3 in 100,000


def aic(model: ModelSpec) -> float:
    """Return that of the margins and the copula together, at the first estimates."""
    margins = list(zip(model.margins.marginals, model.table.values.T, strict=True))
    loglik = model.pointwise(model.start).sum() + sum(own.logpdf(x).sum() for own, x in margins)
    return 2 * (model.effective_parameters + sum(len(own.values) for own, _ in margins) - loglik)


def normal_rival(model: ModelSpec, arguments: dict[str, Any]) -> dict[str, Any] | None:
    """Return a model's ``arguments`` with normal margins, if a normal law would beat it."""
    margins, x = arguments["margins"], arguments["data"].to_numpy()
    free = all(getattr(own, "is_free", False) for own in margins.values())
    if not free or arguments["censored"] or arguments["covariates"] or np.isnan(x).any():
        return None
    (n, d), log_determinant = x.shape, np.linalg.slogdet(np.cov(x.T, ddof=0))[1]
    if n * (log_determinant + d * (1 + np.log(2 * np.pi))) + d * (d + 3) >= aic(model):
        return None
    clear = x.mean(axis=0) > _CLEAR_OF_ZERO * x.std(axis=0)
    normal = {
        name: replace(own, kind="normal") if safe or not own.positive else own
        for (name, own), safe in zip(margins.items(), clear, strict=True)
    }
    return arguments | {"margins": normal}
