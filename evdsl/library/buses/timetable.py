"""The readers of a `timetable`: its trips and stops, from a GTFS feed or a plain table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.data.readers import Argument, Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ir import members
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Array
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.buses.feed import LATEST, feed_at
from evdsl.library.buses.gtfs import Choice, Day, Wanted, stops_of
from evdsl.library.buses.service import day_number
from evdsl.library.depot.grids import cells_in, path_in
from evdsl.library.signatures import ANY, Signature
from evdsl.library.sources import at_users_line, cells_of
from evdsl.library.transport.coordinates import projected

_HEADINGS = {
    "name": ("trip", "trip_id", "id"),
    "start": ("start_time", "departure", "departure_time", "departs", "leaves"),
    "end": ("end_time", "arrival", "arrival_time", "arrives"),
    "origin": (*sources.ORIGINS, "from_stop", "from_stop_id", "start_stop", "start_stop_id", "first_stop"),
    "destination": (*sources.DESTINATIONS, "to_stop", "to_stop_id", "end_stop", "end_stop_id", "last_stop"),
    "length": ("distance", "trip_length", "trip_distance"),
    "route": ("route_id", "line", "route_short_name"),
    "block": ("block_id",),
}
_NUMBERS, _TEXTS = ("start", "end", "length"), ("origin", "destination", "route", "block")


@Signature(
    takes=dict.fromkeys(("file", "date", "routes", "agencies", "route_types"), ANY),
    keys=("name",),
    numbers=_NUMBERS,
    texts=_TEXTS,
    needs=(*_NUMBERS, *_TEXTS),
)
@at_users_line
def timetable_trips(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each trip of the day."""
    wanted = Wanted(_day(arguments[1]), *map(_choice, arguments.given[2:]))
    feed = feed_at(path_in(arguments[0]), spec.span)
    if feed is None:
        return _listed_trips(spec, arguments, wanted)
    day = Day(feed, wanted)
    columns = {name: cells_of(day.columns[name]) for name in _NUMBERS}
    columns |= {name: replace(columns[name], on_clock=True) for name in ("start", "end")}
    columns |= {name: _members(day.columns[name]) for name in _TEXTS}
    return TableData(Keys.of(_members(day.columns["name"]).values), columns, sources.nowhere, tuple(day.warnings))


def _members(texts: Array) -> Cells:
    return Cells(members.encode([members.from_text(text) if text else 0 for text in texts.tolist()]), texts != "")


def spelt(given: Argument) -> list[str]:
    """The members of a set, or a single one, as text."""
    if isinstance(given.value, TableData):
        return [str(member) for member in given.value.keys.decoded()[0].tolist()] if given.value.keys.columns else []
    is_whole = isinstance(given.value, float) and given.value.is_integer()
    return [str(int(given.value) if is_whole and isinstance(given.value, float) else given.value)]


def _choice(given: Argument) -> Choice | None:
    return None if given.value == "" else Choice(spelt(given), given.span)


def _day(given: Argument) -> int | None:
    if given.value == "":
        return None
    text = " ".join(spelt(given))
    if (day := day_number(text)) is None:
        raise SpecError(f"`{text}` is not a date, or could be two", given.span, 'write it as "2025-03-14"')
    return day


def _listed_trips(spec: TableSpec, arguments: Arguments, wanted: Wanted) -> TableData:
    if wanted.agencies or wanted.route_types:
        raise SpecError("`agencies` and `route_types` choose from a GTFS feed, but this is a table of trips")
    grid = sources.renamed(cells_in(arguments[0], sources.every_heading(_HEADINGS)), _HEADINGS)
    if not sources.has(grid, "length"):
        grid = replace(grid, header=["length [km]" if name.lower() == "km" else name for name in grid.header])
    table = sources.read(grid, spec if sources.has(grid, "name") else replace(spec, keys=()))
    columns, warnings = dict(table.columns), list(table.warnings)
    start, end = columns["start"].values, columns["end"].values
    clock = "write clock times such as `08:30`, or put the unit of bare numbers in the heading, as in `start [min]`"
    for name in ("start", "end", "origin", "destination"):
        _refuse(table, ~columns[name].present, name, "is empty")
    for name, hours in (("start", start), ("end", end)):
        _refuse(table, (hours < 0) | (hours > LATEST), name, "is not a time of the service day", clock)
    _refuse(table, columns["length"].values < 0, "length", "is negative")
    if (wraps := end < start).any():
        message = f"{counted(int(wraps.sum()), 'trip ends', 'trips end')} before the start, so on the next day"
        message += f": {table.keys.show(int(wraps.argmax()))}" + " and others" * int(wraps.sum() > 1)
        warnings.append(Diagnostic(message, table.locate(int(wraps.argmax()), "end")))
        columns["end"] = replace(columns["end"], values=np.where(wraps, start + (end - start) % 24, end))
    if wanted.day is not None:
        warnings.append(Diagnostic("`date` is ignored, as a table of trips has only one day", arguments[1].span))
    rows = np.arange(grid.size)
    if wanted.routes:
        routes = np.array(list(map(str, members.decode(columns["route"].values).tolist())), object)
        rows = np.flatnonzero(wanted.routes.among("route", np.where(columns["route"].present, routes, "")))
    columns = {name: replace(one, values=one.values[rows], present=one.present[rows]) for name, one in columns.items()}
    return TableData(table.keys.take(rows), columns, lambda row, name: table.locate(rows[row], name), tuple(warnings))


def _refuse(table: TableData, faulty: Array, name: str, problem: str, help: str = "") -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise SpecError(f"the `{name}` of the trip {table.keys.show(row)} {problem}", table.locate(row, name), help)


@Signature(takes={"file": ANY}, keys=("name",), numbers=("x", "y", "latitude", "longitude"))
@at_users_line
def timetable_stops(spec: TableSpec, arguments: Arguments) -> TableData:
    """The stops of a feed that have coordinates. A table of trips has none."""
    feed = feed_at(path_in(arguments[0]), spec.span)
    names, columns = NO_INTS, dict.fromkeys(("x", "y", "latitude", "longitude"), NO_FLOATS)
    if feed is not None:
        index, latitude, longitude = stops_of(feed)
        placed = ~np.isnan(latitude + longitude)
        if placed.any():
            names = _members(np.array(sorted(index, key=index.__getitem__), object)[placed]).values
            columns = {"latitude": latitude[placed], "longitude": longitude[placed]}
            columns |= projected(longitude[placed], latitude[placed])
    return TableData(Keys.of(names), {name: cells_of(values) for name, values in columns.items()}, sources.nowhere)
