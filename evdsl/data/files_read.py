"""Record the files that a run reads, so that they can be sent to a worker which has no access to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from evdsl.diagnostics import Span, SpecError

# By the path as it was asked for.
Files = dict[str, bytes]


@dataclass
class Record:
    """The files read so far. `sent` replaces the disk if given, and `lacking` lists the files that it did not hold."""

    sent: Mapping[str, bytes] | None
    files: Files = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)


_current: ContextVar[Record | None] = ContextVar("record", default=None)


@contextmanager
def recording(sent: Mapping[str, bytes] | None = None) -> Iterator[Record]:
    """Record every file that is read inside the block. With `sent`, files come from there and never from the disk."""
    record = Record(sent)
    token = _current.set(record)
    try:
        yield record
    finally:
        _current.reset(token)


def fetched(path: Path, span: Span | None, from_disk: Callable[[Path, Span | None], bytes]) -> bytes:
    """A file's content, by way of the active record if there is one."""
    record = _current.get()
    name = str(path)
    if record is None:
        return from_disk(path, span)
    if record.sent is not None and name not in record.sent:
        record.lacking.append(name)
        raise SpecError(f"file not found: `{path}`", span)
    if name not in record.files:
        record.files[name] = from_disk(path, span) if record.sent is None else record.sent[name]
    return record.files[name]
