"""Chains: sequences of stations that a vehicle can visit between two stops, and the dominance rule among them.

A chain may pass a station twice, to reach a better one beyond it. Both visits must then be on the way: the first is
nearer to the point before it than the next point is, and the second is nearer to the point after it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.routing.pruning import Pruning
from evdsl.library.routing.reach import ROUNDING

Chain = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Chains:
    """Each chain's points, from its first station to its last, with the driving between those two.

    `best` and `worst` have, for each column of `drawbacks`, the least and the most among its stations.
    """

    points: list[Chain]
    first: Ints
    second: Ints
    before_last: Ints
    last: Ints
    count: Ints
    first_again: Bools
    last_again: Bools
    time: Floats
    distance: Floats
    energy: Floats
    best: Floats
    worst: Floats

    @classmethod
    def of(cls, case: RoutingCase, kind: Kind, drawbacks: Floats, points: list[Chain]) -> Chains:
        count = np.array(list(map(len, points)), np.int64)
        width = int(count.max(initial=1)) + 1
        # A chain is padded with its last station, which is no distance from itself.
        padded = np.array([chain + chain[-1:] * (width - len(chain)) for chain in points], np.int64).reshape(-1, width)
        real = np.arange(width) < count[:, None]
        first, last = padded[:, 0], padded[:, -1]
        before_last = padded[np.arange(len(points)), np.maximum(count - 2, 0)]
        first_again, last_again = (((padded == end[:, None]) & real).sum(axis=1) > 1 for end in (first, last))
        time, distance, energy = (
            np.where(real[:, 1:], matrix[padded[:, :-1], padded[:, 1:]], 0).sum(axis=1)
            for matrix in (case.time, case.distance, kind.energy)
        )
        own = drawbacks[padded - case.size]
        ends = (first, padded[:, 1], before_last, last)
        return cls(
            points, *ends, count, first_again, last_again, time, distance, energy, own.min(axis=1), own.max(axis=1)
        )


def drawbacks_of(kind: Kind, pruning: Pruning) -> Floats:
    """A row per station: the time that a kWh takes there, and then its price in each objective."""
    return np.column_stack([kind.pace, *pruning.prices])


def shortcut(case: RoutingCase, kind: Kind, start: Ints | int, by: Ints | int, end: Ints | int) -> Bools:
    """Whether going straight from `start` to `end` is no slower and no longer than going by way of `by`."""
    no_worse = [
        matrix[start, end] <= matrix[start, by] + matrix[by, end] + ROUNDING for matrix in (case.time, case.distance)
    ]
    return np.asarray(no_worse[0] & no_worse[1] & np.isfinite(kind.energy[start, end]))


def beyond_next(case: RoutingCase, kind: Kind, start: Ints | int, by: Ints | int, end: Ints | int) -> Bools:
    """Whether a vehicle that can get from `start` to `by` could as well go straight to `end`."""
    return np.asarray((kind.energy[start, end] <= kind.energy[start, by]) & shortcut(case, kind, start, by, end))


def behind_last(case: RoutingCase, kind: Kind, start: Ints | int, by: Ints | int, end: Ints | int) -> Bools:
    """Whether `start` is as near to `end` as `by` is, and the straight way is no worse."""
    return np.asarray((kind.energy[start, end] <= kind.energy[by, end]) & shortcut(case, kind, start, by, end))


def never_charges(case: RoutingCase, kind: Kind) -> bool:
    """Whether the first charge lasts for any tour, and no way through a station is quicker or shorter."""
    points, size = np.arange(len(case.time)), case.size
    energy, time = kind.energy[:size, :size], case.time[:size, :size]
    room = kind.capacity * (1 + ROUNDING)
    most_stops = size
    if not case.reloads and not case.paired:
        most_stops = min(
            int((np.sort(loads[case.stops]).cumsum() <= room).sum()) for loads in (case.pickup, case.dropoff)
        )
    dearest = energy.max(axis=1)
    most = dearest[kind.depot] * (size if case.reloads else 1) + np.sort(dearest[case.stops])[::-1][:most_stops].sum()
    driving = min(case.closes[kind.depot] - case.opens[kind.depot], case.longest_tour, case.longest_shift)
    uses = energy > 0
    if np.isfinite(driving) and np.isfinite(time).all() and time[uses].all():
        most = min(most, driving * (energy[uses] / time[uses]).max(initial=0))
    return bool(most <= kind.starting - kind.lowest) and all(
        shortcut(case, kind, points[:, None], station, points).all() for station in points[size:]
    )


def needless(costs: Floats, best: Floats, worst: Floats) -> Bools:
    """Which rows of `costs` are dominated.

    Another row dominates if it is no worse in any column, and its worst station is as good as this row's best.
    """
    beats = (costs[:, None] <= costs[None] + ROUNDING).all(axis=2)
    beats &= (worst[:, None] <= best[None] * (1 + ROUNDING)).all(axis=2)
    # Of equals, the first stays.
    return np.asarray((beats & (~beats.T | np.triu(np.ones_like(beats), 1))).any(axis=0))


def chains_of(case: RoutingCase, kind: Kind, pruning: Pruning, most: float) -> tuple[Chains, bool]:
    """The chains whose hops a full battery can drive, and whether those are all of them.

    They grow by one station at a time, for as long as there are at most `most` of them.
    """
    drawbacks = drawbacks_of(kind, pruning)
    stations = [case.size + position for position in np.flatnonzero(np.isfinite(kind.pace)).tolist()]
    if stations and pruning.only_for_range and never_charges(case, kind):
        stations = []
    reach = kind.full - kind.lowest + ROUNDING
    no_better = np.asarray((drawbacks[:, None] >= drawbacks[None]).all(axis=2))

    def is_no_better(station: int, *others: int) -> bool:
        return all(no_better[station - case.size, other - case.size] for other in others)

    def can_return(chain: Chain, station: int) -> bool:
        # A vehicle that leaves a station full gains nothing by coming back.
        if case.full_recharge or station == chain[-1] or chain.count(station) > 1:
            return False
        at = chain.index(station)
        if pruning.skippable and all(is_no_better(between, station) for between in chain[at + 1 :]):
            return False
        return at == 0 or not beyond_next(case, kind, chain[at - 1], station, chain[at + 1])

    def can_follow(chain: Chain, station: int) -> bool:
        if kind.energy[chain[-1], station] > reach or (station in chain and not can_return(chain, station)):
            return False
        if len(chain) < 2:
            return True
        before, middle = chain[-2:]
        if chain.count(middle) > 1 and behind_last(case, kind, before, middle, station):
            return False
        # A station in the middle is needless if the battery can skip it and it is no better than its neighbours.
        skips = pruning.skippable and kind.energy[before, station] <= reach and is_no_better(middle, before, station)
        return not (skips and shortcut(case, kind, before, middle, station))

    found: list[Chain] = [(station,) for station in stations]
    latest = found
    while latest and case.detours and len(latest[0]) < case.stations_in_a_row:
        grown = ((*chain, station) for chain in latest for station in stations if can_follow(chain, station))
        latest = list(islice(grown, int(min(most, 2**31)) + 1))
        if len(found) + len(latest) > most:
            return Chains.of(case, kind, drawbacks, found), False
        if pruning.interchangeable and latest:
            kept = set(_best_between_ends(Chains.of(case, kind, drawbacks, found + latest)))
            latest = [chain for chain in latest if chain in kept]
        found = found + latest
    return Chains.of(case, kind, drawbacks, found), True


def _best_between_ends(chains: Chains) -> list[Chain]:
    costs = np.column_stack([chains.time, chains.distance, chains.energy, chains.count])
    ends = chains.first * (chains.last.max() + 1) + chains.last
    order = np.argsort(ends, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(ends[order])) + 1)
    return [
        chains.points[k] for rows in groups for k in rows[~needless(costs[rows], chains.best[rows], chains.worst[rows])]
    ]
