"""A solved `routing` component as routes: each vehicle's stops and sessions in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.arrays import Array
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.result import Series
from evdsl.ir.unit_names import parse_unit
from evdsl.library.routing.case import case_of
from evdsl.library.routing.crowding import seats_suffice
from evdsl.library.routing.legs import Leg, tours_in
from evdsl.library.routing.pruning import uses_of
from evdsl.library.routing.tables import call_names, is_on_clock, menu_for
from evdsl.verify.replays import Findings

# In kWh or hours.
_NOTHING = 1e-7


@dataclass
class _Row:
    """`place` and `stop` are codes. `charge` is that on arrival, and `load` that on leaving."""

    place: int
    stop: int
    event: str
    arrival: float
    departure: float
    load: float
    charge: float
    gained: float = 0.0
    session: float = 0.0


def replay(tours: View) -> Findings:
    """The table `routes`, with a row for each start, stop, charging session, reload and return."""
    task, walk = tours.part("task"), _Walk(tours)
    driven = sorted(walk.vehicles(), key=lambda pair: pair[0])
    rows = [row for _, own in driven for row in own]
    vehicles = np.array([vehicle for vehicle, own in driven for _ in own], np.int64)
    steps = np.array([step for _, own in driven for step in range(len(own))], np.int64)
    labels = Labels(("vehicle", "step"), Keys.of(vehicles, steps))

    def column(name: str) -> Array:
        return np.array(
            [getattr(row, name) for row in rows],
            {"place": np.int64, "stop": np.int64, "event": object}.get(name, float),
        )

    def named(codes: Array) -> Series:
        return Series(labels, members.decode(codes).astype(object))

    table = {"kind": named(tours.values("fleet.kind", Keys.of(vehicles))), "place": named(column("place"))}
    table["kind"] = replace(table["kind"], aside=tours.keys("fleet.kinds").size == 1)
    table["event"] = Series(labels, column("event"))
    if (column("stop") != column("place")).any():
        table["stop"] = named(column("stop"))
    if task.has("calls.Labels") and (orders := task.keys("calls.Labels")).size:
        label = dict(zip(orders.columns[1].tolist(), orders.decoded()[0].tolist()))
        table["order"] = Series(
            labels, np.array([label.get(row.stop, "") if row.event == "stop" else "" for row in rows], object)
        )
    minute, kwh = parse_unit("min"), parse_unit("kWh")
    units = {"arrival": minute, "departure": minute, "load": task.symbol("load_step").unit}
    if tours.has("battery"):
        units |= {"charge": kwh, "gained": kwh, "session": minute}
    table |= {name: Series(labels, column(name) / unit.factor, str(unit)) for name, unit in units.items()}
    midnight = _midnight(task)
    if midnight or is_on_clock(task):
        for name, shown in (("arrival", "arrives"), ("departure", "leaves")):
            table[name] = replace(table[name], aside=True)
            if midnight:
                table[shown] = named(midnight + np.rint(column(name) * 3600).astype(np.int64) * times.SECOND)
            else:
                table[shown] = Series(labels, np.array(list(map(times.on_clock, column(name))), object))
    return Findings(tables={"routes": table}, risks=list(seats_suffice(tours, walk.tours)))


def _midnight(task: View) -> int:
    """The code of the time that windows with dates count from, or 0."""
    days = [task.values(name, missing=0) for name in ("demand.row.day", "demand.request.day") if task.has(name)]
    return int(days[0][0]) if days else 0


class _Walk:
    def __init__(self, tours: View) -> None:
        self.view = tours
        task = tours.part("task")
        self.case = case = case_of(task)
        legs = menu_for(task).legs
        self.tours = [[legs[leg] for leg in tour] for tour in tours_in(case, legs, tours.values("legs.use") > 0.5)]
        self.names = call_names(task)
        calls = Keys.of(self.names)
        self.pickup, self.dropoff = (
            task.values(name, calls, 0.0) * task.scalar("load_step") for name in ("pickup", "dropoff")
        )
        self.hides_idle_plugs = not uses_of(task).counts_sessions
        self.timed = tours.is_stated("clock.start")
        self.starts = tours.values("clock.start", calls, 0.0) if self.timed else case.opens[case.point_of]

    def vehicles(self) -> Iterator[tuple[int, list[_Row]]]:
        """Each vehicle that is used, and its rows. Unless the spec names them, a kind's vehicles leave in order."""
        view, case = self.view, self.case
        vehicles = view.keys("fleet.vehicles")
        models = view.keys("fleet.kinds").find(Keys.of(view.values("fleet.kind", vehicles)))
        free = np.ones(vehicles.size, bool)
        for tour, rows in sorted(
            ((tour, self._rows(tour)) for tour in self.tours), key=lambda pair: pair[1][0].departure
        ):
            if view.is_stated("named.serves"):
                at = Keys.of(np.full(vehicles.size, self.names[tour[0].head]), vehicles.columns[0])
                position = np.argmax(view.values("named.serves", at))
            else:
                position = np.argmax(free & (models == case.kinds[tour[0].kind].model))
            free[position] = False
            yield int(vehicles.columns[0][position]), rows

    def _value(self, name: str, *key: int) -> float:
        return float(self.view.values(name, Keys.of(*(np.array([part]) for part in key)))[0])

    def _rows(self, tour: list[Leg]) -> list[_Row]:
        first = tour[0]
        if self.timed:
            sets_out = self._value("clock.sets_out", *self.names[list(first[:2])], self.case.kind_names[first.kind])
            return list(self._along(tour, sets_out))
        # Nothing closes, so the vehicle can leave later by all that it would wait.
        early = list(self._along(tour, self.case.opens[first.tail]))
        waits = sum(row.departure - row.arrival - row.session for row in early)
        waits -= self.case.service[self.case.point_of[[leg.tail for leg in tour]]].sum()
        return list(self._along(tour, self.case.opens[first.tail] + max(waits, 0.0)))

    def _along(self, tour: list[Leg], clock: float) -> Iterator[_Row]:
        case, kind = self.case, self.case.kinds[tour[0].kind]
        charge, load = kind.starting, self._deliveries(tour)
        depot = int(case.nodes[kind.depot])
        row = _Row(depot, depot, "start", clock, clock + case.service[kind.depot], load, charge)
        yield row
        for position, leg in enumerate(tour):
            for step, (start, end) in enumerate(leg.hops(case), 1):
                clock = row.departure + case.time[start, end]
                charge += row.gained - kind.energy[start, end]
                if end >= case.size:
                    station = int(case.stations[end - case.size])
                    stage = self.names[[leg.tail, leg.head if leg.tail < case.depots else leg.tail]]
                    key = (*stage, case.kind_names[leg.kind], step, station)
                    gained, stay = self._value("battery.gain", *key), self._value("battery.duration", *key)
                    row = _Row(station, station, "charge", clock, clock + stay, load, charge, gained, stay)
                    # Where plugging in costs nothing, a solver may do so for no purpose.
                    if self.hides_idle_plugs and max(gained, stay, case.time[start, end]) < _NOTHING:
                        continue
                elif leg.head < case.depots:
                    row = _Row(depot, depot, "end", clock, clock, load, charge)
                else:
                    reloads = leg.head >= case.size
                    load = (
                        self._deliveries(tour[position + 1 :])
                        if reloads
                        else load + self.pickup[end] - self.dropoff[end]
                    )
                    leaves = max(self.starts[leg.head], clock) + case.service[end]
                    event = "reload" if reloads else "stop"
                    row = _Row(int(case.nodes[end]), int(case.places[end]), event, clock, leaves, load, charge)
                yield row

    def _deliveries(self, onward: list[Leg]) -> float:
        """What a vehicle loads at its depot for the trip that starts with these legs."""
        trip = takewhile(lambda call: call < self.case.size, (leg.head for leg in onward))
        return 0.0 if self.case.paired else float(self.dropoff[list(trip)].sum())
