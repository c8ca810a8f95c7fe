"""What a table declaration asks of a reader, and what it gets back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from evdsl.diagnostics import Diagnostic, Span
from evdsl.ir.arrays import Array, Bools
from evdsl.ir.keys import Keys
from evdsl.ir.units import PLAIN, Unit


@dataclass(frozen=True)
class ColumnSpec:
    """A column as the spec declares it at `span`. An `optional` one may be absent, and is then all empty."""

    name: str
    span: Span
    unit: Unit = PLAIN
    text: bool = False
    optional: bool = False


@dataclass(frozen=True)
class TableSpec:
    """Without `keys`, rows are numbered from 1. `span` is where the spec names the table's source."""

    name: str
    span: Span
    keys: tuple[ColumnSpec, ...]
    columns: tuple[ColumnSpec, ...]


@dataclass(frozen=True, eq=False)
class Cells:
    """Finite floats in working units, or member codes for a text column. Empty cells hold 0 and are not `present`."""

    values: Array
    present: Bools
    # What to do about it, where a reader leaves the whole column empty.
    remedy: str = ""


@dataclass(frozen=True, eq=False)
class TableData:
    """Rows in the source's order, with distinct keys. `locate(row, column)` is a cell's place, where it has one."""

    keys: Keys
    columns: dict[str, Cells]
    locate: Callable[[int, str], Span | None]
    warnings: tuple[Diagnostic, ...] = ()
