"""What the tests take: a copula, or a fit of one, and copula data."""

from typing import Any

from ..fits.fit import Fit, mixture_of
from ..multivariate.copula import BaseCopula, spec_of
from ..support.arrays import Floats
from ..tables.frames import Table, TableLike
from ..tables.observations import check_size
from ..vines.vine import as_copula


def one_copula(copula: Any) -> BaseCopula:
    """Return a copula, or that of a fit whose rows all have the same."""
    if isinstance(copula, Fit):
        mixture_of(copula).only("This test").model.dependence.require_one_copula()
    return copula.copula if isinstance(copula, Fit) else as_copula(copula)


def named_as(source: Any, u: TableLike) -> Any:
    """Return copula data in the names of a fit's copula, which may only number the columns."""
    return mixture_of(source).model.in_variables(u) if isinstance(source, Fit) else u


def copula_and_data(copula: Any, u: TableLike) -> tuple[BaseCopula, Floats]:
    """Return the copula, and the data in the order of its variables."""
    copula, u = one_copula(copula), named_as(copula, u)
    table = Table.read(u).matched(spec_of(copula).variables).uniform()
    check_size(table)
    return copula, table.values
