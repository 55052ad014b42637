"""Distortions Psi(C(psi(u1), ..., psi(ud))), where Psi is a probability generating function."""

import math

from numpy.typing import ArrayLike

from ..bivariate.pair import PairCopula
from ..compiler.circuit import Wire
from ..compiler.expression import Expr, maximum, where
from ..compiler.formulas.elementary import exp, log, log1p
from ..compiler.formulas.positive import Logged, Positive
from ..compiler.links import Link
from ..compiler.net import Net
from ..multivariate.priors.laws import Gamma
from ..multivariate.spec import Columns
from ..numerics.parameter import Parameter
from ..support.checks import check_choice
from ..tables.frames import Variables
from . import jets
from .archimedean import THETAS
from .base import Names, read_variables
from .implicit import Depths, Implicit, ImplicitSpec
from .prior import ByTau

STRENGTH = Parameter("strength", 0.0, math.inf, "()", Link.EXPM1, (1e-6, 200.0))
_SHAPES = {"geometric": 1.0, "logarithmic": 0.0, "poisson": None}


def _reach(log_t: Expr, strength: Expr) -> Positive:
    """Return -log(1 - p t) with p = 1 - exp(-strength)."""
    return (Logged.of(maximum(-log_t, 1e-300)) + Logged.of(strength).complement()).complement()


def _negative_binomial(log_t: Expr, strength: Expr, shape: Expr, order: Expr) -> Expr:
    reach, whole = _reach(log_t, strength), Logged.of(strength)
    slope = order * whole.decay().log + (shape + order) * reach.value
    return where(order < 0.5, reach.expm1(shape).log, slope) - whole.expm1(shape).log


def _rising(shape: Expr, order: Expr) -> Expr:
    return log(shape + order)


def _negative_binomial_inverse(depth: Expr, strength: Expr, shape: Expr) -> tuple[Expr, Expr]:
    a, whole = Logged(depth), Logged.of(strength)
    u, rest = a.exp(-a.value), a.decay()
    reach = (u * whole.expm1(shape)).log1p(shape)
    left = (rest * whole.decay(shape) / (u + rest * a.exp(-shape * strength))).log1p(shape)
    slope = whole.expm1(shape).log - whole.decay().log - (shape + 1) * reach.value
    return (left.decay() / reach.expm1()).log1p().log, slope


def _poisson(log_t: Expr, strength: Expr, order: Expr) -> Expr:
    slope = order * log(strength) + strength * exp(log_t)
    return (
        where(order < 0.5, (Logged(log_t) * strength).expm1().log, slope)
        - Logged.of(strength).expm1().log
    )


def _poisson_inverse(depth: Expr, strength: Expr) -> tuple[Expr, Expr]:
    a, whole = Logged(depth), Logged.of(strength)
    u, rest = a.exp(-a.value), a.decay()
    reach = (u * whole.expm1()).log1p()
    left = (rest * whole.decay() / (u + rest * a.exp(-strength))).log1p()
    return (left / reach).log1p().log, whole.expm1().log - log(strength) - reach.value


class Distortion:
    """The generating function of a count that is at least 1.

    With a ``shape`` the count is negative binomial: 0 makes it logarithmic, and 1 geometric, with
    p = 1 - exp(-strength). Without one it is Poisson, with the rate ``strength``.
    """

    def __init__(self, net: Net, strength: Wire, shape: Wire | None) -> None:
        self.net, self.wires = net, (strength,) if shape is None else (strength, shape)

    def inner(self, depths: Depths) -> jets.Inner:
        """Return its inverse at each column."""
        inverse = _negative_binomial_inverse if self.wires[1:] else _poisson_inverse
        return {j: self.net.several(inverse, 2, depth, *self.wires) for j, depth in depths.items()}

    def of(self, jet: jets.Jet, wrt: Columns) -> Wire:
        """Return the log of a mixed derivative of the distorted function."""
        net, shape = self.net, self.wires[1:]

        def outer(order: int) -> Wire:
            main = net(
                _negative_binomial if shape else _poisson,
                jet[jets.NONE],
                *self.wires,
                constants=[order],
            )
            return net.sum(
                [main, *(net(_rising, *shape, constants=[k]) for k in range(1, order) if shape)]
            )

        return jets.compose(net, outer, jet, wrt)


def strength_of(delta: Expr) -> Expr:
    """Return the strength at which p is 1 / delta."""
    return log1p(1 / (delta - 1))


class _MorillasSpec(ImplicitSpec):
    name = "Morillas"

    def __init__(self, family: str, distortion: str, names: Variables) -> None:
        self.family, self.distortion = family, distortion
        self.settings = {"family": family, "distortion": distortion}
        self.laws = [ByTau(family), Gamma(2.0, 1.0)]
        super().__init__(names, {"theta": THETAS[family], "strength": STRENGTH})

    def log_partial(self, net: Net, depths: Depths, wrt: Columns) -> Wire:
        shape = _SHAPES[self.distortion]
        psi = Distortion(net, net.parameter(1), None if shape is None else net.constant(shape))
        return psi.of(
            jets.archimedean(net, self.family, net.parameter(0), psi.inner(depths), wrt), wrt
        )


class Morillas(Implicit):
    """An Archimedean copula, distorted by the generating function of a count.

    It is the copula of the largest values in that many draws. The default priors are uniform on the
    Archimedean copula's Kendall's tau, and Gamma(2, rate 1) for the strength.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe"}
        The Archimedean copula.
    distortion : {"geometric", "logarithmic", "poisson"}
        The count, which is at least 1. The first two have p = 1 - exp(-strength), and Poisson has
        the rate ``strength``. Toward a strength of 0 there is no distortion.
    parameters : sequence of float, optional
        ``theta`` and ``strength``.
    dim : int, optional
        The number of variables, at most 7, unless their names are given.
    variables : sequence, optional
        Their names.

    References
    ----------
    Morillas, P. M. (2005). A method to obtain new copulas from a given one. Metrika 61, 169-184.
    """

    def __init__(
        self,
        family: str = "clayton",
        distortion: str = "geometric",
        parameters: ArrayLike | None = None,
        *,
        dim: int | None = None,
        variables: Names = None,
    ) -> None:
        self.family = check_choice(family, "Archimedean family", THETAS)
        self.distortion = check_choice(distortion, "distortion", _SHAPES)
        names = read_variables(dim, variables, jets.MOST_VARIABLES, jets.REASON)
        values = (
            [*PairCopula.from_tau(family, 0.2).parameters, 1.0]
            if parameters is None
            else parameters
        )
        super().__init__(_MorillasSpec(family, distortion, names), values)
