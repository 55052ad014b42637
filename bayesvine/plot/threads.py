"""Draw from any number of threads. Matplotlib's settings and pyplot's figures are the process's."""

import threading
from collections.abc import Callable
from functools import wraps

from ..support.filters import Arguments, Result, filters_kept

_lock = threading.RLock()


def one_at_a_time(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function that uses Matplotlib wait until no other thread's does."""

    @wraps(draw)
    def alone(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with filters_kept, _lock:
            return draw(*args, **kwargs)

    return alone
