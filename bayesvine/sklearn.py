"""Vines as scikit-learn estimators. Install them with the extra ``sklearn``."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .inference.model import Model
from .numerics.arrays import Floats
from .numerics.checks import check_choice
from .support.messages import DataWarning, warn
from .tables.frames import listed
from .tables.observations import FEWEST_ROWS

try:
    from sklearn.base import BaseEstimator, DensityMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "bayesvine.sklearn needs scikit-learn 1.6 or later. Run: pip install scikit-learn"
    ) from error

__all__ = ["VineDensity", "VineRegressor"]

_RESPONSE = "response"


def _seed(random_state: Any) -> int:
    return int(check_random_state(random_state).randint(2**31))


def _fitted(own: Any, table: Any, **options: Any) -> Any:
    """Fit the model that an estimator's parameters describe."""
    method = check_choice(own.method, "method", ["mle", "map", "posterior", "average"])
    selection = {"families": own.families, "criterion": own.criterion, "truncation": own.truncation}
    model = Model(table, selection, own.margins, progress=False, **options)
    if method in ("mle", "map"):
        return model.mle(se="hessian") if method == "mle" else model.map(calibrate=False)
    seed = _seed(own.random_state)
    return model.sample(seed=seed) if method == "posterior" else model.average_vines(seed)


def _names(own: Any) -> list[str]:
    return list(getattr(own, "feature_names_in_", [f"x{j}" for j in range(own.n_features_in_)]))


class VineRegressor(RegressorMixin, BaseEstimator):
    """Regression by a vine that is built for the response, as by ``Model(response=...)``.

    A feature that is constant, or has the ranks of an earlier one, is left out with a warning.

    Parameters
    ----------
    quantile : float, optional
        Which quantile `predict` returns; by default the mean.
    families, criterion, truncation
        As for `select`. The truncation is also the most features that are used.
    margins : str
        As for `Model`.
    method : {"mle", "map", "posterior", "average"}
        How the model is fitted.
    random_state : int, optional
        The seed of the last two.

    Attributes
    ----------
    fit_ : Fit
        The fit, in which the response is the last column.
    """

    def __init__(
        self,
        quantile: float | None = None,
        families: Any = None,
        criterion: str = "bic",
        truncation: int | None = None,
        margins: str = "ranks",
        method: str = "mle",
        random_state: Any = None,
    ) -> None:
        self.quantile, self.families, self.criterion = quantile, families, criterion
        self.truncation, self.margins, self.method = truncation, margins, method
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Choose and fit the vine."""
        x, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=FEWEST_ROWS)
        table = pd.DataFrame(x, columns=_names(self), dtype=float)
        y = np.array(y, float)
        with np.errstate(invalid="ignore", divide="ignore"):  # a constant has no correlation
            ranks = stats.rankdata(np.column_stack([table, y]), axis=0)
            twins = np.triu(np.abs(np.corrcoef(ranks.T)) > 1 - 1e-14, 1).any(axis=0)
        if twins[-1]:
            warn(
                "The response has the ranks of a feature, and perfect dependence has no density. "
                "Two neighbouring values of it were swapped.",
                DataWarning,
            )
            rows = np.unique(y, return_index=True)[1][:2]
            y[rows] = y[rows[::-1]]
        if (idle := (table.nunique() < 2).to_numpy() | twins[:-1]).any():
            warn(
                f"Left out the features {listed(table.columns[idle])}: each is constant, or has "
                "the ranks of an earlier one.",
                DataWarning,
            )
        table, name = table.loc[:, ~idle], _RESPONSE
        while name in table:
            name += "_"
        self.fit_ = _fitted(self, table.assign(**{name: y}), response=name)
        return self

    def predict(self, X: Any) -> Floats:
        """Return each row's mean, or its ``quantile``."""
        if self.quantile is not None:
            return self.predict_quantiles(X, [self.quantile])[:, 0]
        return self._predicted(X, None)

    def predict_quantiles(self, X: Any, quantiles: Any) -> Floats:
        """Return a row for each of ``X``, and a column for each quantile."""
        return self._predicted(X, quantiles)

    def _predicted(self, X: Any, quantiles: Any) -> Floats:
        check_is_fitted(self)
        table = pd.DataFrame(validate_data(self, X, reset=False), columns=_names(self), dtype=float)
        *used, response = self.fit_.margins
        return np.array(self.fit_.predict(response, table[used], quantiles), float)


class VineDensity(DensityMixin, BaseEstimator):
    """A density estimate: a vine on margins that have densities.

    Parameters
    ----------
    families, criterion, truncation, margins, method, random_state
        As for `VineRegressor`.

    Attributes
    ----------
    fit_ : Fit
        The fit.
    """

    def __init__(
        self,
        families: Any = None,
        criterion: str = "bic",
        truncation: int | None = None,
        margins: str = "kernel",
        method: str = "mle",
        random_state: Any = None,
    ) -> None:
        self.families, self.criterion, self.truncation = families, criterion, truncation
        self.margins, self.method, self.random_state = margins, method, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose and fit the vine."""
        x = validate_data(self, X, ensure_min_samples=FEWEST_ROWS, ensure_min_features=2)
        self.fit_ = _fitted(self, pd.DataFrame(x, columns=_names(self), dtype=float))
        return self

    def score_samples(self, X: Any) -> Floats:
        """Return the log-density of each row."""
        check_is_fitted(self)
        return self.fit_.log_score(np.array(validate_data(self, X, reset=False), float), "full")

    def score(self, X: Any, y: Any = None) -> float:
        """Return the total log-density of the rows."""
        return float(self.score_samples(X).sum())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Floats:
        """Draw new rows."""
        check_is_fitted(self)
        return np.array(self.fit_.simulate(n_samples, _seed(random_state)))
