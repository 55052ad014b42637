"""Fits side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.stacking import stacking_weights
from ..prediction.fit_mixture import check_comparable, check_same_rows
from ..prediction.scores import without_density
from ..support.arrays import Floats
from ..tables.frames import listed
from .fit import Fit, data_scale_of, elpd_of, mixture_of

_TIE = 0.5  # in log predictive density, both for a difference and for its standard error


def compare_estimates(*, prob: float = 0.9, **fits: Fit) -> pd.DataFrame:
    """Put fits of one model side by side.

    Parameters
    ----------
    prob : float
        The coverage of the intervals.
    **fits : Estimate or Posterior
        Under any names, usually ``mle``, ``map`` and ``posterior``.

    Returns
    -------
    DataFrame
        A row for each parameter. Each fit gives a column under its own name, with the estimate or
        the posterior mean, and then ``name_lower`` and ``name_upper``.
    """
    fits = {name: fit for name, fit in fits.items() if fit is not None}
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ValueError("Pass fits by name, as in compare_estimates(mle=model.mle(), ...).")
    (first, reference), columns = next(iter(fits.items())), {}
    for name, fit in fits.items():
        if fit.parameter_names != reference.parameter_names:
            raise ValueError(
                f"The fits {first!r} and {name!r} have different parameters. "
                "Pass fits of one copula."
            )
        summary = fit.summary(prob)
        columns[name] = summary.iloc[:, 0]
        columns |= {f"{name}_{end}": summary[end] for end in ("lower", "upper")}
    return pd.DataFrame(columns)


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Rank models of the same data.

    Parameters
    ----------
    fits : mapping
        From a name to a fit. All must be of the same rows. If their margins differ, every margin
        needs a density, and the same values must be discrete in all.

    Returns
    -------
    DataFrame
        A row for each, best first: ``loglik``, ``parameters``, ``aic`` and ``bic``, which for a
        posterior are at its centre. Posteriors also have ``elpd_loo`` and its ``elpd_se``, the gap
        ``elpd_diff`` to the best and its ``diff_se``, and a stacking ``weight``, which models that
        predict alike share. The order is by ``elpd_loo`` if every fit has it, and otherwise by
        ``bic``. A `VineAverage` has those columns too, from WAIC within each of its structures.
        None of these figures allows for the choice of trees, as `cross_validate` does.
        ``attrs["part"]`` is ``"copula"`` if all fits share margins that were fitted first, which
        the figures then leave out; and otherwise ``"full"``, for the data's own scale.

    References
    ----------
    Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
    leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432.

    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions. Bayesian Analysis 13, 917-1007.
    """
    check_fits(fits)
    rescaled, model = _margins_differ(fits), mixture_of(next(iter(fits.values()))).model
    rows, sampled = [], {}
    for name, fit in fits.items():
        loglik, count, scale = fit.loglik, mixture_of(fit).effective_parameters, data_scale_of(fit)
        if rescaled:
            loglik, count = loglik + scale.loglik, count + scale.parameters
        penalties = count * np.array([2, np.log(model.case_weights.sum())])
        rows.append((loglik, count, *(penalties - 2 * loglik)))
        if (own := elpd_of(fit)) is not None:
            sampled[name] = own + scale.elpd if rescaled else own
    table = pd.DataFrame(rows, pd.Index(fits, name="model"), ["loglik", "parameters", "aic", "bic"])
    table.attrs["part"] = part = "copula" if model.margins.apart and not rescaled else "full"
    if not sampled:
        return table.sort_values("bic")
    elpd = np.array(list(sampled.values()))
    gaps, root = elpd[elpd.sum(axis=1).argmax()] - elpd, np.sqrt(elpd.shape[1])
    columns = {"elpd_loo": elpd.sum(axis=1), "elpd_se": root * elpd.std(axis=1)}
    columns |= {"elpd_diff": gaps.sum(axis=1), "diff_se": root * gaps.std(axis=1)}
    table = table.join(pd.DataFrame(columns | {"weight": _stacking(elpd)}, pd.Index(sampled)))
    table.attrs["part"] = part
    return table.sort_values("elpd_diff" if len(sampled) == len(fits) else "bic")


def _margins_differ(fits: Mapping[Any, Fit]) -> bool:
    """Tell whether the fits' likelihoods are comparable only on the data's scale, if they are."""
    (first, reference), *others = fits.items()
    ours, orders, unlike = mixture_of(reference).model, {}, []
    for name, fit in others:
        theirs = mixture_of(fit).model
        orders[name] = check_same_rows(f"The fits {first!r} and {name!r}", ours, theirs)
        unlike += [] if ours.data.comparable(theirs.data, orders[name]) else [name]
    if not unlike:
        return False
    for name, fit in fits.items():
        if bare := without_density(mixture_of(fit)):
            raise ValueError(
                f"The fits {first!r} and {unlike[0]!r} have likelihoods on different scales, and "
                f"in {name!r} the ranks of {listed(bare)} have no density. Give all the same "
                "margins, or margins such as 'kernel' or 'auto'."
            )
    for name, fit in others:
        theirs = mixture_of(fit).model
        cells = data_scale_of(reference).cells, data_scale_of(fit).cells[:, orders[name]]
        other = (cells[0].exact != cells[1].exact) | (
            ours.data.hidden != theirs.data.hidden[:, orders[name]]
        )
        if other.any():
            raise ValueError(
                f"The fits {first!r} and {name!r} have likelihoods on different scales: a value of "
                f"{ours.columns[other.any(axis=0).argmax()]!r} has a probability in one and a "
                "density in the other. Make it discrete, or censored, in both or in neither."
            )
    return True


def check_same_scale(which: str, a: Fit, b: Fit) -> None:
    """Refuse fits whose likelihoods cannot be compared."""
    check_comparable(which, *(mixture_of(fit).model for fit in (a, b)))


def check_fits(fits: Any) -> None:
    """Refuse anything but fits by name."""
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise ValueError("Pass a mapping from names to fits, such as {'vine': model.mle()}.")


def _stacking(elpd: Floats) -> Floats:
    """Return the stacking weights. Models that predict alike share theirs equally."""
    gaps = elpd[:, None] - elpd
    alike = (np.abs(gaps.sum(axis=2)) < _TIE) & (np.linalg.norm(gaps, axis=2) < _TIE)
    # Among those, the best mixture would hang on the draws' noise.
    leaders, groups, sizes = np.unique(
        alike.argmax(axis=0), return_inverse=True, return_counts=True
    )
    return (stacking_weights(elpd[leaders], np.ones(elpd.shape[1])) / sizes)[groups]
