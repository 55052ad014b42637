"""LLVM instructions for traced formulas.

Rows are held in explicit vectors. Numba's own loop vectoriser gives up on formulas of this size,
differently in each release, and cannot vectorise a root search or a rarely taken branch.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .expression import Expr, walk

# Two AVX-512 registers or four AVX2 ones: independent chains hide the latency of polynomials.
LANES = 16

DOUBLE, WORD, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
VECTOR = ir.VectorType(DOUBLE, LANES)

_FUSE = ("contract",)
_ROOT_HALF = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]


def eager_arguments(value: Expr) -> tuple[Expr, ...]:
    """List the arguments that are always computed before ``value``."""
    return value.args[::2] if value.op == "rarely" else used_arguments(value)


def used_arguments(value: Expr) -> tuple[Expr, ...]:
    """List the arguments that ``value`` may read."""
    return value.args[:1] if value.op == "rule" else value.args


class _Repeated(ir.Value):  # type: ignore[misc]
    """A vector of one constant, which llvmlite would write out lane by lane, at each use."""

    def __init__(self, constant: Any, count: int) -> None:
        self.type = ir.VectorType(constant.type, count)
        self._text = f"<{', '.join([str(constant)] * count)}>"

    def get_reference(self) -> str:
        return self._text

    def __str__(self) -> str:
        return f"{self.type} {self._text}"


def _filled(like: Any, element: Any, number: float) -> Any:
    constant = ir.Constant(element, number)
    vector = isinstance(like.type, ir.VectorType)
    return _Repeated(constant, like.type.count) if vector else constant


@cache
def _spreading(element: Any, count: int) -> tuple[Any, Any]:
    """Return an empty vector, and the mask that copies its first lane to all."""
    mask = ir.Constant(ir.VectorType(INDEX, count), None)
    return ir.Constant(ir.VectorType(element, count), ir.Undefined), mask


class Emitter:
    """Writes instructions at a builder's position and remembers which values exist there."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder
        self.known: dict[Expr, Any] = {}

    def value(self, root: Expr) -> Any:
        """Compute ``root``: a scalar if it is the same for every row, or else a vector."""
        self.compute([root])
        return self.known[root]

    def vector(self, root: Expr) -> Any:
        """Compute ``root`` as a vector."""
        return self.spread(self.value(root))

    def compute(self, roots: Iterable[Expr], outside: frozenset[int] = frozenset()) -> None:
        """Compute ``roots``, or all of them that does not depend on the loops in ``outside``."""
        for current in walk(roots, self._pending):
            if current not in self.known and not current.bound & outside:
                self.known[current] = self._instruction(current)

    def spread(self, value: Any, count: int = LANES) -> Any:
        """Repeat a scalar in every lane."""
        if isinstance(value.type, ir.VectorType):
            return value
        if isinstance(value, ir.Constant):
            return _Repeated(value, count)
        blank, mask = _spreading(value.type, count)
        first = self.builder.insert_element(blank, value, INDEX(0))
        return self.builder.shuffle_vector(first, blank, mask)

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Forget afterwards what was computed in a branch or a loop's body."""
        outer, self.known = self.known, dict(self.known)
        yield
        self.known = outer

    def _pending(self, value: Expr) -> tuple[Expr, ...]:
        return () if value in self.known or value.op in ("loop", "sum") else eager_arguments(value)

    def _instruction(self, value: Expr) -> Any:
        if value.op == "constant":
            return DOUBLE(value.data)
        if value.op in ("rule", "held", "watched"):
            return self.known[value.args[0]]
        if value.op == "item":
            return self.known[value.args[0]][value.data]
        if value.op in ("rarely", "loop", "sum", "polynomials", "lookup", "libm", "foreign"):
            return getattr(self, f"_{value.op}")(value)
        args = [self.known[a] for a in value.args]
        if any(isinstance(a.type, ir.VectorType) for a in args):
            args = [self.spread(a) for a in args]
        return self._arithmetic(value.op, *args)

    def _arithmetic(self, op: str, x: Any, *rest: Any) -> Any:
        b = self.builder
        match op:
            case "add" | "sub" | "mul":
                return getattr(b, f"f{op}")(x, *rest, flags=_FUSE)
            case "reciprocal":
                return b.fdiv(_filled(x, DOUBLE, 1.0), x)
            case "neg":
                return b.fneg(x)
            case "<" | "<=" | "==":
                return b.fcmp_ordered(op, x, *rest)
            case "and" | "or":
                return getattr(b, f"{op}_")(x, *rest)
            case "where":
                return b.select(x, *rest)
            case "sqrt" | "floor" | "abs":
                suffix = f"v{LANES}f64" if isinstance(x.type, ir.VectorType) else "f64"
                name = f"llvm.{'fabs' if op == 'abs' else op}.{suffix}"
                signature = ir.FunctionType(x.type, [x.type])
                return b.call(cgutils.get_or_insert_function(b.module, signature, name), [x])
            case "polynomial":
                return self._polynomial(x, list(rest))
        return self._bits(op, x)

    def _bits(self, op: str, x: Any) -> Any:
        b = self.builder

        def word(number: int) -> Any:
            return _filled(x, WORD, number)

        bits = b.bitcast(x, word(0).type)
        if op == "power_of_two":  # the low bits of x hold the biased exponent
            return b.bitcast(b.shl(bits, word(52)), x.type)
        # Split x as mantissa * 2**exponent, with the mantissa in [sqrt(1/2), sqrt(2)).
        shifted = b.add(bits, word((1023 << 52) - _ROOT_HALF))
        if op == "mantissa":
            return b.bitcast(b.add(b.and_(shifted, word(2**52 - 1)), word(_ROOT_HALF)), x.type)
        biased = b.bitcast(b.or_(b.lshr(shifted, word(52)), word(0x433 << 52)), x.type)
        return b.fsub(biased, _filled(x, DOUBLE, 2.0**52 + 1023))

    def _fma(self, x: Any, y: Any, z: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(x, y, flags=_FUSE), z, flags=_FUSE)

    def _polynomial(self, x: Any, coefficients: list[Any]) -> Any:
        # Horner's rule on the even and the odd terms halves the chain of dependent steps.
        square = self.builder.fmul(x, x)
        halves = []
        for *lower, total in filter(None, (coefficients[::2], coefficients[1::2])):
            for coefficient in reversed(lower):
                total = self._fma(total, square, coefficient)
            halves.append(total)
        return self._fma(halves[1], x, halves[0]) if halves[1:] else halves[0]

    def _table(self, numbers: list[float]) -> Any:
        content = ir.Constant(ir.ArrayType(DOUBLE, len(numbers)), numbers)
        table = cgutils.global_constant(self.builder, "table", content)
        return self.builder.bitcast(table, DOUBLE.as_pointer())

    def _polynomials(self, value: Expr) -> list[Any]:
        b, x, rows = self.builder, self.known[value.args[0]], value.data
        width = len(rows[0])
        if not isinstance(x.type, ir.VectorType):  # one polynomial to a lane
            kind = ir.VectorType(DOUBLE, width)
            total = self._polynomial(self.spread(x, width), [kind(list(row)) for row in rows])
            return [b.extract_element(total, INDEX(k)) for k in range(width)]
        table = self._table([row[k] for k in range(width) for row in rows])
        results = cgutils.alloca_once(b, VECTOR, size=width)
        with cgutils.for_range(b, WORD(width)) as loop:
            start = b.gep(table, [b.mul(loop.index, WORD(len(rows)))])
            terms = [self.spread(b.load(b.gep(start, [WORD(j)]))) for j in range(len(rows))]
            b.store(self._polynomial(x, terms), b.gep(results, [loop.index]))
        return [b.load(b.gep(results, [WORD(k)])) for k in range(width)]

    def _lookup(self, value: Expr) -> Any:
        b, table = self.builder, self.known[value.args[0]]
        index = b.fptosi(self.vector(value.args[1]), ir.VectorType(INDEX, LANES))
        result = ir.Constant(VECTOR, ir.Undefined)
        for lane in map(INDEX, range(LANES)):
            entry = b.load(b.gep(table, [b.extract_element(index, lane)]))
            result = b.insert_element(result, entry, lane)
        return result

    def _libm(self, value: Expr) -> Any:
        b, x = self.builder, self.known[value.args[0]]
        signature = ir.FunctionType(DOUBLE, [DOUBLE])
        function = cgutils.get_or_insert_function(b.module, signature, value.data)
        if not isinstance(x.type, ir.VectorType):
            return b.call(function, [x])
        for lane in map(INDEX, range(LANES)):
            x = b.insert_element(x, b.call(function, [b.extract_element(x, lane)]), lane)
        return x

    def _foreign(self, value: Expr) -> list[Any]:
        b, (symbol, count) = self.builder, value.data
        arrays = [cgutils.alloca_once(b, VECTOR, size=n) for n in (len(value.args), count)]
        for k, argument in enumerate(value.args):
            b.store(self.vector(argument), b.gep(arrays[0], [WORD(k)]))
        signature = ir.FunctionType(ir.VoidType(), [VECTOR.as_pointer()] * 2)
        b.call(cgutils.get_or_insert_function(b.module, signature, symbol), arrays)
        return [b.load(b.gep(arrays[1], [WORD(k)])) for k in range(count)]

    def any(self, mask: Any) -> Any:
        """Tell whether a condition holds in any lane."""
        packed = self.builder.bitcast(mask, ir.IntType(LANES))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))

    def _rarely(self, value: Expr) -> Any:
        b, (condition, rare, usual) = self.builder, value.args
        mask, fallback = self.vector(condition), self.vector(usual)
        result = cgutils.alloca_once_value(b, fallback)
        with b.if_then(self.any(mask), likely=False), self.scope():
            b.store(b.select(mask, self.vector(rare), fallback), result)
        return b.load(result)

    def _enter(self, loop: Expr) -> list[Expr]:
        """Compute what a loop's body needs from outside it, and list the loop's variables."""
        inside = walk(loop.args, used_arguments)
        self.compute(loop.args, outside=frozenset([loop.data[0]]))
        return [v for v in inside if v.op == "bound" and v.data[0] == loop.data[0]]

    def _sum(self, value: Expr) -> Any:
        b, rule = self.builder, value.data[1]
        variables = self._enter(value)
        points, weights = (self._table(list(column)) for column in zip(*rule, strict=True))
        total = cgutils.alloca_once_value(b, ir.Constant(VECTOR, None))
        with cgutils.for_range(b, WORD(len(rule))) as loop, self.scope():
            point, weight = (self.spread(b.load(b.gep(t, [loop.index]))) for t in (points, weights))
            self.known.update(dict.fromkeys(variables, point))
            b.store(self._fma(weight, self.vector(value.args[0]), b.load(total)), total)
        return b.load(total)

    def _loop(self, value: Expr) -> list[Any]:
        b, size = self.builder, len(value.args) // 2
        variables = self._enter(value)
        state = [cgutils.alloca_once_value(b, self.vector(v)) for v in value.args[:size]]
        active = cgutils.alloca_once_value(b, ir.VectorType(ir.IntType(1), LANES)([1] * LANES))
        with cgutils.for_range(b, WORD(value.data[1])) as loop, self.scope():
            old, going = [b.load(s) for s in state], b.load(active)
            self.known.update({v: old[v.data[1]] for v in variables})
            *new, done = [self.vector(v) for v in value.args[size:]]
            # A finished row stays as it is, so that it does not depend on its neighbours.
            for place, before, after in zip(state, old, new, strict=True):
                b.store(b.select(going, after, before), place)
            going = b.and_(going, b.not_(done))
            b.store(going, active)
            with b.if_then(b.not_(self.any(going))):
                loop.do_break()
        return [b.load(s) for s in state]
