"""From covariates to the design matrices of a margin's formulas."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...support.arrays import Floats
from ...tables.covariates import TIME
from ...tables.frames import listed, plain_label
from .formulas import FUNCTIONS, parse

INTERCEPT = "Intercept"
_NUMBERS = "floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"
_TIMES = "date", "period", "time"  # how pandas' names for those kinds begin
_STEPS = 4096  # of paths, whose one row of covariates each draw asks for again


class Designs:
    """Formulas with the knots, centres and levels that some rows gave them.

    A design has each formula's columns and then its offset, side by side.

    Parameters
    ----------
    formulas
        The text of each, by the name of its parameter.
    levels, codes
        For each covariate its levels, or None for numbers; and the rows, in which a level is its
        position. They are all that a saved file needs.

    Attributes
    ----------
    names, spans
        By parameter, the names of its formula's columns and where they lie in a design.
    """

    def __init__(
        self, formulas: Mapping[str, str], levels: Mapping[str, list[Any] | None], codes: Floats
    ) -> None:
        self.formulas, self.levels, self.codes = dict(formulas), dict(levels), codes
        self.names, self.spans = dict[str, list[str]](), dict[str, slice]()
        self._specs, frame, end = {}, self._frame(codes), 0
        for name, text in formulas.items():
            matrix = _evaluated(parse(text).terms, frame, text)
            self._specs[name] = matrix.model_spec
            self.names[name] = [own for own in matrix if not own.startswith("offset(")]
            self.spans[name] = slice(end, end + len(self.names[name]))
            end += len(self.names[name]) + 1
        self._of_row = lru_cache(_STEPS)(lambda row: self._design(np.array([row])))
        self._last: tuple[Any, Floats] = None, np.empty(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Designs, (self.formulas, self.levels, self.codes)

    @classmethod
    def learn(cls, formulas: Mapping[str, str], covariates: pd.DataFrame) -> "Designs":
        """Find which covariates are factors, and their levels."""
        parsed, levels = list(map(parse, formulas.values())), dict[str, list[Any] | None]()
        for name in dict.fromkeys(name for own in parsed for name in own.variables):
            values = _column(covariates, name)
            if isinstance(values.dtype, pd.CategoricalDtype):
                found = values.cat.remove_unused_categories().cat.categories
                levels[name] = list(map(plain_label, found))
            elif pd.api.types.infer_dtype(values) not in _NUMBERS:
                levels[name] = sorted(map(plain_label, values.unique()), key=str)
            else:
                wrapped = any(name in own.factors for own in parsed)
                levels[name] = sorted(map(plain_label, values.unique())) if wrapped else None
        return cls(formulas, levels, _coded(covariates, levels))

    def at(self, covariates: pd.DataFrame) -> Floats:
        """Return a row for each of the covariates', or only one if they are all alike."""
        asked, design = self._last  # each draw asks for the same
        if asked is not covariates:
            self._last = covariates, (design := self.of_codes(_coded(covariates, self.levels)))
        return design

    def of_codes(self, codes: Floats) -> Floats:
        """Likewise for rows in which each level is its position."""
        alike = not self.levels or (len(codes) and (codes == codes[0]).all())
        return self._of_row(tuple(codes[:1].ravel())) if alike else self._design(codes)

    def _frame(self, codes: Floats) -> pd.DataFrame:
        columns = {
            name: x if own is None else pd.Categorical.from_codes(x.astype(int), own)
            for (name, own), x in zip(self.levels.items(), codes.T, strict=True)
        }
        return pd.DataFrame(columns, range(len(codes)))

    def _design(self, codes: Floats) -> Floats:
        frame, parts = self._frame(codes), [np.empty((len(codes), 0))]
        for name, spec in self._specs.items() if len(codes) else ():
            matrix = _evaluated(spec, frame, self.formulas[name])
            values, own = matrix.to_numpy(float), matrix.columns.isin(self.names[name])
            if not (finite := np.isfinite(values)).all():
                row, column = np.argwhere(~finite)[0]
                raise ValueError(
                    f"The term {matrix.columns[column]} is {values[row, column]} in row {row}. "
                    "Correct its covariates, or change the formula."
                )
            parts += [values[:, own], values[:, ~own].sum(axis=1, keepdims=True)]
        width = sum(len(own) + 1 for own in self.names.values())
        return np.hstack(parts).reshape(len(codes), width)


def _evaluated(terms: Any, frame: pd.DataFrame, text: str) -> Any:
    from formulaic.errors import FormulaicError

    options = {} if hasattr(terms, "formula") else {"na_action": "ignore"}
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused later, by name
            return terms.get_model_matrix(frame, context=FUNCTIONS, **options)
    except (FormulaicError, TypeError, ValueError) as error:
        cause = str(error.__cause__ or error)
        remedy = "Correct the formula or its covariates."
        if "bounds" in cause:
            cause = "A value lies outside the range to which its spline was fitted."
            remedy = "Give values inside it, or use cr(...), which goes on in a straight line."
        raise ValueError(
            f"The formula {text!r} cannot be evaluated. {cause.rstrip('.')}. {remedy}"
        ) from None


def _column(covariates: pd.DataFrame, name: str) -> pd.Series:
    if name not in covariates:
        others = [own for own in covariates if own != TIME]
        raise ValueError(
            f"A margin's regression needs the covariate {name!r}. Pass it in covariates="
            + (f", which has only {listed(others)}." if others else ".")
        )
    values = covariates[name]
    if values.isna().any():
        raise ValueError(
            f"The covariate {name!r} is missing in row {values.isna().argmax()}. Fill it in, or "
            "remove that row."
        )
    if pd.api.types.infer_dtype(values).startswith(_TIMES):
        raise ValueError(
            f"The covariate {name!r} holds dates or times, which a formula cannot use. Pass a "
            "number, such as the year."
        )
    return values


def _coded(covariates: pd.DataFrame, levels: Mapping[str, Sequence[Any] | None]) -> Floats:
    codes = np.empty((len(covariates), len(levels)))
    for k, (name, own) in enumerate(levels.items()):
        values = _column(covariates, name)
        if own is None:
            if pd.api.types.infer_dtype(np.asarray(values)) not in _NUMBERS:
                raise ValueError(
                    f"The covariate {name!r} held numbers in the fit, but now holds "
                    f"{values.iloc[0]!r}. Pass numbers."
                )
            codes[:, k] = np.asarray(values, float)
            continue
        which, seen = pd.factorize(values)
        places = {level: place for place, level in enumerate(own)}
        if unknown := [level for level in map(plain_label, seen) if level not in places]:
            raise ValueError(
                f"The covariate {name!r} has the level {unknown[0]!r}, which the fit has not seen. "
                f"Use one of {listed(own)}."
            )
        codes[:, k] = np.array([places[plain_label(level)] for level in seen])[which]
    return codes
