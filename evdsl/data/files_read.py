"""Record the files that a run reads, so that they can be sent to a worker which has no access to them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from evdsl.diagnostics import Span, SpecError

# By the path as it was asked for, on the machine that has the files.
Files = dict[str, bytes]
# Joined to a folder on Linux, a path that starts with a drive or a server doesn't replace that folder.
_BEFORE_WINDOWS_ROOT = re.compile(r".*/(?=[A-Za-z]:[\\/]|\\\\)")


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
    if record is None:
        return from_disk(path, span)
    name = str(path)
    if record.sent is not None and name not in record.sent:
        sent_as = {_portable(key): key for key in record.sent}.get(_portable(name))
        if sent_as is None:
            record.lacking += dict.fromkeys((name, _portable(name)))
            raise SpecError(f"file not found: `{path}`", span)
        name = sent_as
    if name not in record.files:
        record.files[name] = from_disk(path, span) if record.sent is None else record.sent[name]
    return record.files[name]


def on_a_worker() -> bool:
    """Whether files come from what was sent, so that the disk says nothing about them."""
    record = _current.get()
    return record is not None and record.sent is not None


def folder_of(path: Path) -> Path:
    """The folder that a file's own paths are relative to."""
    return (Path(_portable(str(path))) if on_a_worker() else path).parent


def _portable(name: str) -> str:
    """One spelling of a path, whether Windows or another system wrote it or joined its parts."""
    return str(PurePosixPath(_BEFORE_WINDOWS_ROOT.sub("", name, count=1).replace("\\", "/")))
