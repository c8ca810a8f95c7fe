"""Links: how a bus gets from one trip to the next, or from or to its depot, and where it may charge on the way."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evdsl.ir.arrays import NO_INTS, Array, Bools, Floats, Ints
from evdsl.ir.keys import Keys
from evdsl.library.buses.case import BY_DEPOT, DIRECT, ROUNDING, Case
from evdsl.limits import require_size

# A detour to a charger must gain at least this many kWh more than it takes.
_LEAST_GAIN = 1e-6


class Links(NamedTuple):
    """Arrays that broadcast together. `before` and `after` are trips, or the depot."""

    before: Array
    after: Array
    via: Array
    pool: Array

    @classmethod
    def joined(cls, parts: Iterable[Links]) -> Links:
        """Each link once, in the order of its first appearance."""
        flat = [[one.ravel() for one in np.broadcast_arrays(*part)] for part in parts]
        return cls(*Keys.of(*(np.concatenate(column) for column in zip([NO_INTS] * 4, *flat))).distinct().columns)

    @property
    def keys(self) -> Keys:
        return Keys.of(*self)

    def take(self, rows: Array) -> Links:
        return Links(*(one[rows] for one in self))


@dataclass(frozen=True, eq=False)
class Ways:
    """What links take. Each drives there to its charger, stays, and drives on; a direct one only drives there.

    Attributes:
        leaves: When the bus sets off. A pull-out leaves just in time, and any other link as its trip ends.
        stay: At a depot, all the time that there is. At a station, no longer than can be of use.
        power: What reaches the battery.
        possible: Whether the charger is within reach, and worth its detour. It is true for a direct link.
    """

    time_there: Floats
    distance_there: Floats
    energy_there: Floats
    time_on: Floats
    distance_on: Floats
    energy_on: Floats
    leaves: Floats
    stay: Floats
    power: Floats
    possible: Bools

    @property
    def plugs_in(self) -> Floats:
        return self.leaves + self.time_there

    @property
    def arrives(self) -> Floats:
        return self.leaves + self.time_there + self.stay + self.time_on


def ends_of(case: Case, links: Links) -> tuple[Ints, Ints]:
    """The places that links lead from and to."""
    base = case.pools.site[links.pool, BY_DEPOT]
    source = np.where(links.before == case.size, base, case.destination[links.before])
    return source, np.where(links.after == case.size, base, case.origin[links.after])


def ways_of(case: Case, links: Links) -> Ways:
    """For links whose trips may follow each other."""
    (before, after, via, pool), pools, places = links, case.pools, case.places
    out, home = before == case.size, after == case.size
    source, target = ends_of(case, links)
    middle = np.where(via == DIRECT, target, pools.site[pool, via])
    time_there, distance_there = places.time[source, middle], places.distance[source, middle]
    energy_there = pools.energy(pool, time_there, distance_there)
    if not case.has_chargers:
        none = np.zeros(time_there.shape)
        leaves = np.where(out, case.start[after] - time_there, case.end[before])
        return Ways(time_there, distance_there, energy_there, none, none, none, leaves, none, none, via + none == 0)

    time_on, distance_on = places.time[middle, target], places.distance[middle, target]
    energy_on, power = pools.energy(pool, time_on, distance_on), pools.power[pool, via]
    full, lowest, at_an_end = pools.full[pool], pools.lowest[pool], out | home
    # A pull-out makes up for the way to the station, and a pull-in charges for the way from it.
    least = np.where(out, pools.starting[pool] - energy_there, lowest)
    most = np.where(home, np.minimum(lowest + energy_on, full), full)
    useful = (case.effort(pool, most) - case.effort(pool, least)) / np.where(power > 0, power, np.inf)
    window = case.start[after] - case.end[before] - time_there - time_on
    stay = np.where(at_an_end, useful, np.where(via == BY_DEPOT, window, np.minimum(window, useful)))
    detour = energy_there + energy_on - pools.energy(pool, places.time[source, target], places.distance[source, target])
    possible = (
        np.where(at_an_end, (via != BY_DEPOT) & (out != home), window >= case.layover - ROUNDING)
        & (np.minimum(power * stay, most - least) > np.maximum(detour, 0) + _LEAST_GAIN)
        & (np.maximum(energy_there, energy_on) <= pools.usable[pool] * (1 + ROUNDING))
    )
    leaves = np.where(out, case.start[after] - time_there - stay - time_on, case.end[before])
    possible |= via == DIRECT
    return Ways(
        time_there, distance_there, energy_there, time_on, distance_on, energy_on, leaves, stay, power, possible
    )


def or_direct(case: Case, links: Links) -> Links:
    """The same links, with those direct whose charger is not possible."""
    return links._replace(via=links.via * ways_of(case, links).possible) if links.via.any() else links


def in_every_way(case: Case, before: Ints, after: Ints) -> Links:
    """The links between these pairs, for each pool and by each possible charger."""
    require_size(len(before) * case.pools.size * case.vias, None)
    parts = []
    for pool in range(case.pools.size):
        for via in (DIRECT, *np.flatnonzero(case.pools.power[pool]).tolist()):
            links = Links(before, after, np.full(len(before), via), np.full(len(before), pool))
            parts.append(links.take(ways_of(case, links).possible))
    return Links(*map(np.concatenate, zip(*parts)))


def every_pair(case: Case) -> tuple[Ints, Ints]:
    """All trips that may follow each other, with the depot among them."""
    trips = np.arange(case.size + 1)
    if case.successor is not None:
        firsts = np.flatnonzero(case.follows(np.array(case.size), trips[:-1]))
        return np.append(np.full(len(firsts), case.size), trips[:-1]), np.append(firsts, case.successor[:-1])
    require_size(case.size**2, None)
    before, after = np.nonzero(case.follows(trips[:, None], trips))
    return before[:-1], after[:-1]
