"""A variable, report or table as a CSV file."""

import csv
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from evdsl.ir.arrays import Array
from evdsl.ir.result import Series
from evdsl.output.rows import table_columns
from evdsl.output.text import heading


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@")) else text


def header(table: Mapping[str, Series]) -> list[str]:
    index = next(iter(table.values())).labels.names
    return [inert(title) for title in (*index, *(heading(name, series.unit) for name, series in table.items()))]


def write_sheet(path: Path, table: Mapping[str, Series]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header(table))
        writer.writerows(zip(*map(_cells, table_columns(table))))


def has_header(path: Path, expected: list[str]) -> bool:
    """Whether the CSV file starts with exactly this header."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return next(csv.reader(file), None) == expected
    except (OSError, ValueError, csv.Error):
        return False


def _cells(column: Array) -> list[Any]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind == "b":
        return ["true" if cell else "false" for cell in cells]
    if column.dtype.kind in "OU":
        guard = cache(inert)
        return [guard(cell) if isinstance(cell, str) else cell for cell in cells]
    return cells
