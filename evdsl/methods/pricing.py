"""The cheapest plans of one block at given costs: by shortest path if it is an acyclic flow, else by its MILP."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from evdsl.ir.arrays import Floats, Ints, flagged, offsets, runs
from evdsl.ir.backend import Limits
from evdsl.ir.program import Program
from evdsl.methods.backends import open_quick
from evdsl.methods.integrality import solve_exactly

# A plan's columns that are not 0, and their values.
Sparse = tuple[Ints, Floats]
_PATHS = 6


@dataclass(frozen=True)
class Priced:
    """No plan costs less than `bound`. The first of `plans` is the cheapest that was found."""

    ending: str
    bound: float = -math.inf
    plans: tuple[Sparse, ...] = ()


class Pricer(Protocol):
    name: str

    def price(self, cost: Floats, limits: Limits) -> Priced: ...


def pricer_for(program: Program) -> Pricer:
    return PathPricer.of(program) or ProgramPricer(program)


class ProgramPricer:
    name = "its MILP"

    def __init__(self, program: Program) -> None:
        self._session = open_quick(program)

    def price(self, cost: Floats, limits: Limits) -> Priced:
        self._session.set_cost(cost)
        outcome = solve_exactly(self._session, replace(limits, gap=1e-7))
        if outcome.point is None:
            return Priced(outcome.ending)
        columns = np.flatnonzero(outcome.point)
        return Priced(outcome.ending, outcome.bound, ((columns, outcome.point[columns]),))


class PathPricer:
    """One unit flows from `source` to `sink` along arcs, each a column. Columns in no row are chosen on their own."""

    name = "shortest path"

    def __init__(
        self, program: Program, arcs: Ints, tail: Ints, head: Ints, depth: Ints, source: int, sink: int
    ) -> None:
        order = np.lexsort((head, depth[head]))
        self._arcs, self._tail, self._head = arcs[order], tail[order], head[order]
        self._program, self._source, self._sink, self._nodes = program, source, sink, len(depth)
        self._loose = np.flatnonzero(~flagged(program.all_rows().columns, len(program.cost)))
        firsts = np.flatnonzero(np.diff(self._head, prepend=-1))
        self._entering = np.zeros((2, self._nodes), np.int64)
        self._entering[:, self._head[firsts]] = firsts, np.append(firsts[1:], len(arcs))
        cuts = offsets(depth[self._head[firsts]], int(depth.max()) + 1)
        self._layers = [
            (firsts[a], self._entering[1, self._head[firsts[b - 1]]], firsts[a:b]) for a, b in pairwise(cuts) if a < b
        ]

    @classmethod
    def of(cls, program: Program) -> PathPricer | None:
        rows = program.all_rows()
        body, size = rows.left_side(), len(rows)
        uses = np.bincount(body.column, minlength=len(program.cost))
        fits = (program.lower == 0) & ((program.upper >= 1) | (program.upper == 0)) & (uses <= 2)
        if not size or (rows.lower != rows.upper).any() or (np.abs(body.value) != 1).any() or not fits[uses > 0].all():
            return None
        if not np.isfinite(program.lower + program.upper)[uses == 0].all() or (sign := _orientation(program)) is None:
            return None
        # The extra node is the outside, where an arc that is in only one row starts or ends.
        supply, value = np.append(rows.lower * sign, -(rows.lower * sign).sum()), body.value * sign[body.row]
        tail, head = np.full((2, len(uses)), size)
        tail[body.column[value > 0]], head[body.column[value < 0]] = body.row[value > 0], body.row[value < 0]
        if sorted(supply[supply != 0].tolist()) != [-1, 1]:
            return None
        arcs = np.flatnonzero((uses > 0) & (program.upper > 0))
        depth = _depths(tail[arcs], head[arcs], size + 1)
        if depth is None or not len(arcs):
            return None
        return cls(program, arcs, tail[arcs], head[arcs], depth, int(np.argmax(supply)), int(np.argmin(supply)))

    def price(self, cost: Floats, limits: Limits) -> Priced:
        length, distance = cost[self._arcs], np.full(self._nodes, np.inf)
        distance[self._source] = 0
        for first, last, starts in self._layers:
            length[first:last] += distance[self._tail[first:last]]
            heads = self._head[starts]
            distance[heads] = np.minimum(distance[heads], np.minimum.reduceat(length[first:last], starts - first))
        if distance[self._sink] == np.inf:
            return Priced("infeasible")
        loose = np.where(cost[self._loose] < 0, self._program.upper[self._loose], self._program.lower[self._loose])
        first, last = self._entering[:, self._sink]
        endings = first + np.argsort(length[first:last], kind="stable")[:_PATHS]
        paths = [self._path(length, int(arc)) for arc in endings if length[arc] < np.inf]
        plans = tuple(
            (np.append(path, self._loose[loose != 0]), np.append(np.ones(len(path)), loose[loose != 0]))
            for path in paths
        )
        return Priced("optimal", float(distance[self._sink] + cost[self._loose] @ loose), plans)

    def _path(self, length: Floats, arc: int) -> Ints:
        path = [arc]
        while (node := self._tail[path[-1]]) != self._source:
            first, last = self._entering[:, node]
            path.append(first + int(length[first:last].argmin()))
        return np.sort(self._arcs[path])


def _orientation(program: Program) -> Floats | None:
    """A sign for each row that gives every column at most one +1 and one -1, if there are such signs."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    body = program.all_rows().left_side()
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
    ready, level = np.flatnonzero(waiting == 0), 0
    while len(ready):
        depth[ready] = level
        reached, counts = np.unique(
            heads[runs(starts[ready], starts[ready + 1] - starts[ready])[1]], return_counts=True
        )
        waiting[reached] -= counts
        ready, level = reached[waiting[reached] == 0], level + 1
    return None if (depth < 0).any() else depth
