"""Keeps the parser's tables and the library's syntax trees between runs, in the user's cache folder.

A file is used only if it is the user's own, no one else may write to it, and its digest fits both its content and what
that was made from. Otherwise the value is made anew. Loading builds data alone, and calls none but the listed classes.
"""

from __future__ import annotations

import hashlib
import io
import os
import pickle
import stat
import sys
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# Files that were written longer ago are mostly those of earlier versions, and are removed.
_KEPT_SECONDS = 30 * 24 * 3600
_SUFFIX = ".cache"


def cached(
    made_from: Iterable[str], make: Callable[[], T], classes: Collection[type] = (), outside: object = NotImplemented
) -> T:
    """The value of `make`, which must depend only on the texts that it is `made_from`.

    It may hold instances of the `classes`, and the object `outside`, which is not stored but put back in its places.
    """
    key = hashlib.sha256("\0".join([sys.version, *made_from]).encode("utf-8", "surrogatepass")).digest()
    try:
        path = _folder() / f"{key.hex()[:32]}{_SUFFIX}"
    except RuntimeError:  # There is no home folder.
        return make()
    with suppress(OSError, pickle.UnpicklingError):
        found: T = _Reader(io.BytesIO(_read(path, key)), classes, outside).load()
        return found
    value = make()
    with suppress(OSError):
        content = io.BytesIO()
        _Writer(content, outside).dump(value)
        _write(path, key, content.getvalue())
    return value


def _folder() -> Path:
    # The XDG standard says to ignore a relative path.
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (chosen if chosen.is_absolute() else Path.home() / ".cache") / "evdsl"


def _read(path: Path, key: bytes) -> bytes:
    # Opening a named pipe would wait for ever.
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NONBLOCK", 0))) as file:
        facts = os.fstat(file.fileno())
        is_private = os.name != "posix" or (facts.st_uid == os.geteuid() and not facts.st_mode & 0o022)
        if not (stat.S_ISREG(facts.st_mode) and is_private):
            raise PermissionError(path)
        digest, content = file.read(len(key)), file.read()
    if digest != hashlib.sha256(key + content).digest():
        raise pickle.UnpicklingError("damaged")
    return content


def _write(path: Path, key: bytes, content: bytes) -> None:
    """Whole or not at all, as other runs may be reading."""
    from tempfile import mkstemp

    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    descriptor, draft = mkstemp(_SUFFIX, dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(hashlib.sha256(key + content).digest() + content)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
    for other in path.parent.glob(f"*{_SUFFIX}"):
        if other.lstat().st_mtime < time.time() - _KEPT_SECONDS:
            other.unlink()


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, outside: object) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._outside = outside

    def reducer_override(self, item: Any) -> Any:
        return (_outside, ()) if item is self._outside else NotImplemented


def _outside() -> None:
    """Stands in a file for the object that is not stored."""


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, classes: Collection[type], outside: object) -> None:
        super().__init__(file)
        self._known: dict[tuple[str, str], Any] = {(one.__module__, one.__name__): one for one in classes}
        self._known[__name__, _outside.__name__] = lambda: outside

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in self._known:
            raise pickle.UnpicklingError(f"{module}.{name} has no place in the cache")
        return self._known[module, name]
