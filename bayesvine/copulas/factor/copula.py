"""The Student copula with a shrunk correlation matrix."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...multivariate.copula import rebuilt, spec_of
from ...support.checks import check_count, frozen
from ...support.display import Block
from ..base import Names, ParametricCopula
from ..elliptical import labelled_matrix, read_correlation
from .spec import Estimation, FactorSpec
from .tuning import Shrinkage

MOST = 1000


class FactorStudent(ParametricCopula):
    """The Student copula for tens or hundreds of variables, even with fewer rows than those.

    `Model` estimates its matrix as a mixture of a factor model and the nonlinear shrinkage of the
    sample's correlations, after dividing each row by its common scale. The number of factors,
    their share and nu are those that score best on five blocks of the rows, each held out in turn.
    Its one parameter is nu: a fit holds the matrix, and `Model.sample` bootstraps it.

    Parameters
    ----------
    correlation, nu, dim, variables
        As for `Student`. A fit estimates the matrix and nu afresh.
    factors : int, optional
        The number of factors; by default the data choose it.
    share : float, optional
        The factor model's part of the matrix, from 0 to 1; likewise.

    References
    ----------
    Ledoit, O. and Wolf, M. (2022). Quadratic shrinkage for large covariance matrices. Bernoulli
    28, 1519-1547.

    Engle, R. F., Ledoit, O. and Wolf, M. (2019). Large dynamic covariance matrices. Journal of
    Business and Economic Statistics 37, 363-375.

    Examples
    --------
    >>> import bayesvine as bv
    >>> u = bv.copulas.FactorStudent(0.4, nu=8, dim=200).simulate(150, seed=1)
    >>> fit = bv.Model(u, bv.copulas.FactorStudent(dim=200), "uniform").mle()
    >>> fit.copula.factors, fit.copula.correlation.shape
    (1, (200, 200))
    """

    _spec: FactorSpec

    def __init__(
        self,
        correlation: ArrayLike | None = None,
        nu: float = 6.0,
        *,
        factors: int | None = None,
        share: float | None = None,
        dim: int | None = None,
        variables: Names = None,
    ) -> None:
        too_many = "its matrices take too long. Model a part of the table"
        names, matrix = read_correlation(correlation, dim, variables, MOST, too_many)
        if factors is not None and check_count(factors, "factors", 1) >= len(names):
            raise ValueError(f"factors is {factors}. Pass fewer than the {len(names)} variables.")
        if share is not None and not (isinstance(share, Real) and 0 <= share <= 1):
            raise ValueError(f"share is {share!r}. Pass a number from 0 to 1.")
        given = Shrinkage(factors and int(factors), None if share is None else float(share))
        matrix = frozen(matrix / 2 + matrix.T / 2)
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The correlations do not form a positive definite matrix. Change them."
            ) from None
        super().__init__(FactorSpec(names, matrix, given), [nu])

    @property
    def correlation(self) -> Any:
        """The correlation matrix; a DataFrame if the variables have names."""
        return labelled_matrix(self._spec.matrices.estimate.copy(), self.variables)

    @property
    def factors(self) -> int | None:
        """The number of factors; None until it is given or estimated."""
        return self._spec.shrinkage.factors

    @property
    def share(self) -> float | None:
        """The factor model's part of the matrix; likewise."""
        return self._spec.shrinkage.share

    def _blocks(self) -> list[Block]:
        upper, held = self._spec.matrices.estimate[np.triu_indices(self.dim, 1)], self._spec.held
        said = (
            f"The correlations run from {upper.min():.2f} to {upper.max():.2f}, with a mean of "
            f"{upper.mean():.2f}."
        )
        return [*super()._blocks(), said + f" It holds {held}." * bool(held)]


def read_factor_copula(document: dict[str, Any], variables: Any) -> FactorStudent:
    """Make the copula that `FactorSpec.description` described."""
    matrix, upper = np.eye(len(variables)), np.triu_indices(len(variables), 1)
    matrix[upper] = matrix.T[upper] = np.array(document["correlations"], float).reshape(
        len(upper[0])
    )
    copula = FactorStudent(matrix, **document["arguments"], variables=variables)
    spec: Any = spec_of(copula)
    if own := document["estimation"]:
        shrinkage = Shrinkage(int(own["factors"]), float(own["share"]))
        spec.estimation = Estimation(shrinkage, float(own["optimism"]))
    return rebuilt(copula, spec, document["parameters"])
