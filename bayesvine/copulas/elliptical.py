"""The Gaussian and the Student copula in any dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from ..support.checks import as_floats
from ..tables.foreign import as_pandas
from ..tables.frames import Variables, check_variables, is_unnamed, labelled, listed
from .base import Names, ParametricCopula, read_variables
from .elliptical_specs import GaussianSpec, StudentSpec

MOST = 150  # variables


def _by_name(frame: pd.DataFrame, variables: Names) -> tuple[pd.DataFrame, Variables]:
    """Order a labelled matrix as the variables. Rows that are only numbered follow the columns."""
    columns = check_variables(frame.columns)
    names = columns if variables is None else check_variables(variables)
    if len(frame) == len(columns) and set(frame.index) != set(columns) and is_unnamed(frame.index):
        frame = frame.set_axis(frame.columns)
    if is_unnamed(columns) and not set(names) <= set(columns):
        return frame, names
    for side, labels in ("column", list(frame.columns)), ("row", list(frame.index)):
        if absent := [name for name in names if name not in labels]:
            raise ValueError(
                f"The correlation has no {side} {listed(absent)}; it has {listed(labels)}. "
                "Label its rows and columns with the variables, or pass an array."
            )
    return frame.loc[list(names), list(names)], names


def read_correlation(
    correlation: Any, dim: int | None, variables: Names, most: int, too_many: str
) -> tuple[Variables, Floats]:
    """Return the variables and the matrix that a user's arguments stand for."""
    if isinstance(correlation := as_pandas(correlation), pd.DataFrame):
        correlation, variables = _by_name(correlation, variables)
    matrix = None if correlation is None else as_floats(correlation, "The correlation")
    if dim is None and variables is None and matrix is not None and matrix.ndim == 2:
        dim = len(matrix)
    d = len(names := read_variables(dim, variables, most, too_many))
    if matrix is None or matrix.ndim == 0:
        matrix = np.where(np.eye(d), 1, 0.0 if matrix is None else matrix)
    if matrix.shape != (d, d) or not np.allclose(
        [matrix - matrix.T, np.diag(matrix.diagonal() - 1)], 0
    ):
        raise ValueError(
            f"The correlation must be one number, or a symmetric {d} by {d} matrix with "
            "ones on its diagonal."
        )
    return names, matrix


def labelled_matrix(matrix: Floats, variables: Sequence[Any]) -> Any:
    """Return a DataFrame, if the variables have names."""
    found = labelled(matrix, variables)
    return found.set_axis(found.columns) if isinstance(found, pd.DataFrame) else found


class _Elliptical(ParametricCopula):
    _spec: GaussianSpec

    def __init__(
        self,
        spec: type[GaussianSpec],
        correlation: Any,
        nu: Sequence[Any],
        dim: int | None,
        variables: Names,
    ) -> None:
        too_many = "its partial correlations take too long. Use a FactorStudent, or a vine"
        names, matrix = read_correlation(correlation, dim, variables, MOST, too_many)
        super().__init__(spec(names), [*matrix[np.triu_indices(len(names), 1)], *nu])

    @property
    def correlation(self) -> Any:
        """The correlation matrix; a DataFrame if the variables have names."""
        return labelled_matrix(self._spec.matrices(self._parameters), self.variables)


class Gaussian(_Elliptical):
    """The Gaussian copula. Its parameters are the correlations, whose default prior is LKJ(1).

    Parameters
    ----------
    correlation : float, array or DataFrame, optional
        The matrix, or one correlation for every pair; by default 0.
    dim : int, optional
        The number of variables, if neither the matrix nor the names give it.
    variables : sequence, optional
        Their names.

    References
    ----------
    Lewandowski, D., Kurowicka, D. and Joe, H. (2009). Generating random correlation matrices based
    on vines and extended onion method. Journal of Multivariate Analysis 100, 1989-2001.
    """

    def __init__(
        self,
        correlation: ArrayLike | None = None,
        *,
        dim: int | None = None,
        variables: Names = None,
    ) -> None:
        super().__init__(GaussianSpec, correlation, [], dim, variables)


class Student(_Elliptical):
    """The Student copula. Its parameters are the correlations and then nu.

    The default priors are LKJ(1), and Gamma with shape 2 and rate 0.1 for nu - 2.

    Parameters
    ----------
    correlation, dim, variables
        As for `Gaussian`.
    nu : float
        The degrees of freedom, from 2 up.

    References
    ----------
    Demarta, S. and McNeil, A. J. (2005). The t copula and related copulas. International
    Statistical Review 73, 111-129.
    """

    def __init__(
        self,
        correlation: ArrayLike | None = None,
        nu: float = 6.0,
        *,
        dim: int | None = None,
        variables: Names = None,
    ) -> None:
        super().__init__(StudentSpec, correlation, [nu], dim, variables)
