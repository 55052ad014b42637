"""The independence copula."""

from ...compiler.expression import Expr, lift
from ...compiler.formulas.elementary import sigmoid
from ..family import Family


class Independence(Family):
    """C(u, v) = u v.

    References
    ----------
    Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.
    """

    name = "independence"
    rotations = (0,)

    def evaluate(self, x1: Expr, x2: Expr) -> tuple[Expr, Expr, Expr]:
        return lift(0), x2, x1

    def invert(self, x1: Expr, p: Expr) -> Expr:
        return p

    def cdf(self, x1: Expr, x2: Expr) -> Expr:
        return sigmoid(x1) * sigmoid(x2)
