"""Keep the process's warning filters safe from work in several threads.

``warnings.catch_warnings`` swaps the filters of every thread, and where two such blocks overlap,
the later one to end puts back the other's. So this package has none, and it clears up after those
in pandas, Numba, xarray and Matplotlib.
"""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NOTHING = re.compile("(?!)")
_SWAPPED = "filters", "showwarning", "_showwarnmsg_impl"  # by catch_warnings


class _ThreadPattern(threading.local):
    """A filter's pattern, which matches nothing in any thread but the one that sets ``match``."""

    # The interpreter walks the filters without a lock, so matching must not run Python code.
    match: Any = _NOTHING.match
    pattern = _NOTHING.pattern

    def __reduce__(self) -> Any:  # other libraries send the filters to their workers
        return re.compile, (self.pattern,)


@contextmanager
def ignoring(message: str = "", *categories: type[Warning]) -> Iterator[None]:
    """Ignore warnings that start with a pattern, in this thread alone."""
    pattern, filters = _ThreadPattern(), _filters()
    pattern.match = re.compile(message).match
    entries = [("ignore", pattern, category, None, 0) for category in categories or [Warning]]
    filters[:0] = entries
    try:
        yield
    finally:
        del pattern.match  # in case a library has kept a copy of the filters
        for entry in entries:
            for held in filters, _filters():
                with suppress(ValueError):
                    held.remove(entry)


def _filters() -> list[Any]:
    return vars(warnings)["filters"]


class _Keeper:
    """Notes the filters when work starts, and mends them once overlapping threads have all left."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._threads: set[int] = set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._found = {name: vars(warnings).get(name) for name in _SWAPPED}
                self._entries, self._threads = list(_filters()), set()
            self._holders += 1
            self._threads.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            # A user's own changes are made in the same list, and stay.
            swapped = _filters() is not self._found["filters"]
            if swapped and not self._holders and len(self._threads) > 1:
                vars(warnings).update(self._found)
                warnings.resetwarnings()  # which also makes modules forget what they have ignored
                _filters().extend(self._entries)


filters_kept = _Keeper()


def keeping_filters(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function that users may run in several threads at once."""

    @wraps(function)
    def kept(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with filters_kept:
            return function(*args, **kwargs)

    return kept
