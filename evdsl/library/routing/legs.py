"""Legs: the ways from one stop to the next, straight or through stations, less those that no best plan needs.

A leg is dropped if it is impossible (by load, time or charge), or if another leg between the same stops does all
that it does at no more time, distance or sessions. Legs through different stations are compared only when nothing
in the spec tells stations apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evdsl.diagnostics import Span
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints
from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.routing.chains import ROUNDING, Chains, chains_of, needless, never_charges, require_few, shortcut
from evdsl.limits import require_size


@dataclass(frozen=True, eq=False)
class Legs:
    """All legs, as parallel arrays.

    `via` has each leg's stations as points. `since_charge` is the energy used after the last of them, or on the entire
    leg if it has none.
    """

    origin: Ints
    destination: Ints
    kind: Ints
    via: list[tuple[int, ...]]
    time: Floats
    distance: Floats
    energy: Floats
    since_charge: Floats

    def hops(self, leg: int) -> list[tuple[int, int]]:
        return list(pairwise((int(self.origin[leg]), *self.via[leg], int(self.destination[leg]))))


@dataclass(frozen=True)
class Pruning:
    """Which legs may be dropped.

    Attributes:
        enabled: Whether any are dropped at all.
        interchangeable: Whether a leg may be dropped for a better one through other stations.
        only_for_range: Whether all legs through stations may be dropped if the first charge lasts for any tour.
    """

    enabled: bool
    interchangeable: bool
    only_for_range: bool


def shortest_paths(matrix: Floats) -> Floats:
    """The least sum between each two points. A matrix from a file need not obey the triangle inequality."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import floyd_warshall

    # In a dense matrix SciPy takes 0 for a missing arc. Built from its entries, the graph keeps arcs of length 0.
    arcs = np.nonzero(np.isfinite(matrix))
    return np.asarray(floyd_warshall(csr_array((matrix[arcs], arcs), shape=matrix.shape)))


class Reach:
    """Bounds that hold on every tour of one kind of vehicle: on the time, the charge and the load at each place."""

    def __init__(self, case: RoutingCase, kind: Kind, quickest: Floats) -> None:
        size = case.size
        least = shortest_paths(kind.energy)
        self.earliest = np.maximum(case.opens, case.opens[0] + quickest[0, :size])
        self.latest = np.minimum(case.closes, case.closes[0] - case.service - quickest[:size, 0])
        self.most_charge = np.maximum(
            kind.starting - least[0, :size], kind.full - least[size:, :size].min(axis=0, initial=np.inf)
        )
        self.least_charge = kind.lowest + least[:size, [0, *range(size, len(least))]].min(axis=1)
        self.most_charge[0], self.least_charge[0] = kind.starting, kind.lowest
        self.carries = np.maximum(case.dropoff, case.pickup + np.sqrt(case.squared_margin)) <= kind.capacity * (
            1 + ROUNDING
        )
        self.in_time = self.earliest <= self.latest + ROUNDING
        self.in_range = self.most_charge >= self.least_charge - ROUNDING


def find_legs(case: RoutingCase, pruning: Pruning, span: Span) -> Legs:
    """Enumerate the legs of every kind of vehicle. `span` is where an error about their number points."""
    require_size(case.size**2 * len(case.kinds), span)
    quickest = shortest_paths(case.time)
    found: list[tuple[Ints, ...]] = []
    via: list[tuple[int, ...]] = []
    for position, kind in enumerate(case.kinds):
        with np.errstate(invalid="ignore"):
            finder = _Finder(case, kind, Reach(case, kind, quickest), pruning, span)
            for origin in range(case.size if kind.number else 0):
                for destinations, chains, *measures in finder.leaving(origin):
                    found.append(
                        (
                            np.full(len(destinations), origin),
                            destinations,
                            np.full(len(destinations), position),
                            *measures,
                        )
                    )
                    via += chains
                require_few(len(via), span)
    columns = [np.concatenate(column) for column in zip(*found)] or [NO_INTS] * 7
    return Legs(columns[0], columns[1], columns[2], via, *(column.astype(float) for column in columns[3:]))


def charge_on_arrival(case: RoutingCase, legs: Legs) -> tuple[Floats, Floats]:
    """The least and the most that a battery can hold at the end of each leg."""
    least = np.zeros(len(legs.via))
    most = np.zeros(len(legs.via))
    quickest = shortest_paths(case.time)
    charges = np.array([bool(via) for via in legs.via], bool)
    for position, kind in enumerate(case.kinds):
        with np.errstate(invalid="ignore"):
            reach = Reach(case, kind, quickest)
            own = legs.kind == position
        least[own] = reach.least_charge[legs.destination[own]]
        most[own] = np.where(charges, kind.full, reach.most_charge[legs.origin])[own] - legs.since_charge[own]
    return least, most


class _Finder:
    def __init__(self, case: RoutingCase, kind: Kind, reach: Reach, pruning: Pruning, span: Span) -> None:
        self.case = case
        self.kind = kind
        self.reach = reach
        self.prune = pruning.enabled
        self.compare = self.prune and case.steady
        self.interchangeable = self.compare and pruning.interchangeable
        if self.prune and pruning.only_for_range and never_charges(case, kind):
            self.chains = Chains.of(case, kind, [])
        else:
            self.chains = chains_of(case, kind, self.compare, self.interchangeable, span)

    def leaving(self, origin: int) -> Iterator[tuple]:  # type: ignore[type-arg]
        """Yield the legs from a place in batches: destinations, stations, time, distance, energy and `since_charge`."""
        case, kind, reach = self.case, self.kind, self.reach
        ends = np.flatnonzero(self._can_follow(origin))
        time, energy = case.time[origin, ends], kind.energy[origin, ends]
        possible = np.isfinite(time) & (time <= case.longest_leg + ROUNDING)
        if self.prune:
            possible &= self._in_time(origin, ends, time) & (
                reach.most_charge[origin] - energy >= reach.least_charge[ends] - ROUNDING
            )
        straight = ends[possible]
        yield (
            straight,
            [()] * len(straight),
            time[possible],
            case.distance[origin, straight],
            energy[possible],
            energy[possible],
        )
        if self.chains.points:
            yield from self._through_stations(origin, ends)

    def _can_follow(self, origin: int) -> Bools:
        case = self.case
        capacity = self.kind.capacity * (1 + ROUNDING)
        others = np.arange(case.size) != origin
        if not self.prune:
            return np.asarray(others)
        # Leaving the depot, between the two stops, and after the second.
        loads = [
            case.dropoff[origin] + case.dropoff,
            case.pickup[origin] + case.dropoff,
            case.pickup[origin] + case.pickup,
        ]
        return np.asarray(
            others & (np.max(loads, axis=0) <= capacity) & self.reach.carries & self.reach.carries[origin]
        )

    def _in_time(self, origin: int, ends: Ints, duration: Floats) -> Bools:
        latest = np.where(ends == 0, self.case.closes[0], self.reach.latest[ends])
        return np.asarray(self.reach.earliest[origin] + self.case.service[origin] + duration <= latest + ROUNDING)

    def _through_stations(self, origin: int, ends: Ints) -> Iterator[tuple]:  # type: ignore[type-arg]
        case, kind, reach, chains = self.case, self.kind, self.reach, self.chains
        rows = np.flatnonzero(self._can_start(origin))
        first = chains.first[rows]
        last = chains.last[rows]
        to = ends[:, None]
        time, distance, energy = (
            matrix[origin, first] + between[rows] + matrix[last, to]
            for matrix, between in (
                (case.time, chains.time),
                (case.distance, chains.distance),
                (kind.energy, chains.energy),
            )
        )
        since = kind.energy[last, to]
        possible = np.isfinite(time) & (time <= case.longest_leg + ROUNDING)
        if self.prune:
            arrives = kind.full - since if case.full_recharge else reach.least_charge[to]
            least_gain = np.maximum(arrives + energy - reach.most_charge[origin], 0)
            slope = (np.diff(case.knot_fill_time) / np.diff(case.knot_charge)).min()
            possible &= self._in_time(origin, to, time + least_gain * slope * chains.fastest[rows])
            possible &= kind.full - since >= reach.least_charge[to] - ROUNDING
        if self.compare:
            possible &= ~self._last_is_needless(chains, rows, to)
        if self.interchangeable:
            gained = energy - since if case.full_recharge else energy
            costs = np.stack(
                np.broadcast_arrays(
                    time, distance, energy, since, gained, kind.energy[origin, first], chains.count[rows]
                ),
                axis=2,
            )
            for end in np.flatnonzero(possible.sum(axis=1) > 1):
                rivals = np.flatnonzero(possible[end])
                chosen = rows[rivals]
                possible[end, rivals] = ~needless(costs[end, rivals], chains.fastest[chosen], chains.slowest[chosen])
        if case.station_choices < len(rows):
            rank = np.argsort(np.where(possible, time, np.inf), axis=1, kind="stable").argsort(axis=1)
            possible &= rank + 1 <= case.station_choices
        reached, chain = np.nonzero(possible)
        yield (
            ends[reached],
            [chains.points[k] for k in rows[chain]],
            *(part[possible] for part in (time, distance, energy, since)),
        )

    def _can_start(self, origin: int) -> Bools:
        case, kind, chains = self.case, self.kind, self.chains
        allowed = np.ones(len(chains.first), bool)
        if not case.detours:
            allowed = (case.station_nodes[chains.first - case.size] == case.places[origin]) & (origin > 0)
        if self.prune:
            allowed &= self.reach.most_charge[origin] - kind.energy[origin, chains.first] >= kind.lowest - ROUNDING
        if self.compare:
            # The first station is needless if the second is as near and as fast.
            skips = (chains.count > 1) & (kind.energy[origin, chains.second] <= kind.energy[origin, chains.first])
            skips &= kind.pace[chains.second - case.size] <= kind.pace[chains.first - case.size]
            allowed &= ~(skips & shortcut(case, kind, origin, chains.first, chains.second))
            if origin == 0 and kind.starting == kind.full:
                # Nor can a full battery gain anything at a station where the depot is.
                allowed &= case.station_nodes[chains.first - case.size] != case.places[0]
        return allowed

    def _last_is_needless(self, chains: Chains, rows: Ints, to: Ints) -> Bools:
        case = self.case
        kind = self.kind
        before = chains.before_last[rows]
        last = chains.last[rows]
        skips = (chains.count[rows] > 1) & (kind.energy[before, to] <= kind.energy[last, to])
        skips &= (kind.pace[before - case.size] <= kind.pace[last - case.size]) & shortcut(case, kind, before, last, to)
        return np.asarray(skips | ((to == 0) & (case.station_nodes[last - case.size] == case.places[0])))
