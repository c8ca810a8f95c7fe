"""Choose the cheapest legs for one tour whose stops are given in order, by a labelling algorithm.

It keeps only a few labels at each stop, so it may miss a feasible choice. A label holds the earliest time and the
charge at that time. It also holds `room`, the kWh that the vehicle could still have taken at its last station, at
`pace` hours each. That extra charge is taken only when a later leg needs it, or when a wait makes it free.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.routing.legs import Legs

# Rounding error by this much doesn't make a tour infeasible.
_SLACK = 1e-9
# The labels kept at each stop: the cheapest, and a few each of the quickest and of those with most range.
_CHEAPEST_LABELS = 6
_SPARE_LABELS = 2
_MOST_LABELS = _CHEAPEST_LABELS + 2 * _SPARE_LABELS
# The cache of planned tours is emptied at this size, to bound its memory.
_MOST_REMEMBERED = 500_000

Stops = tuple[int, ...]
# Cost, time, charge, room, pace, time driven, and the legs so far as a linked list.
_Label = tuple[float, float, float, float, float, float, Any]


class Tour(NamedTuple):
    cost: float
    kind: int
    stops: Stops
    legs: tuple[int, ...]


def cost_of(tours: list[Tour]) -> float:
    return sum(tour.cost for tour in tours)


class _Option(NamedTuple):
    """A leg, with the most charge that a session on it may reach.

    Each hop is its time, its energy, and the pace of the station at its end. The last hop ends at the stop, and has a
    pace of -1.
    """

    cost: float
    leg: int
    time: float
    hops: tuple[tuple[float, float, float], ...]
    ceiling: float


class Planner:
    """Plans single tours, and caches them. `costs` has an entry per leg, which is infinite if it may not be used."""

    def __init__(self, case: RoutingCase, legs: Legs, costs: Floats) -> None:
        self.case = case
        self._legs = legs
        self._costs = costs
        usable = np.flatnonzero(np.isfinite(costs))
        at = (legs.kind[usable], legs.origin[usable], legs.destination[usable])
        self.cheapest, self.quickest = (np.full((len(case.kinds), case.size, case.size), np.inf) for _ in range(2))
        np.minimum.at(self.cheapest, at, costs[usable])
        np.minimum.at(self.quickest, at, legs.time[usable])
        self.cost: list[list[list[float]]] = self.cheapest.tolist()
        self.time: list[list[list[float]]] = self.quickest.tolist()
        self.opens = case.opens.tolist()
        self.closes = case.closes.tolist()
        self.service = case.service.tolist()
        self.pickup = case.pickup.tolist()
        self.dropoff = case.dropoff.tolist()
        self._margin = case.squared_margin.tolist()
        self._between: dict[tuple[int, int, int], list[int]] = {}
        for leg in usable[np.argsort(costs[usable], kind="stable")].tolist():
            self._between.setdefault(
                (int(legs.kind[leg]), int(legs.origin[leg]), int(legs.destination[leg])), []
            ).append(leg)
        self._options: dict[tuple[int, int, int], list[_Option]] = {}
        self._known: dict[tuple[int, Stops], Tour | float] = {}

    def plan(self, kind: int, stops: Stops, limit: float = math.inf) -> Tour | None:
        """The cheapest tour found that costs less than `limit`."""
        known = self._known.get((kind, stops), -math.inf)
        if not isinstance(known, Tour) and known < limit:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            fits = self._carries(self.case.kinds[kind].capacity, stops)
            known = self._known[kind, stops] = (self._search(kind, stops, limit) or limit) if fits else math.inf
        return known if isinstance(known, Tour) and known.cost < limit else None

    def _carries(self, capacity: float, stops: Stops) -> bool:
        load = sum(self.dropoff[stop] for stop in stops)
        variance = 0.0
        peak = load
        for stop in stops:
            load += self.pickup[stop] - self.dropoff[stop]
            variance += self._margin[stop]
            peak = max(peak, load + variance**0.5)
        return bool(peak <= capacity + _SLACK)

    def _options_of(self, arc: tuple[int, int, int]) -> list[_Option]:
        if arc not in self._options:
            case = self.case
            kind = self.case.kinds[arc[0]]
            # On a curve, a partial charge may stop at any knot, and is timed at the slowest rate up to it.
            slopes = np.maximum.accumulate(np.diff(case.knot_fill_time) / np.diff(case.knot_charge))
            ceilings = [(1.0, 1.0)] if case.full_recharge else list(zip(case.knot_charge[1:].tolist(), slopes.tolist()))
            self._options[arc] = [
                _Option(
                    float(self._costs[leg]),
                    leg,
                    float(self._legs.time[leg]),
                    self._hops(kind, leg, slope),
                    share * kind.full,
                )
                for leg in self._between.get(arc, ())
                for share, slope in (ceilings if self._legs.via[leg] else ceilings[:1])
            ]
        return self._options[arc]

    def _hops(self, kind: Kind, leg: int, slope: float) -> tuple[tuple[float, float, float], ...]:
        size = self.case.size
        return tuple(
            (
                float(self.case.time[start, end]),
                float(kind.energy[start, end]),
                float(kind.pace[end - size]) * slope if end >= size else -1.0,
            )
            for start, end in self._legs.hops(leg)
        )

    def _search(self, kind: int, stops: Stops, limit: float) -> Tour | None:
        vehicle = self.case.kinds[kind]
        arcs = list(pairwise((0, *stops, 0)))
        options = [self._options_of((kind, start, end)) for start, end in arcs]
        if not all(options):
            return None
        # From each arc's end onwards: the least cost, the energy of going straight, and the latest arrival.
        ahead = [(0.0, 0.0, self.closes[0])]
        for (start, end), choices in zip(arcs[:0:-1], options[:0:-1]):
            cost, energy, latest = ahead[-1]
            hops = choices[0].hops
            latest = min(self.closes[start], latest - self.time[kind][start][end] - self.service[start])
            ahead.append((cost + choices[0].cost, energy + (hops[0][1] if len(hops) == 1 else math.inf), latest))
        labels: list[_Label] = [(0.0, self.opens[0], vehicle.starting, 0.0, 1.0, 0.0, None)]
        for (_, end), choices, rest in zip(arcs, options, reversed(ahead)):
            labels = _undominated(self._extended(vehicle, labels, choices, end, limit - rest[0], rest[1], rest[2]))
            if not labels:
                return None
        legs = []
        path = labels[0][6]
        while path:
            leg, path = path
            legs.append(leg)
        return Tour(labels[0][0], kind, stops, tuple(legs[::-1]))

    def _extended(
        self,
        vehicle: Kind,
        labels: list[_Label],
        choices: list[_Option],
        end: int,
        budget: float,
        onward: float,
        latest: float,
    ) -> list[_Label]:
        """Extend each label by each leg to the stop `end`.

        A new label must cost less than `budget` and arrive by `latest`. `onward` is the energy to finish the tour
        without charging: once a straight leg leaves that much, no dearer leg is tried.
        """
        lowest = vehicle.lowest
        full = vehicle.full
        to_full = self.case.full_recharge
        opens = self.opens[end]
        service = self.service[end]
        longest = self.case.longest_tour + _SLACK
        found = []
        longest_session = self.case.longest_session
        for cost_before, time_before, charge_before, room_before, pace_before, driven, path in labels:
            for cost, leg, duration, hops, ceiling in choices:
                if cost_before + cost >= budget:
                    break
                if time_before + duration > latest + _SLACK or driven + duration > longest:
                    continue
                time, charge, room, pace = time_before, charge_before, room_before, pace_before
                for hop_time, hop_energy, station_pace in hops:
                    time += hop_time
                    charge -= hop_energy
                    if charge < lowest:
                        if lowest - charge > room + _SLACK:
                            break
                        time = time + (lowest - charge) * pace
                        room = room - (lowest - charge)
                        charge = lowest
                    if station_pace >= 0 and to_full:
                        session = self._full_power_energy(charge, full) * station_pace
                        if session > longest_session:
                            break
                        time = time + session
                        charge = full
                    elif station_pace >= 0:
                        pace = max(station_pace, 1e-12)
                        room = max(min(ceiling - charge, longest_session / pace), 0.0)
                else:
                    if time > latest + _SLACK:
                        continue
                    if time < opens:
                        free = min(room, (opens - time) / pace)
                        time = opens
                        charge = charge + free
                        room = room - free
                    room = min(room, max(latest - time, 0.0) / pace)
                    found.append(
                        (cost_before + cost, time + service, charge, room, pace, driven + duration, (leg, path))
                    )
                    if len(hops) == 1 and charge - onward >= lowest:
                        break
        return found

    def _full_power_energy(self, charge: float, full: float) -> float:
        """The kWh that full power would give in the time that filling the battery takes."""
        case = self.case
        if len(case.knot_charge) == 2:
            return (full - charge) * float(case.knot_fill_time[1])
        return full * float(case.knot_fill_time[-1] - np.interp(charge / full, case.knot_charge, case.knot_fill_time))


def _undominated(labels: list[_Label]) -> list[_Label]:
    if len(labels) < 2:
        return labels
    kept: list[_Label] = []
    for label in sorted(labels, key=lambda label: label[:2]):
        _, time, charge, room, *_ = label
        for other in kept:
            behind = charge - other[2]
            if (
                other[1] + (behind * other[4] if behind > 0 else 0) <= time + _SLACK
                and other[2] + other[3] >= charge + room - _SLACK
            ):
                break
        else:
            kept.append(label)
    if len(kept) > _MOST_LABELS:
        # A dearer label may be the only one that finishes the tour, so keep some of those too.
        dearer = kept[_CHEAPEST_LABELS:]
        quickest = sorted(dearer, key=lambda label: label[1] - label[2] * label[4])
        furthest = sorted(dearer, key=lambda label: -label[2] - label[3])
        kept = kept[:_CHEAPEST_LABELS] + quickest[:_SPARE_LABELS] + furthest[:_SPARE_LABELS]
    return kept
