"""Figures of a solved `blocks` component: a map, the blocks, and the charge over the day."""

from collections.abc import Iterator

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.figures import Activity, Chart, Figure, Line, Map, Mark, Places, Schedule, captions
from evdsl.ir.keys import Keys
from evdsl.ir.times import TimeAxis
from evdsl.library.buses.case import FIRST_STATION
from evdsl.library.buses.duties import Duties
from evdsl.library.buses.links import ends_of
from evdsl.library.buses.places import UNREACHABLE
from evdsl.library.buses.replay import duties_of
from evdsl.library.transport.maps import sketch
from evdsl.verify.replays import Findings

_TOPIC = "Blocks"
_TRIP, _AT_DEPOT, _AT_STATION, _UNPLUGGED, _EMPTY = _KINDS = (
    "on a trip",
    "at the depot's charger",
    "charging at a station",
    "on a trip, no battery",
    "running empty",
)
# With more buses, the schedule shows an even sample, and the chart the spread of their charges.
_MOST_ROWS, _MOST_LINES = 30, 6
_MOST_LABELS = 30
# The hours between two points of that spread, and those over which the buses are counted.
_STEP, _PERIOD = 1 / 12, 0.5


def figures(blocks: View, found: Findings) -> Iterator[Figure]:
    table, name = found.tables["blocks"], blocks.instance.name
    event, charge = table["event"].values, table["charge"].values
    if not len(event):
        return
    duties = duties_of(blocks)
    numbers, firsts = np.unique(table["event"].labels.keys.columns[0], return_index=True)
    buses = dict(zip(numbers.tolist(), np.split(np.arange(len(event)), firsts[1:])))
    start, end = (table[column].values / 60 for column in ("start", "end"))
    doing = np.full(len(event), _EMPTY, object)
    doing[event == "trip"], doing[event == "charge"] = _TRIP, _AT_DEPOT
    doing[(event == "trip") & np.isnan(charge) & np.isfinite(charge).any()] = _UNPLUGGED
    if "station" in table:
        doing[table["station"].values != ""] = _AT_STATION
    yield _map(duties, name)

    shown = numbers[np.unique(np.linspace(0, len(numbers) - 1, _MOST_ROWS).astype(int))].tolist()
    yield Schedule(
        f"Blocks ({name})",
        _TOPIC,
        f"These are {len(shown)} of the {len(numbers):,} buses, evenly spread." * (len(shown) < len(numbers)),
        time=TimeAxis(dated=False),
        rows=tuple(map(str, shown)),
        activities=tuple(
            Activity(row, start[step], end[step], doing[step])
            for row, number in enumerate(shown)
            for step in buses[number].tolist()
            if end[step] > start[step]
        ),
        kinds=_KINDS,
        quiet=_EMPTY,
        x_label="time",
        y_label="bus",
    )

    edges = np.arange(start.min() // _PERIOD * _PERIOD, end.max() + _PERIOD + _STEP / 100, _PERIOD)

    def counted(label: str, begins: Floats, ends: Floats) -> Line:
        means = np.diff([(edge - begins).clip(0, ends - begins).sum() for edge in edges]) / _PERIOD
        return Line(label, edges, np.append(means, means[-1:]))

    groups = {_TRIP: event == "trip", "at a charger": event == "charge", _EMPTY: doing == _EMPTY}
    yield Chart(
        f"Buses over the day ({name})",
        _TOPIC,
        "The mean of each half hour. The other buses are waiting, or are at the depot for the night.",
        time=TimeAxis(dated=False),
        lines=tuple(counted(label, start[rows], end[rows]) for label, rows in groups.items() if rows.any()),
        limits=(Line.level("buses used", edges, len(numbers)),),
        x_label="time",
        y_label="buses",
        style="holds",
    )

    pools, pulls_out = duties.case.pools, duties.links.before == duties.case.size
    pool = duties.links.pool[pulls_out]
    lines = [
        Line(
            f"bus {number}",
            np.column_stack([start[rows], end[rows]]).ravel(),
            np.column_stack([np.append(first, charge[rows[:-1]]), charge[rows]]).ravel() * 100 / full,
        )
        for (number, rows), first, full in zip(buses.items(), duties.sets_off_with[pulls_out], pools.full[pool])
        if np.isfinite(first) and np.isfinite(charge[rows]).all()
    ]
    if lines:
        pool, day = pool[pools.electric[pool]], np.arange(start.min(), end.max() + _STEP, _STEP)
        yield _charge(name, lines, day, np.unique((100 * pools.lowest[pool] / pools.full[pool]).round(6)))


def _charge(name: str, lines: list[Line], day: Floats, reserves: Floats) -> Figure:
    """In percent, so that batteries of several sizes can be compared."""
    note = ""
    if len(lines) > _MOST_LINES:
        note = f"Of {len(lines):,} buses with a battery. Each counts from its pull-out to its pull-in."
        charges = np.array([np.interp(day, line.x, line.y, np.nan, np.nan) for line in lines])
        is_out, shares = np.isfinite(charges).any(axis=0), {"fullest": 100, "median": 50, "emptiest": 0}
        spread = np.full((len(shares), len(day)), np.nan)
        spread[:, is_out] = np.nanpercentile(charges[:, is_out], list(shares.values()), axis=0)
        lines = [Line(label, day, values) for label, values in zip(shares, spread)]
    return Chart(
        f"Charge over the day ({name})",
        _TOPIC,
        note,
        time=TimeAxis(dated=False),
        lines=tuple(lines),
        limits=tuple(Line.level("reserve", day, level) for level in reserves),
        x_label="time",
        y_label="% of the battery",
    )


def _map(duties: Duties, name: str) -> Figure:
    case, links, places = duties.case, duties.links, duties.case.places
    points, known = np.array([places.x, places.y]), np.arange(places.stops)
    if not (to_scale := bool(np.isfinite(points[:, known]).all())):
        apart = np.minimum(places.distance, places.distance.T)[np.ix_(known, known)]
        points[:, known] = sketch(np.where(apart < UNREACHABLE, apart, np.inf), known)

    def marks(label: str, where: Ints, names: Ints, mark: Mark) -> Places:
        x, y = points[:, where]
        return Places(label, x, y, captions(Keys.of(names)) if len(where) <= _MOST_LABELS else (), mark)

    def straight(label: str, tails: Ints, heads: Ints) -> Line:
        tail, head = np.unique([tails, heads], axis=1)
        return Line(label, *np.stack([points[:, tail], points[:, head], points[:, tail] * np.nan], 2).reshape(2, -1))

    terminals = np.unique(np.append(case.origin[:-1], case.destination[:-1]))
    groups = [marks("terminal", terminals, places.names.columns[0][terminals], "dot")]
    if np.isfinite(points[:, places.depots]).all():
        groups.append(marks("depot", places.depots, case.depots, "square"))
    sites = case.pools.site[0, FIRST_STATION:]
    is_used = np.isin(np.arange(len(sites)) + FIRST_STATION, links.via)
    if is_used.any():
        groups.append(marks("station in use", sites[is_used], case.stations[is_used], "triangle"))
    if not is_used.all():
        groups.append(marks("other station", sites[~is_used], case.stations[~is_used], "hollow"))
    source, target = ends_of(case, links)
    site = np.where(links.via > 0, case.pools.site[links.pool, links.via], target)
    note = "Each line joins the ends of a trip, or of an empty run."
    return Map(
        f"Map ({name})",
        _TOPIC,
        note if to_scale else f"{note} The stops have no coordinates, so they are set out by how far apart they are.",
        places=tuple(groups),
        paths=(straight("trips", case.origin[:-1], case.destination[:-1]),),
        background=straight("empty runs", np.append(source, site), np.append(site, target)),
        unit="km" if to_scale else "",
    )
