"""Tables from files, from text in a spec and from memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from evdsl.data import delimited
from evdsl.data.grid import Grid
from evdsl.data.memory import grid_of
from evdsl.data.sheet import TableData, TableSpec
from evdsl.data.text import decode_leniently, read_bytes
from evdsl.data.values import interpret
from evdsl.diagnostics import Span
from evdsl.ir.arrays import Array

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Path, spec: TableSpec) -> TableData:
    return interpret(read_grid(path, spec.span, _names(spec)), spec)


def read_inline(text: str, span: Span, spec: TableSpec) -> TableData:
    """`text` stands between the triple quotes of the literal at `span`."""
    return interpret(delimited.split(span.source, _names(spec), span, text), spec)


def read_columns(
    columns: Mapping[str, Sequence[Any] | Array], spec: TableSpec, units: Mapping[str, str] | None = None
) -> TableData:
    """None and NaN are empty cells. A column is in the unit that `units` names, or else in the declared one."""
    return interpret(grid_of(columns, f"the data for `{spec.name}`", spec.span), spec, units)


def header_of(path: Path, span: Span | None = None) -> list[str]:
    """A file's column headings as written; `headers.positions` finds a name among them."""
    return list(read_grid(path, span).header)


def read_grid(path: Path, span: Span | None = None, wanted: Sequence[str] = ()) -> Grid:
    """A file's cells, in the format that its first bytes show. The `wanted` names help to find the header."""
    content = read_bytes(path, span)
    if content.startswith(b"PAR1") and b"\0" in content[:4096]:
        from evdsl.data.polars_files import read_parquet

        return read_parquet(content, path, span)
    if content.startswith(_WORKBOOK_STARTS):
        from evdsl.data.workbook import read_workbook

        return read_workbook(content, path, span, wanted)
    source, legacy = decode_leniently(content, path, span)
    return replace(delimited.split(source, wanted), legacy=legacy)


def _names(spec: TableSpec) -> list[str]:
    return [column.name for column in (*spec.keys, *spec.columns)]
