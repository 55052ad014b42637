"""The functions of a single pair copula, as programs on two columns."""

import math
from functools import lru_cache

import numpy as np
from scipy import integrate, special

from ..compiler.circuit import Circuit
from ..compiler.program import Program
from ..compiler.scales import Scale, Signal
from ..support.arrays import Floats
from .rotation import Rotated


@lru_cache(maxsize=512)
def pair_program(
    rotated: Rotated, function: str, source: Scale = Scale.UNIFORM, target: Scale = Scale.UNIFORM
) -> Program:
    """Build the program for one function of a pair, which takes and gives these scales."""
    circuit = Circuit([source.bounds] * 2, [p.bounds for p in rotated.family.parameters])
    first, second = (Signal(circuit, column, source) for column in (0, 1))
    theta = range(circuit.parameters)
    terms, h1, h2 = rotated.evaluate(circuit, first, second, theta)
    if function == "logpdf":
        circuit.output(*terms)
        return Program(circuit, fill=-np.inf)
    if function == "score":
        for wire in rotated.score(circuit, first, second, theta):
            circuit.output(wire)
        return Program(circuit)
    if function == "corner":
        circuit.output(rotated.corner(circuit, first, second, theta))
        return Program(circuit)
    results = {
        "hfunc1": [h1],
        "hfunc2": [h2],
        "hfuncs": [h1, h2],
        "hinv1": [rotated.invert(circuit, first, second, theta, side=1)],
        "hinv2": [rotated.invert(circuit, second, first, theta, side=2)],
    }
    for signal in results[function]:
        circuit.output(signal.on(target))
    return Program(circuit)


@lru_cache(maxsize=128)
def from_tau_program(rotated: Rotated) -> Program:
    """Build the program from a signed tau and the family's shapes to its parameters."""
    family, (low, high) = rotated.family, rotated.tau_range
    own = {parameter.name: parameter.bounds for parameter in family.parameters}
    shapes = [own[shape.name] if shape.prior == "nu" else (0.0, 1.0) for shape in family.shapes]
    below_one = math.nextafter(1, 0)
    circuit = Circuit([(max(low, -below_one), min(high, below_one)), *shapes], [])
    for wire in rotated.from_tau(circuit, 0, range(1, 1 + len(shapes))):
        circuit.output(wire)
    return Program(circuit)


def pair_cdf(rotated: Rotated, u: Floats, parameters: Floats) -> Floats:
    """Return the CDF at the rows of ``u``, which lie strictly inside the unit square."""
    corner = pair_program(rotated, "corner")(u, parameters)[:, 0]
    if rotated.rotation == 0:
        return np.minimum(corner, u.min(axis=1))  # rounding can overstep the bound
    whole = {90: u[:, 1], 180: u[:, 0] + u[:, 1] - 1, 270: u[:, 0]}[rotated.rotation]
    values = whole + rotated.direction * corner
    cancelled = values < 1e-4 * corner
    if cancelled.any():
        values[cancelled] = _integrated_cdf(rotated, special.logit(u[cancelled]), parameters)
    return np.minimum(values, u.min(axis=1))


def _integrated_cdf(rotated: Rotated, x: Floats, parameters: Floats) -> Floats:
    """Integrate an h-function over the log-odds of the smaller argument."""
    values = np.empty(len(x))
    for side, rows in enumerate([x[:, 0] <= x[:, 1], x[:, 0] > x[:, 1]]):
        program = pair_program(rotated, f"hfunc{side + 1}", Scale.LOGIT)

        def weighted(s: Floats, other: Floats, side: int = side, h: Program = program) -> Floats:
            points = np.stack(np.broadcast_arrays(s, other)[:: 1 - 2 * side], axis=-1)
            conditional = h(points.reshape(-1, 2), parameters).reshape(points.shape[:-1])
            return conditional * special.expit(s) * special.expit(-s)

        if rows.any():
            end, other = x[rows, side], x[rows, 1 - side]
            # Strong dependence makes h a step near the diagonal or the antidiagonal.
            middle = np.minimum(-np.abs(other), end)
            ends = np.stack([middle - 60, middle, end])
            pieces = integrate.tanhsinh(
                weighted, ends[:-1], ends[1:], args=(other,), rtol=1e-13, atol=1e-310, minlevel=4
            )
            values[rows] = pieces.integral.sum(axis=0)
    return values
