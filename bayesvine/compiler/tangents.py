"""A program's derivative along a direction, as another program.

Its gradient is the first program's Hessian times that direction.
"""

from functools import cache, partial
from weakref import WeakKeyDictionary

from .calculus import derivatives, differentiable
from .circuit import Circuit
from .expression import Expr, lift
from .kernel import Routine
from .program import ANY, Program
from .scan import SCAN

_made: WeakKeyDictionary[Program, Program] = WeakKeyDictionary()


class _Tangent(Program):
    """It has no tangent of its own, as the formulas' rules stop at the second order."""


def _along(routine: Routine, *inputs: Expr) -> list[Expr]:
    a, p = routine.arguments, routine.parameters
    points = [*inputs[:a], *inputs[2 * a : 2 * a + p]]
    moves = [*inputs[a : 2 * a], *inputs[2 * a + p : 2 * (a + p)]]
    values = routine.traced([*points, *inputs[2 * (a + p) :]])
    totals = [lift(0)] * len(values)
    for x, move in zip(points, moves, strict=True):
        totals = [t + move * s for t, s in zip(totals, derivatives(values, x), strict=True)]
    return differentiable([*values, *totals])


@cache
def _tangent_routine(routine: Routine) -> Routine:
    counts = 2 * routine.arguments, 2 * routine.parameters, routine.constants, routine.tables
    return Routine(
        f"tangent of {routine.name}", partial(_along, routine), *counts, 2 * routine.outputs
    )


def _carried(y: Expr, factor_move: Expr, x_move: Expr) -> Expr:
    return factor_move * y + x_move


def tangent(program: Program) -> Program:
    """Return the program whose columns, parameters and outputs are each followed by their moves."""
    if isinstance(program, _Tangent):
        raise NotImplementedError("bayesvine's ops have no third derivatives.")
    if program not in _made:
        _made[program] = _Tangent(_tangent_circuit(program.circuit), program.fill)
    return _made[program]


def _tangent_circuit(circuit: Circuit) -> Circuit:
    d, p, bounds = circuit.columns, circuit.parameters, list(map(tuple, circuit.bounds))
    both = Circuit([*bounds[:d], *[ANY] * d], [*bounds[d:], *[ANY] * p])
    values, moves = {j: j for j in range(d)}, {j: d + j for j in range(d)}
    for call in circuit.live()[0]:
        at, along = ([own[wire] for wire in call.arguments] for own in (values, moves))
        if call.routine == SCAN:
            y = both.scan(*at)
            (news,) = both.call(Routine("carried", _carried, 3), [y, along[1], along[0]])
            found: tuple[int, ...] = y, both.scan(news, at[1])
        else:
            parameters = [*call.parameters, *(p + k for k in call.parameters)]
            routine = _tangent_routine(call.routine)
            found = both.call(routine, at + along, parameters, call.constants, call.tables)
        values.update(zip(call.outputs, found, strict=False))
        moves.update(zip(call.outputs, found[len(call.outputs) :], strict=True))
    for own in values, moves:
        for terms in circuit.outputs:
            both.output(*(own[wire] for wire in terms))
    return both
