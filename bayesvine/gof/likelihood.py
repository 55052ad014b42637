"""Tests that are built on the likelihood."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..compiler.assembler import Gradient
from ..compiler.scales import Scale
from ..fits.comparison import check_same_scale
from ..fits.fit import mixture_of
from ..likelihood.processes.lagged import dependence_of
from ..multivariate.copula import spec_of
from ..numerics.optimise import jacobian
from ..support.arrays import Floats
from ..support.checks import check_choice, check_count
from ..support.results import HypothesisTest
from ..tables.frames import TableLike
from .arguments import copula_and_data
from .influence import ranked_columns, sensitivities, standard_error

_MEDIAN = (
    "Clarke's test counts the rows that each copula wins, so it compares medians. It can prefer "
    "a wrong copula to the true one, however many rows there are. Use vuong to choose."
)
_KNOWN = (
    "The chi-square p-value takes the margins as known and the rows as independent. They are not, "
    "so it may be too small. See bootstrap_test."
)


def likelihood_ratio(
    small: Any, large: Any, u: TableLike | None = None, df: int | None = None
) -> HypothesisTest:
    """Test a copula against a larger one that contains it.

    The chi-square p-value is too large if the smaller lies on the edge of the larger's range.

    Parameters
    ----------
    small, large : copula, fit or float
        Both at their maximum-likelihood estimates; or their two log-likelihoods.
    u : DataFrame or array, optional
        Copula data, needed for copulas. Fits are by default taken on their own data.
    df : int, optional
        The degrees of freedom; by default the difference in the number of parameters.

    Returns
    -------
    HypothesisTest

    References
    ----------
    Wilks, S. S. (1938). The large-sample distribution of the likelihood ratio for testing composite
    hypotheses. Annals of Mathematical Statistics 9, 60-62.

    Examples
    --------
    >>> likelihood_ratio(0.0, 8.59, df=5)
    Likelihood ratio: statistic 17.18, p-value 0.004171
    """
    if u is not None:
        pair = [copula_and_data(side, u) for side in (small, large)]
        logliks = [c.loglik(x) for c, x in pair]
        sizes = [len(c.parameters) for c, _ in pair]
        details = _caveat(*pair[1])
    elif all(hasattr(side, "bic") for side in (small, large)):
        check_same_scale("The two fits", small, large)
        logliks = [small.loglik, large.loglik]
        sizes = [len(f.parameter_names) for f in (small, large)]
        rough = [mixture_of(fit).only("This test").model for fit in (small, large)][1].calibrations
        details = {"note": _KNOWN} if rough else {}
    elif df is not None and all(isinstance(side, int | float) for side in (small, large)):
        logliks, sizes, details = [small, large], [0, df], {}
    else:
        raise ValueError("Pass two fits; or two copulas and u; or two log-likelihoods and df.")
    df, statistic = sizes[1] - sizes[0] if df is None else df, 2 * (logliks[1] - logliks[0])
    check_count(df, "The larger copula's number of extra parameters", least=1)
    if not statistic > -1e-3:
        raise ValueError(
            f"The larger copula's log-likelihood is lower, by {-statistic / 2:.4g}. Fit both by "
            "maximum likelihood, or use vuong if neither contains the other."
        )
    pvalue = special.chdtrc(df, statistic := max(statistic, 0))
    return HypothesisTest("Likelihood ratio", statistic, pvalue, {"df": df} | details)


def _caveat(copula: Any, u: Floats) -> dict[str, Any]:
    return (
        {"note": _KNOWN}
        if dependence_of(copula).calibrations or ranked_columns(copula, u).any()
        else {}
    )


def _ratios(a: Any, b: Any, u: TableLike, correction: str | None) -> Floats:
    """Return each row's log-likelihood ratio, less its share of the penalty."""
    (first, x), (second, y) = copula_and_data(a, u), copula_and_data(b, u)
    costs = {"none": 0.0, "aic": 1.0, "bic": 0.5 * math.log(len(x))}
    cost = costs[check_choice(correction or "none", "correction", costs)]
    return (
        first.logpdf(x)
        - second.logpdf(y)
        - cost
        * (spec_of(first).effective_parameters - spec_of(second).effective_parameters)
        / len(x)
    )


def vuong(
    a: Any, b: Any, u: TableLike, correction: str | None = None, *, ranks: bool | None = None
) -> HypothesisTest:
    """Test that two copulas, neither inside the other, are equally close to the truth.

    Parameters
    ----------
    a, b : copula or fit
        The two fitted copulas.
    u : DataFrame or array
        Copula data.
    correction : {None, "aic", "bic"}
        The penalty for parameters.
    ranks : bool, optional
        Whether ``u`` holds ranks, whose own error then widens the statistic's. By default ranks are
        recognised, and so are the margins of a fit ``a`` that made ``u``.

    Returns
    -------
    HypothesisTest
        The statistic is standard normal under the hypothesis, and positive if ``a`` is better.
        ``details["estimated"]`` lists the variables whose margins were allowed for.

    References
    ----------
    Vuong, Q. H. (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
    Econometrica 57, 307-333.

    Chen, X. and Fan, Y. (2005). Pseudo-likelihood ratio tests for semiparametric multivariate
    copula model selection. Canadian Journal of Statistics 33, 389-414.
    """
    ratios, (first, x) = _ratios(a, b, u, correction), copula_and_data(a, u)
    second, y = copula_and_data(b, u)
    ours, theirs = (
        spec_of(c)
        .logpdf_program(Scale.LOGIT)
        .pullback(special.logit(v), c.parameters, 1, Gradient.ALL)[1]
        for c, v in ((first, x), (second, y))
    )
    margins, terms = sensitivities(a, first, x, ranks), ratios.copy()
    for name, sensitivity in margins.items():
        j = first.variables.index(name)
        slopes = ours[:, j] - theirs[:, (y == x[:, [j]]).all(axis=0)].sum(axis=1)
        terms += sensitivity(np.zeros(len(x)), slopes)
    error = standard_error(terms, first, x)
    statistic = ratios.mean() / error if ratios.std() > 1e-10 else 0.0
    pvalue = 2 * special.ndtr(-abs(statistic))
    return HypothesisTest("Vuong", statistic, pvalue, {"estimated": list(margins)})


def clarke(a: Any, b: Any, u: TableLike, correction: str | None = None) -> HypothesisTest:
    """Test that each of two copulas is the better one in half of the rows.

    This compares the median of the log-likelihood ratio, not its mean, and the true copula need not
    win: on Gaussian data Frank's does. Use `vuong` to learn which is closer to the truth.

    Parameters
    ----------
    a, b, u, correction
        As for `vuong`.

    Returns
    -------
    HypothesisTest
        The statistic is the number of rows in which ``a`` is better, of ``details["rows"]`` that
        do not tie.

    References
    ----------
    Clarke, K. A. (2007). A simple distribution-free test for nonnested model selection. Political
    Analysis 15, 347-363.
    """
    ratios = _ratios(a, b, u, correction)
    wins, losses = int(np.sum(ratios > 1e-10)), int(np.sum(ratios < -1e-10))
    pvalue = min(2 * special.bdtr(min(wins, losses), wins + losses, 0.5), 1.0)
    return HypothesisTest("Clarke", wins, pvalue, {"rows": wins + losses, "note": _MEDIAN})


def white(copula: Any, u: TableLike, *, rescale: bool = False) -> HypothesisTest:
    """Test that the outer product of the scores is minus the Hessian, as under the right copula.

    The chi-square p-value ignores that the parameters and the margins were estimated, and needs
    many rows for each of its p (p + 1) / 2 degrees of freedom. Otherwise it rejects too often.

    Parameters
    ----------
    copula : copula or fit
        A fitted copula.
    u : DataFrame or array
        Copula data.
    rescale : bool
        By default, as in R's VineCopula, directions with under 1.5e-8 of the largest variance add
        nothing to the statistic, but count as degrees of freedom. If true, every term is first
        given the same variance, so that the result does not depend on the parameters' units.

    Returns
    -------
    HypothesisTest

    References
    ----------
    White, H. (1982). Maximum likelihood estimation of misspecified models. Econometrica 50, 1-25.
    """
    copula, x = copula_and_data(copula, u)
    n, theta, program = len(x), copula.parameters, spec_of(copula).logpdf_program()
    lower = np.tril_indices(len(theta))
    if not 0 < len(lower[0]) < n:
        raise ValueError(
            f"White's test of {len(theta)} parameters has {len(lower[0])} degrees of freedom, and "
            f"needs some, and more rows than that; there are {n}. Use bootstrap_test."
        )

    def scores(values: Floats) -> Floats:
        return program.pullback(x, np.tile(values, (n, 1)))[2]

    step = 1e-5 * np.maximum(np.abs(theta), 0.1)

    def reach(moves: Floats) -> Floats:  # a step that leaves the parameters' range is not taken
        inside = [np.isfinite(program(x[:1], theta + move)).all() for move in np.diag(moves)]
        return theta + moves * inside

    slopes = jacobian(lambda v: scores(v).ravel(), theta, reach(-step), reach(step), step=step)
    first, hessians = scores(theta), slopes.reshape(n, len(theta), len(theta)).mT
    gaps = hessians[:, *lower] + first[:, lower[0]] * first[:, lower[1]]
    # n times the R-squared of regressing ones on the gaps.
    if rescale:
        gaps /= np.maximum(np.linalg.norm(gaps, axis=0), 1e-300)
    cut = 1e-7 if rescale else np.finfo(float).eps ** 0.25
    solution, _, rank, _ = np.linalg.lstsq(gaps, np.ones(n), rcond=cut)
    statistic, df = np.sum(gaps @ solution), rank if rescale else gaps.shape[1]
    details = {"df": int(df)} | _caveat(copula, x)
    return HypothesisTest("White", statistic, special.chdtrc(df, statistic), details)
