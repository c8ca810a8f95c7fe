"""Splitting CSV and its relatives into a header and columns of text."""

import csv
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import compress, zip_longest

import numpy as np

from evdsl.data.grid import Grid, RawColumn, TextColumn, tidy
from evdsl.data.headers import ROWS_SEARCHED, find_header
from evdsl.diagnostics import Source, Span, SpecError, counted
from evdsl.ir.arrays import Ints
from evdsl.ir.records import record

# Above this many characters, Polars repays the time that importing it takes.
LARGE = 3_000_000
# How much of a line is tried as the header. It stays below the csv module's limit on a cell.
_LONGEST_HEADER = 100_000
# How far to look for a cell's place in a record with line breaks inside quotes.
_MOST_LINES_IN_RECORD = 200
_SEPARATORS = ",;\t|"
_DECLARED_SEPARATOR = re.compile(r'\s*"?sep=([^\w\n"])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_MARKDOWN_RULE = re.compile(r"\A(.*\n)(?=.*---)[ |:-]+$", re.MULTILINE)
_QUOTED = r' *"(?:[^"]|"")*+" *'
_QUOTE_HELP = 'close the quote; a quote inside a quoted cell is written twice, as `""`'


@record
class _Body:
    """Delimited text that starts with its header, at line `first_line` of `source`."""

    text: str
    separator: str
    source: Source
    first_line: int
    first_column: int

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def span(self, line: int, cell: int) -> Span:
        """The place of a cell of the record that starts `line` lines below the header."""
        record = "\n".join(self.lines[line : line + _MOST_LINES_IN_RECORD])
        mark = re.escape(self.separator)
        pattern = re.compile(rf"(?:{_QUOTED})?[^{mark}\n]*")
        start = end = 0
        for position in range(cell + 1):
            match = pattern.match(record, start)
            assert match
            start, end = match.span()
            if position < cell:
                start = end + record.startswith(self.separator, end)
        text = record[start:end]
        start += len(text) - len(text.lstrip())
        line += record.count("\n", 0, start)
        column = start - record.rfind("\n", 0, start) + (0 if line else self.first_column - 1)
        line += self.first_line
        return Span(self.source, line, column, line, column + max(1, len(text.strip().partition("\n")[0])))


def split(source: Source, wanted: Sequence[str] = (), literal: Span | None = None, text: str | None = None) -> Grid:
    """The table in `source`, or in the `text` between the triple quotes at `literal`.

    The `wanted` column names tell the header from any title above it.
    """
    body = _find_body(source, source.text if text is None else text, wanted, literal)
    header, columns, lines = (len(body.text) > LARGE and _split_with_polars(body)) or _split_with_csv(body)
    return Grid(
        "the table" if literal else f"`{source.name}`",
        [tidy(heading) for heading in header],
        columns,
        len(lines),
        lambda row, column: body.span(int(lines[row]) if row >= 0 else 0, column),
        lambda row: f"line {body.first_line + lines[row]}",
        point_is_decimal=body.separator != ";" or literal is not None,
    )


def _find_body(source: Source, text: str, wanted: Sequence[str], literal: Span | None) -> _Body:
    declared = _DECLARED_SEPARATOR.match(text)
    skipped = declared[0].count("\n") + 1 if declared else 0
    *first, rest = (text + "\n").split("\n", ROWS_SEARCHED + skipped)
    separators = declared[1] if declared else _SEPARATORS
    choices = {
        separator: find_header([_cells(line, separator, bool(literal)) for line in first[skipped:]], wanted)
        for separator in separators
    }
    separator = max(choices, key=lambda separator: choices[separator][1])
    if choices[separator][0] < 0:
        raise SpecError(
            "the table is empty" if literal else f"`{source.name}` is empty",
            literal or Span(source, 1, 1, 1, 2),
            "its first line must name the columns",
        )
    start = skipped + choices[separator][0]
    text = "\n".join([*first[start:], rest]).rstrip("\n")
    # A table copied from a document may still be in its code fence.
    if any(line.startswith("```") for line in first[:start]):
        text = text.removesuffix("\n```")
    if separator == "|":
        text = _MARKDOWN_RULE.sub(r"\1", text)
    if separator != "\t" and "\t" in text:
        # The csv module finds a quote behind spaces, but not behind tabs.
        text = re.sub(r'(?<![ \t])[ \t]++(?=")', lambda padding: " " * len(padding[0]), text)
    elif separator == "\t" and literal:
        indent = text[: len(text) - len(text.lstrip())]
        text = re.sub(f"(?m)^{indent}", " " * len(indent), text)
    if not text.isascii():
        text = text.replace("\u00a0", " ")
    column = literal.column + 3 if literal and not start else 1
    return _Body(text, separator, source, start + (literal.line if literal else 1), column)


def _cells(line: str, separator: str, indented: bool = False) -> list[str]:
    line = (line.lstrip() if indented else line)[:_LONGEST_HEADER]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split_with_csv(body: _Body) -> tuple[list[str], Sequence[RawColumn], Ints]:
    """The header, the columns, and the line of each row. A malformed row is an error at its place."""
    rows, starts = _records(body)
    header = rows[0]
    width = len(rows[0])
    filled = np.fromiter(map(bool, map(str.strip, map("".join, rows))), bool, len(rows))
    filled[0] = False
    rows = list(compress(rows, filled.tolist()))
    lines = starts[filled]
    if set(map(len, rows)) - {width}:
        # Where every line ends in a separator, the header's last cell is no column, and must not hide a stray cell.
        named = max((k + 1 for k, heading in enumerate(header) if tidy(heading)), default=width)
        for row, line in zip(rows, lines.tolist()):
            if len(row) != width:
                _check_ragged(body, row, line, named)
        rows = [row[:width] for row in rows]
    columns = [TextColumn(cells[1:]) for cells in zip_longest(header, *rows, fillvalue="")]
    return header, columns, lines


def _records(body: _Body) -> tuple[list[list[str]], Ints]:
    """Each record's cells, and the line that it starts on."""
    if '"' not in body.text:
        # The csv module is slower, and refuses a cell of more than 128 kB, such as a polygon from a GIS.
        return [line.split(body.separator) for line in body.lines], np.arange(len(body.lines))
    # The extra line lets a quote that is left open on the last line run on, like any other.
    lines = [line + "\n" for line in (*body.lines, "")]
    reader = csv.reader(lines, delimiter=body.separator, skipinitialspace=True)
    mark = re.escape(body.separator)
    cell = rf'(?:{_QUOTED}|(?! *")[^{mark}\n]*+)'
    well_quoted = re.compile(rf"{cell}(?:{mark}{cell})*+\n")
    rows = []
    starts = [0]
    try:
        for row in reader:
            start = starts[-1]
            if reader.line_num > start + 1 and not well_quoted.fullmatch("".join(lines[start : reader.line_num])):
                opened = next((k for k, text in enumerate(row) if "\n" in text), 0)
                raise SpecError("a quote in this row is not closed", body.span(start, opened), _QUOTE_HELP)
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error:
        message = "a cell in this row is too long, or its quote is not closed"
        raise SpecError(message, body.span(starts[-1], 0), _QUOTE_HELP) from None
    return rows, np.array(starts[:-1])


def _check_ragged(body: _Body, row: list[str], line: int, width: int) -> None:
    extra = [k for k in range(width, len(row)) if tidy(row[k])]
    if extra:
        raise SpecError(
            f"this row has {extra[-1] + 1} cells, but the header has {counted(width, 'column')}",
            body.span(line, extra[0]),
            f"put quotes around a cell that holds `{body.separator}`"
            + (", and write decimals with a point" if body.separator == "," else ""),
        )
    if len(row) == 1 and row[0].lstrip().startswith(("# ", "// ")):
        raise SpecError("a comment can't stand among a table's rows", body.span(line, 0), "move it above the header")
    if len(row) == 1 and any(
        row[0].strip().count(other) == width - 1 for other in _SEPARATORS if other != body.separator
    ):
        raise SpecError(
            "this row's cells are not separated like the header's",
            body.span(line, 0),
            f"separate them with {body.separator!r}",
        )


def _split_with_polars(body: _Body) -> tuple[list[str], Sequence[RawColumn], Ints] | None:
    """The same result as `_split_with_csv`, but faster. None for irregular text, whose errors need a place."""
    from evdsl.data.polars_files import split_regular

    header = _cells(body.text.partition("\n")[0], body.separator)
    found = split_regular(body.text, body.separator, len(header)) if tidy(header[-1]) else None
    return (header, *found) if found else None
