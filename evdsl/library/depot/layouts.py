"""Find where a time series keeps its times, in the layouts that markets and meters export."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from evdsl.data import headers
from evdsl.data.dates import match_date
from evdsl.data.grid import CellError, Grid, TextColumn
from evdsl.data.numbers import hours_on_clock
from evdsl.data.stamps import Stamps, is_stamp, read_stamps
from evdsl.diagnostics import SpecError
from evdsl.ir import times
from evdsl.ir.arrays import Ints
from evdsl.library.depot.grids import each_text, fault_at, listed, texts_of

_DASH = re.compile(r" [-\u2013] |(?<=[\dZ])/(?=\d{4}-)")
_HOURS = re.compile(r"(\d\d?(?::\d\d){0,2}) ?[-\u2013] ?(\d\d?(?::\d\d){0,2})")
_ENDS = re.compile(r"(?i)(?<![a-z])(end|ends|ending|to|until|bis|he)(?![a-z])")
_HOUR_HEADING = re.compile(r"(?i)(?<![a-z])(hours?|hr|he)(?![a-z])")
_ZONE_IN_HEADING = re.compile(r"(?<![A-Z])(UTC|GMT|CET|EET|WET)(?![A-Z])(?: ?([-+]\d\d?)(?::00)?(?![\d:]))?")
# A heading's abbreviation stands for the clocks of its region, summer time included.
_ZONES = {"UTC": "UTC", "GMT": "UTC", "CET": "Europe/Brussels", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
# So many of a column's distinct cells show what it holds.
_SAMPLE = 50


@dataclass(frozen=True)
class Layout:
    """The columns that hold a series' times, by position.

    `first` has stamps, dates or intervals. `second` has the ends that go with stamps, or the hours that go with dates.
    `zone` and `month_first` are those that the publisher is known to use.
    """

    kind: str
    first: int
    second: int | None
    used: frozenset[int]
    zone: str | None = None
    month_first: bool | None = None


@dataclass(frozen=True, eq=False)
class Written:
    """The times of a series' rows, as written. `lengths` are on the wall clock, where the file states them."""

    stamps: Stamps
    lengths: Ints | None = None
    are_ends: bool = False


def with_header(grid: Grid) -> Grid:
    """Give headings to a file that starts with its data."""
    if not any(_kind([cell], "") in ("interval", "stamp", "date") for cell in grid.header):
        return grid
    return replace(
        grid,
        header=[f"column {k}" for k in range(1, len(grid.header) + 1)],
        columns=[TextColumn([cell, *each_text(grid, k).tolist()]) for k, cell in enumerate(grid.header)],
        size=grid.size + 1,
        provenance=None,
        place=lambda row, column: grid.place(max(row - 1, -1), column),
        row_name=lambda row: grid.row_name(row - 1) if row else "the first row",
    )


def sample_of(grid: Grid, position: int) -> list[str]:
    return [text for text in texts_of(grid, position)[0][: _SAMPLE + 1] if text]


def _words(heading: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)


def _kind(cells: list[str], heading: str) -> str:
    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell[:100])) for cell in cells) >= max(len(cells), 1)

    if mostly(lambda cell: len(ends := _DASH.split(cell)) == 2 and all(map(is_stamp, ends))):
        return "interval"
    if mostly(lambda cell: is_stamp(cell) or match_date(cell)):
        return "stamp" if any(map(is_stamp, cells)) else "date"
    if mostly(_HOURS.fullmatch):
        return "hours"
    if mostly(lambda cell: hours_on_clock(cell) is not None):
        return "clock"
    return "hour" if _HOUR_HEADING.search(_words(heading)) and mostly(lambda cell: cell.isdecimal()) else ""


def layout_of(grid: Grid) -> Layout:
    kinds = [_kind(sample_of(grid, k), heading) for k, heading in enumerate(grid.header)]
    used = frozenset(k for k, kind in enumerate(kinds) if kind)

    def having(*wanted: str) -> list[int]:
        found = [k for k, kind in enumerate(kinds) if kind in wanted]
        # Of several columns with the same times, one in UTC leaves no doubt.
        return sorted(found, key=lambda k: _zone_in(grid.header[k]) != "UTC")

    if found := having("interval"):
        return Layout("interval", found[0], None, used, _zone_in(grid.header[found[0]]))
    kind = "stamp" if having("stamp") else "date"
    if not (found := having(kind)):
        hint = f"one must have stamps such as `2025-03-01 17:00`, or dates; its columns are {listed(grid.header)}"
        raise SpecError(f"{grid.name} has no column of times", None, hint)
    if kind == "date" and (hours := having("hours", "clock", "hour")):
        hour = min(hours, key=lambda k: bool(_ENDS.search(_words(grid.header[k]))))
        zone, month_first = _publisher(grid)
        zone = _zone_in(f"{grid.header[found[0]]} {grid.header[hour]}") or zone
        return Layout(kinds[hour], found[0], hour, used, zone, month_first)
    ends = [k for k in found if _ENDS.search(_words(grid.header[k]))]
    starts = [k for k in found if k not in ends]
    first = (starts or ends)[0]
    second = ends[0] if starts and ends and kind == "stamp" else None
    return Layout(kind if starts else "end", first, second, used, _zone_in(grid.header[first]))


def _zone_in(heading: str) -> str | None:
    match = _ZONE_IN_HEADING.search(_words(heading).upper())
    if match and match[2] and int(match[2]):
        # The signs of the database's fixed zones are reversed.
        return f"Etc/GMT{-int(match[2]):+}"
    return _ZONES[match[1]] if match else None


def _publisher(grid: Grid) -> tuple[str | None, bool | None]:
    """The zone and the order of day and month, for the exports that state neither."""
    names = {headers.folded(heading) for heading in grid.header}
    if is_ercot(grid):
        return "America/Chicago", True
    if "hours" in names and ("sys" in names or "elspot" in title_of(grid).lower()):
        return _ZONES["CET"], False
    return None, None


def is_published(grid: Grid) -> bool:
    """Whether the columns are those of an export by ERCOT, Nord Pool or ENTSO-E."""
    return _publisher(grid)[0] is not None or any(heading.startswith("MTU (") for heading in grid.header[:1])


def is_ercot(grid: Grid) -> bool:
    return {"hourending", "settlementpointprice"} <= {headers.folded(heading) for heading in grid.header}


def title_of(grid: Grid) -> str:
    """The lines above a text file's header."""
    place = grid.place(-1, 0)
    return "\n".join(place.source.lines[: place.line - 1]) if place and place.source.name in grid.name else ""


def written_times(grid: Grid, layout: Layout, zone: tzinfo) -> Written:
    def stamps(position: int, part: int | None = None) -> Stamps:
        cells, rows = texts_of(grid, position)
        texts = cells if part is None else [(*_DASH.split(cell, 1), "?")[part] for cell in cells]
        try:
            found = read_stamps(texts, zone, layout.month_first).take(rows)
        except CellError as error:
            row = int(np.argmax(rows == texts.index(error.text)))
            raise fault_at(grid, row, position, error.problem, error.help) from None
        if not found.present.all():
            row = int(np.argmin(found.present))
            raise SpecError(f"{grid.row_name(row)} of {grid.name} has no time", grid.place(row, position))
        return found

    starts = stamps(layout.first, 0 if layout.kind == "interval" else None)
    if layout.kind in ("hours", "clock", "hour"):
        return _with_hours(grid, layout, starts)
    if layout.kind != "interval" and layout.second is None:
        return Written(starts, are_ends=layout.kind == "end")
    ends = stamps(layout.first, 1) if layout.second is None else stamps(layout.second)
    shift = np.where(starts.stated & ends.stated, ends.offsets - starts.offsets, 0)
    return Written(starts, ends.walls - starts.walls - shift)


def _with_hours(grid: Grid, layout: Layout, dates: Stamps) -> Written:
    assert layout.second is not None
    cells, rows = texts_of(grid, layout.second)
    hours = np.array([_hours(cell, layout.kind) for cell in cells], float).reshape(-1, 2)[rows]
    if not (known := (hours <= 24).all(axis=1)).all():
        raise fault_at(grid, int(np.argmin(known)), layout.second, "is not a time of day", "write it as in `17:00`")
    begin, end = np.rint(hours * times.HOUR).astype(np.int64).T
    if layout.kind == "hours":
        return Written(replace(dates, walls=dates.walls + begin), (end - begin - 1) % times.DAY + 1)
    counts_ends = _ENDS.search(_words(grid.header[layout.second])) or (begin.max() == times.DAY and begin.min() > 0)
    if not counts_ends:
        if layout.kind == "hour" and begin.min() > 0:
            hint = "head the column `hour ending`, or write the times at which the hours begin, as in `17:00`"
            raise fault_at(grid, 0, layout.second, "could be an hour's beginning or its end", hint)
        return Written(replace(dates, walls=dates.walls + begin))
    step = np.diff(np.unique(begin)).min(initial=times.HOUR)
    # Some meters end a day with 00:00, under that day's date or the next one's.
    closes_its_day = (begin == 0) & (np.roll(dates.walls, 1) == dates.walls) & (np.roll(begin, 1) == times.DAY - step)
    walls = dates.walls + begin + closes_its_day * times.DAY - step
    return Written(replace(dates, walls=walls), np.full(len(begin), step))


def _hours(cell: str, kind: str) -> list[float | None]:
    match = _HOURS.fullmatch(cell)
    parts = match.groups() if match and kind == "hours" else (cell, cell) if kind != "hours" else ("", "")
    return [hours_on_clock(f"{part}:00" if part.isdecimal() else part) for part in parts]
