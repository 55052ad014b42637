"""Insurance policies with a cost, a count and a grade, each of which follows a regression."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import bayesvine as bv

Regression = bv.margins.Regression
MARGINS = {
    "cost": Regression("gamma", mean="age + region"),
    "count": Regression("negative_binomial", mean="age + offset(log(exposure))"),
    "grade": Regression("ordinal", loc="region"),
}
GRADES = ["low", "middle", "high"]


def policies(n, seed=0):
    rng = np.random.default_rng(seed)
    region = pd.Categorical(rng.choice(["west", "east", "north"], n), ["west", "east", "north"])
    columns = {"age": rng.uniform(20, 70, n), "region": region, "exposure": rng.uniform(0.2, 2, n)}
    return pd.DataFrame(columns)


def cost_of(x):
    return stats.gamma(2, scale=np.exp(6 + 0.02 * x["age"] + 0.5 * (x["region"] == "east")) / 2)


def count_of(x):
    return stats.nbinom(3, 3 / (3 + x["exposure"] * np.exp(-0.5 + 0.025 * x["age"])))


def claims(n, seed=0, rho=0.6):
    """Return the outcomes and the covariates. The copula is Gaussian, with one correlation."""
    x = policies(n, seed)
    z = np.random.default_rng([seed, 1]).multivariate_normal(
        [0] * 3, rho + (1 - rho) * np.eye(3), n
    )
    u = stats.norm.cdf(z).T
    latent = stats.logistic.ppf(u[2]) + 1.2 * (x["region"] == "north")
    grade = pd.cut(latent, [-np.inf, -0.5, 1, np.inf], labels=GRADES)
    outcomes = {"cost": cost_of(x).ppf(u[0]), "count": count_of(x).ppf(u[1]), "grade": grade}
    return pd.DataFrame(outcomes), x


def model(table, x, order=None, **options):
    vine = bv.Vine(bv.Structure.dvine(order or list(table)), "gaussian")
    margins = {name: MARGINS[name] for name in table} | options.pop("margins", {})
    return bv.Model(table, vine, margins, covariates=x, progress=False, **options)


@cache
def fitted():
    """Return a model whose middle variable is the count, and its estimate."""
    own = model(*claims(300))
    return own, own.mle()


def alone(y, x, margin, **options):
    """Fit one column's margin, beside a column of noise."""
    table = pd.DataFrame({"y": y, "noise": np.random.default_rng(5).normal(size=len(y))})
    margins, copula = {"y": margin, "noise": "normal"}, bv.PairCopula("independence")
    return bv.Model(table, copula, margins, covariates=x, progress=False, **options).margins["y"]
