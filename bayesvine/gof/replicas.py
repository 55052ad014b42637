"""Copula data as a bootstrap must repeat them: through margins that are estimated each time."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special

from ..margins.base import Marginal
from ..margins.fitting import Kind, fit_column
from ..numerics.intervals import OPEN, Intervals
from ..numerics.random import inside
from ..support.arrays import Floats
from ..tables.frames import Table
from ..tables.observations import pseudo_obs


class Replicas:
    """The margins of a table, and its copula data ``u`` under them."""

    def __init__(self, table: Table, kinds: Sequence[Kind]) -> None:
        self.u = pseudo_obs(table.finite().values)
        self._ordered = np.sort(self.u, axis=0)
        self._fitted: dict[int, tuple[Kind, Marginal]] = {}
        for j, kind in enumerate(kinds):
            if kind != "ranks":
                column = Table(table.values[:, [j]], table.columns[j : j + 1], table.index)
                x = (column.uniform() if kind == "uniform" else column).values[:, 0]
                margin = _continuous(kind, x, table.columns[j])
                margin.announce()
                log_odds = margin.log_odds(Intervals(x, x)).upper
                column.refuse(
                    np.abs(log_odds[:, None]) >= OPEN,
                    "Its margin gives that no probability. Choose another margin.",
                )
                self._fitted[j], self.u[:, j] = (kind, margin), inside(special.expit(log_odds))

    def observed(self, draws: Floats) -> Floats:
        """Return what the copula data would be, had the table come from these draws of them."""
        u = np.empty_like(draws)
        np.put_along_axis(u, draws.argsort(axis=0), self._ordered, axis=0)  # with the data's ties
        for j, (kind, margin) in self._fitted.items():
            cells = Intervals(x := margin.quantile(draws[:, j]), x)
            u[:, j] = inside(fit_column(kind, cells).marginal.fitted_levels(cells))
        return u


def _continuous(kind: Kind, x: Floats, name: Hashable) -> Marginal:
    """Fit a margin under which the rows are independent and have no ties."""
    try:
        margin, discretisation, _ = fit_column(kind, Intervals(x, x))
    except ValueError as error:
        raise ValueError(f"Column {name!r}: {error}") from None
    if margin.is_recursive:
        raise ValueError(
            f"The bootstrap takes no GARCH margin, which column {name!r} has. Pass that margin's "
            "residuals as the column, with a margin such as 'ranks' or 'student'."
        )
    if discretisation.stepped or margin.ties.stepped:
        raise ValueError(
            f"The bootstrap needs continuous margins, but the {margin.name} margin of {name!r} "
            "gives single values a probability. Use 'ranks' for that column, which keeps its ties."
        )
    return margin
