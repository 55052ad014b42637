"""Vines as scikit-learn estimators. Install them with the extra ``sklearn``."""

from __future__ import annotations

import re
from contextlib import AbstractContextManager
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .fits.fit import mixture_of
from .inference.arguments import RANKS
from .inference.methods import METHODS, POINTS_ONLY, UNTIL_CONVERGED, fit_by
from .inference.model import Model
from .margins.fitting import Kind, column_kinds, is_count
from .support.arrays import Floats
from .support.checks import check_choice, check_fraction
from .support.filters import keeping_filters
from .support.messages import DataWarning, rewording, warn
from .tables.foreign import as_pandas
from .tables.frames import listed
from .tables.observations import FEW_LEVELS, FEWEST_ROWS, has_levels, heavily_tied
from .tables.schema import Schema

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


def _in_own_terms(own: Any, response: str | None = None) -> AbstractContextManager[None]:
    """Call the response y, and leave out advice about arguments that the estimator lacks."""

    def applies(sentence: str) -> bool:
        arguments = set(re.findall(r"\b(\w+)=", sentence))
        return arguments <= set(own.get_params()) and not re.search(r"Model\b| --", sentence)

    def reworded(message: str) -> str:
        message = message.replace("Ask for quantiles=.", "Use predict_quantiles.")
        if response is not None:
            message = message.replace(f"Column {response!r}", "y").replace(repr(response), "y")
        first, *others = re.split(r"(?<=\.) (?=[A-Z])", message)
        return " ".join([first, *filter(applies, others)])

    return rewording(reworded)


def _discrete(column: Floats, kind: Kind, scored: bool) -> bool:
    """Tell whether a column's values are to be taken as levels, each with its own probability."""
    counts = np.unique(column, return_counts=True)[1]
    if scored:  # a level that was not seen would have no probability
        return len(counts) < FEW_LEVELS and int(counts.min()) >= 5
    # Other margins than ranks have their own ways with one common value among distinct ones.
    return heavily_tied(counts) if kind == "ranks" else has_levels(counts)


def _read(own: Any, X: Any, *y: Any, **checks: Any) -> tuple[pd.DataFrame, Any]:
    """Validate the features, of which a frame's categories and text stay as they are."""
    frame, labelled = as_pandas(X), {}
    if isinstance(frame, pd.DataFrame):
        columns = enumerate(x for _, x in frame.items())
        labelled = {j: x.array for j, x in columns if _is_labelled(x)}
    if labelled:
        X = frame.copy()
        for j in labelled:
            X.isetitem(j, 0.0)
    x, *target = validate_data(own, X, *y, **checks) if y else [validate_data(own, X, **checks)]
    table = pd.DataFrame(x, columns=_names(own), dtype=float)
    for j, values in labelled.items():
        table.isetitem(j, values)
    return table, target and target[0]


def _is_labelled(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return not (column.dtype.ordered and column.dtype.categories.dtype.kind in "iuf")
    text = column.dtype.kind in "OU" and pd.api.types.infer_dtype(column) == "string"
    return text and bool(pd.to_numeric(column.dropna(), errors="coerce").isna().any())


@keeping_filters
def _fitted(own: Any, table: pd.DataFrame, response: str | None = None) -> Any:
    """Fit the model that an estimator's parameters describe."""
    method = check_choice(own.method, "method", METHODS)
    selection = {"families": own.families, "criterion": own.criterion, "truncation": own.truncation}
    with _in_own_terms(own, response):
        margins = dict(zip(table, column_kinds(own.margins, Schema(tuple(table))), strict=True))
        labelled = [name for name in table if table[name].dtype.kind != "f"]
        discrete = [
            name
            for name, kind in margins.items()
            if kind == "ranks" or (isinstance(own.margins, str) and not is_count(kind))
            if name not in labelled and _discrete(table[name].to_numpy(), kind, response is None)
        ]
        margins |= {name: RANKS for name, kind in margins.items() if kind == "ranks"}
        margins |= dict.fromkeys([*discrete, *labelled], "ranks")
        options = {"discrete": discrete, "response": response, "classes": own.classes}
        model = Model(table, selection, margins, **options, missing="impute", progress=False)
        seed = None if method in POINTS_ONLY else _seed(own.random_state)
        return fit_by(model, method, seed, **POINTS_ONLY, **UNTIL_CONVERGED)


def _names(own: Any) -> list[str]:
    return list(getattr(own, "feature_names_in_", [f"x{j}" for j in range(own.n_features_in_)]))


class VineRegressor(RegressorMixin, BaseEstimator):
    """Regression by a vine that is built for the response, as by ``Model(response=...)``.

    A feature that is constant, or has the ranks of an earlier one, is left out with a warning.
    A feature or a target with heavy ties, such as a dummy or a count, is taken to be discrete.
    A frame's categories and text need no encoding.

    Parameters
    ----------
    quantile : float, optional
        Which quantile `predict` returns; by default the mean.
    families, criterion, truncation
        As for `select`. The truncation is also the most features that are used.
    margins : str
        As for `Model`.
    method : {"mle", "map", "posterior", "average"}
        How the model is fitted. A posterior is sampled until it has converged.
    random_state : int, optional
        The seed of the last two.
    classes : int or "auto", optional
        The number of latent classes, as for `Model`.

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
        classes: int | str | None = None,
    ) -> None:
        self.quantile, self.families, self.criterion = quantile, families, criterion
        self.truncation, self.margins, self.method = truncation, margins, method
        self.random_state, self.classes = random_state, classes

    def fit(self, X: Any, y: Any) -> Self:
        """Choose and fit the vine."""
        if self.quantile is not None and np.ndim(self.quantile):
            raise ValueError(
                f"quantile is {self.quantile!r}, but predict returns one number for each row. "
                "Pass a single probability, or call predict_quantiles for several."
            )
        if self.quantile is not None:
            check_fraction(self.quantile, "quantile")
        table, y = _read(self, X, y, y_numeric=True, ensure_min_samples=FEWEST_ROWS)
        y = np.array(y, float)
        if np.ptp(y) == 0:
            raise ValueError(f"y is constant: every value is {y[0]:g}. Pass a target that varies.")
        if (table.nunique() < 2).all():
            raise ValueError("Every feature of X is constant. Pass a feature that varies.")
        with np.errstate(invalid="ignore", divide="ignore"):  # a constant has no correlation
            numbers = [x if x.dtype.kind == "f" else np.zeros(len(x)) for _, x in table.items()]
            ranks = stats.rankdata(np.column_stack([*numbers, y]), axis=0)
            twins = np.triu(np.abs(np.corrcoef(ranks.T)) > 1 - 1e-14, 1).any(axis=0)
        if twins[-1]:
            warn(
                "y has the ranks of a feature, and perfect dependence has no density. "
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
        self.fit_ = _fitted(self, table.assign(**{name: y}), name)
        return self

    def predict(self, X: Any) -> Floats:
        """Return each row's mean, or its ``quantile``."""
        if self.quantile is not None:
            return self.predict_quantiles(X, [self.quantile])[:, 0]
        return self._predicted(X, None)

    def predict_quantiles(self, X: Any, quantiles: Any) -> Floats:
        """Return a row for each of ``X``, and a column for each quantile."""
        return self._predicted(X, quantiles)

    @keeping_filters
    def _predicted(self, X: Any, quantiles: Any) -> Floats:
        check_is_fitted(self)
        table = mixture_of(self.fit_).schema.known_levels(_read(self, X, reset=False)[0])
        *used, response = self.fit_.margins
        with _in_own_terms(self, response):
            found = self.fit_.predict(response, table[used], quantiles)
        if quantiles is None and found.ndim == 2:  # the probability of each class
            return found.to_numpy(float) @ found.columns.to_numpy(float)
        return np.array(found, float)


class VineDensity(DensityMixin, BaseEstimator):
    """A density estimate: a vine on margins that have densities.

    A feature with under ten values, each seen five times or more, is taken to be discrete.

    Parameters
    ----------
    families, criterion, truncation, margins, method, random_state, classes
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
        classes: int | str | None = None,
    ) -> None:
        self.families, self.criterion, self.truncation = families, criterion, truncation
        self.margins, self.method, self.random_state = margins, method, random_state
        self.classes = classes

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose and fit the vine."""
        table = _read(self, X, ensure_min_samples=FEWEST_ROWS, ensure_min_features=2)[0]
        self.fit_ = _fitted(self, table)
        return self

    def score_samples(self, X: Any) -> Floats:
        """Return the log-density of each row."""
        check_is_fitted(self)
        table = mixture_of(self.fit_).schema.known_levels(_read(self, X, reset=False)[0])
        return np.array(self.fit_.log_score(table, "full"))

    def score(self, X: Any, y: Any = None) -> float:
        """Return the total log-density of the rows."""
        return float(self.score_samples(X).sum())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Any:
        """Draw new rows: an array, or with categories a frame."""
        check_is_fitted(self)
        rows = self.fit_.simulate(n_samples, _seed(random_state))
        return rows if mixture_of(self.fit_).schema.categories else np.array(rows)
