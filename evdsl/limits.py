"""How large a spec may be. Each limit lies well above real use, and an environment variable moves it."""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from evdsl.diagnostics import Span, SpecError

DEFAULTS = {
    "SIZE": 100_000_000,
    "NESTING": 150,
    "DEPTH": 40,
    "INSTANCES": 10_000,
    "SPEC_BYTES": 20_000_000,
    "FILE_BYTES": 2_000_000_000,
}
# Enough for the deepest NESTING, and for long chains of names that build on each other.
_RECURSION = 20_000
_stack_lock = threading.Lock()
_recursion_limits: list[int] = []


class TooLarge(SpecError):
    def locate(self, span: Span) -> None:
        """Give a place to a refusal from code that knows none."""
        self.diagnostics = tuple(
            fault if fault.span else replace(fault, span=span).for_user() for fault in self.diagnostics
        )


def limit(name: str) -> int:
    text = os.environ.get(f"EVDSL_MAX_{name}")
    try:
        return DEFAULTS[name] if text is None else int(float(text))
    except (ValueError, OverflowError):
        raise SpecError(f"EVDSL_MAX_{name} is a number, not `{text}`") from None


def refusal(name: str, message: str, span: Span | None, remedy: str) -> TooLarge:
    return TooLarge(f"{message}; the limit is {limit(name):,}", span, f"{remedy}, or raise EVDSL_MAX_{name}")


def require_size(count: float, span: Span | None) -> None:
    """Refuse before the memory is spent."""
    if count > limit("SIZE"):
        raise refusal("SIZE", f"this is too large: it has {int(count):,} entries", span, "use smaller or sparser sets")


def require_bytes(count: int, subject: str, span: Span | None) -> None:
    """For a data file, as it is stored or as it would be unpacked."""
    if count > limit("FILE_BYTES"):
        message = f"{subject} is too large: it takes {count:,} bytes"
        raise refusal("FILE_BYTES", message, span, "keep only the rows and columns that you need")


@contextmanager
def no_collections() -> Iterator[None]:
    """Pause the garbage collector, which would take most of the time while a large tree or Model grows."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def deep_stack() -> Iterator[None]:
    """Raise Python's recursion limit while a call of the API runs.

    The limit belongs to the whole process, so the last call to end restores what the first one found.
    """
    with _stack_lock:
        _recursion_limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_recursion_limits[-1], _RECURSION))
    try:
        yield
    finally:
        with _stack_lock:
            found = _recursion_limits.pop()
            if not _recursion_limits and sys.getrecursionlimit() == _RECURSION:
                sys.setrecursionlimit(found)
