"""The event simulation: taxis drive their tours, queue and charge. A policy gives the orders."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable
from typing import Protocol

from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.choice import Metric, choose
from evdsl.library.taxi.simulation.dispatcher import Dispatcher, Insertion
from evdsl.library.taxi.simulation.log import ChargingSession, Drive, Log, Purpose, Rejection, RiderStop
from evdsl.library.taxi.simulation.requests import Draw, RideRequest
from evdsl.library.taxi.simulation.taxi import Errand, Stop, Taxi


class Policy(Protocol):
    """A charging policy.

    `decide` is called every `interval` hours, and a taxi unplugs by itself at the charge `full`.
    """

    interval: float
    full: float
    metric: Metric | None

    def decide(self, world: World) -> None: ...

    def after_booking(self, world: World, taxi: Taxi) -> None: ...


class World:
    """The taxis, the stations and the queue of events."""

    def __init__(self, case: DayCase, draw: Draw, policy: Policy, charge: float) -> None:
        """With an infinite `charge` at the start, batteries set no limit."""
        self.case = case
        self.policy = policy
        self.log = Log(draw)
        self.now = 0.0
        self.taxis = [Taxi(number, place, charge) for number, place in enumerate(draw.starts.tolist())]
        self.plugged: list[list[Taxi]] = [[] for _ in case.stations.place]
        self.queues: list[deque[Taxi]] = [deque() for _ in case.stations.place]
        self.dispatcher = Dispatcher(case)
        self._events: list[tuple[float, int, int, Callable[[Taxi], None]]] = []
        self._closed = False
        for taxi in self.taxis:
            self._set_off(taxi)

    def run(self, goes_on: Callable[[float], bool]) -> None:
        """Simulate the day.

        `goes_on` is called with the time before each decision, and ends the day by returning False.
        """
        requests = deque(self.log.draw.requests)
        rounds = 0
        while self.now < self.case.closing and goes_on(self.now):
            self.policy.decide(self)
            rounds += 1
            until = rounds * self.policy.interval
            until = self.case.closing if until > self.case.closing - 1e-9 else until
            while requests and requests[0].time < until:
                self._advance(requests[0].time)
                self._answer(requests.popleft())
            self._advance(until)

    def after_tour(self, taxi: Taxi) -> tuple[int, float, float]:
        """Where and when the taxi has dropped its last rider, and its charge then."""
        place, time, charge = taxi.place, taxi.since, taxi.charge
        for stop in taxi.stops:
            charge -= self.case.city.use[place, stop.place]
            place = stop.place
            time = stop.time + self.case.dwell[stop.place]
        return place, max(time, self.now), charge

    def after_errand(self, taxi: Taxi) -> tuple[int, float, float]:
        """Where and when the taxi has finished its tour and its errand, and its charge then."""
        if taxi.errand is None:
            return self.after_tour(taxi)
        place, time, charge = self.after_tour(taxi) if taxi.stops else (taxi.place, taxi.since, taxi.charge)
        drive = place, taxi.errand.place
        return taxi.errand.place, time + self.case.city.time[drive], charge - self.case.city.use[drive]

    def charge_on_plug(self, taxi: Taxi, time: float) -> float:
        full_power_gain = self.case.stations.rate[taxi.station] * (time - taxi.since)
        return float(self.case.fleet.charged(taxi.charge, full_power_gain))

    def relocate(self, taxi: Taxi, place: int) -> None:
        self._give(taxi, Errand(place, "relocation"))

    def send_to_charge(self, taxi: Taxi, station: int) -> None:
        self._give(taxi, Errand(int(self.case.stations.place[station]), "to_station", station))

    def unplug(self, taxi: Taxi, place: int | None = None) -> None:
        """The taxi drives on to `place`, or waits at the station. The next in the queue takes the plug."""
        station = taxi.station
        assert station is not None
        self.plugged[station].remove(taxi)
        self._end_session(taxi, taxi.since, self.charge_on_plug(taxi, self.now))
        if place is not None and place != taxi.place:
            taxi.errand = Errand(place, "from_station")
        self._set_off(taxi)
        self._fill_plugs(station)

    def _give(self, taxi: Taxi, errand: Errand) -> None:
        assert taxi.errand is None and taxi.station is None
        taxi.errand = errand
        taxi.station = errand.station
        if taxi.stops:
            self.dispatcher.follow_tour(taxi)
        else:
            self._set_off(taxi)

    def _advance(self, until: float) -> None:
        while self._events and self._events[0][0] <= until:
            time, number, event, happen = heapq.heappop(self._events)
            if self.taxis[number].event == event:
                self.now = max(self.now, time)
                happen(self.taxis[number])
        self.now = until

    def _expect(self, taxi: Taxi, time: float, happen: Callable[[Taxi], None]) -> None:
        taxi.event += 1
        heapq.heappush(self._events, (time, taxi.number, taxi.event, happen))

    def _answer(self, request: RideRequest) -> None:
        offers = self.dispatcher.offers(request)
        row = choose(self.case, offers, self.policy.metric)
        if row is None:
            self.log.rejections.append(Rejection(request.number, len(offers.taxi) > 0))
        else:
            self._book(request, offers.insertion(row))

    def _book(self, request: RideRequest, insertion: Insertion) -> None:
        taxi = self.taxis[insertion.taxi]
        first = insertion.first
        last = insertion.last
        if first == 0:
            self._drive_to(taxi, int(self.dispatcher.place[taxi.number, 0]))
        for position, stop in enumerate(taxi.stops[first:], first):
            stop.time += insertion.first_delay if position < last else insertion.last_delay
        latest = request.time + self.case.settings.longest_wait
        taxi.stops.insert(last, Stop(request.number, request.destination, False, insertion.dropoff, insertion.deadline))
        taxi.stops.insert(first, Stop(request.number, request.origin, True, insertion.pickup, latest))
        taxi.errand = None
        if first == 0:
            self._set_off(taxi)
        else:
            self.dispatcher.follow_tour(taxi)
        self.policy.after_booking(self, taxi)

    def _set_off(self, taxi: Taxi) -> None:
        taxi.since = max(taxi.since, self.now)
        taxi.event += 1
        if taxi.stops:
            self._expect(taxi, taxi.stops[0].time, self._call)
        elif taxi.errand:
            self._expect(taxi, self.after_errand(taxi)[1], self._end_errand)
        self.dispatcher.follow_drive(taxi)
        self.dispatcher.follow_tour(taxi)

    def _drive_to(self, taxi: Taxi, place: int) -> None:
        """Finish the present drive at a place on its way."""
        if place != taxi.place:
            purpose: Purpose = taxi.errand.purpose if taxi.errand and not taxi.stops else "tour"
            end = taxi.since + float(self.case.city.time[taxi.place, place])
            self.log.drives.append(
                Drive(self.log.next_order(), taxi.number, taxi.place, place, taxi.since, end, purpose)
            )
            taxi.charge -= float(self.case.city.use[taxi.place, place])
            taxi.place = place
            taxi.since = end

    def _call(self, taxi: Taxi) -> None:
        self._drive_to(taxi, taxi.heading)
        stop = taxi.stops.pop(0)
        self.log.calls.append(
            RiderStop(self.log.next_order(), taxi.number, stop.request, stop.place, self.now, stop.boards)
        )
        taxi.riders += 1 if stop.boards else -1
        taxi.since = self.now + float(self.case.dwell[stop.place])
        self._set_off(taxi)

    def _end_errand(self, taxi: Taxi) -> None:
        self._drive_to(taxi, taxi.heading)
        taxi.errand = None
        self._set_off(taxi)
        if taxi.station is not None and not self._closed:
            taxi.arrival = self.now
            self.queues[taxi.station].append(taxi)
            self._fill_plugs(taxi.station)

    def _fill_plugs(self, station: int) -> None:
        stations, fleet = self.case.stations, self.case.fleet
        while self.queues[station] and len(self.plugged[station]) < stations.plugs[station]:
            taxi = self.queues[station].popleft()
            self.plugged[station].append(taxi)
            taxi.since = self.now
            full_power_gain = max(fleet.fill_time(self.policy.full) - fleet.fill_time(taxi.charge), 0)
            self._expect(taxi, self.now + float(full_power_gain / stations.rate[station]), self.unplug)

    def _end_session(self, taxi: Taxi, start: float, charge: float) -> None:
        assert taxi.station is not None
        times = taxi.arrival, start, self.now
        self.log.sessions.append(
            ChargingSession(self.log.next_order(), taxi.number, taxi.station, *times, taxi.charge, charge)
        )
        taxi.charge = charge
        taxi.station = None

    def close(self) -> Log:
        """Charging ends with the day. Tours, and drives that have begun, are finished."""
        self.log.ending = self.now
        self._closed = True
        for queue, plugged in zip(self.queues, self.plugged):
            while queue:
                self._end_session(queue[0], self.now, queue.popleft().charge)
            while plugged:
                self.unplug(plugged[0])
        for taxi in self.taxis:
            if taxi.stops:
                taxi.errand = taxi.station = None
        self._advance(float("inf"))
        self.log.charges = [taxi.charge for taxi in self.taxis]
        return self.log
