"""The compiled loop that takes a program through its data, one block of rows at a time.

A program is data, so this loop, and any PyTensor graph around it, is the same for every vine.
Its code is a header, the keys of its kernels, the offsets of its results, and then its steps.
A step is its own length, the number of its kernel, and an offset for each port.

Where scans join the rows, a gradient takes the blocks from the last to the first. The steps then
begin with SCOUTING numbers of code, for an earlier pass that notes what the scans carry into each
block.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..support.arrays import Floats
from .emitter import DOUBLE, LANES, WORD
from .kernel import DIRECTORY_SIZE, DIRECTORY_SYMBOL
from .sources import cached_jit

BLOCK, STRIDE, WORKSPACE, KERNELS, RESULTS, COLUMNS, PARAMETERS, PER_ROW, TOTALS, ZERO = range(10)
SCANS, SCOUTING, HEADER = 10, 11, 12

# The workspace holds the parameters and the totals of their gradient, what the scans carry forward
# and backward, and then slots of STRIDE numbers from ZERO on: zeros, the columns, parameters that
# vary by row, the seeds, and scratch.
# The constants begin with the lower and the upper bounds of the columns and the parameters.

_FILLER = 0.5  # stands in for rows that are missing or out of bounds, whose results are unused


@intrinsic
def _directory(context: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = builder.module.globals.get(DIRECTORY_SYMBOL)
        if table is None:
            kind = ir.ArrayType(WORD, 2 * DIRECTORY_SIZE)
            table = ir.GlobalVariable(builder.module, kind, DIRECTORY_SYMBOL)
        return builder.load(builder.gep(table, [WORD(0), args[0]]))

    return types.int64(types.int64), generate


@intrinsic
def _call(context: Any, address: Any, rows: Any, work: Any, fixed: Any, ports: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [DOUBLE.as_pointer(), DOUBLE.as_pointer(), WORD.as_pointer()]
        kind = ir.FunctionType(ir.VoidType(), [WORD, *pointers])
        passed = [builder.inttoptr(a, p) for a, p in zip(args[2:], pointers, strict=True)]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *passed])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), generate


def _input(dtype: Any, ndim: int, layout: str) -> Any:
    return types.Array(dtype, ndim, layout, readonly=True)


_SIGNATURE = types.void(
    _input(types.int64, 1, "C"),
    _input(types.float64, 1, "C"),
    *[_input(types.float64, 2, "A")] * 3,
    types.float64,
    types.float64[:, :],
    types.float64[::1],
)


@cache
def prepare() -> None:
    """Compile `execute` for its one signature. Whatever loads a program does, and no import."""
    execute.compile(_SIGNATURE)
    execute.disable_compile()


@cached_jit(nogil=True, error_model="numpy")
def execute(
    code: NDArray[np.int64],
    constants: Floats,
    columns: Floats,
    parameters: Floats,
    seeds: Floats,
    fill: float,
    results: Floats,
    totals: Floats,
) -> None:
    """Run a program. ``results`` may be ``columns`` itself.

    A row with anything out of bounds gets ``fill`` as its values, and a gradient of zero.
    ``seeds`` has a column for each value if the program also computes gradients, or else none.
    """
    n, d = columns.shape
    count = parameters.shape[1]
    per_row, block, stride = code[PER_ROW], code[BLOCK], code[STRIDE]
    if d != code[COLUMNS] or count != code[PARAMETERS]:
        raise ValueError("The number of columns or of parameters does not match the copula.")
    if parameters.shape[0] != (n if per_row else 1) or seeds.shape[0] != n:
        raise ValueError("Parameters must be one vector, or one vector for each row of the data.")

    addresses = np.zeros(code[KERNELS], dtype=np.int64)
    for k in range(len(addresses)):
        entry = 0
        while _directory(entry) != code[HEADER + k]:
            if _directory(entry) == 0:
                raise RuntimeError("A kernel of this program was not loaded in this process.")
            entry += 2
        addresses[k] = _directory(entry + 1)
    first_result = HEADER + code[KERNELS]
    first_step = first_result + code[RESULTS]
    values = seeds.shape[1] or code[RESULTS]

    memory = np.empty(code[WORKSPACE] + 8)
    work = memory[-np.int64(memory.ctypes.data) % 64 // 8 :]
    work[: code[ZERO] + stride] = 0.0
    upper = d + count
    usable = True
    if not per_row:
        for k in range(count):
            work[k] = parameters[0, k]
            usable &= constants[d + k] <= work[k] <= constants[upper + d + k]
    valid = np.empty(block, dtype=np.bool_)
    loaded = d + count * per_row

    blocks = (n + block - 1) // block
    scouted = max(blocks - 1, 0) if code[SCOUTING] else 0
    carried = work[code[TOTALS] + count * LANES :][: code[SCANS]]
    entering = np.zeros((scouted + 1, len(carried)))

    for turn in range(scouted + blocks):
        scouting, number = turn < scouted, turn
        if scouted and not scouting:
            number = 2 * scouted - turn
            for k in range(len(carried)):
                carried[k] = entering[number, k]
        start = number * block
        rows = min(block, n - start)
        padded = (rows + LANES - 1) // LANES * LANES
        valid[:] = usable
        for j in range(loaded + seeds.shape[1]):
            slot = work[code[ZERO] + (1 + j) * stride :]
            if j < loaded:
                source = columns[start:, j] if j < d else parameters[start:, j - d]
                low, high = constants[j], constants[upper + j]
                for i in range(rows):
                    slot[i] = source[i]
                    if not low <= source[i] <= high:
                        slot[i], valid[i] = min(max(_FILLER, low), high), False
                slot[rows:padded] = slot[0]
            else:
                for i in range(rows):
                    slot[i] = seeds[start + i, j - loaded] if valid[i] else 0.0
                slot[rows:padded] = 0.0

        middle = first_step + code[SCOUTING]
        step, end = (first_step, middle) if scouting else (middle, len(code))
        while usable and step < end:
            ports = code.ctypes.data + 8 * (step + 2)
            _call(addresses[code[step + 1]], padded, work.ctypes.data, constants.ctypes.data, ports)
            step += code[step]
        if scouting:
            for k in range(len(carried)):
                entering[number + 1, k] = carried[k]
            continue

        for j in range(code[RESULTS]):
            slot = work[code[first_result + j] :]
            otherwise = fill if j < values else 0.0
            for i in range(rows):
                results[start + i, j] = slot[i] if valid[i] else otherwise

    for k in range(len(totals)):
        total = 0.0
        for i in range(LANES):
            total += work[code[TOTALS] + k * LANES + i]
        totals[k] = total


@cached_jit(nogil=True, error_model="numpy")
def execute_each(
    code: NDArray[np.int64],
    constants: Floats,
    columns: Floats,
    parameters: Floats,
    fill: float,
    results: Floats,
) -> None:
    """Run a program under each row of parameters. The rows of data lie along the last axes."""
    seeds, unused = np.empty((columns.shape[2], 0)), np.empty(0)
    for k in range(len(parameters)):
        table = columns[k % len(columns)].T
        execute(code, constants, table, parameters[k : k + 1], seeds, fill, results[k].T, unused)
