"""The files of a GTFS feed, in a zip or a folder, and their columns."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from evdsl.data import delimited, headers
from evdsl.data.files_read import on_a_worker
from evdsl.data.grid import Grid
from evdsl.data.numbers import hours_on_clock
from evdsl.data.sheet import ColumnSpec, TableSpec
from evdsl.data.text import decode_leniently, read_bytes
from evdsl.data.values import interpret
from evdsl.diagnostics import Span, SpecError
from evdsl.ir.arrays import Array, Bools, Floats, Ints
from evdsl.library import sources
from evdsl.library.depot.grids import fault_at, texts_of
from evdsl.limits import TooLarge, require_bytes

_FILES = ("agency", "calendar", "calendar_dates", "frequencies", "routes", "shapes", "stop_times", "stops", "trips")
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
# No trip starts or ends later than this, in hours from the start of its service day.
LATEST = 7 * 24


@dataclass(frozen=True)
class Sheet:
    """One file of a feed. A column that is not `required` and is absent has only empty cells."""

    grid: Grid
    span: Span

    def _position(self, name: str, required: bool = True) -> int | None:
        found = headers.positions(self.grid.header, name)
        if len(found) > 1 or (required and not found):
            problem = "more than one" if found else "no"
            raise SpecError(f"{self.grid.name} has {problem} column `{name}`", self.grid.place(-1, 0))
        return found[0] if found else None

    def distinct(self, name: str, required: bool = True) -> tuple[list[str], Ints]:
        position = self._position(name, required)
        return ([""], np.zeros(self.grid.size, np.int64)) if position is None else texts_of(self.grid, position)

    def texts(self, name: str, required: bool = True) -> Array:
        texts, rows = self.distinct(name, required)
        return np.array(texts, object)[rows]

    def numbers(self, name: str) -> Floats:
        """With NaN for an empty cell."""
        self._position(name)
        table = interpret(self.grid, TableSpec(name, self.span, (), (ColumnSpec(name, self.span),)))
        return sources.numbers(table.columns[name])

    def filled_numbers(self, name: str) -> Floats:
        values = self.numbers(name)
        self.refuse_empty(np.isnan(values), name)
        return values

    def converted(self, name: str, convert: Callable[[str], float | None], problem: str, help: str = "") -> Floats:
        """Each cell as `convert` reads it, with NaN for an empty one. A cell that it gives None for is an error."""
        texts, rows = self.distinct(name)
        values = [convert(text) if text else np.nan for text in texts]
        self.refuse(np.array([value is None for value in values], bool)[rows], name, problem, help)
        return np.array(values, float)[rows]

    def seconds(self, name: str) -> Floats:
        return self.converted(name, _seconds, "is not a time of the service day", "write it as `08:30:00`")

    def index(self, name: str) -> dict[str, int]:
        """The row of each id."""
        ids = self.texts(name)
        self.refuse_empty(ids == "", name)
        rows = {text: row for row, text in reversed(list(enumerate(ids.tolist())))}
        self.refuse(self.rows_in(name, rows) != np.arange(len(ids)), name, f"is the `{name}` of an earlier row too")
        return rows

    def rows_in(self, name: str, index: Mapping[str, int], required: bool = True) -> Ints:
        """What each cell refers to, or -1."""
        texts, rows = self.distinct(name, required)
        return np.array([index.get(text, -1) for text in texts], np.int64)[rows]

    def refuse(self, faulty: Bools, name: str, problem: str, help: str = "") -> None:
        if faulty.any():
            raise fault_at(self.grid, int(faulty.argmax()), self._position(name) or 0, problem, help)

    def refuse_empty(self, empty: Bools, name: str) -> None:
        if empty.any():
            raise SpecError(f"`{name}` is empty", self.grid.place(int(empty.argmax()), self._position(name) or 0))


def _seconds(text: str) -> float | None:
    hours = hours_on_clock(text) if len(text) < 30 else None
    return round(hours * 3600) if hours is not None and 0 <= hours <= LATEST else None


@dataclass(frozen=True)
class Feed:
    """`content` gives a file's bytes from its name, or None if the feed lacks it."""

    path: Path
    span: Span
    content: Callable[[str], bytes | None]

    def optional(self, name: str, *wanted: str) -> Sheet | None:
        """A file that has rows. `wanted` are headings to know its header by."""
        content = self.content(f"{name}.txt")
        source, legacy = decode_leniently(content or b"", self.path / f"{name}.txt")
        if not source.text.strip():
            return None
        grid = replace(delimited.split(source, wanted), legacy=legacy)
        return Sheet(grid, self.span) if grid.size else None

    def sheet(self, name: str, *wanted: str) -> Sheet:
        if (sheet := self.optional(name, *wanted)) is None:
            raise SpecError(f"the feed `{self.path}` has no `{name}.txt`, or no rows in it")
        return sheet


def feed_at(path: Path | None, span: Span) -> Feed | None:
    """The feed in a zip or a folder, or None for any other file."""
    if path is None:
        return None
    if _in_folder(path, "trips.txt") is not None if on_a_worker() else _is_folder(path):
        return Feed(path, span, lambda name: _in_folder(path, name))
    content = read_bytes(path)
    if not content.startswith(b"PK"):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _ZIP_FAULTS:
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            raise _damaged(path) from None
        return None
    # A workbook is a zip too.
    if {"[Content_Types].xml", "mimetype"} & {*archive.namelist()}:
        return None
    entries = _entries(archive.infolist(), path)
    require_bytes(sum(entry.file_size for entry in entries.values()), f"unpacked, `{path}`", None)
    return Feed(path, span, lambda name: _unpacked(archive, entries[name], path) if name in entries else None)


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _in_folder(folder: Path, name: str) -> bytes | None:
    try:
        return read_bytes(folder / name)
    except TooLarge:
        raise
    except SpecError:
        if not on_a_worker() and (folder / name).exists():
            raise
        return None


def _entries(listed: Sequence[zipfile.ZipInfo], path: Path) -> dict[str, zipfile.ZipInfo]:
    """The feed's files by name. They may lie in a folder of the zip."""
    places = {PurePosixPath(entry.filename.replace("\\", "/").lower()): entry for entry in listed}
    folders = sorted(place.parent for place in places if place.name == "trips.txt")
    if len(folders) != 1:
        found = f"one in each of `{folders[0]}` and `{folders[1]}`" if folders else "none"
        hint = "unpack it, and name the feed's own zip or folder"
        raise SpecError(f"a GTFS feed has one `trips.txt`, but `{path}` has {found}", None, hint)
    wanted = (folders[0] / f"{name}.txt" for name in _FILES)
    return {place.name: places[place] for place in wanted if place in places}


def _unpacked(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path) -> bytes:
    # The other methods can't be stopped at the size that the zip declares.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
        raise SpecError(f"`{path}` is encrypted, or packed in an unusual way", None, "unpack it, and name the folder")
    try:
        with archive.open(entry) as file:
            return file.read(entry.file_size + 1)
    except _ZIP_FAULTS:
        raise _damaged(path) from None


def _damaged(path: Path) -> SpecError:
    return SpecError(f"`{path}` is a damaged zip file", None, "fetch it again")
