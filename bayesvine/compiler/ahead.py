"""Have another core compile one of Numba's functions, which this process then finds on disk."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from glob import escape, glob
from typing import Any

import numba

from ..support.threads import can_start_python, thread_count

_HELPER = """
import importlib, pickle, sys
sys.path[:], module, name, kinds = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(pickle.loads(kinds))
"""
_PATIENCE = 60  # seconds, after which a helper is taken to have failed


class Ahead:
    """A `cached_jit` function, with arguments like those that it will get."""

    def __init__(self, function: Any, *examples: Any) -> None:
        self._function, self._examples = function, examples
        self._lock, self._started = threading.Lock(), False
        self._helper: subprocess.Popen[bytes] | None = None

    @property
    def _kinds(self) -> tuple[Any, ...]:
        return tuple(map(numba.typeof, self._examples))

    def start(self) -> None:
        """Start a helper, if the function is not on disk and a core is spare."""
        with self._lock, suppress(OSError):  # a helper that fails costs only time
            first, self._started, own = not self._started, True, self._function
            if not (first and thread_count(None) > 1 and can_start_python()):
                return
            if own.signatures or glob(f"{escape(own.stats.cache_path)}/*{own.__qualname__}*"):
                return
            quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _HELPER], stdin=subprocess.PIPE, **quiet
            )
            self._helper, owner = helper, os.getpid()
            atexit.register(lambda: self._finish(0) if os.getpid() == owner else None)
            assert helper.stdin is not None
            with helper.stdin as pipe:
                pickle.dump(
                    (sys.path, own.__module__, own.__name__, pickle.dumps(self._kinds)), pipe
                )

    def _finish(self, patience: float) -> None:
        if (helper := self._helper) is not None:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(patience)
            helper.kill()
            helper.wait()
            self._helper = None

    def ready(self) -> Any:
        """Return the function, from disk or compiled now, once any helper has finished."""
        if not self._function.signatures:
            self._finish(_PATIENCE)
            self._function.compile(self._kinds)
        return self._function
