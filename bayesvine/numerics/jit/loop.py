"""The loop over rows that surrounds a kernel's formulas."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .emitter import LANES, VECTOR, WORD, Emitter, eager_arguments, used_arguments
from .expression import Expr, node, walk

# Where a kernel finds an input or puts an output.
ROW = "row"  # in the workspace, a value for each row
TOTAL = "total"  # in the workspace, a running total for each lane
SCALAR = "scalar"  # in the workspace, one value for all rows
CONSTANT = "constant"  # among the program's constants, one value
TABLE = "table"  # among the program's constants, an array


def placeholder(kind: str, position: int) -> Expr:
    """Stand for a kernel's input while it is traced."""
    return node("row" if kind in (ROW, TOTAL) else "uniform", data=(kind, position))


@dataclass(frozen=True)
class Trace:
    """A kernel's formulas.

    Its ports are the inputs, then the members of each group of outputs. A caller skips a group,
    and all the work that only it needs, by giving its first port a negative offset.
    """

    inputs: Sequence[Expr]
    groups: Sequence[Sequence[tuple[str, Expr]]]


def write_loop(builder: Any, trace: Trace, rows: Any, work: Any, fixed: Any, ports: Any) -> None:
    """Write the body of ``kernel(rows, work, constants, ports)``."""
    emitter = Emitter(builder)
    offsets = (builder.load(builder.gep(ports, [WORD(k)])) for k in range(2**16))
    sources = {value: next(offsets) for value in trace.inputs}
    targets = [[next(offsets) for _ in group] for group in trace.groups]
    wanted = [builder.icmp_signed(">=", group[0], WORD(0)) for group in targets]

    for value, offset in sources.items():
        if not value.varying:
            address = builder.gep(work if value.data[0] == SCALAR else fixed, [offset])
            emitter.known[value] = address if value.data[0] == TABLE else builder.load(address)
    results = [value for group in trace.groups for _, value in group]
    emitter.compute(v for v in walk(results, used_arguments) if not v.varying)

    with cgutils.for_range_slice(builder, WORD(0), rows, WORD(LANES)) as (row, _):

        def place(kind: str, offset: Any) -> Any:
            start = builder.add(offset, row) if kind == ROW else offset
            return builder.bitcast(builder.gep(work, [start]), VECTOR.as_pointer())

        for value, offset in sources.items():
            if value.varying:
                emitter.known[value] = builder.load(place(value.data[0], offset), align=8)

        common = emitter.known
        shared: dict[frozenset[int], dict[Expr, Any]] = {}
        for users, values in _sections(trace, common):
            emitter.known = dict(common)
            for others, computed in shared.items():
                if others > users:
                    emitter.known.update(computed)
            needed = cgutils.false_bit
            for user in sorted(users):
                needed = builder.or_(needed, wanted[user])
            before = builder.block
            with builder.if_then(needed):
                emitter.compute(values)
                if len(users) == 1:
                    (user,) = users
                    for (kind, value), offset in zip(trace.groups[user], targets[user], strict=True):
                        builder.store(emitter.vector(value), place(kind, offset), align=8)
                after = builder.block
            if len(users) > 1:
                shared[users] = {v: _merge(builder, emitter.known[v], after, before) for v in values}


def _sections(trace: Trace, known: dict[Expr, Any]) -> list[tuple[frozenset[int], list[Expr]]]:
    """Sort the work by the groups of outputs that need it, the most widely shared first."""
    users: dict[Expr, set[int]] = defaultdict(set)
    for k, group in enumerate(trace.groups):
        for value in walk((v for _, v in group), eager_arguments):
            if value not in known and not value.bound:
                users[value].add(k)
    sections: dict[frozenset[int], list[Expr]] = {
        frozenset([k]): [] for k in range(len(trace.groups))
    }
    for value, groups in users.items():
        sections.setdefault(frozenset(groups), []).append(value)
    return sorted(sections.items(), key=lambda section: -len(section[0]))


def _merge(builder: Any, value: Any, computed: Any, skipped: Any) -> Any:
    if isinstance(value, list):
        return [_merge(builder, part, computed, skipped) for part in value]
    merged = builder.phi(value.type)
    merged.add_incoming(value, computed)
    merged.add_incoming(ir.Constant(value.type, ir.Undefined), skipped)
    return merged
