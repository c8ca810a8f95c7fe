"""A linear relaxation of routing, on arcs alone, with rounded capacity cuts.

All depots are one node, 0, and an arc costs the least that any leg between its ends does. The relaxation gives a bound
on the cost of every plan, and the cuts that are worth stating in the model. Arcs join it when their reduced cost is
negative, and the bound allows for those that haven't, so it holds after any round.
"""

from __future__ import annotations

import math

import numpy as np

from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.backend import Limits
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.legs import Legs
from evdsl.library.transport.paths import least_from

# With fewer stops, a solver needs no cuts. With more, they cost it more time than they save.
_FEWEST_STOPS, _MOST_STOPS = 6, 40
# The most rounds of solving and adding cuts, for the model and for a bound.
_ROUNDS, _ROUNDS_FOR_BOUND = 30, 200
# A cut is added only if the relaxation violates it by this many vehicles.
_LEAST_VIOLATION = 0.02
# A cut is kept only while the relaxation meets it with fewer vehicles than this to spare.
_MOST_SLACK = 0.5
# The cheapest arcs into and out of each stop that the relaxation starts with.
_FIRST_ARCS = 8
# Sets are grown from at most so many stops in a round, and up to so many stops.
_MOST_SEEDS, _LARGEST_SET = 250, 120
# The relaxation starts with at most so many cuts.
_MOST_RINGS = 30
# A stop that must be served is left out at this many times the dearest arc, which keeps every round feasible.
_PENALTY = 100


def cheapest_arcs(case: RoutingCase, tails: Ints, heads: Ints, costs: Floats) -> Floats:
    """The matrix of the relaxation's arcs, from the costs of legs between these calls."""
    node = np.maximum(case.point_of - case.depots + 1, 0)
    arcs = np.full((len(case.stops) + 1,) * 2, np.inf)
    np.minimum.at(arcs, (node[tails], node[heads]), costs)
    return arcs


def find_clusters(case: RoutingCase, legs: Legs) -> Bools:
    """The sets of stops to state a cut for, as a matrix with a row per set and a column per stop."""
    if not _FEWEST_STOPS <= len(case.stops) <= _MOST_STOPS or not len(legs):
        return np.zeros((0, len(case.stops)), bool)
    skipping = np.where(case.optional[case.stops], 0, np.inf)
    relaxation = _Relaxation(case, cheapest_arcs(case, legs.tail, legs.head, legs.time), skipping)
    relaxation.run(_ROUNDS, Limits())
    return relaxation.clusters[:, 1:]


def least_cost(case: RoutingCase, arcs: Floats, skipping: Floats, limits: Limits) -> float:
    """A lower bound on what the arcs and the stops left out cost. `skipping` is infinite where none may be."""
    relaxation = _Relaxation(case, arcs, skipping)
    return max(relaxation.radial(), relaxation.run(_ROUNDS_FOR_BOUND, limits))


class _Relaxation:
    """The rows are: each node is entered, each is left, and each cut. Node 0's two rows limit the trips."""

    def __init__(self, case: RoutingCase, arcs: Floats, skipping: Floats) -> None:
        import highspy

        self.size = size = len(arcs)
        self.required = np.append(False, np.isinf(skipping))
        self.loads = np.pad([case.pickup[case.stops], case.dropoff[case.stops]], ((0, 0), (1, 0))) * (not case.paired)
        self.capacity = max(kind.capacity for kind in case.kinds if kind.number)
        finite = np.abs(np.append(arcs[np.isfinite(arcs)], skipping[np.isfinite(skipping)]))
        self.scale = float(np.median(finite[finite > 0])) if finite.any() else 1.0
        self.arcs = np.where(np.eye(size, dtype=bool), np.inf, arcs / self.scale)
        self.skipping = np.minimum(skipping, _PENALTY * size * finite.max(initial=1.0)) / self.scale
        fleet = sum({kind.model: kind.number for kind in case.kinds}.values())
        self.trips = size if case.reloads else min(fleet, size)
        self.clusters = np.zeros((0, size), bool)
        self.most = np.zeros(0)
        self.tails, self.heads = np.zeros((2, 0), np.int64)

        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.highs.silent()
        stops = np.arange(1, size)
        lower, upper = (
            np.tile(np.minimum(np.arange(size), 1.0), 2),
            np.tile(np.append(self.trips, np.ones(size - 1)), 2),
        )
        self.highs.addRows(2 * size, lower, upper, 0, [], [], [])
        self._add_columns(self.skipping, stops, stops, np.zeros((size - 1, 0), bool))
        self._add_arcs(self._cheapest(self.arcs, np.inf))
        self._add_cuts(self._rings())

    def _rings(self) -> Bools:
        """The stops beyond each of several distances from the depots, which many trips must drive out to."""
        order = np.argsort(-(self.arcs[0] + self.arcs[:, 0]), kind="stable")
        order = order[self.required[order]]
        trips = self._needed(self.loads[:, order].cumsum(axis=1).max(axis=0))
        sizes = np.flatnonzero(np.diff(trips, prepend=0))[1:] + 1
        rank = np.full(self.size, self.size)
        rank[order] = np.arange(len(order))
        return np.asarray(rank < np.append(sizes[:: len(sizes) // _MOST_RINGS + 1], len(order))[: len(order), None])

    def _cheapest(self, costs: Floats, below: float) -> Bools:
        count = min(_FIRST_ARCS, self.size)
        chosen = np.zeros(costs.shape, bool)
        for axis in (0, 1):
            np.put_along_axis(chosen, np.argpartition(costs, count - 1, axis).take(range(count), axis), True, axis)
        chosen[0] = chosen[:, 0] = True
        chosen[self.tails, self.heads] = False
        return np.asarray(chosen & (costs < below))

    def _add_columns(self, costs: Floats, tails: Ints, heads: Ints, in_cuts: Bools) -> None:
        column, cut = np.nonzero(in_cuts)
        count = np.arange(len(costs))
        columns = np.concatenate([count, count, column])
        rows = np.concatenate([heads, self.size + tails, 2 * self.size + cut])[np.argsort(columns, kind="stable")]
        starts = np.searchsorted(np.sort(columns), count)
        zeros = np.zeros(len(costs))
        self.highs.addCols(len(costs), costs, zeros, zeros + np.inf, len(rows), starts, rows, np.ones(len(rows)))

    def _add_arcs(self, chosen: Bools) -> None:
        tails, heads = np.nonzero(chosen)
        self._add_columns(self.arcs[tails, heads], tails, heads, (self.clusters[:, tails] & self.clusters[:, heads]).T)
        self.tails, self.heads = np.append(self.tails, tails), np.append(self.heads, heads)

    def _add_cuts(self, clusters: Bools) -> None:
        """Within a set of stops there are at most as many arcs as stops, less the trips that must enter it."""
        most = clusters.sum(axis=1) - self._needed((clusters @ self.loads.T).max(axis=1))
        cut, arc = np.nonzero(clusters[:, self.tails] & clusters[:, self.heads])
        starts = np.searchsorted(cut, np.arange(len(most)))
        self.highs.addRows(len(most), most - np.inf, most, len(arc), starts, arc + self.size - 1, np.ones(len(arc)))
        self.clusters, self.most = np.vstack([self.clusters, clusters]), np.append(self.most, most)

    def _needed(self, load: Floats) -> Floats:
        return np.asarray(np.maximum(1, np.ceil(load / self.capacity - 1e-9)))

    def radial(self) -> float:
        """A bound that needs no solve: each stop's share of a full load goes out to it and back by the shortest way."""
        if (self.arcs < 0).any():
            return -math.inf
        round_trip = (least_from(self.arcs, [0]) + least_from(self.arcs.T, [0]))[self.required]
        driving = (self.loads[:, self.required] @ np.nan_to_num(round_trip, posinf=0)).max() / self.capacity
        return float(driving + np.minimum(self.skipping, 0).sum()) * self.scale

    def run(self, rounds: int, limits: Limits) -> float:
        bound = self._lagrangian(np.zeros(2 * self.size + len(self.most)))[0]
        for _ in range(rounds):
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + limits.seconds)
            self.highs.run()
            solution = self.highs.getSolution()
            if len(solution.row_dual) != 2 * self.size + len(self.most):
                break
            # Any multipliers prove something, so those of a solve that was cut short count too.
            value, reduced = self._lagrangian(np.nan_to_num(solution.row_dual))
            bound = max(bound, value)
            if limits.over or self.highs.getModelStatus().name != "kOptimal":
                break
            self._drop_cuts(self.most - np.array(solution.row_value[2 * self.size :]) >= _MOST_SLACK)
            flow = np.zeros_like(self.arcs)
            flow[self.tails, self.heads] = solution.col_value[self.size - 1 :]
            arcs, cuts = self._cheapest(reduced, -1e-7), self._short_of_vehicles(flow)
            if not arcs.any() and not len(cuts):
                break
            self._add_arcs(arcs)
            self._add_cuts(cuts)
        return bound * self.scale

    def _drop_cuts(self, dropped: Bools) -> None:
        self.highs.deleteRows(int(dropped.sum()), 2 * self.size + np.flatnonzero(dropped))
        self.clusters, self.most = self.clusters[~dropped], self.most[~dropped]

    def _lagrangian(self, duals: Floats) -> tuple[float, Floats]:
        """The bound that these multipliers prove over all arcs, and the arcs' reduced costs."""
        entered, left, cuts = np.split(duals, [self.size, 2 * self.size])
        entered[0], left[0], cuts = min(entered[0], 0), min(left[0], 0), np.minimum(cuts, 0)
        binding = self.clusters[cuts < 0].astype(float)
        reduced = self.arcs - entered - left[:, None] - (binding.T * cuts[cuts < 0]) @ binding
        # A stop is entered once or left out, and has at most one arc back to a depot.
        entering = np.minimum(reduced[:, 1:].min(axis=0), self.skipping - entered[1:] - left[1:])
        value = entered[1:].sum() + left[1:].sum() + self.trips * (entered[0] + left[0]) + cuts @ self.most
        return float(value + entering.sum() + np.minimum(reduced[1:, 0], 0).sum()), reduced

    def _short_of_vehicles(self, flow: Floats) -> Bools:
        """Grow sets along the arcs with most flow, and keep each at the size where its cut is most violated."""
        seeds = np.flatnonzero(self.required)
        if len(seeds) > _MOST_SEEDS:
            seeds = np.random.default_rng(len(self.most)).choice(seeds, _MOST_SEEDS, replace=False)
        links = np.where(self.required, flow + flow.T, -np.inf)
        np.fill_diagonal(links, -np.inf)
        rows = np.arange(len(seeds))
        pull, load, inside = links[seeds], self.loads[:, seeds], np.zeros(len(seeds))
        joined = np.full(pull.shape, self.size)
        joined[rows, seeds] = 0
        best, most = np.zeros(len(seeds), np.int64), np.full(len(seeds), _LEAST_VIOLATION)
        for step in range(1, min(int(self.required.sum()), _LARGEST_SET)):
            nearest = pull.argmax(axis=1)
            inside, load = inside + pull[rows, nearest], load + self.loads[:, nearest]
            pull += links[nearest]
            joined[rows, nearest] = step
            lacking = inside - (step + 1 - self._needed(load.max(axis=0)))
            best[lacking > most], most = step, np.maximum(most, lacking)
        return np.unique((joined <= best[:, None])[best > 0], axis=0)
