"""Share independent work among threads."""

import sys
import timeit
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import numba

from .checks import check_count

_QUICK = 3e-4  # seconds; quicker tasks lose more to the GIL than threads gain

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """Return ``threads``, or by default Numba's setting: every core, or NUMBA_NUM_THREADS."""
    if threads is None:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return check_count(threads, "threads", least=1)


def can_start_python() -> bool:
    """Tell whether ``sys.executable`` is an interpreter, and not an application that holds one."""
    return bool(sys.executable) and not getattr(sys, "frozen", False)


def thread_map(
    function: Callable[[Item], Result], items: Collection[Item], threads: int | None
) -> list[Result]:
    """Apply ``function`` to each item and return the results in order."""
    workers = min(thread_count(threads), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    # A pool that outlived the call would be dead in a forked child, such as PyMC's chains.
    with ThreadPoolExecutor(workers) as pool:
        context = copy_context()
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def useful_threads(task: Callable[[], object], threads: int | None) -> int | None:
    """Return ``threads``; by default one if the task that they would share is very quick."""
    quick = threads is None and min(timeit.repeat(task, number=1, repeat=3)) < _QUICK
    return 1 if quick else threads
