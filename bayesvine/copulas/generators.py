"""Archimedean generators psi, and the logs of their derivatives of any order.

The derivatives are polynomials whose coefficients follow recursions with positive terms (Hofert,
Maechler and McNeil), so they hold in any dimension. Functions take and give logarithms.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, reduce
from itertools import product

from ..compiler.circuit import Wire
from ..compiler.expression import Expr
from ..compiler.formulas.elementary import exp, log, logaddexp, softplus
from ..compiler.formulas.positive import Logged, Positive
from ..compiler.net import Net
from .implicit import log_dot, log_dots

Polynomial = dict[int, Wire]  # the log of the weight of each order of derivative
Triangle = Callable[[int, int], Wire]

_NUDGE = 1e-100  # keeps a coefficient that vanishes at the end of a range, and its slope, finite


def log_sum(net: Net, wires: Iterable[Wire]) -> Wire:
    """Return the log of a sum, from the logs of its terms."""
    return reduce(lambda a, b: net(logaddexp, a, b), wires)


def _log_line(power: Expr, base: Expr, slope: Expr) -> Expr:
    """Return log(base + slope * (1 - power))."""
    return log(base + slope * (1 - power) + _NUDGE)


def _triangle(net: Net, stay: Triangle, rise: Triangle, corner: Wire) -> Triangle:
    """Return logs of c[k + 1, j] = stay(k, j) c[k, j] + rise(k, j) c[k, j - 1], from c[1, 1]."""

    @cache
    def entry(k: int, j: int) -> Wire:
        if k == 1:
            return corner
        terms = [(stay(k - 1, j), entry(k - 1, j))] if j < k else []
        return log_dot(net, terms + ([(rise(k - 1, j), entry(k - 1, j - 1))] if j > 1 else []))

    return entry


def _product(a: Expr, b: Expr) -> Expr:
    return a * b


def _reciprocal(x: Expr) -> Expr:
    return 1 / x


def through_power(
    net: Net, polynomial: Polynomial, power: Wire, base: Wire, raised: Wire
) -> Polynomial:
    """Turn derivatives in T into derivatives in T**power.

    ``base`` and ``raised`` are the logs of those two, in the units of their derivatives.
    """
    if 0 in polynomial:
        return polynomial
    log_power = net(log, power)
    entry = _triangle(
        net,
        lambda k, j: net(_log_line, power, constants=[k - j, j]),
        lambda k, j: log_power,
        log_power,
    )
    scaled = {k: net.sum([weight, net.times(base, -k)]) for k, weight in polynomial.items()}
    return {
        j: net.sum(
            [
                log_dot(net, ((w, entry(k, j)) for k, w in scaled.items() if k >= j)),
                net.times(raised, j),
            ]
        )
        for j in range(1, max(polynomial) + 1)
    }


class Generator:
    """A family of generators.

    ``leaf`` gives t = psi^-1(u) and |dt/du| from -log(u). ``lift`` takes a child's t, its theta,
    and its parent's over that. It gives that t as the parent's generator sees it, and the ``base``
    and ``raised`` of `through_power`.
    """

    leaf: Callable[[Expr, Expr], tuple[Expr, Expr]]
    lift: Callable[[Expr, Expr, Expr], tuple[Expr, Expr, Expr]]

    @staticmethod
    def of_leaves(net: Net, count: int, weight: Wire) -> Polynomial:
        """Return the derivative in ``count`` variables whose slopes multiply to ``weight``."""
        return {count: weight}

    @staticmethod
    def multiply(net: Net, a: Polynomial, b: Polynomial) -> Polynomial:
        """Apply one polynomial's derivatives after the other's."""
        return log_dots(net, ((i + j, a[i], b[j]) for i, j in product(a, b)))

    @classmethod
    def outer(cls, net: Net, t: Wire, theta: Wire, polynomial: Polynomial) -> Wire:
        """Return the weighted sum of psi's derivatives at t, each without its sign."""
        raise TypeError("A generator must define outer().")


class ClaytonGenerator(Generator):
    """psi(t) = (1 + t)**(-1 / theta)."""

    @staticmethod
    def leaf(depth: Expr, theta: Expr) -> tuple[Expr, Expr]:
        return (Logged(depth) * theta).expm1().log, log(theta) + (theta + 1) * exp(depth)

    @staticmethod
    def lift(t: Expr, theta: Expr, power: Expr) -> tuple[Expr, Expr, Expr]:
        return (Logged(t).log1p() * power).expm1().log, softplus(t), power * softplus(t)

    @staticmethod
    def _height(t: Expr, theta: Expr, order: Expr) -> Expr:
        return -(1 / theta + order) * softplus(t)

    @staticmethod
    def _factor(theta: Expr, order: Expr) -> Expr:
        return log(1 / theta + order)

    @classmethod
    def outer(cls, net: Net, t: Wire, theta: Wire, polynomial: Polynomial) -> Wire:
        def derivative(k: int) -> Wire:
            factors = net.sum(net(cls._factor, theta, constants=[i]) for i in range(k))
            return net.sum([factors, net(cls._height, t, theta, constants=[k])])

        return log_dot(net, ((weight, derivative(k)) for k, weight in polynomial.items()))


class GumbelGenerator(Generator):
    """psi(t) = exp(-t**(1 / theta))."""

    @staticmethod
    def leaf(depth: Expr, theta: Expr) -> tuple[Expr, Expr]:
        return theta * depth, log(theta) + (theta - 1) * depth + exp(depth)

    @staticmethod
    def lift(t: Expr, theta: Expr, power: Expr) -> tuple[Expr, Expr, Expr]:
        return power * t, t, power * t

    @staticmethod
    def _height(t: Expr, theta: Expr) -> Expr:
        return -exp(t / theta)

    @classmethod
    def outer(cls, net: Net, t: Wire, theta: Wire, polynomial: Polynomial) -> Wire:
        power = net(_reciprocal, theta)
        weights = through_power(net, polynomial, power, t, net(_product, power, t))
        return net.sum([log_sum(net, weights.values()), net(cls._height, t, theta)])


@cache
def _partitions(count: int) -> tuple[int, ...]:
    """Return the ways to split a set into 0, 1, ... parts: Stirling numbers of the second kind."""
    row: tuple[int, ...] = (1,)
    for _ in range(count):
        row = tuple(k * a + b for k, (a, b) in enumerate(zip((*row, 0), (0, *row), strict=True)))
    return row


class _OfCounts(Generator):
    """A generator that is a count's generating function of y = exp(-t): Frank's or Joe's.

    Here the order k of a polynomial stands for y**k times the k-th derivative in y. Nesting is then
    a power of 1 - y, and no term is negative.
    """

    @staticmethod
    def of_leaves(net: Net, count: int, weight: Wire) -> Polynomial:
        ways = enumerate(_partitions(count))
        return {k: net.sum([weight, net.constant(math.log(n))]) for k, n in ways if n}

    @staticmethod
    def multiply(net: Net, a: Polynomial, b: Polynomial) -> Polynomial:
        def terms(i: int, j: int) -> Iterator[tuple[int, Wire, Wire]]:
            both = net.sum([a[i], b[j]])
            for k in range(min(i, j) + 1):  # so many of one's derivatives fall on the other's y**j
                yield i + j - k, both, net.constant(math.log(math.comb(i, k) * math.perm(j, k)))

        return log_dots(net, (term for i, j in product(a, b) for term in terms(i, j)))


def _in_odds(
    net: Net, polynomial: Polynomial, power: Wire, odds: Wire, front: Wire, value: Wire
) -> Wire:
    """Serve Frank and Joe, whose derivatives are multiples of ``front`` and powers of some odds."""
    derivatives = [value, net.sum([front, odds])]
    for k in range(1, max(polynomial)):
        factor = net(_log_line, power, constants=[k - 1, 1])
        derivatives.append(net.sum([derivatives[-1], odds, factor]))
    return log_dot(net, ((weight, derivatives[k]) for k, weight in polynomial.items()))


def frank_leaf(a: Positive, theta: Expr) -> tuple[Positive, Positive]:
    """Return -log((1 - exp(-theta u)) / (1 - exp(-theta))) and its slope's size, at a = -log(u)."""
    sequential = a.exp(-a.value).expm1(theta)
    return (a.decay().decay(theta) / sequential).log1p(), 1 / sequential


class FrankGenerator(_OfCounts):
    """psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta."""

    @staticmethod
    def leaf(depth: Expr, theta: Expr) -> tuple[Expr, Expr]:
        t, slope = frank_leaf(Logged(depth), theta)
        return t.log, slope.log

    @staticmethod
    def lift(t: Expr, theta: Expr, power: Expr) -> tuple[Expr, Expr, Expr]:
        whole = Logged.of(theta)
        shifted = Logged(t) + whole.complement()
        sequential = (shifted.complement() * power).expm1()
        rest = (Logged(t).decay() * whole.expm1()).log1p() * power
        return (rest.decay() / sequential).log1p().log, shifted.expm1().log, -sequential.log

    @staticmethod
    def _parts(t: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        odds = 1 / (Logged(t) + Logged.of(theta).complement()).expm1()
        return odds.log, -log(theta), (odds.log1p() / theta).log

    @classmethod
    def outer(cls, net: Net, t: Wire, theta: Wire, polynomial: Polynomial) -> Wire:
        return _in_odds(net, polynomial, net.constant(0), *net.several(cls._parts, 3, t, theta))


class JoeGenerator(_OfCounts):
    """psi(t) = 1 - (1 - exp(-t))**(1 / theta)."""

    @staticmethod
    def leaf(depth: Expr, theta: Expr) -> tuple[Expr, Expr]:
        rest = Logged(depth).complement()
        odds = (rest * theta).expm1()
        return (1 / odds).log1p().log, log(theta) + rest.value - odds.log

    @staticmethod
    def lift(t: Expr, theta: Expr, power: Expr) -> tuple[Expr, Expr, Expr]:
        rest = Logged(t).complement() * power
        return rest.complement().log, Logged(t).expm1().log, -rest.expm1().log

    @staticmethod
    def _parts(t: Expr, theta: Expr) -> tuple[Expr, Expr, Expr]:
        rest = Logged(t).complement() / theta
        return -Logged(t).expm1().log, -log(theta) - rest.value, rest.decay().log

    @classmethod
    def outer(cls, net: Net, t: Wire, theta: Wire, polynomial: Polynomial) -> Wire:
        return _in_odds(
            net, polynomial, net(_reciprocal, theta), *net.several(cls._parts, 3, t, theta)
        )


GENERATORS = {
    "clayton": ClaytonGenerator,
    "gumbel": GumbelGenerator,
    "frank": FrankGenerator,
    "joe": JoeGenerator,
}
