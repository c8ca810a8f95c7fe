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
_KINDS = {"trip": "on a trip", "charge": "charging"}
_EMPTY = "running empty"
# With more buses, the schedule shows an even sample, and the chart the spread of their charges.
_MOST_ROWS, _MOST_LINES = 60, 12
_MOST_LABELS = 30
# The hours between two points of the spread.
_STEP = 1 / 12


def figures(blocks: View, found: Findings) -> Iterator[Figure]:
    table, name = found.tables["blocks"], blocks.instance.name
    if not len(table["event"].values):
        return
    duties = duties_of(blocks)
    numbers, firsts = np.unique(table["event"].labels.keys.columns[0], return_index=True)
    buses = dict(zip(numbers.tolist(), np.split(np.arange(len(table["event"].values)), firsts[1:])))
    start, end = (table[column].values / 60 for column in ("start", "end"))
    yield _map(duties, name)

    shown = numbers[np.unique(np.linspace(0, len(numbers) - 1, _MOST_ROWS).astype(int))].tolist()
    yield Schedule(
        f"Blocks ({name})",
        _TOPIC,
        f"These are {len(shown)} of the {len(numbers):,} buses." * (len(shown) < len(numbers)),
        time=TimeAxis(dated=False),
        rows=tuple(map(str, shown)),
        activities=tuple(
            Activity(row, start[step], end[step], _KINDS.get(table["event"].values[step], _EMPTY))
            for row, number in enumerate(shown)
            for step in buses[number].tolist()
            if end[step] > start[step]
        ),
        kinds=(*_KINDS.values(), _EMPTY),
        quiet=_EMPTY,
        x_label="time",
        y_label="bus",
    )

    charge, first = table["charge"].values, duties.sets_off_with[duties.links.before == duties.case.size]
    lines = [
        Line(
            f"bus {number}",
            np.column_stack([start[rows], end[rows]]).ravel(),
            np.column_stack([np.append(before, charge[rows[:-1]]), charge[rows]]).ravel(),
        )
        for (number, rows), before in zip(buses.items(), first)
        if np.isfinite(before)
    ]
    if lines:
        yield _charge(duties, name, lines, np.arange(start.min(), end.max() + _STEP, _STEP))


def _charge(duties: Duties, name: str, lines: list[Line], day: Floats) -> Figure:
    pools, note = duties.case.pools, ""
    used = np.unique(duties.links.pool[pools.electric[duties.links.pool]])
    if len(lines) > _MOST_LINES:
        note = f"Of {len(lines):,} buses. Each keeps its first charge until it pulls out, and its last once it is back."
        charges = np.array([np.interp(day, line.x, line.y) for line in lines])
        shares = {"fullest": 100, "median": 50, "emptiest": 0}
        lines = [Line(label, day, np.percentile(charges, share, axis=0)) for label, share in shares.items()]
    limits = {"full": pools.full[used], "reserve": pools.lowest[used]}
    return Chart(
        f"Charge over the day ({name})",
        _TOPIC,
        note,
        time=TimeAxis(dated=False),
        lines=tuple(lines),
        limits=tuple(Line.level(label, day, level) for label in limits for level in np.unique(limits[label])),
        x_label="time",
        y_label="kWh",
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
        tail, head = np.unique(np.sort([tails, heads], axis=0), axis=1)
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
