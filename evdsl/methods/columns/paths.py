"""Recognising a program as one unit of flow through an acyclic graph, and the shortest paths through it.

Rows that limit an integer total along the path, such as its count of stops, are folded into the graph:
each node gets a copy for every amount used so far.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, flagged, offsets, runs
from evdsl.ir.program import Program

# Folding rows into the graph multiplies its arcs. Past this many, a MILP prices the block.
_MOST_ARCS = 5_000_000


@dataclass(frozen=True, eq=False)
class Graph:
    """Arc k stands for `column[k]` of the program, or for none if that is past the last. Arcs go up in `depth`."""

    column: Ints
    tail: Ints
    head: Ints
    depth: Ints
    source: int
    sink: int

    def take(self, arcs: Ints | Bools) -> Graph:
        return Graph(self.column[arcs], self.tail[arcs], self.head[arcs], self.depth, self.source, self.sink)

    @cached_property
    def forward(self) -> Traversal:
        return Traversal(self.tail, self.head, self.depth, self.source)

    @cached_property
    def backward(self) -> Traversal:
        return Traversal(self.head, self.tail, self.depth.max() - self.depth, self.sink)

    def trimmed(self) -> Graph:
        """Without the arcs that lie on no path."""
        reached = self.take(np.isfinite(self.forward.lengths(np.zeros(len(self.tail)))[0][self.tail]))
        return reached.take(np.isfinite(reached.backward.lengths(np.zeros(len(reached.tail)))[0][reached.head]))

    def within(self, uses: Ints, budget: int) -> Graph:
        """Only the paths whose columns use at most the budget."""
        used = uses[self.column]
        arc, before = runs(np.zeros(len(used), np.int64), np.maximum(budget + 1 - used, 0))
        copies, head = budget + 1, self.head[arc]
        after = np.where(head == self.sink, 0, before + used[arc])
        tail, head, depth = self.tail[arc] * copies + before, head * copies + after, np.repeat(self.depth, copies)
        return Graph(self.column[arc], tail, head, depth, self.source * copies, self.sink * copies).trimmed()


class Traversal:
    """Shortest paths from one node to all, a layer of nodes at a time."""

    def __init__(self, tail: Ints, head: Ints, depth: Ints, start: int) -> None:
        self._order = np.argsort(depth[head] * len(depth) + head, kind="stable")
        self._tail, head, self._start = tail[self._order], head[self._order], start
        firsts = np.flatnonzero(np.diff(head, prepend=-1))
        nodes, ends = head[firsts], np.append(firsts[1:], len(head))
        self._first, self._end = np.zeros((2, len(depth)), np.int64)
        self._first[nodes], self._end[nodes] = firsts, ends[: len(firsts)]
        self._layers = [
            (slice(firsts[a], ends[b - 1]), firsts[a:b] - firsts[a], nodes[a:b])
            for a, b in pairwise(offsets(depth[nodes], int(depth.max()) + 1))
            if a < b
        ]

    def lengths(self, costs: Floats) -> tuple[Floats, Floats]:
        """The distance to each node, and what `path` needs to retrace it."""
        through, distance = costs[self._order], np.full(len(self._first), np.inf)
        distance[self._start] = 0
        for arcs, firsts, nodes in self._layers:
            through[arcs] += distance[self._tail[arcs]]
            distance[nodes] = np.minimum.reduceat(through[arcs], firsts)
            distance[self._start] = 0
        return distance, through

    def path(self, through: Floats, node: int) -> list[int]:
        arcs = []
        while node != self._start:
            first = self._first[node]
            arc = first + through[first : self._end[node]].argmin()
            arcs.append(self._order[arc])
            node = self._tail[arc]
        return arcs


def graph_of(program: Program) -> Graph | None:
    """The graph whose paths are the program's plans, apart from its columns that are in no row."""
    rows, width = program.all_rows(), len(program.cost)
    body, equal = rows.left_side(), rows.lower == rows.upper
    used = flagged(body.column, width)
    if not len(rows) or not ((program.lower == 0) & ((program.upper >= 1) | (program.upper == 0)))[used].all():
        return None
    # Each row as `body <= side`, or `==`.
    sign = np.where(np.isfinite(rows.upper), 1.0, -1.0)
    body, side = body * sign, np.where(sign > 0, rows.upper, -rows.lower)
    usable = np.append(program.upper > 0, np.ones(len(rows), bool))

    # An inequality may belong to the flow, as in "sets out at most once". Its slack is then an arc.
    open_rows = np.flatnonzero(~equal)
    slack = Affine(open_rows, width + open_rows, np.ones(len(open_rows)), np.zeros(len(rows)))
    if graph := _flow(body + slack, side, usable):
        return graph

    flow, budgets = body.take(np.flatnonzero(equal)), body.take(open_rows)
    counts = (budgets.value >= 0) & (budgets.value == np.rint(budgets.value))
    in_flow = flagged(flow.column, width)
    if not (counts.all() and in_flow[used].all() and program.integer[used].all()):
        return None
    graph = _flow(flow, side[equal], usable)
    for row, limit in enumerate(side[open_rows].tolist()):
        if graph is None:
            break
        uses, own = np.zeros(width, np.int64), budgets.row == row
        uses[budgets.column[own]] = np.minimum(budgets.value[own], 2**40)
        most = -graph.forward.lengths(-uses[graph.column].astype(float))[0][graph.sink]
        if most > limit:
            budget = int(np.floor(limit + 1e-9))
            graph = graph.within(uses, budget) if 0 < len(graph.tail) * (budget + 1) <= _MOST_ARCS else None
    return graph


def _flow(body: Affine, side: Floats, usable: Bools) -> Graph | None:
    uses, outside = np.bincount(body.column, minlength=len(usable)), len(body)
    if not len(body) or (np.abs(body.value) != 1).any() or (uses > 2).any() or (sign := _orientation(body)) is None:
        return None
    # An arc that is in only one row starts or ends outside.
    supply, value = np.append(side * sign, -(side * sign).sum()), body.value * sign[body.row]
    tail, head = np.full((2, len(uses)), outside)
    tail[body.column[value > 0]], head[body.column[value < 0]] = body.row[value > 0], body.row[value < 0]
    arcs = np.flatnonzero((uses > 0) & usable)
    if sorted(supply[supply != 0].tolist()) != [-1, 1]:
        return None
    depth = _depths(tail[arcs], head[arcs], outside + 1)
    if depth is None:
        return None
    return Graph(arcs, tail[arcs], head[arcs], depth, int(np.argmax(supply)), int(np.argmin(supply))).trimmed()


def _orientation(body: Affine) -> Floats | None:
    """A sign for each row that gives every column at most one +1 and one -1, if there are such signs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    order, size = np.argsort(body.column, kind="stable"), len(body)
    second = np.flatnonzero(np.diff(body.column[order]) == 0)
    one, other = order[second], order[second + 1]
    # Each row stands once for either sign, and a column joins the choices that suit it.
    flip = size * (body.value[one] == body.value[other])
    ends = (
        np.append(body.row[one], body.row[one] + size),
        np.append(body.row[other] + flip, body.row[other] + size - flip),
    )
    _, group = connected_components(coo_array((np.ones(len(ends[0])), ends), (2 * size, 2 * size)), directed=False)
    if (group[:size] == group[size:]).any():
        return None
    return np.where(group[:size] < group[size:], 1.0, -1.0)


def _depths(tail: Ints, head: Ints, nodes: int) -> Ints | None:
    """The most arcs that lead to each node; None if there is a cycle."""
    waiting, depth = np.bincount(head, minlength=nodes), np.full(nodes, -1)
    starts, heads = offsets(tail, nodes), head[np.argsort(tail, kind="stable")]
    ready, layer = np.flatnonzero(waiting == 0), 0
    while len(ready):
        depth[ready] = layer
        reached, counts = np.unique(
            heads[runs(starts[ready], starts[ready + 1] - starts[ready])[1]], return_counts=True
        )
        waiting[reached] -= counts
        ready, layer = reached[waiting[reached] == 0], layer + 1
    return None if (depth < 0).any() else depth
