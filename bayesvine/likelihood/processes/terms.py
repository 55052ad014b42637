"""The terms by which an edge's tau varies."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import pandas as pd

from ...support.checks import check_count
from ...tables.covariates import TIME
from ..covariates import is_dated
from .bases import Basis, GroupBasis, LinearBasis, SplineBasis


class Term(ABC):
    """A function of one covariate."""

    def __init__(self, name: Hashable) -> None:
        self.name = name

    @abstractmethod
    def _basis(self, covariates: pd.DataFrame) -> Basis: ...

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class Linear(Term):
    """A slope in one covariate.

    Its prior is normal about 0, with a standard deviation of 0.5 per standard deviation of the
    covariate. A bare name in ``varying`` stands for this term.

    Parameters
    ----------
    name : str
        A column of ``covariates``; one of the edge's given variables, which enters as its normal
        score and makes the vine non-simplified; or ``"time"``, the number of the row.
    """

    def _basis(self, covariates: pd.DataFrame) -> Basis:
        return LinearBasis(self.name, covariates)


class Smooth(Term):
    """A cubic spline in one covariate, level beyond the range of the data.

    Its parameters are the steps between neighbouring B-spline coefficients. Their prior is a random
    walk whose spread the data choose; the MLE is the unpenalised spline.

    Parameters
    ----------
    name : str
        As for `Linear`.
    size : int
        The number of parameters, at least 3. Knots lie at quantiles of the covariate.

    References
    ----------
    Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with B-splines and penalties.
    Statistical Science 11, 89-121.
    """

    def __init__(self, name: Hashable = TIME, size: int = 6) -> None:
        super().__init__(name)
        self.size = check_count(size, "The size of a Smooth term", least=3)

    def _basis(self, covariates: pd.DataFrame) -> Basis:
        return SplineBasis(self.name, covariates, self.size)


class Groups(Term):
    """A shift for each group of rows. The shifts add up to 0, so the first is not a parameter.

    The posterior pools them partly, with a spread that the data choose; the MLE does not.

    Parameters
    ----------
    name : str
        A column of ``covariates`` that holds each row's group.
    """

    def _basis(self, covariates: pd.DataFrame) -> Basis:
        return GroupBasis(self.name, covariates)


def read_terms(value: Any, known: pd.DataFrame) -> list[Basis]:
    """Fix one edge's terms to the data. A bare name is a slope, or groups if it holds text."""

    def term(item: Any) -> Term:
        if isinstance(item, Term):
            return item
        text = item in known and known[item].dtype.kind not in "biufm" and not is_dated(known[item])
        return (Groups if text else Linear)(item)

    items = value if isinstance(value, list | tuple) else [value]
    return [term(item)._basis(known) for item in items]
