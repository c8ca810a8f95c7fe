"""The quickest paths between nodes, and the roads along them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import SpecError
from evdsl.ir.arrays import NO_INTS, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library.signatures import (
    Signature,
    indexed,
    table_of,
)
from evdsl.library.sources import cells_of, nowhere, numbers
from evdsl.limits import require_size

_REMEDIES = {
    "time": "the network has no times: give it a field such as `speed = 20 km/h`",
    "distance": "the network has no lengths in a known unit: give it `length_unit = 1 mile` or the like, or a `speed`",
}
_ROADS = table_of(2, ("time", "length"))
_BY_PAIR = Signature(
    takes={
        "nodes": table_of(1, ("through",)),
        "roads": _ROADS,
        "origins": table_of(1),
        "periods": table_of(1),
        "times": indexed(3),
    },
    keys=("origin", "destination"),
    numbers=("time", "distance"),
    texts=("previous",),
    counts=(3, 5),
)
_BY_PERIOD = replace(_BY_PAIR, keys=("origin", "destination", "period"), numbers=("time",), texts=())


def quickest_paths(spec: TableSpec, arguments: Arguments) -> TableData:
    """The quickest path from each origin to each node that it reaches.

    Takes the nodes, the roads and the origins. For paths by period, it also takes the periods and each road's times.
    """
    reader = _BY_PERIOD(_paths_by_period) if len(arguments) == 5 else _BY_PAIR(_paths_by_pair)
    return reader(spec, arguments)


def _paths_by_pair(spec: TableSpec, arguments: Arguments) -> TableData:
    nodes, roads, origins = _network(arguments)
    require_size(origins.size * nodes.keys.size, arguments.span)
    return _search(nodes, roads, origins, numbers(roads.columns["time"]))


def _paths_by_period(spec: TableSpec, arguments: Arguments) -> TableData:
    nodes, roads, origins = _network(arguments)
    periods = arguments.table(3).keys.columns[0]
    times = arguments.table(4)
    require_size(origins.size * nodes.keys.size * len(periods), arguments.span)
    keys = [[NO_INTS] * 3]
    found = [np.zeros(0)]
    for period in periods:
        rows = times.keys.find(Keys.of(*roads.keys.columns, np.full(roads.keys.size, period)))
        if (rows < 0).any() or (times.columns["value"].values[rows] < 0).any():
            raise SpecError("every road needs a time from 0 up in every period", arguments.span)
        paths = _search(nodes, roads, origins, times.columns["value"].values[rows])
        keys.append([*paths.keys.columns, np.full(paths.keys.size, period)])
        found.append(paths.columns["time"].values)
    return TableData(Keys.of(*map(np.concatenate, zip(*keys))), {"time": cells_of(np.concatenate(found))}, nowhere)


def _network(arguments: Arguments) -> tuple[TableData, TableData, Keys]:
    """The nodes, roads and origins of a call, once they are known to belong together."""
    nodes = arguments.table(0)
    roads = arguments.table(1)
    origins = arguments.table(2).keys
    if not nodes.keys.size:
        raise SpecError("the network has no nodes", arguments.span)
    used = Keys.of(np.concatenate([*roads.keys.columns, *origins.columns]))
    if (unknown := nodes.keys.find(used) < 0).any():
        raise SpecError(
            f"{used.show(int(unknown.argmax()))} is among the roads or origins, but is no node", arguments.span
        )
    if any((roads.columns[name].values < 0).any() for name in ("time", "length")):
        raise SpecError("a road has a negative time or length", arguments.span)
    return nodes, roads, origins


def _search(nodes: TableData, roads: TableData, origins: Keys, time: Floats) -> TableData:
    """Dijkstra's algorithm from every origin. If the roads have no times, it finds the shortest paths by length."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    size = nodes.keys.size
    names = nodes.keys.columns[0]
    length = numbers(roads.columns["length"])
    tail, head = (nodes.keys.find(Keys.of(ends)) for ends in roads.keys.columns)
    start = nodes.keys.find(origins)
    # To forbid passing through a node, its outgoing roads start from a copy of it that no road enters.
    exit_of = np.where(nodes.columns["through"].values > 0, np.arange(size), np.arange(size) + size)
    timed = not np.isnan(time).any()
    # Built from its entries, the matrix keeps the roads that take no time.
    graph = csr_array((time if timed else length, (exit_of[tail], head)), shape=(int(exit_of.max()) + 1,) * 2)
    cost, before = (part[:, :size] for part in dijkstra(graph, indices=exit_of[start], return_predecessors=True))
    before = np.where(before < 0, -1, before % size).astype(np.int64)
    cost[np.arange(len(start)), start] = 0
    before[np.arange(len(start)), start] = -1
    row, end = np.nonzero(np.isfinite(cost))
    previous = before[row, end]
    unknown = np.full(len(row), np.nan)
    distance = unknown
    if not np.isnan(length).any():
        last_road = np.zeros(cost.shape)
        last_road[row, end] = np.append(length, 0)[Keys.of(tail, head).find(Keys.of(previous, end))]
        distance = _summed_to_root(last_road, before)[row, end]
    columns = {
        "time": cells_of(cost[row, end] if timed else unknown),
        "distance": cells_of(distance),
        "previous": Cells(np.where(previous >= 0, names[previous], 0), previous >= 0),
    }
    return TableData(Keys.of(names[start[row]], names[end]), _advised(columns), nowhere)


def _advised(columns: dict[str, Cells]) -> dict[str, Cells]:
    return {name: replace(cells, remedy=_REMEDIES.get(name, "")) for name, cells in columns.items()}


def _summed_to_root(values: Floats, before: Ints) -> Floats:
    """Sum the values on the way from each node to the root, in every row's tree of predecessors.

    This is pointer jumping: each round doubles the number of ancestors that a node has added up.
    """
    ancestor = np.where(before < 0, np.arange(before.shape[1]), before)
    while True:
        values = values + np.take_along_axis(values, ancestor, axis=1)
        further = np.take_along_axis(ancestor, ancestor, axis=1)
        if (further == ancestor).all():
            return values
        ancestor = further


@Signature(
    takes={"nodes": table_of(1), "roads": _ROADS, "origins": table_of(1)},
    keys=("origin", "destination"),
    numbers=("time", "distance"),
    texts=("previous",),
)
def direct_paths(spec: TableSpec, arguments: Arguments) -> TableData:
    """The table of `quickest_paths` for a matrix or straight lines, where each path is a single road."""
    nodes, roads, origins = (arguments.table(position) for position in range(3))
    tails, heads = roads.keys.columns
    kept = np.flatnonzero((tails != heads) & (origins.keys.find(Keys.of(tails)) >= 0))
    starts, ends = (np.append(origins.keys.columns[0], part[kept]) for part in (tails, heads))
    order = np.lexsort([nodes.keys.find(Keys.of(part)) for part in (ends, starts)])
    columns = {"previous": Cells(np.where(starts != ends, starts, 0)[order], (starts != ends)[order])}
    for name, own in (("time", "time"), ("distance", "length")):
        values = numbers(roads.columns[own])
        staying = np.full(origins.keys.size, np.nan if np.isnan(values).any() else 0.0)
        columns[name] = cells_of(np.append(staying, values[kept])[order])
    return TableData(Keys.of(starts[order], ends[order]), _advised(columns), nowhere)


@Signature(
    takes={"paths": table_of(2, texts=("previous",)), "among": table_of(1)},
    keys=("origin", "destination", "tail", "head"),
    numbers=("position",),
)
def path_roads(spec: TableSpec, arguments: Arguments) -> TableData:
    """The roads of each path between two nodes of `among`, numbered in driving order."""
    paths = arguments.table(0)
    among = arguments.table(1).keys
    origin, destination = paths.keys.columns
    previous = paths.columns["previous"]
    chosen = (among.find(Keys.of(origin)) >= 0) & (among.find(Keys.of(destination)) >= 0)
    path = reached = np.flatnonzero(chosen & previous.present)
    steps = [(NO_INTS, NO_INTS)]
    total = 0
    while len(path):
        steps.append((path, reached))
        total += len(path)
        require_size(total, arguments.span)
        reached = paths.keys.find(Keys.of(origin[path], previous.values[reached]))
        if (reached < 0).any() or len(steps) > paths.keys.size + 1:
            raise SpecError("following `previous` must lead each path back to its origin", arguments.span)
        path, reached = path[previous.present[reached]], reached[previous.present[reached]]
    path, reached = map(np.concatenate, zip(*reversed(steps)))
    order = np.argsort(path, kind="stable")
    path, reached = path[order], reached[order]
    keys = Keys.of(origin[path], destination[path], previous.values[reached], destination[reached])
    return TableData(keys, {"position": cells_of(np.arange(len(path)) - np.searchsorted(path, path) + 1.0)}, nowhere)


def least_from(matrix: Floats, sources: Sequence[int]) -> Floats:
    """The least sum from any source to each point. A matrix from a file need not obey the triangle inequality."""
    least = np.full(len(matrix), np.inf)
    least[list(sources)] = 0
    moved = np.array(sources, np.int64)
    while len(moved):
        offered = (least[moved, None] + matrix[moved]).min(axis=0)
        moved = np.flatnonzero(offered * (1 + 1e-14) < least)
        least[moved] = offered[moved]
    return least
