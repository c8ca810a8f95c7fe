"""Columns that are already in memory, as arrays or as sequences of Python values."""

import math
import numbers
import unicodedata
from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import timedelta
from typing import Any

import numpy as np

from evdsl.data.grid import Grid, RawColumn, StoredNumber, TextColumn
from evdsl.diagnostics import Span, SpecError, counted
from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.members import LARGEST_INTEGER
from evdsl.ir.records import record


@record
class ArrayColumn:
    """A `RawColumn` over a NumPy array of any type."""

    cells: Array

    def distinct(self) -> tuple[list[str], Ints]:
        cells = self.cells
        if cells.dtype.kind in "mM":
            cells = _plain_times(cells)
        items = cells.tolist()
        if set(map(type, items)) - {str, StoredNumber}:
            items = list(map(cell_text, items))
        texts, rows = TextColumn(items).distinct()
        return [text if text.isascii() else unicodedata.normalize("NFC", text) for text in texts], rows

    def floats(self) -> Floats | None:
        cells = self.cells
        if cells.dtype.kind not in "biuf":
            items = cells.tolist()
            kinds = set(map(type, items))
            if kinds <= {str, StoredNumber}:
                return TextColumn(items).floats()
            if not kinds <= {int, float, np.float64, np.int64, type(None)}:
                return None
        try:
            values = cells.astype(np.float64)
        except OverflowError:
            return None
        return None if np.isinf(values).any() or cells.dtype.kind in "mM" else values

    def integers(self) -> Ints | None:
        cells = self.cells
        if cells.dtype.kind == "O" and set(map(type, cells.tolist())) == {int}:
            cells = np.array(cells.tolist())
        if cells.dtype.kind not in "iuf" or (cells.dtype.kind == "f" and (cells != np.floor(cells)).any()):
            return None
        if len(cells) and max(-cells.min().item(), cells.max().item()) > LARGEST_INTEGER:
            return None
        return cells.astype(np.int64)


@record
class ZonedColumn(ArrayColumn):
    """Times that their file stores with a zone. As text they are wall times, and `stamps` has their offsets too."""

    stamps: RawColumn


def with_offsets(column: RawColumn) -> RawColumn:
    """The column as it is to be read for instants."""
    return column.stamps if isinstance(column, ZonedColumn) else column


def _plain_times(cells: Array) -> Array:
    """Bring durations to a type that `cell_text` knows, and write dates and times in the ISO form that keys have."""
    if cells.dtype.kind == "m":
        return cells.astype("m8[us]")
    known = cells[~np.isnat(cells)]
    step = next((step for step in ("D", "m", "s") if (known == known.astype(f"M8[{step}]")).all()), "us")
    texts = np.datetime_as_string(cells.astype(f"M8[{step}]")).tolist()
    return np.array(["" if text == "NaT" else text.replace("T", " ") for text in texts], object)


def cell_text(value: object) -> str:
    """A value as it would stand in a clean file."""
    if isinstance(value, str):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, timedelta):
        return f"{cell_text(value.total_seconds())} s"
    if isinstance(value, numbers.Number) and not isinstance(value, numbers.Integral | complex):
        number = float(value)  # type: ignore[arg-type]
        if math.isnan(number):
            return ""
        return StoredNumber(int(number) if number.is_integer() else number)
    return str(value)


def grid_of(columns: Mapping[str, Sequence[Any] | Array], name: str, span: Span | None) -> Grid:
    """A grid from columns by heading. Errors call it `name`, and point at `span`."""
    for heading, given in columns.items():
        if isinstance(given, Mapping | Set):
            raise SpecError(f"column `{heading}` of {name} is a {type(given).__name__}", span, "give it as a list")
    arrays = {str(heading): _array(cells) for heading, cells in columns.items()}
    size = max(map(len, arrays.values()), default=0)
    for heading, cells in arrays.items():
        if cells.ndim != 1:
            raise SpecError(f"column `{heading}` of {name} must hold one value per row", span)
        if len(cells) != size:
            raise SpecError(f"column `{heading}` of {name} has {counted(len(cells), 'row')}, not {size:,}", span)
    return unplaced(name, list(arrays), [ArrayColumn(cells) for cells in arrays.values()], size)


def unplaced(name: str, header: Sequence[str], columns: Sequence[RawColumn], size: int) -> Grid:
    """A grid whose cells have no place in any text."""
    return Grid(name, header, columns, size, lambda row, column: None, lambda row: f"row {row + 1}")


def column_of(cells: Sequence[Any]) -> RawColumn:
    return ArrayColumn(_array(cells))


def _array(cells: object) -> Array:
    # Naming `np.ma` imports it, which a plain array or list is not worth.
    if hasattr(cells, "mask") and isinstance(cells, np.ma.MaskedArray):
        return np.atleast_1d(np.array(cells.tolist(), object))
    if hasattr(cells, "__array__"):
        return np.atleast_1d(np.asarray(cells))
    return np.fromiter(cells if isinstance(cells, Iterable) and not isinstance(cells, str | bytes) else [cells], object)
