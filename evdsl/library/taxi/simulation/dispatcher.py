"""The pooling dispatcher: every way to insert a request into every taxi's tour, tried at once.

A tour is a row. Position 0 is the next place at which the taxi can turn off, and the stops follow.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.requests import RideRequest
from evdsl.library.taxi.simulation.taxi import Taxi

_ROUNDING = 1e-12


class Insertion(NamedTuple):
    """The rider boards after the position `first` and leaves after `last`. Each delays the stops that follow."""

    taxi: int
    first: int
    last: int
    pickup: float
    dropoff: float
    deadline: float
    first_delay: float
    last_delay: float


@dataclass(frozen=True, eq=False)
class Offers:
    """The insertions that keep every promise, least added use first. `left` is the charge at the tour's `end`."""

    taxi: Ints
    added: Floats
    charge: Floats
    left: Floats
    old_end: Ints
    end: Ints
    is_open: Bools
    _details: tuple[Ints | Floats, ...]

    def insertion(self, row: int) -> Insertion:
        return Insertion(int(self.taxi[row]), *(column[row].item() for column in self._details))


class Dispatcher:
    def __init__(self, case: DayCase) -> None:
        self.case, self.city = case, case.city
        size = case.fleet.size
        self.rows = np.arange(size)
        self.count = np.zeros(size, np.int64)
        self.is_open = np.ones(size, bool)
        # Per position: where, when due and when gone, the delay that it and all later ones bear, the riders after it,
        # and the use of the drive to the next.
        self.place = np.full((size, 2), case.city.nowhere)
        self.due, self.gone, self.slack, self.riders, self.use = (np.zeros((size, 2)) for _ in range(5))
        # The present drive: its places, and the time and charge at each. The last is repeated.
        self.way = np.zeros((size, 1), np.int64)
        self.way_time, self.way_charge, self.way_use = (np.zeros((size, 1)) for _ in range(3))
        self.charge = np.zeros(size)

    def follow_drive(self, taxi: Taxi) -> None:
        row, path = taxi.number, self.city.path(taxi.place, taxi.heading)
        if (lacking := len(path) - self.way.shape[1]) > 0:
            self._widen(("way", "way_time", "way_charge", "way_use"), lacking)
        used = self.city.use[taxi.place, path]
        times = taxi.since + self.city.time[taxi.place, path]
        still_to_use = used[-1] - used if taxi.stops else np.zeros(len(path))
        for table, values in (
            (self.way, path),
            (self.way_time, times),
            (self.way_charge, taxi.charge - used),
            (self.way_use, still_to_use),
        ):
            table[row, : len(path)], table[row, len(path) :] = values, values[-1]

    def follow_tour(self, taxi: Taxi) -> None:
        row, stops, dwell = taxi.number, taxi.stops, self.case.dwell
        if (lacking := len(stops) + 2 - self.place.shape[1]) > 0:
            self._widen(("place", "due", "gone", "slack", "riders", "use"), lacking)
        self.count[row], self.is_open[row] = len(stops), taxi.station is None
        self.place[row], self.slack[row], self.use[row] = self.city.nowhere, np.inf, 0
        riders = self.riders[row, 0] = taxi.riders
        for position, stop in enumerate(stops, 1):
            riders += 1 if stop.boards else -1
            self.place[row, position], self.riders[row, position] = stop.place, riders
            self.due[row, position], self.gone[row, position] = stop.time, stop.time + dwell[stop.place]
        slack, following = np.inf, self.city.nowhere
        for position in range(len(stops), 0, -1):
            stop = stops[position - 1]
            slack = self.slack[row, position] = min(slack, stop.deadline - stop.time)
            self.use[row, position], following = self.city.use[stop.place, following], stop.place

    def _widen(self, names: tuple[str, ...], more: int) -> None:
        for name in names:
            setattr(self, name, np.pad(getattr(self, name), ((0, 0), (0, more)), "edge"))

    def locate(self, now: float) -> None:
        """Bring position 0 and `charge` up to date."""
        ahead = self.rows, (self.way_time[:, :-1] < now).sum(axis=1)
        self.place[:, 0], self.gone[:, 0] = self.way[ahead], np.maximum(self.way_time[ahead], now)
        self.use[:, 0], self.charge = self.way_use[ahead], self.way_charge[ahead]

    def offers(self, request: RideRequest) -> Offers:
        self.locate(request.time)
        time, use, dwell, settings = self.city.time, self.city.use, self.case.dwell, self.case.settings
        origin, destination, direct = request.origin, request.destination, time[request.origin, request.destination]
        width = int(self.count.max()) + 1
        positions = np.arange(width)
        exists = positions <= self.count[:, None]
        full = exists & (self.riders[:, :width] >= self.case.fleet.seats)

        reach = self.gone[:, :width] + time[self.place[:, :width], origin]
        taxi, first = np.nonzero(exists & ~full & (reach <= request.time + settings.longest_wait))
        pickup, onward = reach[taxi, first], self.place[taxi, first + 1]
        aboard = pickup + dwell[origin]
        # A stop is never brought forward, which would lengthen a ride that starts there.
        first_delay = np.maximum(aboard + time[origin, onward] - self.due[taxi, first + 1], 0)

        later = positions >= first[:, None]
        seated = later & exists[taxi] & ~np.logical_or.accumulate(later & full[taxi], axis=1)
        in_time = first_delay <= self.slack[taxi, first + 1]
        row, last = np.nonzero(seated & (in_time[:, None] | (positions == first[:, None])))
        taxi, first, pickup, aboard, onward = taxi[row], first[row], pickup[row], aboard[row], onward[row]
        at_once = last == first
        first_delay = np.where(at_once, 0, first_delay[row])
        before, after = np.where(at_once, origin, self.place[taxi, last]), self.place[taxi, last + 1]
        dropoff = np.where(at_once, aboard, self.gone[taxi, last] + first_delay) + time[before, destination]
        last_delay = dropoff + dwell[destination] + time[destination, after] - self.due[taxi, last + 1]
        last_delay = np.maximum(last_delay, first_delay)
        deadline = aboard + settings.longest_detour * direct
        added = use[self.place[taxi, first], origin] - self.use[taxi, first] + use[before, destination]
        added += use[destination, after] + np.where(at_once, 0, use[origin, onward] - self.use[taxi, last])

        kept = np.flatnonzero((dropoff <= deadline + _ROUNDING) & (last_delay <= self.slack[taxi, last + 1]))
        kept = kept[np.lexsort((dropoff[kept], added[kept].round(12)))]
        taxi, added = taxi[kept], added[kept]
        old_end = self.place[taxi, self.count[taxi]]
        return Offers(
            taxi,
            added,
            self.charge[taxi],
            (self.charge - self.use.sum(axis=1))[taxi] - added,
            old_end,
            np.where(last[kept] == self.count[taxi], destination, old_end),
            self.is_open[taxi],
            tuple(column[kept] for column in (first, last, pickup, dropoff, deadline, first_delay, last_delay)),
        )
