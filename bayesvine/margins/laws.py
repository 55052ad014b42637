"""Parametric distributions of one column, as traced formulas."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np

from ..compiler.circuit import Circuit
from ..compiler.expression import Expr, floor, maximum, minimum, sqrt, where
from ..compiler.formulas import special
from ..compiler.formulas.elementary import (
    exp,
    exprel,
    log,
    log1p,
    log_expm1,
    log_expm1_exp,
    log_softplus,
    logaddexp,
    softplus,
)
from ..compiler.formulas.normal import logit_to_normal, normal_to_logit
from ..compiler.formulas.positive import Logged
from ..compiler.formulas.roots import solve
from ..compiler.kernel import Routine
from ..compiler.links import Link
from ..compiler.program import ANY, Program
from ..compiler.scales import Scale, Signal
from ..numerics.intervals import OPEN
from ..numerics.parameter import FAR, Parameter
from ..support.arrays import Floats
from .base import Tail


def positive(name: str, least: float = 1e-150, most: float = 1e150) -> Parameter:
    """Describe a positive parameter, with the ends of its search."""
    return Parameter(name, 0.0, math.inf, "()", Link.EXP, (least, most))


def real(name: str, least: float = -1e150, most: float = 1e150) -> Parameter:
    """Describe a parameter of any sign, likewise."""
    return Parameter(name, -math.inf, math.inf, "()", Link.IDENTITY, (least, most))


def share(name: str) -> Parameter:
    """Describe a parameter between 0 and 1."""
    return Parameter(name, 0.0, 1.0, "()", Link.EXP, (1e-9, 1 - 1e-9))


LOC, SCALE = real("loc"), positive("scale")
NU = Parameter("nu", 0.0, math.inf, "()", Link.RECIPROCAL, (0.2, FAR))
SKEW = Parameter("skew", -1.0, 1.0, "()", Link.TANH, (-0.999, 0.999))
XI = real("xi", -0.9, 10.0)  # below -1 the likelihood has no maximum


def _spread(x: Floats) -> float:
    """Return a standard deviation that outliers do not move."""
    return float(np.subtract(*np.quantile(x, [0.75, 0.25])) / 1.35 or x.std())


class Law(ABC):
    """A family of distributions. Probabilities are log-odds; parameters follow the argument."""

    name: str
    parameters: tuple[Parameter, ...]
    least, most = -math.inf, math.inf  # the ends of the support, under any parameters
    discrete = False
    levels: tuple[float, ...] = ()  # its values, if they are so few
    closed_form = False  # whether `start` is the MLE from exact values
    version = 1  # the oldest file format that knows it

    @abstractmethod
    def evaluate(self, x: Expr, /, *args: Any, **kwargs: Any) -> tuple[Expr, Expr]:
        """Return the log-density and the log-odds of the CDF."""

    @abstractmethod
    def invert(self, p: Expr, /, *args: Any, **kwargs: Any) -> Expr:
        """Return the quantile."""

    @property
    def discretisation(self) -> Literal["continuous", "atom", "counts"]:
        """Which values have a probability of their own: none, 0, or every whole number."""
        return "counts" if self.discrete else "continuous"

    def start(self, x: Floats) -> list[float]:
        """Return a rough estimate."""
        raise ValueError(f"A {self.name} margin cannot be fitted.")

    def tails(self, *args: Any) -> tuple[Tail, Tail]:
        """Describe the lower and the upper tail, at arrays of the parameters."""
        return Tail(), Tail()

    def logpdf(self, x: Expr, *theta: Expr) -> Expr:
        """Return the log-density alone."""
        return self.evaluate(x, *theta)[0]

    def guarded(self, x: Expr, *theta: Expr) -> tuple[Expr, Expr]:
        logpdf, log_odds = self.evaluate(x, *theta)
        log_odds = minimum(maximum(log_odds, -OPEN), OPEN)
        if self.least == -math.inf:
            return logpdf, log_odds
        outside = x <= self.least if self.discretisation == "continuous" else x < self.least
        return where(outside, -math.inf, logpdf), where(outside, -OPEN, log_odds)

    def step(self, k: Expr, *theta: Expr) -> tuple[Expr, Expr, Expr]:
        """Return a whole number's log-probability, and the log-odds just below it and at it."""
        logpmf, upper = self.guarded(k, *theta)
        return logpmf, self.guarded(k - 1, *theta)[1], upper

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self.name == other.name

    def __hash__(self) -> int:
        return hash(self.name)


def _of_a_value(law: Law, name: str, function: Callable[..., Any], outputs: int) -> Program:
    circuit = Circuit([ANY], [p.bounds for p in law.parameters])
    routine = Routine(f"{law.name} {name}", function, 1, circuit.parameters, outputs=outputs)
    for wire in circuit.call(routine, [0], range(circuit.parameters)):
        circuit.output(wire)
    return Program(circuit, fill=-np.inf)


@cache
def forward_program(law: Law) -> Program:
    """From a value to its log-density and log-odds."""
    return _of_a_value(law, "margin", law.guarded, 2)


@cache
def step_program(law: Law) -> Program:
    """From a whole number to its `Law.step`."""
    return _of_a_value(law, "step", law.step, 3)


@cache
def density_program(law: Law) -> Program:
    """From a value inside the support to its log-density, without the cost of the CDF."""
    return _of_a_value(law, "density", law.logpdf, 1)


@cache
def inverse_program(law: Law, source: Scale) -> Program:
    """From a probability to its quantile."""
    circuit = Circuit([source.bounds], [p.bounds for p in law.parameters])
    routine = Routine(f"{law.name} quantile", law.invert, 1, circuit.parameters)
    log_odds = Signal(circuit, 0, source).on(Scale.LOGIT)
    circuit.output(*circuit.call(routine, [log_odds], range(circuit.parameters)))
    return Program(circuit)


class NormalLaw(Law):
    """The normal distribution."""

    name, parameters, closed_form = "normal", (LOC, SCALE), True

    def evaluate(self, x: Expr, loc: Expr, scale: Expr) -> tuple[Expr, Expr]:
        z = (x - loc) / scale
        return -0.5 * z * z - log(scale * math.sqrt(2 * math.pi)), normal_to_logit(z)

    def invert(self, p: Expr, loc: Expr, scale: Expr) -> Expr:
        return loc + scale * logit_to_normal(p)

    def start(self, x: Floats) -> list[float]:
        return [x.mean(), x.std()]


class LogNormalLaw(NormalLaw):
    """The exponential of a normal variable with this ``loc`` and ``scale``."""

    name, least = "lognormal", 0.0

    def evaluate(self, x: Expr, loc: Expr, scale: Expr) -> tuple[Expr, Expr]:
        logpdf, log_odds = super().evaluate(log(x), loc, scale)
        return logpdf - log(x), log_odds

    def invert(self, p: Expr, loc: Expr, scale: Expr) -> Expr:
        return exp(super().invert(p, loc, scale))

    def start(self, x: Floats) -> list[float]:
        return super().start(np.log(x))

    def tails(self, loc: Floats, scale: Floats) -> tuple[Tail, Tail]:
        return Tail(), Tail(scale=math.inf)


class LogitNormalLaw(NormalLaw):
    """The logistic function of a normal variable with this ``loc`` and ``scale``."""

    name, least, most = "logit_normal", 0.0, 1.0

    def evaluate(self, x: Expr, loc: Expr, scale: Expr) -> tuple[Expr, Expr]:
        logpdf, log_odds = super().evaluate(log(x) - log1p(-x), loc, scale)
        return where(x < 1, logpdf - log(x) - log1p(-x), -math.inf), where(x < 1, log_odds, OPEN)

    def invert(self, p: Expr, loc: Expr, scale: Expr) -> Expr:
        return exp(-softplus(-super().invert(p, loc, scale)))


class StudentLaw(Law):
    """Student's distribution, shifted and scaled."""

    name, parameters = "student", (LOC, SCALE, NU)

    def evaluate(self, x: Expr, loc: Expr, scale: Expr, nu: Expr) -> tuple[Expr, Expr]:
        t = (x - loc) / scale
        return special.student_logpdf(t, nu) - log(scale), special.student_logit(t, nu)

    def invert(self, p: Expr, loc: Expr, scale: Expr, nu: Expr) -> Expr:
        return loc + scale * special.student_quantile(p, nu)

    def start(self, x: Floats) -> list[float]:
        return [float(np.median(x)), _spread(x), 6.0]

    def tails(self, loc: Floats, scale: Floats, nu: Floats) -> tuple[Tail, Tail]:
        return Tail.power(1 / nu), Tail.power(1 / nu)


class SkewedStudentLaw(Law):
    """Student's distribution with its scale times 1 - skew left of the mode and 1 + skew right."""

    name, parameters = "skewed_student", (LOC, SCALE, NU, SKEW)

    def evaluate(self, x: Expr, loc: Expr, scale: Expr, nu: Expr, skew: Expr) -> tuple[Expr, Expr]:
        side = where(x < loc, -1, 1)
        stretch = 1 + side * skew
        t = -side * (x - loc) / (scale * stretch)
        tail = Logged(log_softplus(-special.student_logit(t, nu)))
        log_odds = Logged.of(tail.value - log(stretch)).log_odds()
        return special.student_logpdf(t, nu) - log(scale), -side * log_odds

    def invert(self, p: Expr, loc: Expr, scale: Expr, nu: Expr, skew: Expr) -> Expr:
        side = where(p < log((1 - skew) / (1 + skew)), -1, 1)
        stretch = 1 + side * skew
        log_odds = Logged.of(softplus(side * p) + log(stretch)).log_odds()
        return loc - side * scale * stretch * special.student_quantile(log_odds, nu)

    def start(self, x: Floats) -> list[float]:
        return [*StudentLaw().start(x), 0.0]

    def tails(self, loc: Floats, scale: Floats, nu: Floats, skew: Floats) -> tuple[Tail, Tail]:
        return StudentLaw().tails(loc, scale, nu)


class GammaLaw(Law):
    """The gamma distribution."""

    name, parameters, least = "gamma", (positive("shape", 1e-3, 1e7), SCALE), 0.0

    def evaluate(self, x: Expr, shape: Expr, scale: Expr) -> tuple[Expr, Expr]:
        s = log(x / scale)
        logpdf = shape * s - x / scale - log(x) - special.log_gamma(shape)
        return logpdf, special.gamma_logit(s, shape)

    def invert(self, p: Expr, shape: Expr, scale: Expr) -> Expr:
        start = log(shape) + where(p < 0, 0, log1p(maximum(p, 0) / shape))
        return scale * exp(solve(lambda s: special.gamma_logit(s, shape) - p, start))

    def start(self, x: Floats) -> list[float]:
        return [x.mean() ** 2 / x.var(), x.var() / x.mean()]

    def tails(self, shape: Floats, scale: Floats) -> tuple[Tail, Tail]:
        return Tail(), Tail(scale=scale)


class InverseGammaLaw(GammaLaw):
    """The distribution of ``scale`` over a standard gamma variable."""

    name = "inverse_gamma"

    def evaluate(self, x: Expr, shape: Expr, scale: Expr) -> tuple[Expr, Expr]:
        logpdf, log_odds = super().evaluate(1 / x, shape, 1 / scale)
        return logpdf - 2 * log(x), -log_odds

    def invert(self, p: Expr, shape: Expr, scale: Expr) -> Expr:
        return 1 / super().invert(-p, shape, 1 / scale)


class ExponentialLaw(Law):
    """The exponential distribution, whose mean is its ``scale``."""

    name, parameters, least, closed_form, version = "exponential", (SCALE,), 0.0, True, 3

    def evaluate(self, x: Expr, scale: Expr) -> tuple[Expr, Expr]:
        return -x / scale - log(scale), -Logged.of(x / scale).log_odds()

    def invert(self, p: Expr, scale: Expr) -> Expr:
        return scale * softplus(p)

    def start(self, x: Floats) -> list[float]:
        return [x.mean()]

    def tails(self, scale: Floats) -> tuple[Tail, Tail]:
        return Tail(), Tail(scale=scale)


class WeibullLaw(Law):
    """The Weibull distribution, whose cumulative hazard is (x / scale)**shape."""

    name, parameters, least, version = "weibull", (positive("shape", 1e-2, 1e5), SCALE), 0.0, 3

    def evaluate(self, x: Expr, shape: Expr, scale: Expr) -> tuple[Expr, Expr]:
        s = shape * log(x / scale)
        return log(shape) - log(x) + s - exp(s), log_expm1_exp(s)

    def invert(self, p: Expr, shape: Expr, scale: Expr) -> Expr:
        return scale * exp(log_softplus(p) / shape)

    def start(self, x: Floats) -> list[float]:
        # The logarithm is a mirrored Gumbel variable.
        shape = math.pi / (math.sqrt(6) * np.log(x).std())
        return [shape, math.exp(np.log(x).mean() + np.euler_gamma / shape)]

    def tails(self, shape: Floats, scale: Floats) -> tuple[Tail, Tail]:
        return Tail(), Tail(scale=np.select([shape < 1, shape == 1], [np.inf, scale]))


class BetaLaw(Law):
    """The beta distribution, whose variance is mean (1 - mean) / (1 + precision)."""

    name, least, most, version = "beta", 0.0, 1.0, 3
    parameters = (share("mean"), positive("precision", 1e-3, 1e7))

    def evaluate(self, x: Expr, mean: Expr, precision: Expr) -> tuple[Expr, Expr]:
        a, b = mean * precision, (1 - mean) * precision
        logpdf = (a - 1) * log(x) + (b - 1) * log1p(-x) - special.log_beta(a, b)
        log_odds = special.beta_logit(log(x) - log1p(-x), a, b)
        return where(x < 1, logpdf, -math.inf), where(x < 1, log_odds, OPEN)

    def invert(self, p: Expr, mean: Expr, precision: Expr) -> Expr:
        a, b = mean * precision, (1 - mean) * precision
        return exp(-softplus(-solve(lambda s: special.beta_logit(s, a, b) - p, log(a / b))))

    def start(self, x: Floats) -> list[float]:
        return [x.mean(), max(x.mean() * (1 - x.mean()) / x.var() - 1, 0.01)]


class ExtremeValueLaw(Law):
    """The generalised extreme value distribution; a positive ``xi`` is a heavy upper tail."""

    name, parameters = "gev", (LOC, SCALE, XI)

    def evaluate(self, x: Expr, loc: Expr, scale: Expr, xi: Expr) -> tuple[Expr, Expr]:
        z = (x - loc) / scale
        y, inside = special.generalised_log(z, xi), xi * z > -1
        logpdf = where(inside, -(1 + xi) * y - exp(-y) - log(scale), -math.inf)
        return logpdf, where(inside, -log_expm1_exp(-y), where(z < 0, -OPEN, OPEN))

    def invert(self, p: Expr, loc: Expr, scale: Expr, xi: Expr) -> Expr:
        y = -log_softplus(-p)
        return loc + scale * y * exprel(xi * y)

    def start(self, x: Floats) -> list[float]:
        scale = max(0.85 * _spread(x), (np.median(x) - x.min()) / 4)
        return [np.median(x) - 0.37 * scale, scale, 0.02]

    def tails(self, loc: Floats, scale: Floats, xi: Floats) -> tuple[Tail, Tail]:
        return ParetoLaw().tails(scale, xi)


class ParetoLaw(Law):
    """The generalised Pareto distribution from 0. Lomax has shape 1 / xi and scale scale / xi."""

    name, parameters, least = "pareto", (SCALE, XI), 0.0

    def evaluate(self, x: Expr, scale: Expr, xi: Expr) -> tuple[Expr, Expr]:
        y, inside = special.generalised_log(x / scale, xi), xi * x / scale > -1
        logpdf = where(inside, -(1 + xi) * y - log(scale), -math.inf)
        return logpdf, where(inside, -Logged.of(y).log_odds(), OPEN)

    def invert(self, p: Expr, scale: Expr, xi: Expr) -> Expr:
        return scale * softplus(p) * exprel(xi * softplus(p))

    def start(self, x: Floats) -> list[float]:
        return [1.3 * np.median(x), 0.2]

    def tails(self, scale: Floats, xi: Floats) -> tuple[Tail, Tail]:
        return Tail(), Tail(np.maximum(xi, 0), np.select([xi > 0, xi == 0], [np.inf, scale]))


def _count(log_odds: Callable[[Expr], Expr], p: Expr, mean: Expr, sd: Expr) -> Expr:
    """Return the least whole k at which ``log_odds(k + 1)`` reaches ``p``."""
    start = log(maximum(mean + 0.5 + sd * logit_to_normal(p), 0.5))
    above = exp(solve(lambda s: log_odds(maximum(exp(s), 1e-3)) + minimum(s + 6.9, 0) - p, start))
    return floor(above * (1 - 1e-12))


class CountLaw(Law):
    """A law of counts whose first parameter is its mean."""

    least, discrete = 0.0, True

    def step(self, k: Expr, *theta: Expr) -> tuple[Expr, Expr, Expr]:
        # The CDF costs most. The end that is nearer to a tail gives the other without cancellation.
        low, logpmf = k < theta[0], self.guarded(k, *theta)[0]
        outer = self.guarded(where(low, k - 1, k), *theta)[1]
        tail = logaddexp(-softplus(where(low, -outer, outer)), maximum(logpmf, -OPEN))
        inner = -log_expm1(maximum(-tail, 1e-300))
        return logpmf, where(low, outer, -inner), where(low, inner, outer)


class PoissonLaw(CountLaw):
    """The Poisson distribution."""

    name, parameters = "poisson", (positive("mean"),)

    def evaluate(self, k: Expr, mean: Expr) -> tuple[Expr, Expr]:
        logpmf = k * log(mean) - mean - special.log_gamma(k + 1)
        return logpmf, -special.gamma_logit(log(mean), floor(k) + 1)

    def invert(self, p: Expr, mean: Expr) -> Expr:
        return _count(lambda a: -special.gamma_logit(log(mean), a), p, mean, sqrt(mean))

    def start(self, x: Floats) -> list[float]:
        return [x.mean()]


class NegativeBinomialLaw(CountLaw):
    """Counts whose variance is mean + mean**2 / alpha."""

    name = "negative_binomial"
    parameters = (positive("mean"), positive("alpha", 1e-3, 1e4))

    def evaluate(self, k: Expr, mean: Expr, alpha: Expr) -> tuple[Expr, Expr]:
        s = log(alpha / mean)
        ways = -special.log_beta(alpha, k + 1) - log(alpha + k)
        logpmf = ways - alpha * softplus(-s) - k * softplus(s)
        return logpmf, special.beta_logit(s, alpha, floor(k) + 1)

    def invert(self, p: Expr, mean: Expr, alpha: Expr) -> Expr:
        sd = sqrt(mean + mean * mean / alpha)
        return _count(lambda b: special.beta_logit(log(alpha / mean), alpha, b), p, mean, sd)

    def start(self, x: Floats) -> list[float]:
        return [x.mean(), x.mean() ** 2 / max(x.var() - x.mean(), 0.05 * x.mean())]

    def tails(self, mean: Floats, alpha: Floats) -> tuple[Tail, Tail]:
        return Tail(), Tail(scale=1 / np.log1p(alpha / mean))


class LogOdds(Law):
    """The standard logistic distribution: copula data as log-odds, which keep the upper tail."""

    name, parameters = "log_odds", ()

    def evaluate(self, x: Expr) -> tuple[Expr, Expr]:
        return -softplus(x) - softplus(-x), x

    def invert(self, p: Expr) -> Expr:
        return p
