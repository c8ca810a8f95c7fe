"""Listing the legs of one kind of vehicle, less those that no best plan needs.

A leg is dropped if it is impossible (by load, time or charge), or if another leg between the same places does all
that it does at no more time, distance or sessions. `Pruning` says which of these rules hold for the spec.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.chains import behind_last, beyond_next, chains_of, drawbacks_of, needless
from evdsl.library.routing.legs import Legs
from evdsl.library.routing.pruning import Pruning
from evdsl.library.routing.reach import ROUNDING, Reach


class Finder:
    """Calls are numbered as in `Leg`. `complete` is false if there were more than `most_chains` chains."""

    def __init__(self, case: RoutingCase, position: int, pruning: Pruning, most_chains: float) -> None:
        self.case = case
        self.position = position
        self.kind = kind = case.kinds[position]
        if not case.steady:
            pruning = replace(pruning, skippable=False, interchangeable=False)
        self.pruning = pruning
        self.reach = reach = Reach(case, kind)
        self.chains, self.complete = chains_of(case, kind, pruning, most_chains)
        self.drawbacks = drawbacks_of(kind, pruning)
        # Per call. At a reload the vehicle is at its depot, with whatever charge it has by then.
        self.reloads = case.reload(kind.depot, case.stops) if case.reloads else case.stops[:0]
        self.latest = reach.latest[case.point_of]
        self.most_charge = reach.most_charge[case.point_of]
        self.most_charge[self.reloads] = kind.full

    def can_follow(self) -> Bools:
        """Which places may come right after which, by load and by the order of a request's ends."""
        case, depot, carries = self.case, self.kind.depot, self.reach.carries
        own = np.arange(case.size) >= case.depots
        own[depot] = True
        allowed = np.outer(own, own) & ~np.eye(case.size, dtype=bool)
        if not self.pruning.impossible:
            return np.asarray(allowed)
        # Before the first stop, between the two, and after the second.
        loads = ((case.dropoff, case.dropoff), (case.pickup, case.dropoff), (case.pickup, case.pickup))
        fits = np.max([np.add.outer(*pair) for pair in loads], axis=0) <= self.kind.capacity * (1 + ROUNDING)
        origins = np.flatnonzero(case.is_origin)
        destinations = case.partner[origins]
        fits[origins, destinations] = True
        fits[destinations, origins] = fits[origins, depot] = fits[depot, destinations] = False
        return np.asarray(allowed & fits & np.outer(carries, carries))

    def in_time(self, origin: int, heads: Ints, duration: Floats) -> Bools:
        leaves = self.reach.earliest[origin] + self.case.service[origin]
        return np.asarray(leaves + duration <= self.latest[heads] + ROUNDING)

    def between(self, tail: int, heads: Ints, choices: float) -> Legs:
        """The legs from one call to others, with at most so many ways by stations to each."""
        case, kind, reach = self.case, self.kind, self.reach
        origin, ends = int(case.point_of[tail]), case.point_of[heads]
        time, energy = case.time[origin, ends], kind.energy[origin, ends]
        possible = np.isfinite(time) & (time <= case.longest_leg + ROUNDING)
        with np.errstate(invalid="ignore"):
            if self.pruning.impossible:
                possible &= self.in_time(origin, heads, time)
                possible &= self.most_charge[tail] - energy >= reach.least_charge[ends] - ROUNDING
            measures = (time, case.distance[origin, ends], energy, energy)
            straight = self._legs(
                tail, heads[possible], [()] * int(possible.sum()), [part[possible] for part in measures]
            )
            return (
                Legs.joined([straight, self._through_stations(tail, heads, choices)])
                if self.chains.points
                else straight
            )

    def _legs(self, tail: int, heads: Ints, via: list[tuple[int, ...]], measures: list[Floats]) -> Legs:
        return Legs(np.full(len(heads), tail), heads, np.full(len(heads), self.position), via, *measures)

    def _through_stations(self, tail: int, heads: Ints, choices: float) -> Legs:
        case, kind, reach, chains = self.case, self.kind, self.reach, self.chains
        origin, to = int(case.point_of[tail]), case.point_of[heads][:, None]
        rows = np.flatnonzero(self._can_start(tail))
        first = chains.first[rows]
        last = chains.last[rows]
        time, distance, energy = (
            matrix[origin, first] + between[rows] + matrix[last, to]
            for matrix, between in (
                (case.time, chains.time),
                (case.distance, chains.distance),
                (kind.energy, chains.energy),
            )
        )
        since = kind.energy[last, to]
        possible = np.isfinite(time) & (time <= case.longest_leg + ROUNDING) & self._can_end(rows, heads[:, None])
        if self.pruning.impossible:
            arrives = kind.full - since if case.full_recharge else reach.least_charge[to]
            least_gain = np.maximum(arrives + energy - self.most_charge[tail], 0)
            slope = (np.diff(case.knot_fill_time) / np.diff(case.knot_charge)).min()
            possible &= self.in_time(origin, heads[:, None], time + least_gain * slope * chains.best[rows, 0])
            possible &= kind.full - since >= reach.least_charge[to] - ROUNDING
        # Where the user's own limit is the tighter, it counts the ways that are left after pruning.
        if self.pruning.interchangeable and choices >= case.station_choices:
            gained = energy - since if case.full_recharge else energy
            parts = (time, distance, energy, since, gained, kind.energy[origin, first], chains.count[rows])
            costs = np.stack(np.broadcast_arrays(*parts), axis=2)
            for end in np.flatnonzero(possible.sum(axis=1) > 1):
                rivals = np.flatnonzero(possible[end])
                chosen = rows[rivals]
                possible[end, rivals] = ~needless(costs[end, rivals], chains.best[chosen], chains.worst[chosen])
        if (choices := min(choices, case.station_choices)) < len(rows):
            rank = np.argsort(np.where(possible, time, np.inf), axis=1, kind="stable").argsort(axis=1)
            possible &= rank + 1 <= choices
        reached, chain = np.nonzero(possible)
        via = [chains.points[k] for k in rows[chain].tolist()]
        return self._legs(tail, heads[reached], via, [part[possible] for part in (time, distance, energy, since)])

    def _is_no_better(self, station: Ints, other: Ints) -> Bools:
        size = self.case.size
        return np.asarray(
            self.pruning.skippable & (self.drawbacks[station - size] >= self.drawbacks[other - size]).all(axis=1)
        )

    def _can_start(self, tail: int) -> Bools:
        case, kind, chains = self.case, self.kind, self.chains
        origin = int(case.point_of[tail])
        stays = case.station_nodes[chains.first - case.size] == case.nodes[origin]
        allowed = np.ones(len(stays), bool) if case.detours else stays & (tail >= case.depots)
        if self.pruning.impossible:
            allowed &= self.most_charge[tail] - kind.energy[origin, chains.first] >= kind.lowest - ROUNDING
        # The first station is needless if the second is as near, and is as good or leads back to it.
        spare = chains.first_again | ((chains.count > 1) & self._is_no_better(chains.first, chains.second))
        allowed &= ~(spare & beyond_next(case, kind, origin, chains.first, chains.second))
        if self.pruning.skippable and tail == kind.depot and kind.starting == kind.full:
            # Nor can a full battery gain anything at a station where the depot is.
            allowed &= ~stays
        return np.asarray(allowed)

    def _can_end(self, rows: Ints, heads: Ints) -> Bools:
        case, chains = self.case, self.chains
        before = chains.before_last[rows]
        last = chains.last[rows]
        spare = chains.last_again[rows] | ((chains.count[rows] > 1) & self._is_no_better(last, before))
        is_home = (heads == self.kind.depot) & (case.station_nodes[last - case.size] == case.nodes[self.kind.depot])
        skips = spare & behind_last(case, self.kind, before, last, case.point_of[heads])
        return np.asarray(~(skips | (is_home & self.pruning.skippable)))
