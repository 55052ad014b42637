"""Liebscher's asymmetric copulas, as Fischer, Koeck, Schlueter and Weigert list them."""

import math

from numpy.typing import ArrayLike

from ..compiler.circuit import Wire
from ..compiler.expression import Expr
from ..compiler.formulas.elementary import exp, expm1, log, log1p
from ..compiler.formulas.positive import Logged
from ..compiler.links import Link
from ..compiler.net import Net
from ..multivariate.priors.laws import Gamma
from ..multivariate.spec import Columns
from ..numerics.parameter import Parameter
from ..support.checks import check_choice
from ..tables.frames import Variables
from . import jets
from .archimedean import POSITIVE
from .base import Names, read_variables
from .distortions import STRENGTH, Distortion, strength_of
from .generators import frank_leaf, log_sum
from .implicit import Depths, Implicit, ImplicitSpec
from .prior import FLAT, ByTau, DefaultPrior

_SHARE = Parameter("share", 0.0, 1.0, "()", Link.IDENTITY, (1e-6, 1 - 1e-6))
_POWER = Parameter("power", 1.0, 2.0, "[]", Link.IDENTITY, (1.0, 2.0))
_SHAPE = Parameter("theta", 0.0, math.inf, "[)", Link.EXPM1, (0.0, 100.0))
_DELTA = Parameter("delta", 1.0, math.inf, "()", Link.EXP, (1 + 1e-9, 1e6))


def _split_by_power(depth: Expr, share: Expr) -> tuple[Expr, ...]:
    return *jets.power(depth, share), *jets.power(depth, 1 - share)


def _split_by_frank(depth: Expr, rate: Expr, share: Expr) -> tuple[Expr, ...]:
    a = Logged(depth)
    t, slope = frank_leaf(a, rate)
    first, pace = t * share, slope * a.exp(-a.value) * share
    second = a * (1 - (first / a).value)
    rest = log1p(-pace.value) + a.value - second.value
    return first.log, pace.log + a.value - first.value, second.log, rest


def _mirrored_powers(depth: Expr, slope: Expr, power: Expr) -> tuple[Expr, ...]:
    """Return, for w**power and for 2 w - w**power, the log of the value and of the slope in u."""
    b = exp(depth)
    fall = -expm1((1 - power) * b)
    second_slope = log(2 - power + power * fall + 1e-300)
    return -power * b, slope + log(power) + (1 - power) * b, log1p(fall) - b, slope + second_slope


class _LiebscherSpec(ImplicitSpec):
    name = "Liebscher"

    def __init__(self, kind: str, names: Variables) -> None:
        clayton = ByTau("clayton")
        rows: list[tuple[str, Parameter, float, DefaultPrior]]
        # The variables' own parameters come first, and then those that they share.
        if kind in ("GMLF", "GML2"):
            rows = [(f"{name}:power", _POWER, 1.5, FLAT) for name in names]
            frank = [("theta", STRENGTH, 2.0, Gamma(2.0, 0.5))]
            pair = [
                ("theta", _SHAPE, 0.5, Gamma(2.0, 2.0)),
                ("delta", _DELTA, 1.3, Gamma(2.0, 4.0)),
            ]
            rows += frank if kind == "GMLF" else pair
        else:
            if kind in ("L1", "L3"):
                rows = [(f"{name}:share", _SHARE, 0.6, FLAT) for name in names]
            else:
                rows = [(f"{name}:rate", STRENGTH, 2.0, Gamma(2.0, 0.5)) for name in names]
                rows.append(("share", _SHARE, 0.6, FLAT))
            rows.append(("theta", POSITIVE, 2.0, clayton))
            rows += [("theta2", POSITIVE, 0.3, clayton)] * (kind in ("L3", "L4"))
        labels, specification, self.defaults, laws = zip(*rows, strict=True)
        self.kind, self.settings, self.laws = kind, {"kind": kind}, list(laws)
        super().__init__(names, dict(zip(labels, specification, strict=True)))

    def log_partial(self, net: Net, depths: Depths, wrt: Columns) -> Wire:
        shared = [net.parameter(k) for k in range(self.dim, len(self.laws))]
        if self.kind in ("GMLF", "GML2"):
            return self._mixture(net, depths, wrt, shared)
        split, extra = (
            (_split_by_frank, [shared.pop(0)])
            if self.kind in ("L2", "L4")
            else (_split_by_power, [])
        )
        parts = {
            j: net.several(split, 4, depth, net.parameter(j), *extra) for j, depth in depths.items()
        }
        first, second = ({j: wires[k : k + 2] for j, wires in parts.items()} for k in (0, 2))
        if shared[1:]:
            other = jets.archimedean(net, "clayton", shared[1], second, wrt)
        else:
            other = jets.independent(net, second, wrt)
        clayton = jets.archimedean(net, "clayton", shared[0], first, wrt)
        return jets.multiply(net, clayton, other)[wrt]

    def _mixture(self, net: Net, depths: Depths, wrt: Columns, shared: list[Wire]) -> Wire:
        if self.kind == "GMLF":
            psi = Distortion(net, shared[0], net.constant(0))
        else:
            psi = Distortion(net, net(strength_of, shared[1]), shared[0])
        parts = {
            j: net.several(_mirrored_powers, 4, *w, net.parameter(j))
            for j, w in psi.inner(depths).items()
        }

        def mean(subset: Columns) -> Wire:
            products = (
                net.sum(wires[k + (j in subset)] for j, wires in parts.items()) for k in (0, 2)
            )
            return net.sum([log_sum(net, products), net.constant(-math.log(2))])

        return psi.of({subset: mean(subset) for subset in jets.subsets(wrt)}, wrt)


class Liebscher(Implicit):
    """One of six asymmetric copulas.

    ``"L1"`` to ``"L4"`` are products C1(g(u)) C2(u / g(u)). C1 is Clayton; C2 is independence in L1
    and L2, and another Clayton in L3 and L4. In L1 and L3, g(u) = u**share with a share for each
    variable. In L2 and L4, g(u) = ((1 - exp(-rate u)) / (1 - exp(-rate)))**share, with a rate for
    each variable and one share.

    ``"GMLF"`` and ``"GML2"`` are Psi of the mean of the products of w**power and of 2 w - w**power,
    at w = Psi^-1(u), with a power in [1, 2] for each variable. For GMLF, Psi is Frank's
    multiplicative generator. For GML2 it is proportional to (delta - t)**-theta - delta**-theta.

    The default priors are uniform on bounded parameters and on each Clayton copula's tau, and Gamma
    with shape 2 on the rest.

    Parameters
    ----------
    kind : {"L1", "L2", "L3", "L4", "GMLF", "GML2"}
        Which of them.
    parameters : sequence of float, optional
        In the order of `parameter_names`.
    dim : int, optional
        The number of variables, at most 7, unless their names are given.
    variables : sequence, optional
        Their names.

    References
    ----------
    Liebscher, E. (2008). Construction of asymmetric multivariate copulas. Journal of Multivariate
    Analysis 99, 2234-2250.

    Fischer, M., Köck, C., Schlüter, S. and Weigert, F. (2009). An empirical analysis of
    multivariate copula models. Quantitative Finance 9, 839-854.
    """

    def __init__(
        self,
        kind: str = "L1",
        parameters: ArrayLike | None = None,
        *,
        dim: int | None = None,
        variables: Names = None,
    ) -> None:
        self.kind = check_choice(kind, "kind", ["L1", "L2", "L3", "L4", "GMLF", "GML2"])
        names = read_variables(dim, variables, jets.MOST_VARIABLES, jets.REASON)
        spec = _LiebscherSpec(kind, names)
        super().__init__(spec, spec.defaults if parameters is None else parameters)
