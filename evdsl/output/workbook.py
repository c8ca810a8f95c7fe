"""Tables as the sheets of an Excel workbook. Numbers and times are real ones, and text is never a formula."""

import itertools
import math
import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.times import Stamp
from evdsl.output.atomic import replacing
from evdsl.output.text import is_money

# Excel's limits. It counts text in UTF-16 units, keeps 15 digits of a number, and has no early dates.
MOST_ROWS = 1_048_576
_LONGEST_NAME = 31
_LONGEST_TEXT = 32_767
_LARGEST_INTEGER = 10**15
_FIRST_YEAR = 1901
# A column's width, in characters, follows from its first rows.
_NARROWEST, _WIDEST, _MEASURED_ROWS = 10, 60, 100
_AUTHOR = "evdsl"


@dataclass(frozen=True)
class Bold:
    text: str


@dataclass(frozen=True)
class Amount:
    """A number whose unit is not that of its column."""

    value: float
    unit: str


@dataclass(frozen=True)
class Clock:
    """Seconds since midnight, which may run into the next day."""

    seconds: int


@dataclass(frozen=True)
class Column:
    """Cells are text, numbers, truth values, times, None or one of the classes above."""

    heading: str
    cells: Sequence[object]
    unit: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table gets filters, and headings that stay in view."""

    name: str
    columns: Sequence[Column]
    is_table: bool = True


def require_usable(path: Path, /) -> None:
    """Refuse a path that can't be written, or that holds a file of the user's, without creating anything."""
    try:
        existing = next(folder for folder in path.absolute().parents if folder.exists() or folder.is_symlink())
        tempfile.TemporaryFile(dir=existing).close()
        if path.exists() and not (path.is_file() and (not path.stat().st_size or _is_ours(path))):
            # It may be the spec's own data, or results with the user's notes in them.
            hint = "give -o another name, or delete that file"
            raise SpecError(f"`{path}` was not last saved by evdsl, so it is not overwritten", help=hint)
    except OSError as error:
        raise _unusable(path, error) from error


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            return f"<cp:lastModifiedBy>{_AUTHOR}<".encode() in properties.read(1 << 16)
    except OSError:
        raise
    except Exception:  # A damaged archive raises many kinds.
        return False


def _unusable(path: Path, error: Exception) -> SpecError:
    reason = getattr(error, "strerror", None) or str(error)
    hint = "give -o a file that you can write to, and close it if it is open in a spreadsheet"
    return SpecError(f"can't write results to `{path}`: {reason}", help=hint)


def sheet_names(names: Sequence[str]) -> list[str]:
    """For each name, one that Excel allows and that no other sheet has, whatever the case."""
    # Excel keeps this name for itself.
    taken, chosen = {"history"}, []
    for name in names:
        stem = "".join(one if one.isprintable() and one not in "[]:*?/\\'" else "_" for one in name) or "_"
        endings = itertools.chain([""], (f"-{count}" for count in itertools.count(2)))
        choices = (_shortened(stem, _LONGEST_NAME - len(ending)) + ending for ending in endings)
        chosen.append(next(one for one in choices if one.casefold() not in taken))
        taken.add(chosen[-1].casefold())
    return chosen


def _shortened(text: str, units: int) -> str:
    return text.encode("utf-16-le")[: 2 * units].decode("utf-16-le", "ignore")


def write_workbook(path: Path, sheets: Sequence[Sheet]) -> tuple[Diagnostic, ...]:
    """Write all the sheets or nothing. Returns a warning for each column with text that had to be cut."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import XlsxFileError

    for sheet in sheets:
        if (rows := max(len(column.cells) for column in sheet.columns)) >= MOST_ROWS:
            message = f"can't write `{path}`: `{sheet.name}` has {rows:,} rows, and a sheet holds {MOST_ROWS - 1:,}"
            raise SpecError(message, help="`-o DIR` writes CSV files, which have no such limit")
    require_usable(path)
    try:
        os.makedirs(path.absolute().parent, exist_ok=True)
        with replacing(path) as draft:
            book = Workbook(draft, {"in_memory": True})
            book.set_properties({"author": _AUTHOR})
            writer = _Writer(book)
            names = sheet_names([sheet.name for sheet in sheets])
            warnings = [warning for name, sheet in zip(names, sheets) for warning in writer.add(name, sheet)]
            book.close()
    except (OSError, XlsxFileError) as error:
        raise _unusable(path, error) from error
    return tuple(warnings)


class _Writer:
    def __init__(self, book: Any) -> None:
        self.book = book
        self.bold = book.add_format({"bold": True})
        self.format = cache(lambda pattern: book.add_format({"num_format": pattern}))
        self.money = cache(lambda unit: self.format("#,##0.00") if is_money(unit) else None)

    def add(self, name: str, sheet: Sheet) -> Iterator[Diagnostic]:
        page = self.book.add_worksheet(name)
        for position, column in enumerate(sheet.columns):
            cells = itertools.chain([column.heading and Bold(column.heading)], column.cells)
            cut = sum(self._write(page, row, position, cell, column.unit) for row, cell in enumerate(cells))
            if cut:
                message = f"text in the sheet `{name}` is cut to the {_LONGEST_TEXT:,} characters that a cell holds"
                yield Diagnostic(message, help="`-o DIR` writes all of it")
            texts = [column.heading, *(cell for cell in column.cells[:_MEASURED_ROWS] if isinstance(cell, str))]
            page.set_column(position, position, min(max(_NARROWEST, *map(len, texts)), _WIDEST) + 3)
        if sheet.is_table:
            page.freeze_panes(1, 0)
            page.autofilter(0, 0, len(sheet.columns[0].cells), len(sheet.columns) - 1)

    def _write(self, page: Any, row: int, column: int, cell: object, unit: str) -> bool:
        """Whether the cell had to be cut. XlsxWriter's own `write` would take `=A1` for a formula."""
        if isinstance(cell, Amount):
            return self._write(page, row, column, cell.value, cell.unit)
        match cell:
            case None | "":
                pass
            case bool():
                page.write_boolean(row, column, cell)
            case float():
                if math.isfinite(cell):
                    page.write_number(row, column, cell, self.money(unit))
            case int() if abs(cell) < _LARGEST_INTEGER:
                page.write_number(row, column, cell)
            case Stamp() if cell.moment.year >= _FIRST_YEAR:
                pattern = "yyyy-mm-dd hh:mm" + ":ss" * bool(cell.moment.second)
                page.write_datetime(row, column, cell.moment.replace(tzinfo=None), self.format(pattern))
            case Clock(seconds):
                page.write_number(row, column, seconds / 86_400, self.format("[hh]:mm" + ":ss" * bool(seconds % 60)))
            case _:
                text, style = (cell.text, self.bold) if isinstance(cell, Bold) else (str(cell), None)
                # A lone surrogate has no place in XML.
                return bool(page.write_string(row, column, text.encode(errors="backslashreplace").decode(), style))
        return False
