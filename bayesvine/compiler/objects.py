"""Keep kernels' machine code on disk, have other processes make it, and load it into this one."""

import atexit
import hashlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
from numba.core import codegen, config

from ..support.threads import can_start_python, thread_count
from . import backend

_MOST_WORKERS = 7  # one process writes their jobs, and cannot keep more of them busy


@cache
def _processor() -> tuple[str, str]:
    """Return its name and features, as Numba's settings have them."""
    features = config.CPU_FEATURES
    features = codegen.get_host_cpu_features() if features is None else features
    return config.CPU_NAME or llvm.get_host_cpu_name(), features


@cache
def _folder() -> str:
    """Return the first that can be written to, of the places where Numba would keep code."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    beside = os.path.join(os.path.dirname(__file__), "__pycache__")
    for parent in filter(None, (config.CACHE_DIR, beside, home)):
        with suppress(OSError):
            os.makedirs(folder := os.path.join(parent, "bayesvine-kernels"), exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return _temporary()


def _temporary() -> str:
    folder, owner = tempfile.mkdtemp(prefix="bayesvine-"), os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    return folder


def symbol_for(description: str) -> str:
    """Name a function after all that its machine code depends on."""
    text = f"{description} {_processor()} {llvmlite.__version__} {llvm.get_process_triple()}"
    return f"kernel_{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def is_stored(symbol: str) -> bool:
    """Tell whether a function's machine code is on disk."""
    return os.path.exists(os.path.join(_folder(), symbol))


class Workshop:
    """Jobs that wait in a folder, for other processes or for this one, whichever comes first.

    LLVM holds a lock, so threads would not help. A worker that fails costs only time.
    """

    def __init__(self) -> None:
        self._jobs: dict[str, str] = {}
        self._workers: list[subprocess.Popen[bytes]] = []
        self._numbers, self._place = itertools.count(), ""

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._jobs

    def post(self, symbol: str, text: str) -> None:
        """Offer a job to the workers, and start one if a core is free."""
        with suppress(OSError):
            if not self._place:
                self._place = _temporary()
                atexit.register(self._stop, os.getpid())
            job = os.path.join(self._place, f"{next(self._numbers):08}-{symbol}.ll")
            with open(f"{job}.draft", "w", encoding="utf-8") as file:
                file.write(text)
            os.rename(f"{job}.draft", job)
            self._jobs[symbol] = job
            if len(self._running()) < min(thread_count(None) - 1, _MOST_WORKERS):
                self._start()

    def _running(self) -> list[Any]:
        self._workers = [worker for worker in self._workers if worker.poll() is None]
        return self._workers

    def _start(self) -> None:
        if not can_start_python():
            return
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [sys.executable, "-P", backend.__file__, self._place, _folder(), *_processor()]
        self._workers.append(subprocess.Popen(command, **quiet))

    def _stop(self, owner: int) -> None:
        for worker in self._running() if os.getpid() == owner else ():
            worker.kill()
            worker.wait()

    def _make(self, symbol: str, text: str) -> bytes:
        code = backend.machine_code(text, *_processor())
        backend.store(os.path.join(_folder(), symbol), code)
        return code

    def code(self, symbol: str, write: Callable[[], str]) -> bytes:
        """Return a function's machine code: from disk, from a worker, or made now."""
        path, job = os.path.join(_folder(), symbol), self._jobs.pop(symbol, None)
        if job and (text := backend.claim(job)) is not None:
            return self._make(symbol, text)
        while job and not os.path.exists(path) and self._running():
            time.sleep(0.005)
        return backend.fetch(path) or self._make(symbol, write())


@cache
def _engine() -> Any:
    machine = backend.target_machine(*_processor())
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def link(symbol: str, code: bytes) -> int:
    """Load machine code, and return its function's address."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol)
