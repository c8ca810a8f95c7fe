"""The types that pass between a table declaration and its reader: what is asked for, and what is read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from evdsl.diagnostics import Diagnostic, Span
from evdsl.ir.arrays import Array, Bools
from evdsl.ir.keys import Keys
from evdsl.ir.times import Stamp
from evdsl.ir.units import PLAIN, Unit


@dataclass(frozen=True)
class ColumnSpec:
    """A column as the spec declares it at `span`. An `optional` one may be absent, and is then all empty.

    A `datetime` column is both `text` and `instant`.
    """

    name: str
    span: Span
    unit: Unit = PLAIN
    text: bool = False
    optional: bool = False
    instant: bool = False


@dataclass(frozen=True)
class TableSpec:
    """Without `keys`, rows are numbered from 1. `span` is where the spec names the table's source.

    `zone` is the spec's, which stamps without an offset are in.
    """

    name: str
    span: Span
    keys: tuple[ColumnSpec, ...]
    columns: tuple[ColumnSpec, ...]
    zone: tzinfo | None = None


@dataclass(frozen=True, eq=False)
class Cells:
    """One column's values.

    Attributes:
        values: Finite floats in working units, or member codes for a text column. An empty cell holds 0.
        present: False for each empty cell.
        remedy: What to tell a user who needs this column, where the reader had to leave all of it empty.
        on_clock: Whether durations were written as clock times, such as `08:30`.
    """

    values: Array
    present: Bools
    # What to do about it, where a reader leaves the entire column empty.
    remedy: str = ""
    on_clock: bool = False


@dataclass(frozen=True, eq=False)
class TableData:
    """What a reader returns.

    Attributes:
        keys: Each row's key, in the source's order. No two are equal.
        columns: The cells of every declared column, by its name.
        locate: Gives the place of a cell from its row and its column's name, or None if it has no place in a text.
        warnings: What the user should know about the reading.
        spellings: How the instants were written, by their codes, for a spec without a zone to show them in.
        shortlist: If the rows are only some of the choices that the spec allows, what to tell the user of that. A
            solver's proofs then hold only among these, so the result claims none of them.
    """

    keys: Keys
    columns: dict[str, Cells]
    locate: Callable[[int, str], Span | None]
    warnings: tuple[Diagnostic, ...] = ()
    spellings: Mapping[int, Stamp] = field(default_factory=dict)
    shortlist: Diagnostic | None = None
