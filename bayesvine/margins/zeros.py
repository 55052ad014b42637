"""Laws with more zeros than their base allows, and the register of all laws."""

from typing import Any, Literal

import numpy as np

from ..compiler.expression import Expr, equal, lift, maximum, minimum, where
from ..compiler.formulas.elementary import expm1, log, log1p, log_add, softplus
from ..compiler.links import Link
from ..numerics.parameter import Parameter
from ..support.arrays import Floats
from . import laws
from .base import Tail
from .hyperbolic import JohnsonSU, NormalInverseGaussian
from .laws import Law

_ALL_ZEROS = laws.share("zero")
_MORE_ZEROS = Parameter("zero", 0.0, 1.0, "[)", Link.IDENTITY, (0.0, 1 - 1e-9))


class WithZeros(Law):
    """A value that is 0 with the chance ``zero``, and otherwise follows a base law.

    Under a hurdle the base is taken above 0, so that ``zero`` is the chance of all zeros. Under
    zero inflation it adds zeros of its own.

    References
    ----------
    Lambert, D. (1992). Zero-inflated Poisson regression, with an application to defects in
    manufacturing. Technometrics 34, 1-14.
    """

    least, version = 0.0, 2

    def __init__(self, base: Law, hurdle: bool) -> None:
        self.base, self.hurdle, self.discrete = base, hurdle, base.discrete
        self.name = f"{'hurdle' if hurdle else 'zero_inflated'}_{base.name}"
        self.parameters = (*base.parameters, _ALL_ZEROS if hurdle else _MORE_ZEROS)

    @property
    def discretisation(self) -> Literal["continuous", "atom", "counts"]:
        return "counts" if self.discrete else "atom"

    def _log_share(self, *theta: Expr) -> Expr:
        """Return the log of what multiplies the base law above 0."""
        cut = softplus(self.base.guarded(lift(0), *theta[:-1])[1]) if self.discrete else lift(0)
        return log1p(-theta[-1]) + (cut if self.hurdle else 0)

    def evaluate(self, x: Expr, *theta: Expr) -> tuple[Expr, Expr]:
        logpdf, log_odds = self.base.guarded(x, *theta[:-1])
        share, zero = self._log_share(*theta), theta[-1]
        above = minimum(share - softplus(log_odds), -1e-300)
        at_zero = log(zero) if self.hurdle else log_add(share + logpdf, zero)
        return where(equal(x, 0), at_zero, share + logpdf), log(-expm1(above)) - above

    def invert(self, p: Expr, *theta: Expr) -> Expr:
        above = -softplus(p) - self._log_share(*theta)
        safe = where(above < 0, minimum(above, -1e-300), -1)
        x = self.base.invert(log(-expm1(safe)) - safe, *theta[:-1])
        return where(above < 0, maximum(x, 0), 0)

    def start(self, x: Floats) -> list[float]:
        if len(np.unique(x[x > 0])) < 2 - self.discrete:
            raise ValueError(f"A {self.name} margin needs values above 0. Choose another margin.")
        share = float(np.clip(np.mean(x == 0), 0.01, 0.99))
        return [*self.base.start(x[x > 0]), share if self.hurdle else 0.5 * share]

    def tails(self, *theta: Any) -> tuple[Tail, Tail]:
        return self.base.tails(*theta[:-1])


_AMOUNTS = laws.LogNormalLaw(), laws.GammaLaw(), laws.ParetoLaw()
_COUNTS = laws.PoissonLaw(), laws.NegativeBinomialLaw()
LAWS: dict[str, Law] = {
    law.name: law
    for law in (
        laws.NormalLaw(),
        laws.StudentLaw(),
        laws.SkewedStudentLaw(),
        laws.ExtremeValueLaw(),
        JohnsonSU(),
        NormalInverseGaussian(),
        *_AMOUNTS,
        laws.ExponentialLaw(),
        laws.WeibullLaw(),
        laws.BetaLaw(),
        *_COUNTS,
        *(WithZeros(base, hurdle=False) for base in _COUNTS),
        *(WithZeros(base, hurdle=True) for base in (*_AMOUNTS, *_COUNTS)),
    )
}
