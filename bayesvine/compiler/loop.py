"""The loop over rows that surrounds a kernel's formulas."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .emitter import LANES, VECTOR, WORD, Emitter, eager_arguments, used_arguments
from .expression import Expr, node, settle, walk

# Where a kernel finds an input or puts an output.
ROW = "row"  # in the workspace, a value for each row
TOTAL = "total"  # in the workspace, a running total for each lane
SCALAR = "scalar"  # in the workspace, one value for all rows
CONSTANT = "constant"  # among the program's constants, one value
TABLE = "table"  # among the program's constants, an array

_NO_LANE = ir.Constant(ir.VectorType(ir.IntType(1), LANES), None)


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
    _Loop(builder, trace, work, ports).write(rows, fixed)


class _Loop:
    def __init__(self, builder: Any, trace: Trace, work: Any, ports: Any) -> None:
        self.builder, self.work, self.emitter = builder, work, Emitter(builder)
        offsets = (builder.load(builder.gep(ports, [WORD(k)])) for k in itertools.count())
        self.sources = {value: next(offsets) for value in trace.inputs}
        self.targets = [[(kind, next(offsets)) for kind, _ in group] for group in trace.groups]
        self.wanted = [builder.icmp_signed(">=", group[0][1], WORD(0)) for group in self.targets]
        groups = [[value for _, value in group] for group in trace.groups]
        self.quick, self.careful = ([settle(g, way) for g in groups] for way in (False, True))
        self.troubles = [_troubles(group) for group in groups]

    def write(self, rows: Any, fixed: Any) -> None:
        b, emitter = self.builder, self.emitter
        for value, offset in self.sources.items():
            if not value.varying:
                address = b.gep(self.work if value.data[0] == SCALAR else fixed, [offset])
                emitter.known[value] = address if value.data[0] == TABLE else b.load(address)
        results = itertools.chain(*self.quick, *self.troubles)
        emitter.compute(v for v in walk(results, used_arguments) if not v.varying)

        with cgutils.for_range_slice(b, WORD(0), rows, WORD(LANES)) as (self.row, _):
            for value, offset in self.sources.items():
                if value.varying:
                    emitter.known[value] = b.load(self._place(value.data[0], offset), align=8)
            common = emitter.known
            masks = self._quick_pass(common)
            if any(self.troubles):
                emitter.known = dict(common)
                self._careful_pass(masks)

    def _place(self, kind: str, offset: Any) -> Any:
        b = self.builder
        start = b.add(offset, self.row) if kind == ROW else offset
        return b.bitcast(b.gep(self.work, [start]), VECTOR.as_pointer())

    def _quick_pass(self, common: dict[Expr, Any]) -> list[Any]:
        """Store the wanted groups, and return for each the lanes that need the careful way."""
        b, emitter = self.builder, self.emitter
        masks = [cgutils.alloca_once_value(b, _NO_LANE) for _ in self.quick]
        groups = [[*g, *troubles] for g, troubles in zip(self.quick, self.troubles, strict=True)]
        shared: dict[frozenset[int], dict[Expr, Any]] = {}
        for users, values in _sections(groups, common):
            emitter.known = dict(common)
            for others, computed in shared.items():
                if others > users:
                    emitter.known.update(computed)
            needed, before = reduce(b.or_, (self.wanted[k] for k in sorted(users))), b.block
            with b.if_then(needed):
                emitter.compute(values)
                if len(users) == 1:
                    (k,) = users
                    for value, target in zip(self.quick[k], self.targets[k], strict=True):
                        b.store(emitter.vector(value), self._place(*target), align=8)
                    b.store(
                        reduce(b.or_, map(emitter.vector, self.troubles[k]), _NO_LANE), masks[k]
                    )
                after = b.block
            if len(users) > 1:
                shared[users] = {v: _merge(b, emitter.known[v], after, before) for v in values}
        return [b.load(mask) for mask in masks]

    def _careful_pass(self, masks: list[Any]) -> None:
        b, emitter = self.builder, self.emitter
        with b.if_then(emitter.any(reduce(b.or_, masks)), likely=False):
            for mask, values, targets in zip(masks, self.careful, self.targets, strict=True):
                vectors = [emitter.vector(value) for value in values]
                with b.if_then(emitter.any(mask)):
                    for vector, target in zip(vectors, targets, strict=True):
                        place = self._place(*target)
                        b.store(b.select(mask, vector, b.load(place, align=8)), place, align=8)


def _troubles(group: Sequence[Expr]) -> list[Expr]:
    reached = walk(group, lambda e: () if e.op == "either" else e.args)
    return list({value.args[0]: None for value in reached if value.op == "either"})


def _sections(
    groups: Sequence[Sequence[Expr]], known: dict[Expr, Any]
) -> list[tuple[frozenset[int], list[Expr]]]:
    """Sort the work by the groups of outputs that need it, the most widely shared first."""
    users: dict[Expr, set[int]] = defaultdict(set)
    for k, group in enumerate(groups):
        for value in walk(group, eager_arguments):
            if value not in known and not value.bound:
                users[value].add(k)
    sections: dict[frozenset[int], list[Expr]] = {frozenset([k]): [] for k in range(len(groups))}
    for value, needing in users.items():
        sections.setdefault(frozenset(needing), []).append(value)
    return sorted(sections.items(), key=lambda section: -len(section[0]))


def _merge(builder: Any, value: Any, computed: Any, skipped: Any) -> Any:
    if isinstance(value, list):
        return [_merge(builder, part, computed, skipped) for part in value]
    merged = builder.phi(value.type)
    merged.add_incoming(value, computed)
    merged.add_incoming(ir.Constant(value.type, ir.Undefined), skipped)
    return merged
