"""Measures of dependence under each of several draws of the parameters."""

from collections.abc import Hashable

import numpy as np

from ..multivariate.copula import BaseCopula, form_of
from ..multivariate.form import Form
from ..numerics.arrays import Floats
from ..numerics.checks import check_fraction
from ..numerics.random import Seed, uniforms
from ..numerics.ranks import dense_ranks, kendall_tau
from ..pairs.pair import PairCopula
from ..support.messages import working
from ..tables.frames import listed
from ..vines.form import VineForm
from ..vines.structure import Structure

Pair = tuple[Hashable, Hashable]

_FEW, _MANY = 2**10, 2**16  # points for each measure: under a draw, and at the centre


def pair_measures(
    copula: BaseCopula, draws: Floats, pair: Pair, level: float, seed: Seed, precise: bool
) -> Floats:
    """Return tau and the lower and the upper tail dependence, a row for each draw.

    Unless ``precise``, the error of a small simulation is left to average out over many copulas.
    """
    if pair[0] == pair[1] or not set(pair) <= set(copula.variables):
        raise ValueError(f"{listed(pair)} are not two of the variables {listed(copula.variables)}.")
    if level != 0:
        check_fraction(level, "level")
    form, used = _smallest(form_of(copula), pair)
    if isinstance(form, VineForm) and form.closed_cdf:
        return np.array([_exact(form.pair(0, theta[used]), level) for theta in draws])
    if level < 1e-4:
        raise ValueError(
            f"The tails of {listed(pair)} must be simulated, which takes a level of 0.0001 or more."
        )
    first, second = map(form.variables.index, pair)
    program = form.inverse_program(known=frozenset([first]))
    w = uniforms(_MANY if precise else _FEW, form.dim, seed, sobol=True)

    def measured(theta: Floats, n: int) -> Floats:
        points = np.tile(w[:n], (3, 1))
        points[n:, first] = np.r_[level * w[:n, first], 1 - level * np.maximum(w[:n, first], 1e-9)]
        body, low, high = program(points, theta[used], threads=None)[:, second].reshape(3, n)
        tau = kendall_tau(dense_ranks(w[:n, first]), dense_ranks(body), np.ones(n))
        return np.array([tau, np.mean(low < level), np.mean(high > 1 - level)])

    if len(draws) == 1:
        return measured(draws[0], len(w))[None]
    # The same points serve every draw, and a large run corrects what their few miss.
    centre, values = copula.parameters, []
    missed = measured(centre, _MANY) - measured(centre, _FEW) if precise else 0.0
    with working("Simulating the pair", len(draws)) as advance:
        for theta in draws:
            values.append(measured(theta, _FEW) + missed)
            advance()
    return np.clip(values, [-1, 0, 0], 1)


def _smallest(form: Form, pair: Pair) -> tuple[Form, list[int] | slice]:
    """Return the least part of a copula that settles a pair's, and where its parameters lie."""
    edges = form.structure.edges if isinstance(form, VineForm) else ()
    top = next((set(edge) for edge in edges if set(edge[:2]) == set(pair)), None)
    if top is None or not isinstance(form, VineForm):
        return form, slice(None)
    inside, wiring = [k for k, edge in enumerate(edges) if top.issuperset(edge)], form.wiring
    structure = Structure([edges[k] for k in inside], [v for v in form.variables if v in top])
    part = VineForm(structure, [wiring.forms[k] for k in inside])
    return part, [index for k in inside for index in wiring.parameters[k]]


def _exact(pair: PairCopula, q: float) -> list[float]:
    if q == 0:
        return [pair.tau, *pair.tail_dependence]
    low, high = pair.cdf([q, 1 - q], [q, 1 - q])
    return [pair.tau, low / q, max(2 * q - 1 + high, 0) / q]
