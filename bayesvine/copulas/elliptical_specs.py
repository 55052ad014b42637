"""How the Gaussian and the Student copula are evaluated.

Each is a C-vine in its partial correlations, with nu + t - 1 degrees of freedom in tree t. The
vine's kernels give their transforms; Student's density has a quicker formula of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial, reduce
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from ..bivariate.pair import PairCopula
from ..bivariate.parametric.elliptical import RHO
from ..bivariate.parametric.student import NU
from ..bivariate.registry import FAMILIES
from ..bivariate.rotation import Rotated
from ..compiler.circuit import Circuit, Reference, Wire
from ..compiler.expression import Expr, maximum, sqrt
from ..compiler.formulas.elementary import exp, log, log1p, softplus
from ..compiler.formulas.student import bounded, log_constant, normal_to_deviate
from ..compiler.kernel import Routine
from ..compiler.net import Net
from ..compiler.program import Program
from ..compiler.scales import Scale, Signal
from ..multivariate.conditional import boxes
from ..multivariate.conditional.box_samplers import BoxSampler, InTurn, Pattern
from ..multivariate.conditional.hmc import Quality
from ..multivariate.priors.laws import NU_PRIOR, Beta
from ..multivariate.spec import Columns, CopulaSpec, Derivatives
from ..numerics.parameter import Parameter
from ..numerics.parameter_space import ProgramBijector
from ..numerics.random import Seed
from ..support.arrays import Floats
from ..tables.conditions import Known
from ..tables.frames import Table, Variables
from ..vines.edge import Edge
from ..vines.structure import Structure
from ..vines.wiring import Wiring
from .base import ParametricSpec
from .gaussian_derivatives import GaussianDerivatives, likeliest_correlation

_NUS = (2.5, 3.2, 4, 5, 6.5, 8.5, 11, 15, 22, 40, 200)


def _partial(r: Expr, a: Expr, b: Expr) -> Expr:
    return (r - a * b) / sqrt((1 - a * a) * (1 - b * b))


def _whole(r: Expr, a: Expr, b: Expr) -> Expr:
    return a * b + r * sqrt((1 - a * a) * (1 - b * b))


def partial_correlations(net: Net, wires: Sequence[Wire], d: int, back: bool = False) -> list[Wire]:
    """Map the correlations of all pairs to the partial ones of a C-vine, or back."""
    r = dict(zip(combinations(range(d), 2), wires, strict=True))
    partials = dict(r) if back else r
    for k in reversed(range(d)) if back else range(d):
        for i, j in combinations(range(k + 1, d), 2):
            r[i, j] = net(_whole if back else _partial, r[i, j], partials[k, i], partials[k, j])
    return list(r.values())


@lru_cache(maxsize=32)
def _map(d: int, to_partial: bool, nus: int) -> Program:
    """Map correlations to partial ones or back. A last column, nu, becomes nu, nu + 1, ...."""
    pairs = range(d * (d - 1) // 2)
    net = Net(Circuit([RHO.bounds] * len(pairs) + [NU.bounds] * bool(nus)))
    for wire in partial_correlations(net, pairs, d, not to_partial):
        net.circuit.output(wire)
    for t in range(nus):
        net.circuit.output(len(pairs), net.constant(t))
    return Program(net.circuit)


class GaussianSpec(ParametricSpec):
    """The correlations of all pairs, and after them any degrees of freedom."""

    name, settings = "Gaussian", {}
    constraint = "The correlations do not form a positive definite matrix."
    rugged = False
    _extra: dict[str, Parameter] = {}

    def __init__(self, names: Variables) -> None:
        d, self._family = len(names), self.name.lower()
        self._nus = d * len(self._extra)
        super().__init__(
            names, {f"{Edge(p)}:rho": RHO for p in combinations(names, 2)} | self._extra
        )
        self.laws = self.lkj_laws(1.0)

    def lkj_laws(self, eta: float) -> list[Any]:
        shapes = (self.dim - np.triu_indices(self.dim, 1)[0]) / 2 + (eta - 1)
        return [*(Beta(a, a) for a in shapes), *[NU_PRIOR] * len(self._extra)]

    def matrices(self, theta: Floats) -> Floats:
        """Return the correlation matrix of a vector of parameters, or of each row of them."""
        matrix = np.ones((*theta.shape[:-1], self.dim, self.dim))
        i, j = np.triu_indices(self.dim, 1)
        matrix[..., i, j] = matrix[..., j, i] = theta[..., : len(i)]
        return matrix

    @property
    def bijector(self) -> ProgramBijector:
        free, nus = tuple(self.specification.values()), min(self._nus, 1)
        return ProgramBijector(free, _map(self.dim, True, nus), _map(self.dim, False, nus))

    @property
    def prologue(self) -> tuple[Program, list[Any]]:
        pairs = self.dim * (self.dim - 1) // 2
        return _map(self.dim, True, self._nus), [RHO.bounds] * pairs + [NU.bounds] * self._nus

    @cached_property
    def wiring(self) -> Wiring:
        structure = Structure.cvine(self.dim)
        wiring = Wiring(structure, [Rotated(FAMILIES[self._family])] * len(structure.edges))
        first = len(structure.edges) - 1
        indices = [(k, first + edge.tree) for k, edge in enumerate(structure.edges)]
        wiring.parameters = [both[: 1 + bool(self._nus)] for both in indices]
        return wiring

    @property
    def construction(self) -> Wiring:
        return self.wiring

    def derivatives(self, log_odds: Floats, theta: Floats, weights: Floats) -> Derivatives | None:
        return None if self._nus else GaussianDerivatives(log_odds, self.matrices(theta), weights)

    def wire_logpdf(self, circuit: Circuit, u: list[Signal]) -> list[Wire]:
        return self.wire_with(circuit, u, range(circuit.parameters))

    def wire_with(self, circuit: Circuit, u: list[Signal], own: Sequence[Reference]) -> list[Wire]:
        """Return the terms of the log-density, where ``own`` stands for the prologue's results."""
        return [term for terms in self.wiring.sweep(circuit, u, own)[0] for term in terms]

    def wire_rosenblatt(self, circuit: Circuit, u: list[Signal]) -> list[Signal]:
        return self.wiring.rosenblatt(circuit, u)

    def wire_inverse(self, circuit: Circuit, w: list[Signal], known: Columns) -> list[Signal]:
        return self.wiring.inverse(circuit, w, range(self.dim), known)

    def draw(
        self,
        w: Floats,
        theta: Floats,
        known: Known,
        rng: np.random.Generator,
        threads: int | None,
        smooth: bool = False,
    ) -> Quality:
        # With its variables reordered it is the same kind of copula, so any can come first.
        order = np.array([*known, *(j for j in range(self.dim) if j not in known)])
        if known:
            theta = self._reordered(order, theta)
        quality = super().draw(
            u := w[:, order], theta, dict(enumerate(known.values())), rng, threads
        )
        w[:, order] = u
        return quality

    @property
    def closed_cdf(self) -> bool:
        return self.dim == 2

    def cdf(self, u: Floats, theta: Floats, draws: int, seed: Seed, threads: int | None) -> Floats:
        if self.dim == 2:
            return PairCopula(self._family, theta).cdf(*u.T)
        return boxes.cdf(self.box_sampler, u, theta, draws, seed, threads)

    def box_sampler(self, pattern: Pattern) -> BoxSampler:
        order = list(dict.fromkeys([*pattern.exact, *pattern.bounded, *range(self.dim)]))
        own = Pattern(*(tuple(map(order.index, columns)) for columns in pattern))

        def program(points: bool) -> Program:
            wire = partial(self.wiring.wire_box_sampler, range(self.dim), own, points)
            return self.program(("box", own, points), Scale.LOGIT, wire, width=3)

        return InTurn(
            program, pattern.drawn(order), order, partial(self._reordered, np.array(order))
        )

    def _reordered(self, order: np.ndarray, theta: Floats) -> Floats:
        """Return the parameters of the same copula with its variables in another order."""
        i, j = np.triu_indices(self.dim, 1)
        moved = self.matrices(theta)[..., order[i], order[j]]
        return np.concatenate([moved, theta[..., len(i) :]], axis=-1)

    def estimated(self, u: Floats, theta: Floats) -> tuple[CopulaSpec, Floats]:
        z = special.ndtri(Table.read(u).values)
        scatter = z.T @ z + 1e-3 * len(z) * np.eye(self.dim)  # definite even with few rows
        matrix = scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
        if not self._nus and (best := likeliest_correlation(z.T @ z / len(z), matrix)) is not None:
            return self, best[np.triu_indices(self.dim, 1)]
        start = np.r_[matrix[np.triu_indices(self.dim, 1)], [8.0] * bool(self._nus)]
        return super().estimated(u, start)


def _score(z: Expr, nu: Expr, own: Expr) -> tuple[Expr, Expr, Expr]:
    """Return t as a factor and an exponent, and a variable's own terms; ``own`` is nu + k."""
    eta = 1 / nu
    w = normal_to_deviate(z, eta)
    constant = log_constant(1 / own) + 0.5 * log(own * eta) - log_constant(eta)
    return bounded(w, eta), 0.5 * eta * w * w, constant + 0.5 * (1 + eta) * w * w


def _rescaled(factor: Expr, exponent: Expr, top: Expr) -> Expr:
    return factor * exp(exponent - top)


def _residual(root: Expr, other: Expr, rho: Expr) -> Expr:
    return (other - rho * root) / sqrt((1 - rho) * (1 + rho))


def _stretch(rho: Expr) -> Expr:
    return -0.5 * (log1p(rho) + log1p(-rho))


def _square(x: Expr) -> Expr:
    return x * x


def _decline(total: Expr, top: Expr, nu: Expr, dim: Expr) -> Expr:
    return -0.5 * (nu + dim) * softplus(log(total / nu + 1e-200) + 2 * top)


def _first_score(z: Expr, nu: Expr) -> tuple[Expr, Expr, Expr]:
    return _score(z, nu, nu)


class StudentSpec(GaussianSpec):
    """The Student copula, whose density needs one quantile for each variable and not each edge."""

    name, _extra = "Student", {"nu": NU}

    def rough_estimate(self, u: Floats) -> Floats:
        """Return the best of a few nus, each with its matrix by EM; it is quick at any size."""

        def at(nu: float) -> Floats:
            t, weights = special.stdtrit(nu, u), np.ones(len(u))
            for _ in range(12):
                scatter = (t.T * weights) @ t / len(u)
                scatter += 1e-9 * np.trace(scatter) * np.eye(self.dim)
                distances = np.sum(t * np.linalg.solve(scatter, t.T).T, axis=1)
                weights = (nu + self.dim) / (nu + distances)
            sd = np.sqrt(scatter.diagonal())
            return np.r_[(scatter / np.outer(sd, sd))[np.triu_indices(self.dim, 1)], nu]

        return max(map(at, _NUS), key=lambda theta: self.logpdf_program()(u, theta).sum())

    def wire_with(self, circuit: Circuit, u: list[Signal], own: Sequence[Reference]) -> list[Wire]:
        net, d, nus = Net(circuit), self.dim, own[-self.dim :]
        single = Routine("student score 1", _first_score, 1, 1, outputs=3)
        both = Routine("student score 2", _score, 1, 2, outputs=3)
        scores = [
            circuit.call(
                both if k else single, [x.on(Scale.NORMAL)], [nus[0], nus[k]][: 1 + bool(k)]
            )
            for k, x in enumerate(u)
        ]
        # Each t is divided by the largest, which could overflow.
        top = reduce(lambda a, b: net(maximum, a, b), (exponent for _, exponent, _ in scores))
        t = [net(_rescaled, *score[:2], top) for score in scores]
        terms = [s[2] for s in scores]
        for r, (i, j) in zip(own, combinations(range(d), 2), strict=False):
            (t[j],) = circuit.call(Routine("student residual", _residual, 2, 1), [t[i], t[j]], [r])
            terms += circuit.call(Routine("student stretch", _stretch, 0, 1), [], [r])
        total = net.sum(net(_square, residual) for residual in t)
        return [*terms, net(_decline, total, top, net.parameter(nus[0]), constants=[d])]
