"""A posterior as the groups that ArviZ's workflow reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..likelihood.model_spec import ModelSpec
from ..prediction.fitted_rows import fitted_margins, replicated
from ..prediction.model_draws import ModelDraws
from ..support.arrays import Floats
from ..support.arviz_compat import ARVIZ_1, inference_data
from ..support.checks import check_count
from ..support.messages import working

_SAMPLE = "chain", "draw"
_MOST_CELLS = 2**27


def _names(labels: Iterable[Any], taken: Iterable[str]) -> list[str]:
    """Return distinct names that xarray and netCDF allow, which a slash is not."""
    found, used = [], set(taken)
    for label in labels:
        name = str(label).replace("/", "\N{DIVISION SLASH}") or "_"
        while name in used:
            name += "_"
        found.append(name)
        used.add(name)
    return found


def by_sample(variables: Mapping[str, Floats], draws: str) -> xr.Dataset:
    """Label arrays by chain and draw, and say which ``draws`` they hold."""
    named = zip(_names(variables, _SAMPLE), variables.values(), strict=True)
    return _numbered(xr.Dataset({name: (_SAMPLE, x) for name, x in named}, attrs={"draws": draws}))


def _numbered(group: xr.Dataset) -> xr.Dataset:
    return group.assign_coords({d: np.arange(group.sizes[d]) for d in _SAMPLE if d in group.dims})


def parameters(model: ModelSpec, values: Floats, draws: str, margins: bool = False) -> xr.Dataset:
    """Return a variable for each parameter; with ``margins``, for those fitted first too."""
    found = dict(zip(model.specification, np.moveaxis(values, -1, 0), strict=False))
    own = zip(model.columns, model.margins.marginals, model.by_column(values), strict=True)
    for column, marginal, x in own if margins else ():
        for k, name in enumerate(() if marginal.known else marginal.specification):
            found[f"{column}:{name}"] = x[..., k]
    return by_sample(found, draws)


class TableGroups:
    """The groups that have a value for each row of the likelihood; ``predictive`` ones or none."""

    def __init__(self, model: ModelSpec, predictive: bool) -> None:
        self._model, self._rows = model, slice(model.dependence.lags, None)
        self._predictive = predictive
        table, self._columns = model.data.table, _names(model.columns, _SAMPLE)
        index = pd.RangeIndex(len(table.values)) if table.index is None else table.index
        index = index.map(str) if isinstance(index, pd.MultiIndex) else index
        self._row, self._joint = _names([index.name or "row", "joint"], [*_SAMPLE, *self._columns])
        self._coords = {self._row: index[self._rows].rename(self._row)}

    def count(self, draws: int | None, chains: int, length: int) -> int:
        """Return how many of each chain's draws to keep, and refuse more than memory can hold."""
        count = min(check_count(length if draws is None else draws, "draws", 1), length)
        cells = count * chains * self._model.nobs * len(self._columns)
        if self._predictive and cells > _MOST_CELLS:
            raise ValueError(
                f"The predictive draws would take {cells / 2**27:.1f} GiB. Pass draws="
                f"{max(count * _MOST_CELLS // cells, 1)}, or predictive=False."
            )
        return count

    def with_data(self, drawn: Mapping[str, xr.Dataset]) -> Any:
        """Return these groups and those of the data, as the installed ArviZ takes them."""
        seen = self.table(self._model.data.table.values[self._rows])
        groups = {"observed_data": seen, "constant_data": self._constants(), **drawn}
        return inference_data({name: own for name, own in groups.items() if own.data_vars})

    def table(self, x: Floats, **attrs: str) -> xr.Dataset:
        """Give each column its type. Its categories are its numbers' labels, in order."""
        model, variables = self._model, {}
        for j, name in enumerate(self._columns):
            own, steps = model.schema.categories_of(j), model.margins.discretisations[j]
            seen, column = model.data.table.values[:, j], x[..., j]
            if (steps.has_levels or steps.spacing) and not ((seen % 1).any() or steps.spacing % 1):
                column = np.clip(column, -(2.0**62), 2.0**62).astype(np.int64)
            labels = {} if own is None else {"categories": list(map(str, own.decoded(own.numbers)))}
            variables[name] = ((*_SAMPLE[: x.ndim - 2], self._row), column, labels)
        return _numbered(xr.Dataset(variables, self._coords, attrs))

    def _constants(self) -> xr.Dataset:
        """Return the covariates, any weights, and which cells are censored."""
        model, known = self._model, self._model.covariates
        found = {name: np.asarray(x) for name, x in known.rows.items() if name in known.used}
        censored = (model.data.hidden & ~model.data.cells.missing)[self._rows]
        found |= {
            f"{name}_censored": x
            for name, x in zip(self._columns, censored.T, strict=True)
            if x.any()
        }
        found |= {} if model.data.weights is None else {"row_weights": model.data.weights}
        named = zip(_names(found, [self._row]), found.values(), strict=True)
        return xr.Dataset({name: (self._row, x) for name, x in named}, self._coords)

    def predictive(
        self, component: ModelDraws, chosen: np.ndarray, rng: np.random.Generator, draws: str
    ) -> xr.Dataset:
        """Draw a table under each of the ``chosen`` draws, which are by chain."""
        x = np.empty((*chosen.shape, self._model.nobs, d := len(self._columns)))
        with working("Replicating the data", chosen.size) as advance:
            for place, draw in np.ndenumerate(chosen):
                z = special.logit(replicated(component, int(draw), rng)[0][:, -d:])
                for j, margin in enumerate(fitted_margins(component.drawn, int(draw), self._rows)):
                    x[place][:, j] = margin.quantile(z[:, j])
                advance()
        return self.table(x, draws=draws)

    def log_likelihood(self, pointwise: Floats, part: str, draws: str) -> xr.Dataset:
        """Return one variable of whole rows."""
        own = (*_SAMPLE, self._row), pointwise
        # ArviZ 1 wants one variable for LOO, yet one for each column for LOO-PIT.
        alias = self._predictive and ARVIZ_1
        coords = self._coords | (dict.fromkeys(self._columns, own) if alias else {})
        return _numbered(xr.Dataset({self._joint: own}, coords, {"draws": draws, "part": part}))
