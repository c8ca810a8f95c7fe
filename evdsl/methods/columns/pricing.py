"""The cheapest plans of one block at given costs: by shortest path if it is an acyclic flow, else by its MILP."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from evdsl.ir.arrays import Floats, Ints, flagged
from evdsl.ir.backend import Limits
from evdsl.ir.program import Program
from evdsl.methods.columns.paths import Graph, graph_of
from evdsl.solving.backends import open_quick
from evdsl.solving.integrality import solve_exactly

# A plan's columns that are not 0, and their values.
Sparse = tuple[Ints, Floats]
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Priced:
    """No plan costs less than `bound`. The first of `plans` is the cheapest that was found."""

    ending: str
    bound: float = -math.inf
    plans: tuple[Sparse, ...] = ()


class Pricer(Protocol):
    name: str

    def price(self, cost: Floats, wanted: int, limits: Limits) -> Priced:
        """Up to `wanted` plans."""


def pricer_for(program: Program) -> Pricer:
    return PathPricer.of(program) or ProgramPricer(program)


class ProgramPricer:
    def __init__(self, program: Program) -> None:
        self.name = "its MILP" if program.integer.any() else "its LP"
        self._session = open_quick(program)

    def price(self, cost: Floats, wanted: int, limits: Limits) -> Priced:
        self._session.set_cost(cost)
        outcome = solve_exactly(self._session, replace(limits, gap=1e-7))
        if outcome.point is None:
            return Priced(outcome.ending)
        columns = np.flatnonzero(outcome.point)
        return Priced(outcome.ending, outcome.bound, ((columns, outcome.point[columns]),))


class PathPricer:
    """Columns in no row are chosen on their own."""

    name = "shortest path"

    def __init__(self, program: Program, graph: Graph, loose: Ints) -> None:
        self._program, self._graph, self._loose = program, graph, loose
        self._column = np.minimum(graph.column, len(program.cost))
        layer = graph.depth[graph.tail]
        order = np.argsort(layer, kind="stable")
        self._layers, self._turn = np.split(order, np.flatnonzero(np.diff(layer[order])) + 1), 0.0

    @classmethod
    def of(cls, program: Program) -> PathPricer | None:
        loose = np.flatnonzero(~flagged(program.all_rows().columns, len(program.cost)))
        lower, upper = program.lower[loose], program.upper[loose]
        integral = (lower == np.rint(lower)) & (upper == np.rint(upper))
        if not (
            np.isfinite(lower) & np.isfinite(upper) & (lower <= upper) & (integral | ~program.integer[loose])
        ).all():
            return None
        graph = graph_of(program)
        return None if graph is None else cls(program, graph, loose)

    def price(self, cost: Floats, wanted: int, limits: Limits) -> Priced:
        costs = np.append(cost, 0)[self._column]
        if not len(costs):
            return Priced("infeasible")
        paths, length = self._paths(costs, wanted)
        loose = np.where(cost[self._loose] < 0, self._program.upper[self._loose], self._program.lower[self._loose])
        used, values = self._loose[loose != 0], loose[loose != 0]
        plans = []
        for path in paths:
            columns = np.sort(self._column[path])
            columns = columns[columns < len(cost)]
            plans.append((np.append(columns, used), np.append(np.ones(len(columns)), values)))
        return Priced("optimal", length + float(cost[used] @ values), tuple(plans))

    def _paths(self, costs: Floats, wanted: int) -> tuple[list[list[int]], float]:
        """The shortest path and its length. Each further one is the best through an arc that the others avoid."""
        graph = self._graph
        (before, forward), (after, backward) = graph.forward.lengths(costs), graph.backward.lengths(costs)
        paths = [graph.forward.path(forward, graph.sink)]
        taken = flagged(np.array(paths[0]), len(costs))
        for _ in range(wanted - 1):
            # Steps of the golden ratio spread the detours evenly over the layers.
            self._turn = (self._turn + _GOLDEN) % 1
            arcs = self._layers[int(self._turn * len(self._layers))]
            arcs = arcs[~taken[arcs]]
            if len(arcs):
                arc = int(arcs[np.argmin(before[graph.tail[arcs]] + costs[arcs] + after[graph.head[arcs]])])
                ends = graph.forward.path(forward, graph.tail[arc]), graph.backward.path(backward, graph.head[arc])
                paths.append([*ends[0], arc, *ends[1]])
                taken[paths[-1]] = True
        return paths, float(before[graph.sink])
