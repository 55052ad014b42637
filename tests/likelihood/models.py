"""Tables with interval cells, and the exact values of small models of them."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayesvine as bv
from bayesvine.numerics.intervals import Intervals
from tests.helpers import compiled_of

P = bv.PairCopula
VINE = bv.Vine(
    bv.Structure.dvine(list("abc")), [P("gumbel", 2.2), P("gaussian", -0.7), P("clayton", 1.0)]
)


def normals(correlation, n, seed=1):
    if np.ndim(correlation) == 0:
        correlation = [[1, correlation], [correlation, 1]]
    z = np.random.default_rng(seed).multivariate_normal(np.zeros(len(correlation)), correlation, n)
    return pd.DataFrame(z, columns=list("abcdefghij")[: len(correlation)])


def grades(u, cuts=(0.3, 0.75)):
    return pd.DataFrame(np.digitize(u, cuts).astype(float), columns=u.columns)


def model_spec_of(model):
    return compiled_of(model).model


def terms(model, theta=None):
    model_spec = model_spec_of(model)
    values = model_spec.start if theta is None else model_spec.completed(np.array(theta, float))
    return model_spec.pointwise(values)


def probabilities(model, theta=None):
    """Return the probability of each row, whose cells are all intervals."""
    widths = model_spec_of(model).data.log_odds.log_widths()
    return np.exp(terms(model, theta) + widths.sum(axis=1))


def every_row(fit, levels=3):
    """Return the fit's probability of each combination of discrete values."""
    rows = pd.DataFrame(product(range(levels), repeat=fit.copula.dim), columns=list(fit.margins))
    model = bv.Model(pd.concat([rows, rows]), fit.copula, fit.margins)
    found = probabilities(model, fit.copula.parameters)[: len(rows)]
    return pd.Series(found, pd.MultiIndex.from_frame(rows.astype(float)))


def normal_rectangle(cells: Intervals, correlation):
    lower, upper = (np.clip(end, -9, 9) for end in (cells.lower, cells.upper))
    return stats.multivariate_normal.cdf(upper, cov=correlation, lower_limit=lower, abseps=1e-9)
