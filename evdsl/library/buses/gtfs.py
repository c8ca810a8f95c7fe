"""One day's trips of a GTFS feed, each with its times, its end stops and its length."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError, counted, nearest
from evdsl.ir import times
from evdsl.ir.arrays import Array, Bools, Floats, Ints, flagged, runs, total
from evdsl.library.buses.feed import Feed, Sheet
from evdsl.library.buses.service import Services
from evdsl.library.depot.grids import listed
from evdsl.library.transport.coordinates import great_circle
from evdsl.limits import require_size

# Buses and trolleybuses, in the basic and the extended route types.
_BUS_TYPES = (3, 11, *range(700, 717), 800)
_DAY = 86_400
# A trip takes about this many numbers in the timetable.
_ENTRIES_PER_TRIP = 20


@dataclass(frozen=True)
class Choice:
    """The names that a field lists, and its place."""

    names: Sequence[str]
    span: Span

    def among(self, what: str, *columns: Array) -> Bools:
        """The rows that it names. A name is looked up in the first of the columns that has it."""
        chosen = np.zeros(len(columns[0]), bool)
        for name in self.names:
            found = next((column == name for column in columns if name and (column == name).any()), None)
            if found is None:
                known = [text for column in columns for text in dict.fromkeys(column.tolist()) if text]
                hint = nearest(name, known) or f"it has {listed(known) or 'none'}"
                raise SpecError(f"the timetable has no {what} `{name}`", self.span, hint)
            chosen |= found
        return chosen


@dataclass(frozen=True)
class Wanted:
    """Which trips to keep. `day` is an ordinal."""

    day: int | None
    routes: Choice | None
    agencies: Choice | None
    route_types: Choice | None


def stops_of(feed: Feed) -> tuple[dict[str, int], Floats, Floats]:
    """The row of each stop, and the latitudes and longitudes, which are NaN where a stop has none."""
    stops = feed.sheet("stops", "stop_id")
    return stops.index("stop_id"), *_coordinates(stops, "stop_lat", "stop_lon")


def _coordinates(sheet: Sheet, north: str, east: str) -> tuple[Floats, Floats]:
    latitude, longitude = sheet.numbers(north), sheet.numbers(east)
    sheet.refuse(np.abs(latitude) > 90, north, "is not a latitude, which lies between -90 and 90 degrees")
    sheet.refuse(np.abs(longitude) > 180, east, "is not a longitude, which lies between -180 and 180 degrees")
    return latitude, longitude


def _lengths(owner: Ints, latitude: Floats, longitude: Floats, count: int) -> Floats:
    """The length of each of several lines, whose points are in order."""
    steps = great_circle(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:])
    within = owner[:-1] == owner[1:]
    return total(owner[1:][within], steps[within], count)


def _ends(owner: Ints, count: int) -> tuple[Ints, Ints]:
    """Where each owner's entries start and end in a sorted array."""
    return np.searchsorted(owner, np.arange(count)), np.searchsorted(owner, np.arange(count), "right")


class Day:
    """Reads the trips. `columns` has their names and cells, with times in hours and lengths in km."""

    def __init__(self, feed: Feed, wanted: Wanted) -> None:
        self.feed = feed
        self.warnings: list[Diagnostic] = []
        self.trips = feed.sheet("trips", "trip_id", "route_id")
        self.index = self.trips.index("trip_id")
        self.ids = self.trips.texts("trip_id")
        self.day = wanted.day
        self.services, self.service = Services(feed), self.trips.texts("service_id")
        self.asked_for, self.kept = self._running(wanted)
        self.columns = self._repeated(self._timed())

    def _warn(self, trips: Bools, problem: str, help: str = "") -> None:
        if trips.any():
            count = int(trips.sum())
            example = f"{'such as ' * (count > 1)}`{self.ids[trips.argmax()]}`"
            self.warnings.append(Diagnostic(f"{problem}: {counted(count, 'trip')}, {example}", None, help))

    def _without_service(self, trips: Bools) -> SpecError:
        """An error that names the dates on which any of these trips runs."""
        dates = self.services.described({*self.service[trips].tolist()}, self.day)
        if self.day is None:
            return SpecError(f"a GTFS feed needs a `date`: {dates}", None, 'add `date = "..."`')
        return SpecError(f"the feed has no trips on {date.fromordinal(self.day).isoformat()}: {dates}")

    def _running(self, wanted: Wanted) -> tuple[Bools, Bools]:
        """The trips of the routes that are asked for, and those of them that run on the day."""
        routes = self.feed.sheet("routes", "route_id", "route_type")
        route = self.trips.rows_in("route_id", routes.index("route_id"))
        self.trips.refuse(route < 0, "route_id", "is not a route of `routes.txt`")
        chosen = np.ones(routes.grid.size, bool)
        if wanted.routes:
            chosen &= wanted.routes.among("route", routes.texts("route_id"), routes.texts("route_short_name", False))
        if wanted.agencies:
            chosen &= self._of_agencies(routes, wanted.agencies)
        types = routes.filled_numbers("route_type")
        spelt = np.array([f"{number:g}" for number in types.tolist()], object)
        fits = np.isin(spelt, wanted.route_types.names) if wanted.route_types else np.isin(types, _BUS_TYPES)
        if not (chosen & fits)[route].any():
            hint = (
                f"their route types are {listed(sorted({*spelt[chosen]})) or 'none'}; `route_types` chooses among them"
            )
            raise SpecError("none of the feed's routes that are asked for has bus trips", None, hint)

        services, service = self.services, self.service
        today = set() if wanted.day is None else services.on(wanted.day)
        runs_today = np.array([name in today for name in service.tolist()], bool)
        if not (kept := runs_today & (chosen & fits)[route]).any():
            raise self._without_service((chosen & fits)[route])
        unknown = np.array([name not in services.known for name in service.tolist()], bool)
        self._warn(unknown & (chosen & fits)[route], "trips whose `service_id` is in no calendar are left out")
        if strays := services.removed_unknown(wanted.day or 0):
            message = f"`calendar_dates.txt` takes services off this day that are in no calendar: {listed(strays)}"
            self.warnings.append(Diagnostic(message))
        if not wanted.route_types:
            others = runs_today & (chosen & ~fits)[route]
            own = ", ".join(sorted({*spelt[route[kept]]}))
            hint = f"if that is right, add `route_types = {{{own}}}`"
            self._warn(others, "trips by other modes than bus are left out", hint)
        return (chosen & fits)[route], kept

    def _of_agencies(self, routes: Sheet, choice: Choice) -> Bools:
        agencies = self.feed.sheet("agency", "agency_name")
        ids = agencies.texts("agency_id", False)
        chosen = ids[choice.among("agency", ids, agencies.texts("agency_name"))]
        # The routes of a feed's only agency need not name it.
        return np.asarray(np.isin(routes.texts("agency_id", len(ids) > 1), chosen) | (len(ids) == 1))

    def _timed(self) -> dict[str, Array]:
        """The cells of every row of `trips.txt`, with times in seconds. Trips that can't be used are no longer kept."""
        sheet, count = self.feed.sheet("stop_times", "trip_id", "stop_id"), len(self.ids)
        trip = sheet.rows_in("trip_id", self.index)
        if strays := int((trip < 0).sum()):
            message = f"{counted(strays, 'stop time is', 'stop times are')} of no trip in `trips.txt`"
            self.warnings.append(Diagnostic(message, sheet.grid.place(int(trip.argmin()), 0)))
        arrival, departure = sheet.seconds("arrival_time"), sheet.seconds("departure_time")
        rows = np.flatnonzero((trip >= 0) & self.kept[trip])
        rows = rows[np.lexsort((sheet.filled_numbers("stop_sequence")[rows], trip[rows]))]
        # If an end stop has no time, the nearest stop that has one stands in.
        timed = rows[~np.isnan(np.fmin(arrival, departure)[rows])]
        (first, past), (first_timed, past_timed) = _ends(trip[rows], count), _ends(trip[timed], count)
        unusable = self.kept & ((past - first < 2) | (past_timed == first_timed))
        self._warn(unusable, "trips with under two stops, or without times, are left out")
        self.kept = self.kept & ~unusable
        if not self.kept.any():
            with_times = trip[(trip >= 0) & ~np.isnan(np.fmin(arrival, departure))]
            raise self._without_service(self.asked_for & (np.bincount(with_times, minlength=count) > 1))
        opening, closing = rows[first.clip(max=len(rows) - 1)], rows[past - 1]
        begins, ends = timed[first_timed.clip(max=len(timed) - 1)], timed[past_timed - 1]
        untimed = self.kept & ((begins != opening) | (ends != closing))
        self._warn(untimed, "where an end stop has no time, that of the nearest stop is taken")
        start = np.where(np.isnan(departure), arrival, departure)[begins]
        end = np.where(np.isnan(arrival), departure, arrival)[ends]
        # A lone timed stop may be left later than it is reached.
        end = np.where(begins == ends, start, end)
        self._warn(self.kept & (end < start), "a trip that ends before it starts is taken to end on the next day")
        end = np.where(end < start, start + (end - start) % _DAY, end)

        stop_index, latitude, longitude = stops_of(self.feed)
        stop, names = sheet.rows_in("stop_id", stop_index), sheet.texts("stop_id")
        length = self._shape_lengths()
        shapeless = self.kept & np.isnan(length)
        measured = rows[shapeless[trip[rows]]]
        needed = flagged(np.concatenate([measured, opening[self.kept], closing[self.kept]]), len(stop))
        sheet.refuse(needed & (stop < 0), "stop_id", "is not a stop of `stops.txt`")
        sheet.refuse(needed & np.isnan(latitude + longitude)[stop], "stop_id", "has no coordinates in `stops.txt`")
        straight = _lengths(trip[measured], latitude[stop[measured]], longitude[stop[measured]], count)
        self._warn(
            shapeless, "without a shape, a length is that of straight lines from stop to stop, which is too short"
        )
        return {
            "name": self.ids,
            "start": start,
            "end": end,
            "origin": names[opening],
            "destination": names[closing],
            "length": np.where(shapeless, straight, length),
            "route": self.trips.texts("route_id"),
            "block": self.trips.texts("block_id", False),
        }

    def _shape_lengths(self) -> Floats:
        """The length of each trip's whole shape, or NaN."""
        shapes = self.feed.optional("shapes", "shape_id")
        if shapes is None:
            return np.full(len(self.ids), np.nan)
        shapes.refuse_empty(shapes.texts("shape_id") == "", "shape_id")
        index = {name: number for number, name in enumerate(dict.fromkeys(shapes.distinct("shape_id")[0]))}
        shape = shapes.rows_in("shape_id", index)
        latitude, longitude = _coordinates(shapes, "shape_pt_lat", "shape_pt_lon")
        shapes.refuse_empty(np.isnan(latitude), "shape_pt_lat")
        shapes.refuse_empty(np.isnan(longitude), "shape_pt_lon")
        order = np.lexsort((shapes.filled_numbers("shape_pt_sequence"), shape))
        lengths = _lengths(shape[order], latitude[order], longitude[order], len(index))
        return np.append(np.where(lengths > 0, lengths, np.nan), np.nan)[self.trips.rows_in("shape_id", index, False)]

    def _repeated(self, columns: dict[str, Array]) -> dict[str, Array]:
        """The kept trips. One that runs by frequency gives only the duration of its departures, which have no block."""
        trip, start = np.flatnonzero(self.kept), columns["start"][self.kept]
        fixed = len(trip)
        if sheet := self.feed.optional("frequencies", "trip_id", "headway_secs"):
            template = sheet.rows_in("trip_id", self.index)
            sheet.refuse(template < 0, "trip_id", "is not a trip of `trips.txt`")
            opens, closes, headway = (
                sheet.seconds("start_time"),
                sheet.seconds("end_time"),
                sheet.numbers("headway_secs"),
            )
            for name, values in (("start_time", opens), ("end_time", closes), ("headway_secs", headway)):
                sheet.refuse_empty(self.kept[template] & np.isnan(values), name)
            sheet.refuse(self.kept[template] & (headway < 1), "headway_secs", "is no number of seconds from 1 up")
            sheet.refuse(self.kept[template] & (closes < opens), "end_time", "is before the `start_time`")
            rows = np.flatnonzero(self.kept[template])
            counts = np.ceil((closes - opens)[rows] / headway[rows]).astype(np.int64)
            require_size(_ENTRIES_PER_TRIP * int(counts.sum()), None)
            owner, number = runs(np.zeros(len(rows), np.int64), counts)
            once = ~np.isin(trip, template)
            fixed = int(once.sum())
            trip = np.append(trip[once], template[rows[owner]])
            start = np.append(start[once], opens[rows[owner]] + number * headway[rows[owner]])
        cells = {name: values[trip] for name, values in columns.items()}
        cells["start"], cells["end"] = start / 3600, (start + cells["end"] - cells["start"]) / 3600
        cells["block"][fixed:] = ""
        uses = Counter(cells["name"][:fixed].tolist())
        for row, hours in enumerate(cells["start"][fixed:].tolist(), fixed):
            name = f"{cells['name'][row]}@{times.on_clock(hours)}"
            uses[name] += 1
            cells["name"][row] = name if uses[name] == 1 else f"{name} #{uses[name]}"
        return cells
