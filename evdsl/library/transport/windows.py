"""Time windows, as minutes, as clock times that may cross midnight, or as dates with a time of day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from evdsl.data import headers
from evdsl.data.grid import Grid, tidy
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.data.stamps import is_stamp
from evdsl.diagnostics import SpecError
from evdsl.ir import times
from evdsl.ir.units import PLAIN, Unit
from evdsl.library import sources

_DAY = 24.0


def read_with_windows(
    grid: Grid, spec: TableSpec, bare: Mapping[str, Unit], windows: Sequence[tuple[str, str]]
) -> TableData:
    """Read a table, in which each pair of `windows` are the columns of an opening and a closing time.

    The times come out as hours since a midnight. Where they have dates, that is the one before the earliest, and every
    row has it in a column `day`. The column `on_clock` is 1 where they were clock times.
    """
    declared = {column.name for column in spec.columns}
    names = [name for window in windows for name in window if name in declared]
    dated = [name for name in names if _has_dates(grid, name)]
    columns = [
        replace(column, text=True, instant=True, unit=PLAIN) if column.name in dated else column
        for column in spec.columns
        if column.name not in ("day", "on_clock")
    ]
    table = sources.read(grid, replace(spec, columns=tuple(columns)), bare)
    cells = dict(table.columns)
    midnight = 0
    if dated:
        _refuse_undated(table, [name for name in names if name not in dated], dated[0])
        codes = np.concatenate([cells[name].values[cells[name].present] for name in dated])
        if len(np.unique(codes >= times.FIRST_INSTANT)) > 1:
            hint = 'give all of them one, or state the zone: `solve { zone = "Europe/Berlin" }`'
            raise SpecError(f"only some of the times in {grid.name} have an offset", None, hint)
        first = int(codes.min())
        written = table.spellings.get(first)
        midnight = _midnight_before(first, spec.zone or (written.moment.tzinfo if written else None))
        for name in dated:
            present = cells[name].present
            cells[name] = Cells(np.where(present, cells[name].values - midnight, 0) / times.HOUR, present)
    for opens, closes in windows:
        if opens in cells and closes in cells:
            cells[closes] = _after(cells[closes], cells[opens])
    cells["day"] = Cells(np.full(grid.size, midnight), np.full(grid.size, bool(dated)))
    cells["on_clock"] = sources.cells_of(np.full(grid.size, float(any(cells[name].on_clock for name in names))))
    return replace(table, columns=cells)


def _has_dates(grid: Grid, name: str) -> bool:
    columns = [grid.columns[position] for position in headers.positions(grid.header, name)]
    texts = [tidy(text) for column in columns if column.floats() is None for text in column.distinct()[0]]
    # A spreadsheet saves a clock time as a time of its day zero.
    return any(is_stamp(text) and not text.startswith("1899-") for text in texts)


def _refuse_undated(table: TableData, others: Sequence[str], dated: str) -> None:
    for name in others:
        if (present := table.columns[name].present).any():
            place = table.locate(int(present.argmax()), name)
            raise SpecError(f"`{dated}` has dates, but `{name}` has none", place, "give every time its date, or none")


def _midnight_before(code: int, zone: tzinfo | None) -> int:
    return times.code_of(times.moment_of(code, zone).replace(hour=0, minute=0, second=0, microsecond=0))


def _after(closes: Cells, opens: Cells) -> Cells:
    """A clock time at which a window closes is on the next day if it is before the one at which it opens."""
    crosses = closes.present & opens.present & (closes.values < opens.values) & (opens.values < _DAY)
    return replace(closes, values=closes.values + _DAY * crosses) if closes.on_clock and opens.on_clock else closes
