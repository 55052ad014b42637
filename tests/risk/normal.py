"""A fit whose returns are jointly normal, for closed forms."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import bayesvine as bv

NAMES = ["A", "B", "C", "USD"]
SD = np.array([0.01, 0.02, 0.015, 0.006])
TRUTH = np.array([[1, 0.6, 0.3, 0.2], [0.6, 1, 0.5, -0.1], [0.3, 0.5, 1, 0], [0.2, -0.1, 0, 1]])
DAYS = pd.bdate_range("2021-01-04", periods=301)
RETURNS = pd.DataFrame(stats.multivariate_normal(cov=TRUTH, seed=0).rvs(300) * SD, DAYS[1:], NAMES)
PRICES = np.exp(RETURNS.reindex(DAYS, fill_value=0).cumsum()) * [50, 20, 80, 0.9]
POSITIONS = pd.DataFrame(
    [
        ("A", 1000, "EUR", "core"),
        ("B", -1500, "USD", "hedge"),
        ("C", 400, "USD", "core"),
        ("Cash", 20_000, "USD", "cash"),
    ],
    columns=["asset", "quantity", "currency", "group"],
)
# How each of those moves with the columns.
POWERS = np.array([[1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]])


@cache
def model(mean=0.0):
    margins = [bv.margins.known("normal", loc=mean, scale=sd) for sd in SD]
    return bv.Model(RETURNS, bv.copulas.Gaussian(variables=NAMES), margins)


@cache
def fit(mean=0.0):
    return model(mean).mle()


def covariance():
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4, 1)] = fit().copula.parameters
    return (upper + upper.T + np.eye(4)) * np.outer(SD, SD)


def book():
    return bv.risk.Book(POSITIONS, PRICES, base="EUR")
