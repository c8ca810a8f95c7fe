"""Room for deep recursion while a call of the API runs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Enough for the deepest nesting that `limits` allows, and for long chains of names that build on each other.
_DEPTH = 20_000
_lock = threading.Lock()
_limits_found: list[int] = []


@contextmanager
def deep_stack() -> Iterator[None]:
    """The limit belongs to the whole process, so the last call to end restores what the first one found."""
    with _lock:
        _limits_found.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_limits_found[-1], _DEPTH))
    try:
        yield
    finally:
        with _lock:
            found = _limits_found.pop()
            if not _limits_found and sys.getrecursionlimit() == _DEPTH:
                sys.setrecursionlimit(found)
