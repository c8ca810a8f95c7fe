"""Running a solver on another thread, so that Python's signal handlers can run meanwhile."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from evdsl.ir.backend import Limits

T = TypeVar("T")
_POLL_SECONDS, _GRACE_SECONDS, _EXIT_SECONDS = 0.05, 1.5, 60
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
# Threads are used again, as solvers keep state for each thread that has ever called them.
_idle: SimpleQueue[_Jobs] = SimpleQueue()


def _serve(jobs: _Jobs) -> None:
    while True:
        _do(jobs, *jobs.get())


def _do(jobs: _Jobs, work: Callable[[], T], result: Future[T]) -> None:
    try:
        value = work()
    except BaseException as error:  # A panic in a solver written in Rust is no `Exception`.
        _idle.put(jobs)
        result.set_exception(error)
    else:
        _idle.put(jobs)
        result.set_result(value)


def hold_exit_for(abandoned: Future[Any]) -> None:
    """Python aborts if it shuts down under a solver that is still at work, so let its exit wait a while."""
    threading.Thread(target=wait, args=([abandoned], _EXIT_SECONDS), name="exit guard", daemon=False).start()


def run_watched(
    work: Callable[[], T],
    limits: Limits,
    interrupt: Callable[[], None] = lambda: None,
    report: Callable[[], None] = lambda: None,
) -> T | None:
    """None if the work outlasts its limits and ignores `interrupt`. It is then left to itself."""
    try:
        jobs = _idle.get_nowait()
    except Empty:
        jobs = SimpleQueue()
        threading.Thread(target=_serve, args=(jobs,), name="solver", daemon=True).start()
    result: Future[T] = Future()
    jobs.put((work, result))
    try:
        while not wait([result], _POLL_SECONDS).done and not limits.over:
            report()
    finally:
        # Asked again and again, since a solver that has not yet begun forgets it.
        patience = time.monotonic() + _GRACE_SECONDS
        while not result.done() and time.monotonic() < patience:
            interrupt()
            wait([result], _POLL_SECONDS)
    if not result.done():
        hold_exit_for(result)
    report()
    return result.result() if result.done() else None
