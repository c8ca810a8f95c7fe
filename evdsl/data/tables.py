"""Tables from files, from text in a spec and from memory."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from evdsl.data import column_use, delimited
from evdsl.data.grid import Grid
from evdsl.data.memory import grid_of
from evdsl.data.sheet import TableData, TableSpec
from evdsl.data.text import decode_leniently, read_bytes
from evdsl.data.values import interpret
from evdsl.diagnostics import Span
from evdsl.ir.arrays import Array

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Path, spec: TableSpec) -> TableData:
    """Read the declared keys and columns from a CSV, Excel or Parquet file."""
    return interpret(read_grid(path, spec.span, _names(spec)), spec)


def read_inline(text: str, span: Span, spec: TableSpec) -> TableData:
    """Read a table that is written in the spec. `text` stands between the triple quotes at `span`."""
    return interpret(delimited.split(span.source, _names(spec), span, text), spec)


def read_columns(
    columns: Mapping[str, Sequence[Any] | Array], spec: TableSpec, units: Mapping[str, str] | None = None
) -> TableData:
    """Make the declared table from lists or arrays, with the checks and conversions that a file gets.

    Args:
        columns: The cells of each key and column, by heading. All have one length. None and NaN are empty cells.
        spec: The declaration, as the reader received it.
        units: The unit of a column's bare numbers, such as "MW", by its name. The default is the declared unit.

    Raises:
        SpecError: A declared column is missing, a cell can't be read, or a key is empty or repeated.
    """
    return interpret(grid_of(columns, f"the data for `{spec.name}`", spec.span), spec, units)


def header_of(path: Path, span: Span | None = None) -> list[str]:
    """A file's column headings as written. `headers.positions` finds a name among them.

    Args:
        path: A CSV, Excel or Parquet file.
        span: The place in the spec that an error points at.
    """
    return list(read_grid(path, span).header)


def read_grid(path: Path, span: Span | None = None, wanted: Sequence[str] = (), every_sheet: bool = False) -> Grid:
    """Split a file into its header and columns of cells, for `values.interpret`.

    Args:
        path: A CSV, Excel or Parquet file. Its first bytes decide the format, whatever its name.
        span: The place in the spec that an error about the file itself points at.
        wanted: Headings to expect. They tell the header from a title above it, and pick a workbook's sheet.
        every_sheet: Whether to go on with a workbook's other sheets that have the same header.

    Raises:
        SpecError: The file can't be read, is empty, or has a malformed row.
    """
    return opened_file(split_file(path, span, column_use.expected(wanted), every_sheet), path)


def opened_file(grid: Grid, path: Path) -> Grid:
    """A file's grid under the user's headings, for a reader that has split the file itself."""
    return column_use.opened(grid, Path(os.path.abspath(path)))


def split_file(path: Path, span: Span | None, wanted: Sequence[str], every_sheet: bool = False) -> Grid:
    """Like `read_grid`, but with the file's own headings, and without a record of which columns are read."""
    content = read_bytes(path, span)
    if content.startswith(b"PAR1") and b"\0" in content[:4096]:
        from evdsl.data.polars_files import read_parquet

        return read_parquet(content, path, span)
    if content.startswith(_WORKBOOK_STARTS):
        from evdsl.data.workbook import read_workbook

        return read_workbook(content, path, span, wanted, every_sheet)
    source, legacy = decode_leniently(content, path, span)
    return replace(delimited.split(source, wanted), legacy=legacy)


def _names(spec: TableSpec) -> list[str]:
    return [column.name for column in (*spec.keys, *spec.columns)]
