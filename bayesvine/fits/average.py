"""A mixture of fits."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..likelihood.labels import LabelList, label_index, prefixed
from ..prediction.average_mixture import AverageMixture
from ..prediction.fit_mixture import FitMixture
from ..prediction.model_draws import ModelDraws
from ..storage.documents import write_name
from ..storage.records import Record
from ..support.checks import as_floats
from ..support.display import Block
from ..tables.frames import listed
from .comparison import check_fits, compare
from .fit import Fit, mixture_of, record_of, uncertain_of


class Average(Fit):
    """A mixture of fits, as `average` makes it.

    It simulates, forecasts and is saved like any fit. If all its fits are posteriors, its intervals
    include both their own uncertainty and their disagreement. `copula`, `margins`,
    `margin_checks` and `family_probabilities` are those of the fit with the largest weight.

    Attributes
    ----------
    weights : Series
        The share of each fit.
    method : str
        ``"average"``.
    """

    def __init__(self, fits: Mapping[Any, Fit], weights: pd.Series) -> None:
        self._fits, self.weights, self.method = dict(fits), weights, "average"
        super().__init__(AverageMixture(list(map(mixture_of, fits.values())), weights))
        self.warnings += [f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings]

    @property
    def converged(self) -> bool:
        """Whether every fit has converged."""
        return all(fit.converged for fit in self._fits.values())  # type: ignore[attr-defined]

    @property
    def parameter_names(self) -> list[str]:
        """Each fit's parameters, after its name."""
        fits = self._fits.items()
        return LabelList(prefixed(f"{k}: ", own) for k, fit in fits for own in fit.parameter_names)

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Return a row for each parameter of each fit.

        Parameters
        ----------
        prob : float
            The probability inside the intervals.

        Returns
        -------
        DataFrame
            The ``estimate`` or posterior mean, ``lower``, ``upper``, and the fit's ``weight``.
        """
        tables = [fit.summary(prob) for fit in self._fits.values()]
        rows = [
            np.column_stack(
                [table.iloc[:, 0], table[["lower", "upper"]], np.full(len(table), share)]
            )
            for table, share in zip(tables, self.weights, strict=True)
        ]
        index = label_index(self.parameter_names, "parameter")
        return pd.DataFrame(np.concatenate(rows), index, ["estimate", "lower", "upper", "weight"])

    def _uncertain(self, count: int, rng: np.random.Generator) -> FitMixture:
        members = [uncertain_of(fit, count, rng) for fit in self._fits.values()]
        return AverageMixture(members, self.weights)

    def _moved(self, move: Callable[[ModelDraws], ModelDraws]) -> Self:
        other = super()._moved(move)
        other._fits = {name: fit._moved(move) for name, fit in self._fits.items()}
        return other

    def _record(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        members, groups = [], dict[str, xr.Dataset]()
        for k, (name, fit) in enumerate(self._fits.items()):
            record, own = record_of(fit)
            members.append(
                {"name": write_name(name), "weight": float(self.weights.iloc[k]), "fit": record}
            )
            groups |= {f"fit{k}_{group}": dataset for group, dataset in own.items()}
        return {"method": self.method, "average": Record({"fits": members}, version=2)}, groups

    def _blocks(self) -> list[Block]:
        warnings = (f"Warning: {text}" for text in self.warnings)
        return ["Average of fits", self.weights.to_frame("weight"), *warnings]


def average(fits: Mapping[Any, Fit], weights: Mapping[Any, float] | None = None) -> Average:
    """Average the predictions of several fits.

    Parameters
    ----------
    fits : mapping
        From a name to a fit. All must have the same columns.
    weights : mapping, optional
        From each name to its share. By default the stacking weights of `compare` if every fit is a
        posterior, and otherwise those that BIC implies.

    Returns
    -------
    Average
        A fit like any other.

    References
    ----------
    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions. Bayesian Analysis 13, 917-1007.
    """
    check_fits(fits)
    if len({frozenset(mixture_of(fit).columns) for fit in fits.values()}) > 1:
        raise ValueError("The fits have different columns. Average fits of the same variables.")
    _check_same_step(fits)
    if weights is None:
        table = compare(fits).loc[list(fits)]
        stacked = "weight" in table and table["weight"].notna().all()
        shares = (
            table["weight"].to_numpy()
            if stacked
            else special.softmax(-0.5 * table["bic"].to_numpy())
        )
    else:
        named = isinstance(weights, Mapping | pd.Series) and set(weights.keys()) == set(fits)
        shares = as_floats([weights[name] for name in fits] if named else np.nan, "The weights")
        if not (np.all(shares >= 0) and 0 < shares.sum() < np.inf):
            raise ValueError(f"weights must give each of {listed(fits)} a share of 0 or more.")
    return Average(
        fits, pd.Series(shares / shares.sum(), pd.Index(list(fits), tupleize_cols=False))
    )


def _check_same_step(fits: Mapping[Any, Fit]) -> None:
    """Refuse fits in time whose next rows are not the same row."""
    columns, last = mixture_of(next(iter(fits.values()))).columns, {}
    for name, fit in fits.items():
        if (model := mixture_of(fit).model).in_time:
            last[name] = model.seen.matched(columns).values[-1]
    for (name, row), (other, own) in pairwise(last.items()):
        if not np.allclose(row, own, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"The fits {name!r} and {other!r} end on different rows, so they forecast "
                "different steps. Bring both to the same last row, with update."
            )
