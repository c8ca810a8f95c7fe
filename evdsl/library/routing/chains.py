"""Chains: sequences of stations that a vehicle can visit between two stops, and the dominance rule among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.limits import require_size

# Sums of the same numbers in another order must not decide what is feasible.
ROUNDING = 1e-9
# A leg takes about as much memory as this many entries of a set.
_ENTRIES_PER_LEG = 250


@dataclass(frozen=True, eq=False)
class Chains:
    """Each chain's points, from its first station to its last, with the driving between those two."""

    points: list[tuple[int, ...]]
    first: Ints
    second: Ints
    before_last: Ints
    last: Ints
    count: Ints
    time: Floats
    distance: Floats
    energy: Floats
    fastest: Floats
    slowest: Floats

    @classmethod
    def of(cls, case: RoutingCase, kind: Kind, points: list[tuple[int, ...]]) -> Chains:
        def at(position: int) -> Ints:
            return np.array([chain[position if len(chain) > 1 else 0] for chain in points], np.int64)

        def along(matrix: Floats) -> Floats:
            return np.array([matrix[chain[:-1], chain[1:]].sum() if len(chain) > 1 else 0.0 for chain in points])

        paces = [kind.pace[np.array(chain) - case.size] for chain in points]
        count = np.array(list(map(len, points)), np.int64)
        fastest, slowest = np.array([pace.min() for pace in paces]), np.array([pace.max() for pace in paces])
        time, distance, energy = along(case.time), along(case.distance), along(kind.energy)
        return cls(points, at(0), at(1), at(-2), at(-1), count, time, distance, energy, fastest, slowest)


def require_few(legs: int, span: Span) -> None:
    """Refuse a number of legs that would exceed the size limit, and say how to narrow them."""
    try:
        require_size(_ENTRIES_PER_LEG * legs, span)
    except SpecError:
        remedy = "narrow them with `station_choices = 3`, `stations_in_a_row = 1` or `detours = false`"
        message = f"there are too many ways between these stops and stations: {legs:,} and counting"
        raise SpecError.of([Diagnostic(message, span, f"{remedy}, or raise EVDSL_MAX_SIZE").for_user()]) from None


def shortcut(case: RoutingCase, kind: Kind, start: Ints | int, by: Ints | int, end: Ints | int) -> Bools:
    """Whether going straight from `start` to `end` is no slower and no longer than going by way of `by`."""
    no_worse = [
        matrix[start, end] <= matrix[start, by] + matrix[by, end] + ROUNDING for matrix in (case.time, case.distance)
    ]
    return np.asarray(no_worse[0] & no_worse[1] & np.isfinite(kind.energy[start, end]))


def never_charges(case: RoutingCase, kind: Kind) -> bool:
    """Whether the first charge lasts for any tour, and no way through a station is quicker or shorter."""
    points = np.arange(len(case.time))
    size = case.size
    for station in points[size:]:
        if not shortcut(case, kind, points[:, None], station, points).all():
            return False
    energy, time = kind.energy[:size, :size], case.time[:size, :size]
    room = kind.capacity * (1 + ROUNDING)
    most_stops = min(int((np.sort(loads[1:]).cumsum() <= room).sum()) for loads in (case.pickup, case.dropoff))
    dearest = energy.max(axis=1)
    most = dearest[0] + np.sort(dearest[1:])[::-1][:most_stops].sum()
    driving = min(case.closes[0] - case.opens[0], case.longest_tour)
    uses = energy > 0
    if np.isfinite(driving) and np.isfinite(time).all() and time[uses].all():
        most = min(most, driving * (energy[uses] / time[uses]).max(initial=0))
    return bool(most <= kind.starting - kind.lowest)


def needless(costs: Floats, fastest: Floats, slowest: Floats) -> Bools:
    """Which rows of `costs` are dominated.

    Another row dominates if it is no worse in any column, and its slowest station is as fast as this row's fastest.
    """
    beats = (costs[:, None] <= costs[None] + ROUNDING).all(axis=2) & (
        slowest[:, None] <= fastest[None] * (1 + ROUNDING)
    )
    # Of equals, the first stays.
    return np.asarray((beats & (~beats.T | np.triu(np.ones_like(beats), 1))).any(axis=0))


def chains_of(case: RoutingCase, kind: Kind, prune: bool, interchangeable: bool, span: Span) -> Chains:
    """Every chain whose hops a full battery can drive, grown one station at a time.

    `prune` drops a chain whose middle station can be skipped. `interchangeable` also drops one that another with the
    same ends dominates.
    """
    stations = [case.size + position for position in range(len(kind.pace)) if np.isfinite(kind.pace[position])]
    reach = kind.full - kind.lowest + ROUNDING
    latest: list[tuple[int, ...]] = [(station,) for station in stations]
    found = latest

    def can_follow(chain: tuple[int, ...], station: int) -> bool:
        if station in chain or kind.energy[chain[-1], station] > reach:
            return False
        if len(chain) < 2 or not prune:
            return True
        # A station in the middle is needless if the battery can skip it and it is no faster than the one before.
        before, middle = chain[-2:]
        no_faster = kind.pace[middle - case.size] >= max(kind.pace[before - case.size], kind.pace[station - case.size])
        return not (
            kind.energy[before, station] <= reach and no_faster and shortcut(case, kind, before, middle, station)
        )

    while latest and case.detours and len(latest[0]) < case.stations_in_a_row:
        require_few(len(latest) * len(stations) // 4, span)
        latest = [(*chain, station) for chain in latest for station in stations if can_follow(chain, station)]
        if interchangeable and latest:
            kept = set(_best_between_ends(Chains.of(case, kind, found + latest)))
            latest = [chain for chain in latest if chain in kept]
        found = found + latest
    return Chains.of(case, kind, found)


def _best_between_ends(chains: Chains) -> list[tuple[int, ...]]:
    costs = np.column_stack([chains.time, chains.distance, chains.energy, chains.count])
    ends = chains.first * (chains.last.max() + 1) + chains.last
    order = np.argsort(ends, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(ends[order])) + 1)
    return [
        chains.points[k]
        for rows in groups
        for k in rows[~needless(costs[rows], chains.fastest[rows], chains.slowest[rows])]
    ]
