"""Excel workbooks. fastexcel gives the values; what it leaves out is taken from the sheet's XML."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import fastexcel

from evdsl.data.grid import Grid, tidy
from evdsl.data.headers import ROWS_SEARCHED, find_header
from evdsl.data.memory import cell_text, column_of, unplaced
from evdsl.diagnostics import Span, SpecError

_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?")
_DAY_ZERO = datetime(1899, 12, 31)
_PERCENT_FORMATS = {"9", "10"}


def read_workbook(data: bytes, path: Path, span: Span | None, wanted: Sequence[str]) -> Grid:
    """The first visible sheet with the most `wanted` columns."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        parts, book = _visible_sheets(archive), fastexcel.read_excel(data)
        found = {name: find_header(_rows(book, name, ROWS_SEARCHED), wanted) for name in parts}
        name = max(found, key=lambda name: (found[name][0] >= 0, found[name][1][0]))
        rows = _rows(book, name)
        _restore_hidden_meanings(rows, archive, parts[name])
    except BaseException as error:  # The readers raise many kinds for a damaged file, and Rust panics are no Exception.
        if isinstance(error, KeyboardInterrupt | SystemExit | MemoryError):
            raise
        raise SpecError(
            f"`{path}` can't be read as an .xlsx workbook",
            span,
            "if it is an archive, unpack it; if it is a spreadsheet, save it as .xlsx without a password, or as CSV",
        ) from None
    start = found[name][0]
    if start < 0:
        raise SpecError(f"`{path}` is empty", span, "its first row must name the columns")
    kept = [k for k in range(start + 1, len(rows)) if any(map(tidy, rows[k]))]
    columns = [column_of([rows[k][position] for k in kept]) for position in range(len(rows[start]))]
    grid = unplaced(f"sheet `{name}` of `{path}`", list(map(tidy, rows[start])), columns, len(kept))
    return replace(grid, row_name=lambda row: f"row {kept[row] + 1}")


def _rows(book: fastexcel.ExcelReader, name: str, count: int | None = None) -> list[list[str]]:
    """Cells from the first row and the first used column."""
    # As strings, numbers are rounded to nine decimals; as floats, `007` is 7. So both are read.
    texts, numbers = (
        book.load_sheet(name, header_row=None, skip_rows=0, n_rows=count, dtypes=kind).to_polars().rows()
        for kind in ("string", "float")
    )
    return [list(map(_cell, *pair)) for pair in zip(texts, numbers)]


def _cell(text: str | None, number: float | None) -> str:
    if text is None:
        return ""
    if number is not None and f"{number:.9f}".rstrip("0").rstrip(".") == text:
        return cell_text(number) if abs(number) < 2**53 or not text.isdecimal() else text
    if _DATE_AND_TIME.fullmatch(text):
        if text >= "1900-03":
            return text.removesuffix(" 00:00:00")
        # Clock times and durations are stored as moments just after the calendar's start.
        seconds = (datetime.fromisoformat(text) - _DAY_ZERO).total_seconds()
        if seconds >= 0:
            clock = f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}"
            return clock + (f":{seconds % 60:06.3f}".removesuffix(".000") if seconds % 60 else "")
    return text


def _elements(archive: zipfile.ZipFile, part: str, path: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(part)).findall(path) if part in archive.namelist() else []


def _visible_sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's part of the archive, by its name."""
    targets = {link.get("Id"): link.get("Target", "") for link in _elements(archive, "xl/_rels/workbook.xml.rels", "*")}
    return {
        sheet.attrib["name"]: posixpath.join("xl", targets[value]).lstrip("/")
        for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/*")
        for key, value in sheet.items()
        if key.endswith("}id") and sheet.get("state", "visible") == "visible" and "chartsheets/" not in targets[value]
    }


def _restore_hidden_meanings(rows: list[list[str]], archive: zipfile.ZipFile, part: str) -> None:
    """Put back errors and formulas without a result, which would pass as empty, and the % of percentages."""
    formats = _PERCENT_FORMATS | {
        style.get("numFmtId")
        for style in _elements(archive, "xl/styles.xml", "{*}numFmts/*")
        if "%" in re.sub(r'"[^"]*"|\\.', "", style.get("formatCode", ""))
    }
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/*")
    percent = {str(number) for number, style in enumerate(styles) if style.get("numFmtId") in formats}
    changes, used = {}, set()
    for row, column, cell in _cells(archive, part):
        value, kind = cell.findtext("{*}v"), cell.get("t", "n")
        if value or (value is not None and kind == "str") or cell.find("{*}is") is not None:
            used.add(column)
        if kind == "e":
            changes[row, column] = "", value or "#ERROR"
        elif not value and kind == "n" and cell.find("{*}f") is not None:
            changes[row, column] = "", "#UNCALCULATED"
        elif value and kind == "n" and cell.get("s") in percent:
            changes[row, column] = cell_text(float(value)), f"{float(value) * 100:.14e} %"
    first = min(used, default=0)
    for (row, column), (before, text) in changes.items():
        if rows and 0 <= column - first < len(rows[0]):
            rows.extend([""] * len(rows[0]) for _ in range(row + 1 - len(rows)))
            if rows[row][column - first] != before:
                raise ValueError("the sheet's two readings disagree")
            rows[row][column - first] = text


def _cells(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = -1
    for _, element in ElementTree.iterparse(archive.open(part)):
        if element.tag.rpartition("}")[2] == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")[::-1]
                number = sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(letters))
                column = number - 1 if letters else column + 1
                yield row, column, cell
            element.clear()
