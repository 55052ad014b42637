"""Run independent tasks here or on an executor, with the same results."""

import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager
from functools import cache
from multiprocessing import parent_process
from typing import TypeVar

from threadpoolctl import OpenBLASController, ThreadpoolController

from .display import counted
from .messages import warn, working
from .settings import SharedSetting
from .threads import can_start_python, thread_count

_MOST_HELPERS = 8  # each takes some 300 MB

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    executor: Executor | None,
    label: str,
    progress: bool,
) -> Generator[tuple[int, Result]]:
    """Yield each item's position and result, as they finish.

    What the executor loses, as when a worker dies, is done in this process afterwards.
    """
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor()  # type: ignore[union-attr]
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, or a Dask client.")
    left = dict(enumerate(items))
    reason: object = None
    futures: dict[Future[Result], int] = {}
    with working(label, len(items), progress) as advance:
        try:
            for position, item in left.items():
                if executor is None:
                    break
                try:
                    futures[executor.submit(_on_one_thread, function, item)] = position
                except Exception as error:  # each kind of pool has its own for being closed
                    reason = error
                    break
            for future in as_completed(futures):
                if future.cancelled() or future.exception() is not None:
                    reason = "cancelled" if future.cancelled() else future.exception()
                    continue
                del left[futures[future]]
                advance()
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()
        for count, (position, item) in enumerate(left.items()):
            result = _on_one_thread(function, item)  # a fault of the task itself is raised here
            if reason is not None and not count:
                lost = f"The executor lost {counted(len(left), 'task')} ({reason!r:.200})."
                warn(f"{lost} They are run in this process, with the same results.", RuntimeWarning)
            advance()
            yield position, result


def map_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    executor: Executor | None,
    label: str,
    progress: bool,
) -> list[Result]:
    """Return the results in order."""
    results = dict(run_tasks(function, items, executor, label, progress))
    return [results[position] for position in range(len(items))]


@contextmanager
def helper_processes() -> Iterator[Executor | None]:
    """Yield a process for each core; or None, in a task that is sharing the cores already."""
    alone = threading.current_thread() is threading.main_thread() and not parent_process()
    if not (alone and can_start_python() and (count := min(thread_count(None), _MOST_HELPERS)) > 1):
        yield None
        return
    # Unlike the standard library's, its processes do not run the user's script again.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - it has a BLAS of its own

    return ThreadpoolController()


@contextmanager
def _limit_blas() -> Iterator[None]:
    # From version 3.8, threadpoolctl ignores all threads but the one that set a limit, until that
    # lets go. Here another thread may be the one to lift it.
    let_go = getattr(OpenBLASController, "clear_controlling_thread", lambda: None)
    limit = _controller().limit(limits=1, user_api="blas")
    let_go()
    try:
        yield
    finally:
        limit.restore_original_limits()
        let_go()


# While it holds, BLAS neither competes for cores nor sums in another order.
one_blas_thread = SharedSetting(_limit_blas)


def _on_one_thread(function: Callable[[Item], Result], item: Item) -> Result:
    with one_blas_thread():
        return function(item)
