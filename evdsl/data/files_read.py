"""A record of the files that some work reads, with which the same work can be done where those files are not."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from evdsl.diagnostics import Span, SpecError

# By the path as it was asked for.
Files = dict[str, bytes]
_current: ContextVar[tuple[Files, bool] | None] = ContextVar("files", default=None)


@contextmanager
def recording(sent: Mapping[str, bytes] | None = None) -> Iterator[Files]:
    """Yield the files read so far. With `sent`, files come from there and never from the disk."""
    files = dict(sent or {})
    token = _current.set((files, sent is not None))
    try:
        yield files
    finally:
        _current.reset(token)


def fetched(path: Path, span: Span | None, from_disk: Callable[[Path, Span | None], bytes]) -> bytes:
    current = _current.get()
    if current is None:
        return from_disk(path, span)
    files, sealed = current
    if str(path) not in files:
        if sealed:
            raise SpecError(f"`{path}` is not among the files that were sent to this worker", span)
        files[str(path)] = from_disk(path, span)
    return files[str(path)]
