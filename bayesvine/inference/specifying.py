"""Make a fit from a stated copula and stated margins."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from ..fits.specified import Specified, specified_model
from ..likelihood.processes.lagged import dependence_of
from ..margins.base import Marginal
from ..margins.margin import Margin, marginal_of
from ..margins.parametric import Parametric
from ..margins.scipy_margin import SciPyMarginal, argument_names
from ..margins.zeros import LAWS
from ..tables.frames import check_variables, is_unnamed
from ..tables.schema import Schema
from ..vines.vine import as_copula

# By the name of PyMC's op: SciPy's family, and all of its arguments from the op's parameters.
_AS_SCIPY: dict[str, tuple[str, Callable[..., tuple[float, ...]]]] = {
    "NormalRV": ("norm", lambda mu, sigma: (mu, sigma)),
    "HalfNormalRV": ("halfnorm", lambda loc, sigma: (loc, sigma)),
    "TruncatedNormalRV": (
        "truncnorm",
        lambda m, s, a, b: (max((a - m) / s, -1e9), min((b - m) / s, 1e9), m, s),
    ),
    "SkewNormalRV": ("skewnorm", lambda mu, sigma, alpha: (alpha, mu, sigma)),
    "LogNormalRV": ("lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "StudentTRV": ("t", lambda nu, mu, sigma: (nu, mu, sigma)),
    "CauchyRV": ("cauchy", lambda alpha, beta: (alpha, beta)),
    "LaplaceRV": ("laplace", lambda mu, b: (mu, b)),
    "LogisticRV": ("logistic", lambda mu, s: (mu, s)),
    "GumbelRV": ("gumbel_r", lambda mu, beta: (mu, beta)),
    "GEVRV": ("genextreme", lambda loc, scale, xi: (-xi, loc, scale)),
    "ExponentialRV": ("expon", lambda scale: (0, scale)),
    "GammaRV": ("gamma", lambda shape, scale: (shape, 0, scale)),
    "InvGammaRV": ("invgamma", lambda shape, scale: (shape, 0, scale)),
    "WeibullBetaRV": ("weibull_min", lambda shape, scale: (shape, 0, scale)),
    "ParetoRV": ("pareto", lambda alpha, m: (alpha, 0, m)),
    "WaldRV": ("invgauss", lambda mu, lam, alpha: (mu / lam, alpha, lam)),
    "BetaRV": ("beta", lambda a, b: (a, b, 0, 1)),
    "BetaClippedRV": ("beta", lambda a, b: (a, b, 0, 1)),
    "UniformRV": ("uniform", lambda a, b: (a, b - a)),
    "TriangularRV": ("triang", lambda a, c, b: ((c - a) / (b - a), a, b - a)),
    "BernoulliRV": ("bernoulli", lambda p: (p, 0)),
    "BinomialRV": ("binom", lambda n, p: (n, p, 0)),
    "BetaBinomialRV": ("betabinom", lambda n, a, b: (n, a, b, 0)),
    "GeometricRV": ("geom", lambda p: (p, 0)),
    "PoissonRV": ("poisson", lambda mu: (mu, 0)),
    "NegBinomialRV": ("nbinom", lambda n, p: (n, p, 0)),
}


def specify(copula: Any, margins: Any) -> Specified:
    """Make a fit from a stated copula and stated margins, with no data.

    Parameters
    ----------
    copula : Vine, PairCopula or another copula
        With its parameters. It has no lags.
    margins : mapping or sequence
        For each variable, a frozen distribution of `scipy.stats`, a PyMC ``.dist()`` whose
        parameters are numbers, or a margin of `margins.known`. If the copula only numbers its
        variables, a mapping names them in its own order.

    Returns
    -------
    Specified
        A fit that simulates, predicts, forecasts and saves as any other does.

    Examples
    --------
    >>> import bayesvine as bv
    >>> from scipy import stats
    >>> lines = {"fire": stats.gamma(2), "motor": stats.gamma(3)}
    >>> stated = bv.specify(bv.PairCopula("independence"), lines)
    >>> print(f"{bv.risk.forecast(stated, level=0.995, seed=1, returns='losses').var:.0f}")
    13
    """
    copula = as_copula(copula)
    if dependence_of(copula).lags:
        raise ValueError("A copula with lags needs rows to start from. Fit it with Model.")
    names, given = tuple(copula.variables), None
    if isinstance(margins, Mapping):
        given = check_variables(margins.keys())
        names = given if is_unnamed(names) and set(given) != set(names) else names
    schema = Schema(names, passed=None if given == names else given)
    stated = Schema(names).per_column(margins, "margins")
    return Specified(specified_model(copula, schema, list(map(_marginal, stated, names))))


def _marginal(margin: Any, name: Hashable) -> Marginal:
    if isinstance(margin, Margin) and margin.name in LAWS:
        return Parametric(margin.name, marginal_of(margin).values, known=True)
    try:
        family, arguments = _of_pymc(margin) if hasattr(margin, "owner") else _of_scipy(margin)
        if any(np.ndim(value) for value in arguments):
            raise ValueError("Its parameters must be single numbers.")
        return SciPyMarginal(family, np.array(arguments, float))
    except ValueError as error:
        raise ValueError(f"The margin of {name!r}: {error}") from None


def _of_scipy(margin: Any) -> tuple[str, tuple[Any, ...]]:
    from scipy import stats  # slow to import

    kind: Any = getattr(margin, "dist", None)
    if not isinstance(kind, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"It is {margin!r:.60}. Pass a distribution with its parameters, such as "
            "stats.gamma(2), pm.Gamma.dist(2, 1) or a parametric margin of margins.known."
        )
    family = margin.dist.name
    if type(kind) is not type(getattr(stats, family, None)):
        return type(kind).__name__, ()  # a user's own class, which is refused by that name
    names = argument_names(kind)
    values = {"loc": 0.0, "scale": 1.0} | dict(zip(names, margin.args, strict=False)) | margin.kwds
    return family, tuple(values[name] for name in names)


def _of_pymc(margin: Any) -> tuple[str, tuple[Any, ...]]:
    from pymc.pytensorf import constant_fold  # only a user of PyMC needs it

    op: Any = getattr(margin.owner, "op", None)
    if (kind := type(op).__name__) not in _AS_SCIPY:
        raise ValueError(
            f"PyMC's {kind.removesuffix('RV')} cannot be stated as plain data. Pass a distribution "
            "of scipy.stats, or a margin of margins.known."
        )
    values = constant_fold(list(op.dist_params(margin.owner)), raise_not_constant=False)
    if any(hasattr(value, "owner") or np.size(value) > 1 for value in values):
        raise ValueError("Its parameters must be single numbers. For random ones, use Joint.")
    family, convert = _AS_SCIPY[kind]
    return family, convert(*(np.asarray(value, float).item() for value in values))
