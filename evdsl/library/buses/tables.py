"""The readers that fill the tables of the `blocks` components."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import Diagnostic
from evdsl.ir import members
from evdsl.ir.arrays import Ints
from evdsl.ir.keys import Keys
from evdsl.library.buses.case import FIRST_STATION, Case
from evdsl.library.buses.links import Links, ways_of
from evdsl.library.buses.menu import menu_of
from evdsl.library.buses.planner import planner_of
from evdsl.library.buses.plans import Sessions
from evdsl.library.signatures import Signature, instance_of, view_of
from evdsl.library.sources import full_table

_TAKES = {"task": instance_of("blocks_task")}
# With more trips, a model with every link is too large to be of use.
_BUILDABLE_TRIPS = 300
_MEASURES = ("time_there", "distance_there", "stay", "power", "time_on", "distance_on", "leaves", "arrives")


def _numbered(count: int) -> Keys:
    return Keys.of(np.arange(1, count + 1))


@Signature(takes=_TAKES, keys=("number",), texts=("kind", "depot"))
def block_pools(spec: TableSpec, arguments: Arguments) -> TableData:
    case = planner_of(view_of(arguments[0])).case
    return full_table(_numbered(case.pools.size), kind=case.kinds[case.pools.kind], depot=case.depots[case.pools.depot])


@Signature(takes=_TAKES, keys=("name",), numbers=("start", "end", "length"))
def block_trips(spec: TableSpec, arguments: Arguments) -> TableData:
    """The trips that are planned, in the order of their starts."""
    case = planner_of(view_of(arguments[0])).case
    return full_table(Keys.of(case.names), start=case.start[:-1], end=case.end[:-1], length=case.length[:-1])


@Signature(takes=_TAKES, keys=("row",), numbers=("vehicles",))
def block_bound(spec: TableSpec, arguments: Arguments) -> TableData:
    return full_table(_numbered(1), vehicles=np.array([planner_of(view_of(arguments[0])).fewest], float))


@Signature(takes=_TAKES, keys=("row",), numbers=("earliest", "latest"))
def block_day(spec: TableSpec, arguments: Arguments) -> TableData:
    """One row, with times between which all the model's links lie."""
    task = view_of(arguments[0])
    ways = ways_of(planner_of(task).case, menu_of(task).links)
    times = np.append(ways.leaves, ways.arrives) if len(ways.leaves) else np.zeros(1)
    return full_table(_numbered(1), earliest=times.min(keepdims=True), latest=times.max(keepdims=True))


def _moments(case: Case, links: Links) -> tuple[Keys, Ints, Ints]:
    """Each station's moments, from 1; and for each session, the moment at which it begins and the first after it."""
    sessions = Sessions.of(case, links)
    moments, rows = np.unique(sessions.begins, return_index=True)
    station = sessions.station[rows]
    keys = Keys.of(case.stations[station], np.arange(len(rows)) - np.searchsorted(station, station) + 1)
    zero = np.searchsorted(station, sessions.station) - 1
    return keys, np.searchsorted(moments, sessions.begins) - zero, np.searchsorted(moments, sessions.ends) - zero


@Signature(takes=_TAKES, keys=("station", "number"))
def block_moments(spec: TableSpec, arguments: Arguments) -> TableData:
    task = view_of(arguments[0])
    return full_table(_moments(planner_of(task).case, menu_of(task).links)[0])


@Signature(
    takes=_TAKES, keys=("before", "after", "via", "pool"), numbers=_MEASURES, texts=("station", "plugs_in", "frees")
)
def block_links(spec: TableSpec, arguments: Arguments) -> TableData:
    task = view_of(arguments[0])
    case, menu = planner_of(task).case, menu_of(task)
    links, ways = menu.links, ways_of(case, menu.links)
    names = np.append(case.names, members.code("(depot)"))
    vias = members.encode(["direct", "depot", *(f"at {name}" for name in members.decode(case.stations).tolist())])
    keys = Keys.of(names[links.before], names[links.after], vias[links.via], links.pool + 1)
    table = full_table(keys, **{name: getattr(ways, name) for name in _MEASURES})
    at_station = links.via >= FIRST_STATION
    cells = case.stations[links.via[at_station] - FIRST_STATION], *_moments(case, links)[1:]
    for name, values in zip(("station", "plugs_in", "frees"), cells):
        table.columns[name] = Cells(np.zeros(keys.size, np.int64), at_station)
        table.columns[name].values[at_station] = values
    if menu.complete:
        return table
    message = (
        f"the model has only {keys.size:,} of the links between these trips, so a solver's proofs don't carry over"
    )
    hint = "`neighbours = inf` builds every link" * (case.size <= _BUILDABLE_TRIPS)
    return replace(table, shortlist=Diagnostic(message, task.instance.span.user_span, hint))
