"""The one step of a circuit that joins rows: y[t + 1] = factor[t] * y[t] + x[t], from y[0] = 0.

It runs row by row between the vector kernels. Its last port is the number that it carries from one
block of rows to the next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from .kernel import SIGNATURE, Kernel, Routine
from .sources import cached_cfunc

SCAN = Routine("scan", NotImplemented, arguments=2)


def _forward(rows: int, work: Any, fixed: Any, ports: Any) -> None:
    x, factor, y, carry = ports[0], ports[1], ports[2], ports[3]
    state = work[carry]
    for i in range(rows):
        work[y + i] = state
        state = work[factor + i] * state + work[x + i]
    work[carry] = state


def _backward(rows: int, work: Any, fixed: Any, ports: Any) -> None:
    factor, y, by_y, carry = ports[0], ports[1], ports[2], ports[7]
    old_x, old_factor, by_x, by_factor = ports[3], ports[4], ports[5], ports[6]
    later = work[carry]
    for i in range(rows - 1, -1, -1):
        work[by_x + i] = work[old_x + i] + later
        work[by_factor + i] = work[old_factor + i] + later * work[y + i]
        later = work[factor + i] * later + work[by_y + i]
    work[carry] = later


@dataclass(frozen=True)
class Scan(Kernel):
    """The recursion, or its step of the chain rule, which goes from the last row to the first."""

    backward: bool

    def order(self) -> None:
        """Leave it to Numba, in this process."""

    def address(self) -> int:
        return _compiled(_backward if self.backward else _forward).address


@cache  # which keeps the code alive
def _compiled(step: Callable[..., None]) -> Any:
    return cached_cfunc(step, SIGNATURE, fastmath={"contract"})
