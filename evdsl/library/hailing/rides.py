"""Requests for rides, the routes that they may take, and when a ride is on each road."""

from functools import cache
from itertools import pairwise

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import Ints
from evdsl.ir.keys import Keys
from evdsl.library import sources
from evdsl.library.signatures import (
    ANY,
    NUMBER,
    Signature,
    indexed,
    integer,
    table_of,
)
from evdsl.library.sources import at_users_line, cells_of, nowhere, numbers, text_cells
from evdsl.limits import require_size

_HEADINGS = {
    "period": ("step",),
    "origin": sources.ORIGINS,
    "destination": sources.DESTINATIONS,
    "wait": ("longest_wait", "max_wait", "max_wait_time"),
}


@Signature(takes={"file": ANY}, keys=None, reads_others=True)
@at_users_line
def ride_requests(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each rider, numbered in the order of the file."""
    return sources.read(sources.grid_from(arguments, _HEADINGS), spec)


@Signature(
    takes={
        "requests": table_of(1, ("period", "wait"), texts=("origin", "destination")),
        "error": NUMBER,
        "seed": integer(0),
    },
    keys=None,
    numbers=("period", "wait", "chance"),
    texts=("origin", "destination"),
)
def mistaken_requests(spec: TableSpec, arguments: Arguments) -> TableData:
    """A synthetic forecast: the requests, of which a share has the trip of a request from another node."""
    requests, error = arguments.table(0), arguments.number(1)
    generator = np.random.default_rng(int(arguments.number(2)))
    origins, count = requests.columns["origin"].values, requests.keys.size
    trip = np.arange(count)
    for rider in generator.permutation(count)[: round(error * count)]:
        if len(elsewhere := np.flatnonzero(origins != origins[rider])):
            trip[rider] = generator.choice(elsewhere)
    columns = {name: requests.columns[name] for name in ("period", "wait")}
    columns |= {name: text_cells(requests.columns[name].values[trip]) for name in ("origin", "destination")}
    return TableData(requests.keys, {**columns, "chance": cells_of(np.full(count, 1 - error))}, nowhere)


@Signature(
    takes={
        "requests": table_of(1, texts=("origin", "destination")),
        "roads": table_of(2, ("time",)),
        "closed": table_of(1),
        "routes": integer(1),
    },
    keys=("rider", "route", "position"),
    texts=("tail", "head"),
)
def ride_paths(spec: TableSpec, arguments: Arguments) -> TableData:
    """The roads of each rider's `routes` quickest paths without a loop, by Yen's algorithm.

    No path passes through a `closed` node. A rider whom no path serves has no rows.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import yen

    requests = arguments.table(0)
    roads = arguments.table(1)
    closed = arguments.table(2).keys
    trips = [requests.columns[name].values for name in ("origin", "destination")]
    nodes = Keys.of(np.concatenate([*roads.keys.columns, *trips])).distinct()
    tail, head, origins, destinations = (nodes.find(Keys.of(ends)) for ends in (*roads.keys.columns, *trips))
    passable = closed.find(Keys.of(roads.keys.columns[0])) < 0
    time = numbers(roads.columns["time"])
    if not (time >= 0).all():
        raise SpecError("every road needs a time from 0 up", arguments.span)
    require_size(int(arguments.number(3)) * nodes.size, arguments.span)

    @cache
    def paths(origin: int, destination: int) -> list[list[int]]:
        usable = (passable | (tail == origin)) & (tail != head)
        ends = tail[usable].astype(np.int32), head[usable].astype(np.int32)
        graph = csr_array((time[usable], ends), shape=(nodes.size, nodes.size))
        _, trees = yen(graph, origin, destination, int(arguments.number(3)), return_predecessors=True)
        return [_followed(before, destination) for before in trees]

    rows = [
        (rider, route, position, *road)
        for rider, origin, destination in zip(requests.keys.columns[0], origins, destinations)
        for route, path in enumerate(paths(origin, destination), 1)
        for position, road in enumerate(pairwise(nodes.columns[0][path]), 1)
    ]
    *keys, tails, heads = np.array(rows, np.int64).reshape(-1, 5).T
    return TableData(Keys.of(*keys), {"tail": text_cells(tails), "head": text_cells(heads)}, nowhere)


def _followed(before: Ints, end: int) -> list[int]:
    path = [end]
    while before[path[-1]] >= 0:
        path.append(int(before[path[-1]]))
    return path[::-1]


@Signature(
    takes={"rides": table_of(3), "paths": table_of(3, texts=("tail", "head")), "steps": indexed(3)},
    keys=("rider", "route", "start", "position"),
    numbers=("enters", "leaves"),
    texts=("tail", "head"),
)
def ride_legs(spec: TableSpec, arguments: Arguments) -> TableData:
    """The periods in which each ride enters and leaves each of its roads.

    A ride that outlasts the last period meets the traffic of that period.
    """
    rider, route, start = arguments.table(0).keys.columns
    paths = arguments.table(1)
    steps = arguments.table(2)
    last = steps.keys.columns[2].max(initial=np.iinfo(np.int64).min)
    legs = [np.zeros((8, 0), np.int64)]
    enters = start
    position = np.ones_like(start)
    while (going := (row := paths.keys.find(Keys.of(rider, route, position))) >= 0).any():
        rider, route, start, position, enters, row = (
            part[going] for part in (rider, route, start, position, enters, row)
        )
        tail, head = paths.columns["tail"].values[row], paths.columns["head"].values[row]
        entry = steps.keys.find(Keys.of(tail, head, np.minimum(enters, last)))
        if (entry < 0).any():
            raise SpecError("every road of a ride needs its number of steps in every period", arguments.span)
        taken = steps.columns["value"].values[entry]
        leaves = enters + taken.astype(np.int64)
        legs.append(np.array([rider, route, start, position, tail, head, enters, leaves]))
        enters = leaves
        position = position + 1
    *keys, tail, head, enters, leaves = np.concatenate(legs, axis=1)
    times = {"enters": cells_of(enters.astype(float)), "leaves": cells_of(leaves.astype(float))}
    return TableData(Keys.of(*keys), {"tail": text_cells(tail), "head": text_cells(head), **times}, nowhere)
