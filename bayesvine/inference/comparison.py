"""Fits side by side."""

import pandas as pd

from .fit import Fit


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
                f"The fits {first!r} and {name!r} have different parameters. Pass fits of one copula."
            )
        summary = fit.summary(prob)
        columns[name] = summary.iloc[:, 0]
        columns |= {f"{name}_{end}": summary[end] for end in ("lower", "upper")}
    return pd.DataFrame(columns)
