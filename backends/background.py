"""Running a solver on another thread, so that Python's signal handlers can run meanwhile."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from evdsl.ir.backend import Limits

T = TypeVar("T")
_POLL_SECONDS, _GRACE_SECONDS = 0.05, 1.5


def run_watched(work: Callable[[], T], limits: Limits, interrupt: Callable[[], None] = lambda: None) -> T | None:
    """None if the work outlasts its limits and ignores `interrupt`. It is then left to itself."""
    result: Future[T] = Future()

    def serve() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=serve, name="solver", daemon=True).start()
    while not wait([result], _POLL_SECONDS).done and not limits.over:
        pass
    if not result.done():
        interrupt()
    return result.result() if wait([result], _GRACE_SECONDS).done else None
