"""A time series from any source, and its values laid onto a calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from evdsl.data import column_use, headers
from evdsl.data.grid import Grid, TextColumn
from evdsl.data.sheet import ColumnSpec, TableSpec
from evdsl.data.stamps import RowError, settled
from evdsl.data.values import interpret
from evdsl.diagnostics import Diagnostic, Span, SpecError, nearest
from evdsl.ir import times
from evdsl.ir.arrays import Floats, Ints, total
from evdsl.ir.units import Unit
from evdsl.library import sources
from evdsl.library.depot import layouts
from evdsl.library.depot.grids import each_text, fault_at, listed, only_rows, texts_of
from evdsl.library.depot.periods import Calendar, Local

_NUMBER = re.compile(r"[-+\u2212]? ?(?:[$€£¥₹]|[A-Z]{3} )?-?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)? ?[^\d]*")
_NO_VALUE = {"-", "n/e", "n/a", "na", "nan", "null"}
# Rows this far outside the calendar are not read, so their faults don't matter.
_MARGIN = 2 * times.DAY
# A spacing that recurs this often in a row is the series' step there. Any other wide spacing is a gap.
_REGULAR_RUN = 4


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """A source's rows in order of time, each with the interval that its values are for."""

    grid: Grid
    layout: layouts.Layout
    starts: Ints
    ends: Ints
    calendar: Calendar

    @classmethod
    def of(cls, grid: Grid, calendar: Calendar, zone: str = "", label: str = "") -> TimeSeries:
        """`zone` is that of stamps without an offset. `label` picks one series, where rows of several are mixed."""
        if not grid.size:
            raise SpecError(f"{grid.name} has no rows")
        layout = layouts.layout_of(grid)
        # A column of text that never changes is a caption. With a label, those of text tell the series apart.
        captions = [k for k in _labels(grid, layout) if label or len(texts_of(grid, k)[0]) == 1]
        column_use.note_read(grid, range(len(grid.header)) if layouts.is_published(grid) else [*layout.used, *captions])
        grid = _labelled(grid, layout, label)
        stated = zone or layout.zone
        clock = times.zone_named(stated) if stated else calendar.zone
        written = layouts.written_times(grid, layout, clock)
        rows = _rows_to_read(grid, layout, written, calendar, clock)
        grid, stamps = only_rows(grid, rows), written.stamps.take(rows)
        _refuse_mixed_series(grid, layout, stamps.walls)
        try:
            counts = settled(stamps, clock, np.zeros(len(rows), np.int64)) - times.INSTANT_ZERO
        except RowError as error:
            problem = f"at {times.moment_at(int(stamps.walls[error.row])):%H:%M} " * (layout.second is not None)
            hint = (
                f'{error.help}; if the file has no clock changes, give it a fixed zone, such as "Etc/GMT+8" for UTC-8'
            )
            raise fault_at(grid, error.row, layout.first, problem + error.problem, hint) from None
        order = np.argsort(counts, kind="stable")
        grid, counts = only_rows(grid, order), counts[order]
        if (again := np.flatnonzero(np.diff(counts) == 0)).size:
            problem = f"repeats the time of {grid.row_name(int(again[0]))}"
            raise fault_at(grid, int(again[0]) + 1, layout.first, problem, "remove one of the rows")
        if written.lengths is not None:
            return cls(grid, layout, counts, _stated_ends(grid, layout, counts, written.lengths[rows][order]), calendar)
        if written.are_ends:
            return cls(grid, layout, -_ends(grid, -counts[::-1], None)[::-1], counts, calendar)
        return cls(grid, layout, counts, _ends(grid, counts, clock), calendar)

    @property
    def hours(self) -> Floats:
        return (self.ends - self.starts) / times.HOUR

    def numbers(self, position: int, unit: Unit, span: Span, heading: str | None = None) -> Floats:
        """A column's values in working units, with NaN where there is none. `heading` replaces its own."""
        grid = self.grid
        cells = TextColumn(["" if text.lower() in _NO_VALUE else text for text in each_text(grid, position).tolist()])
        heading = grid.header[position] if heading is None else heading
        name = headers.split_unit(heading)[0] or "value"
        # The second column keeps a single one's empty lines from being remarked on.
        one = replace(
            grid,
            header=[heading or name, ""],
            columns=[cells] * 2,
            place=lambda row, _: grid.place(row, position),
            provenance=None,
        )
        column_use.note_read(grid, [position])
        table = interpret(one, TableSpec(name, span, (), (ColumnSpec(name, span, unit),)))
        return sources.numbers(table.columns[name])

    def means(self, values: Floats, position: int) -> Floats:
        """The mean of the values over each period. A time without a value is an error."""
        calendar = self.calendar
        moments, period, share = calendar.pieces(np.append(self.starts, self.ends))
        row = np.searchsorted(self.starts, moments, "right") - 1
        covered = (row >= 0) & (moments < self.ends[row]) & ~np.isnan(values[row])
        if not covered.all():
            first = int(np.argmin(covered))
            until = np.append(moments, calendar.edges[-1])[first + np.argmax(np.append(covered[first:], True))]
            raise self._gap(int(moments[first]), int(until), max(int(row[first]), 0), position)
        return total(period, values[row] * share, calendar.size)

    def _gap(self, start: int, end: int, row: int, position: int) -> SpecError:
        shown = self.calendar.shown
        message = f"{self.grid.name} has a gap: there is no value from {shown(start)} until {shown(end)}"
        hint = "fill it in, or move the calendar's `from` and `until`"
        return SpecError.of([Diagnostic(message, self.grid.place(row, position), hint)])


def number_columns(grid: Grid, layout: layouts.Layout) -> list[int]:
    def is_numeric(position: int) -> bool:
        cells = [cell for cell in layouts.sample_of(grid, position) if cell.lower() not in _NO_VALUE]
        return 2 * sum(bool(_NUMBER.fullmatch(cell[:60])) for cell in cells) >= max(len(cells), 1)

    return [k for k in range(len(grid.header)) if k not in layout.used and is_numeric(k)]


def _labels(grid: Grid, layout: layouts.Layout) -> list[int]:
    numeric = number_columns(grid, layout)
    return [k for k in range(len(grid.header)) if k not in layout.used and k not in numeric]


def _labelled(grid: Grid, layout: layouts.Layout, label: str) -> Grid:
    if not label:
        return grid
    known = [grid.header[k] for k in number_columns(grid, layout)]
    for position in _labels(grid, layout):
        texts, rows = texts_of(grid, position)
        known += texts
        if found := [
            k for k, text in enumerate(texts) if headers.folded(text.rpartition("|")[2]) == headers.folded(label)
        ]:
            return only_rows(grid, np.flatnonzero(np.isin(rows, found)))
        if headers.folded(grid.header[position].rpartition("|")[2]) == headers.folded(label):
            return grid
    known = [name for name in known if name]
    raise SpecError(f"{grid.name} has no series `{label}`", None, nearest(label, known) or f"it has {listed(known)}")


def _refuse_mixed_series(grid: Grid, layout: layouts.Layout, walls: Ints) -> None:
    if 3 * len(np.unique(walls)) <= 2 * len(walls):
        names = max((texts_of(grid, k)[0] for k in _labels(grid, layout)), key=len, default=[])
        if len(names) > 1:
            raise SpecError(f"{grid.name} holds several series", None, f"choose one with `area`: {listed(names)}")


def _rows_to_read(
    grid: Grid, layout: layouts.Layout, written: layouts.Written, calendar: Calendar, zone: tzinfo
) -> Ints:
    """Those near the calendar, less the empty rows that exports keep for the hour which spring skips."""
    walls = written.stamps.walls
    # Days are cut at noon, so that no repeated hour is cut in two.
    days = (walls + times.DAY // 2) // times.DAY
    low, high = (calendar.edges[[0, -1]] + [-_MARGIN, _MARGIN]) // times.DAY
    first, last = days[days <= low].max(initial=days.min()), days[days >= high].min(initial=days.max())
    near = (days >= first) & (days <= last)
    rows = np.flatnonzero(near if near.sum() > _REGULAR_RUN else np.ones_like(near))
    earliest, latest = times.readings_of(walls[rows], zone)
    skipped = (earliest > latest) & ~written.stamps.stated[rows]
    for position in number_columns(grid, layout) if skipped.any() else ():
        skipped[skipped] = [text.lower() in ("", *_NO_VALUE) for text in each_text(grid, position)[rows[skipped]]]
    return rows if skipped.all() else rows[~skipped]


def _stated_ends(grid: Grid, layout: layouts.Layout, starts: Ints, lengths: Ints) -> Ints:
    """A length on the wall clock is an hour off where the clocks change within it."""
    spacing = np.diff(starts, append=starts[-1] + lengths[-1])
    moved = np.abs(spacing - lengths) == times.HOUR
    usual = np.median(lengths)
    lengths = np.where(moved & ((spacing == usual) & (lengths != usual) | (lengths >= times.DAY)), spacing, lengths)
    for faulty, problem in (
        (lengths <= 0, "does not end after it starts"),
        (lengths > spacing, "overlaps the next row"),
    ):
        if faulty.any():
            raise fault_at(grid, int(np.argmax(faulty)), layout.first, problem)
    return np.asarray(starts + lengths)


def _ends(grid: Grid, starts: Ints, zone: tzinfo | None) -> Ints:
    """Each value holds for one step. With a zone, values at local midnights hold for whole days or months."""
    if zone and not (local := Local.at(starts, zone)).time_of_day.any():
        walls = local.walls + np.diff(local.walls).min(initial=times.LATEST if len(starts) > 1 else times.DAY)
        if len(starts) > 1 and (local.day == 1).all():
            walls = (local.months + np.diff(local.months).min()).astype("M8[M]").astype("M8[us]").astype(np.int64)
        return times.readings_of(walls, zone)[0]
    if len(starts) < 2:
        raise SpecError(f"{grid.name} has only one time, so its step is not known", None, "add a column `end`")
    spacing = np.diff(starts)
    run = np.cumsum(np.diff(spacing, prepend=0) != 0)
    widths, counts = np.unique(spacing, return_counts=True)
    regular = (np.bincount(run)[run] >= _REGULAR_RUN) | (spacing == widths[np.argmax(counts)])
    latest = np.maximum.accumulate(np.where(regular, np.arange(len(spacing)), np.argmax(regular)))
    steps = np.minimum(spacing, spacing[latest])
    return np.asarray(starts + np.append(steps, steps[-1]))
