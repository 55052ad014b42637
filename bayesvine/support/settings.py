"""Change a setting of the whole process for a while, from any number of threads."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from .filters import filters_kept


class SharedSetting:
    """A change that the first to enter makes, and the last to leave undoes.

    Contexts that each restore what they found would, where they overlap, restore each other's.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._stack = change, ExitStack()
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._stack.enter_context(self._change())
            self._holders += 1
        try:
            with filters_kept:
                yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._stack.close()


@contextmanager
def _collector_off() -> Iterator[None]:
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


# Compilers make millions of objects, among which searches for cycles take a fifth of their time.
collector_paused = SharedSetting(_collector_off)
