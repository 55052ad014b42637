"""Warnings, and progress on standard error."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parents[1])
_PATIENCE = 2.0  # seconds of work before progress is shown
Heard = tuple[str, type[Warning]]
_showing = threading.Lock()
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_recorded: ContextVar[tuple[list[Heard], ...]] = ContextVar("recorded", default=())
_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


class ConvergenceWarning(UserWarning):
    """An optimiser or a sampler has not converged, or an estimate lies on a boundary."""


class DataWarning(UserWarning):
    """The data were used as asked, but something about them deserves a look."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line."""
    message = _wording.get()(message)
    for record in _recorded.get():
        record.append((message, category))
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def unused(argument: str, reason: str) -> None:
    """Say that an argument changes nothing. To refuse it would break programs that pass it."""
    warn(f"{argument} has no effect {reason}. Leave it out.", DataWarning)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, for the caller to report."""
    messages: list[str] = []
    token, outer = _collected.set(messages), _recorded.set(())
    try:
        yield messages
    finally:
        _recorded.reset(outer)
        _collected.reset(token)


@contextmanager
def recording() -> Iterator[list[Heard]]:
    """Keep a copy of this thread's warnings, which are still issued."""
    heard: list[Heard] = []
    token = _recorded.set((*_recorded.get(), heard))
    try:
        yield heard
    finally:
        _recorded.reset(token)


@contextmanager
def rewording(wording: Callable[[str], str]) -> Iterator[None]:
    """Put this thread's warnings and refusals into the terms of another interface."""
    token = _wording.set(wording)
    try:
        yield
    except ValueError as error:
        if type(error) is ValueError:
            error.args = (wording(str(error)),)
        raise
    finally:
        _wording.reset(token)


@contextmanager
def working(task: str, total: int | None, show: bool = True) -> Iterator[Callable[[], None]]:
    """Show a task once it has run for a while. Call what this yields after each step.

    A terminal gets a bar, and a log or a notebook one line. Inner tasks stay quiet.
    """
    if not show or not _showing.acquire(blocking=False):
        yield lambda: None
        return
    bar = _Bar(task, total)
    timer = threading.Timer(_PATIENCE, bar.start)
    timer.daemon = True
    try:
        timer.start()
        yield bar.advance
    finally:
        timer.cancel()
        timer.join()
        bar.stop()
        _showing.release()


class _Bar:
    def __init__(self, task: str, total: int | None) -> None:
        self.task, self.total, self.done = task, total, 0
        self.live: Any = None

    def start(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        if not console.is_interactive:
            console.print(f"{self.task}...", markup=False, highlight=False, soft_wrap=True)
            return
        live = Progress(
            console=console, transient=True, redirect_stdout=False, redirect_stderr=False
        )
        live.add_task(self.task, total=self.total, completed=self.done)
        live.start()
        self.live = live

    def advance(self) -> None:
        self.done += 1
        if self.live is not None:
            self.live.update(self.live.task_ids[0], completed=self.done)

    def stop(self) -> None:
        if self.live is not None:
            self.live.stop()
