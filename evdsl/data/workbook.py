"""Excel workbooks. fastexcel gives the values; what it leaves out is taken from the sheet's XML."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import polars as pl

from evdsl.data.grid import Grid, tidy
from evdsl.data.headers import ROWS_SEARCHED, find_header
from evdsl.data.memory import cell_text, column_of, unplaced
from evdsl.diagnostics import Span, SpecError
from evdsl.limits import require_bytes

_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?")
# A moment within this time of the calendar's start is a duration or a clock time, not a date.
_LONGEST_DURATION = timedelta(days=60)
# Roughly the memory that reading one cell takes.
_BYTES_PER_CELL = 100
# Excel's built-in number formats for percentages.
_PERCENT_FORMATS = {"9", "10"}


@dataclass
class _Sheet:
    """The extent of a sheet, and the cells that fastexcel misreads: for each, its reading and the correct text."""

    last_row: int = -1
    columns: set[int] = field(default_factory=set)
    changes: dict[tuple[int, int], tuple[str, str]] = field(default_factory=dict)


def read_workbook(
    content: bytes, path: Path, span: Span | None, wanted: Sequence[str], every_sheet: bool = False
) -> Grid:
    """The first visible sheet with the most `wanted` columns, or `every_sheet` with the same header as that one."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        require_bytes(sum(part.file_size for part in archive.infolist()), f"unpacked, `{path}`", span)
        # This also fails where a part is larger than it says.
        if archive.testzip():
            raise ValueError("a part is damaged")
        sheets = _surveyed(archive, path, span)
        book = fastexcel.read_excel(content)
        day_zero = _day_zero(archive)
        tops = {name: _rows(book, name, day_zero, ROWS_SEARCHED) for name in sheets}
        found = {
            name: find_header([top.get(k, []) for k in range(ROWS_SEARCHED)], wanted) for name, top in tops.items()
        }
        name = max(found, key=lambda name: (found[name][0] >= 0, found[name][1][0]))
        header = tops[name].get(found[name][0])
        alike = [other for other in sheets if every_sheet and tops[other].get(found[other][0]) == header] or [name]
        contents = {other: _rows(book, other, day_zero) for other in alike}
        for other, rows in contents.items():
            _restore_hidden_meanings(rows, sheets[other])
    except BaseException as error:  # The readers raise many kinds for a damaged file, and Rust panics are no Exception.
        if isinstance(error, KeyboardInterrupt | SystemExit | MemoryError | SpecError):
            raise
        raise SpecError(
            f"`{path}` can't be read as an .xlsx workbook",
            span,
            "if it is an archive, unpack it; if it is a spreadsheet, save it as .xlsx without a password, or as CSV",
        ) from None
    start = found[name][0]
    if start < 0:
        raise SpecError(f"`{path}` is empty", span, "its first row must name the columns")
    kept = [
        (sheet, k)
        for sheet, rows in contents.items()
        for k in sorted(rows)
        if k > found[sheet][0] and any(map(tidy, rows[k]))
    ]
    header = list(map(tidy, contents[name][start]))
    columns = [column_of([contents[sheet][k][position] for sheet, k in kept]) for position in range(len(header))]
    several = len(contents) > 1
    grid = unplaced(f"`{path}`" if several else f"sheet `{name}` of `{path}`", header, columns, len(kept))
    return replace(grid, row_name=lambda row: f"row {kept[row][1] + 1}" + f" of sheet `{kept[row][0]}`" * several)


def _rows(book: fastexcel.ExcelReader, name: str, day_zero: datetime, count: int | None = None) -> dict[int, list[str]]:
    """The rows that hold anything, by their positions, each from the sheet's first used column."""
    # As strings, numbers are rounded to nine decimals; as floats, `007` is 7. So both are read.
    texts, numbers = (
        book.load_sheet(name, header_row=None, skip_rows=0, n_rows=count, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    if not texts.width:
        return {}
    filled = texts.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    return {
        position: [_cell(text, number, day_zero) for text, number in zip(*row)]
        for position, *row in zip(filled.arg_true(), texts.filter(filled).rows(), numbers.filter(filled).rows())
    }


def _day_zero(archive: zipfile.ZipFile) -> datetime:
    settings = _elements(archive, "xl/workbook.xml", "{*}workbookPr")
    return (
        datetime(1904, 1, 1)
        if any(one.get("date1904") in ("1", "true") for one in settings)
        else datetime(1899, 12, 31)
    )


def _cell(text: str | None, number: float | None, day_zero: datetime) -> str:
    if text is None:
        return ""
    if number is not None and f"{number:.9f}".rstrip("0").rstrip(".") == text:
        return cell_text(number) if abs(number) < 2**53 or not text.isdecimal() else text
    if _DATE_AND_TIME.fullmatch(text):
        # Clock times and durations are stored as moments just after the calendar's start.
        elapsed = datetime.fromisoformat(text) - day_zero
        if elapsed >= _LONGEST_DURATION:
            return text.removesuffix(" 00:00:00")
        if (seconds := elapsed.total_seconds()) >= 0:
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


def _surveyed(archive: zipfile.ZipFile, path: Path, span: Span | None) -> dict[str, _Sheet]:
    formats = _PERCENT_FORMATS | {
        style.get("numFmtId")
        for style in _elements(archive, "xl/styles.xml", "{*}numFmts/*")
        if "%" in re.sub(r'"[^"]*"|\\.', "", style.get("formatCode", ""))
    }
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/*")
    percent = {str(number) for number, style in enumerate(styles) if style.get("numFmtId") in formats}
    sheets = {name: _survey(archive, part, percent) for name, part in _visible_sheets(archive).items()}
    for name, sheet in sheets.items():
        # fastexcel stores the empty cells between the used ones too.
        height = sheet.last_row + 1
        width = max(sheet.columns, default=0) - min(sheet.columns, default=0) + 1
        subject = f"with cells across {height:,} rows and {width:,} columns, sheet `{name}` of `{path}`"
        require_bytes(height * width * _BYTES_PER_CELL, subject, span)
    return sheets


def _survey(archive: zipfile.ZipFile, part: str, percent: set[str]) -> _Sheet:
    sheet = _Sheet()
    for row, column, cell in _cells(archive, part):
        value = cell.findtext("{*}v")
        kind = cell.get("t", "n")
        if value or (value is not None and kind == "str") or cell.find("{*}is") is not None:
            sheet.columns.add(column)
            sheet.last_row = max(sheet.last_row, row)
        if kind == "e":
            sheet.changes[row, column] = "", value or "#ERROR"
        elif not value and kind == "n" and cell.find("{*}f") is not None:
            sheet.changes[row, column] = "", "#UNCALCULATED"
        elif value and kind == "n" and cell.get("s") in percent:
            sheet.changes[row, column] = cell_text(float(value)), f"{float(value) * 100:.14e} %"
    return sheet


def _restore_hidden_meanings(rows: dict[int, list[str]], sheet: _Sheet) -> None:
    """Put back errors and formulas without a result, which would pass as empty, and the % of percentages."""
    first = min(sheet.columns, default=0)
    width = len(next(iter(rows.values()), ()))
    for (row, column), (before, text) in sheet.changes.items():
        if 0 <= column - first < width:
            cells = rows.setdefault(row, [""] * width)
            if cells[column - first] != before:
                raise ValueError("the sheet's two readings disagree")
            cells[column - first] = text


def _cells(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = -1
    for _, element in ElementTree.iterparse(archive.open(part)):
        if element.tag.rpartition("}")[2] == "row":
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")[::-1]
                number = sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(letters))
                column = number - 1 if letters else column + 1
                yield row, column, cell
            element.clear()
