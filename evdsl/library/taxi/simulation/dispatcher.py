"""The pooling dispatcher, which tries every way to insert a request into every taxi's tour at once.

Each tour is a row of some arrays. Its position 0 is the next node at which the taxi can turn off, and its stops follow.
"Use" is the charge that a drive takes, as a share of the battery.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.requests import RideRequest
from evdsl.library.taxi.simulation.taxi import Taxi

# A deadline that is missed by less than this many hours is kept.
_ROUNDING = 1e-12


class Insertion(NamedTuple):
    """A pickup right after the position `first` of a taxi's tour, and a drop-off right after the position `last`.

    `pickup` and `dropoff` are their times, and `deadline` is the latest drop-off. The stops between the two are late by
    `first_delay`, and those after the drop-off by `last_delay`.
    """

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
    """The feasible insertions of a request, ordered by the charge that they add.

    Attributes:
        taxi: The taxi of each.
        added: The charge that it adds to the tour.
        charge: The taxi's charge now.
        left: Its charge at the end of the new tour.
        old_end: Where its tour ends without the request.
        end: Where its tour ends with the request.
        is_open: Whether it takes requests, which it doesn't once it has been sent to charge.
    """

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


class _Pickups(NamedTuple):
    """Ways to pick a rider up: right after the position `first` in the tour of `taxi`.

    The taxi arrives at `time` and leaves at `aboard`. If the rider stays on, the later stops are late by `delay`.
    """

    taxi: Ints
    first: Ints
    time: Floats
    aboard: Floats
    delay: Floats


class _Rides(NamedTuple):
    """Ways to serve a request: a pickup, and a drop-off right after the position `last`. See `Insertion`."""

    taxi: Ints
    first: Ints
    last: Ints
    pickup: Floats
    dropoff: Floats
    deadline: Floats
    first_delay: Floats
    last_delay: Floats


class Dispatcher:
    """Holds a copy of all tours as arrays. The world calls a `follow_` method whenever it changes a taxi."""

    def __init__(self, case: DayCase) -> None:
        self.case = case
        self.city = case.city
        size = case.fleet.size
        self.rows = np.arange(size)
        self.count = np.zeros(size, np.int64)
        self.is_open = np.ones(size, bool)
        # The tours, with a row per taxi and a column per position.
        self.place = np.full((size, 2), case.city.nowhere)
        self.due = np.zeros((size, 2))  # when the taxi arrives
        self.gone = np.zeros((size, 2))  # when it leaves
        self.slack = np.zeros((size, 2))  # the longest delay that breaks no deadline here or later
        self.riders = np.zeros((size, 2))  # aboard on leaving
        self.use = np.zeros((size, 2))  # the charge that the drive to the next position takes
        # Each taxi's present drive, with a column per node on the way. Short rows repeat their last node.
        self.way = np.zeros((size, 1), np.int64)
        self.way_time = np.zeros((size, 1))  # when the taxi passes
        self.way_charge = np.zeros((size, 1))  # its charge then
        self.way_use = np.zeros((size, 1))  # the charge that it still needs to reach its next stop
        # Each taxi's charge at position 0.
        self.charge = np.zeros(size)

    def follow_drive(self, taxi: Taxi) -> None:
        """Record the nodes of the drive that a taxi has just begun."""
        row = taxi.number
        path = self.city.path(taxi.place, taxi.heading)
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
            table[row, : len(path)] = values
            table[row, len(path) :] = values[-1]

    def follow_tour(self, taxi: Taxi) -> None:
        """Record a taxi's stops after they have changed."""
        row = taxi.number
        stops = taxi.stops
        dwell = self.case.dwell
        if (lacking := len(stops) + 2 - self.place.shape[1]) > 0:
            self._widen(("place", "due", "gone", "slack", "riders", "use"), lacking)
        self.count[row] = len(stops)
        self.is_open[row] = taxi.station is None
        self.place[row] = self.city.nowhere
        self.slack[row] = np.inf
        self.use[row] = 0
        riders = self.riders[row, 0] = taxi.riders
        for position, stop in enumerate(stops, 1):
            riders += 1 if stop.boards else -1
            self.place[row, position], self.riders[row, position] = stop.place, riders
            self.due[row, position] = stop.time
            self.gone[row, position] = stop.time + dwell[stop.place]
        slack, following = np.inf, self.city.nowhere
        for position in range(len(stops), 0, -1):
            stop = stops[position - 1]
            slack = self.slack[row, position] = min(slack, stop.deadline - stop.time)
            self.use[row, position] = self.city.use[stop.place, following]
            following = stop.place

    def _widen(self, names: tuple[str, ...], more: int) -> None:
        for name in names:
            setattr(self, name, np.pad(getattr(self, name), ((0, 0), (0, more)), "edge"))

    def locate(self, now: float) -> None:
        """Bring position 0 and `charge` up to date."""
        ahead = self.rows, (self.way_time[:, :-1] < now).sum(axis=1)
        self.place[:, 0] = self.way[ahead]
        self.gone[:, 0] = np.maximum(self.way_time[ahead], now)
        self.use[:, 0] = self.way_use[ahead]
        self.charge = self.way_charge[ahead]

    def offers(self, request: RideRequest) -> Offers:
        """Every insertion of the request that keeps all waits, detours and seats within their limits."""
        self.locate(request.time)
        width = int(self.count.max()) + 1
        exists = np.arange(width) <= self.count[:, None]
        full = exists & (self.riders[:, :width] >= self.case.fleet.seats)
        pickups = self._pickups(request, exists & ~full)
        row, last = self._dropoff_positions(pickups, exists, full)
        rides = self._timed(request, _Pickups._make(column[row] for column in pickups), last)
        in_time = rides.dropoff <= rides.deadline + _ROUNDING
        delays_nobody = rides.last_delay <= self.slack[rides.taxi, rides.last + 1]
        return self._ranked(request, rides, np.flatnonzero(in_time & delays_nobody))

    def _pickups(self, request: RideRequest, has_seat: Bools) -> _Pickups:
        """The positions with a free seat from which a taxi reaches the rider within the longest wait."""
        time, origin = self.city.time, request.origin
        width = has_seat.shape[1]
        arrival = self.gone[:, :width] + time[self.place[:, :width], origin]
        taxi, first = np.nonzero(has_seat & (arrival <= request.time + self.case.settings.longest_wait))
        pickup = arrival[taxi, first]
        aboard = pickup + self.case.dwell[origin]
        # A stop is never brought forward, which would lengthen a ride that starts there.
        delay = np.maximum(aboard + time[origin, self.place[taxi, first + 1]] - self.due[taxi, first + 1], 0)
        return _Pickups(taxi, first, pickup, aboard, delay)

    def _dropoff_positions(self, pickups: _Pickups, exists: Bools, full: Bools) -> tuple[Ints, Ints]:
        """Pairs of a row of `pickups` and a position after which the rider may leave.

        The rider needs a seat all the way, and may stay past another stop only if the pickup's delay is allowed.
        """
        taxi, first = pickups.taxi, pickups.first
        positions = np.arange(exists.shape[1])
        later = positions >= first[:, None]
        seated = later & exists[taxi] & ~np.logical_or.accumulate(later & full[taxi], axis=1)
        may_stay = pickups.delay <= self.slack[taxi, first + 1]
        row, last = np.nonzero(seated & (may_stay[:, None] | (positions == first[:, None])))
        return row, last

    def _timed(self, request: RideRequest, pickups: _Pickups, last: Ints) -> _Rides:
        """When each ride ends, and how much it delays the stops after it."""
        time, destination = self.city.time, request.destination
        taxi = pickups.taxi
        at_once = last == pickups.first
        first_delay = np.where(at_once, 0, pickups.delay)
        before = np.where(at_once, request.origin, self.place[taxi, last])
        after = self.place[taxi, last + 1]
        dropoff = np.where(at_once, pickups.aboard, self.gone[taxi, last] + first_delay) + time[before, destination]
        late = dropoff + self.case.dwell[destination] + time[destination, after] - self.due[taxi, last + 1]
        deadline = pickups.aboard + self.case.settings.longest_detour * time[request.origin, destination]
        return _Rides(
            taxi, pickups.first, last, pickups.time, dropoff, deadline, first_delay, np.maximum(late, first_delay)
        )

    def _added_use(self, request: RideRequest, rides: _Rides) -> Floats:
        """The charge that each ride's new drives take, less that of the drives which they replace."""
        use = self.city.use
        origin = request.origin
        destination = request.destination
        taxi, first, last = rides.taxi, rides.first, rides.last
        at_once = last == first
        before = np.where(at_once, origin, self.place[taxi, last])
        added: Floats = use[self.place[taxi, first], origin] - self.use[taxi, first] + use[before, destination]
        between = np.where(at_once, 0, use[origin, self.place[taxi, first + 1]] - self.use[taxi, last])
        added += use[destination, self.place[taxi, last + 1]] + between
        return added

    def _ranked(self, request: RideRequest, rides: _Rides, allowed: Ints) -> Offers:
        """The `allowed` rows of `rides` as offers: by least added use, and among equals by earliest drop-off."""
        added = self._added_use(request, rides)
        order = allowed[np.lexsort((rides.dropoff[allowed], added[allowed].round(12)))]
        taxi = rides.taxi[order]
        old_end = self.place[taxi, self.count[taxi]]
        return Offers(
            taxi,
            added[order],
            self.charge[taxi],
            (self.charge - self.use.sum(axis=1))[taxi] - added[order],
            old_end,
            np.where(rides.last[order] == self.count[taxi], request.destination, old_end),
            self.is_open[taxi],
            tuple(column[order] for column in rides[1:]),
        )
