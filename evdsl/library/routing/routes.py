"""A solved `routing` component as routes: each vehicle's stops and sessions in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Table
from evdsl.ir.result import Series
from evdsl.ir.traversal import uses
from evdsl.ir.unit_names import parse_unit
from evdsl.ir.units import PLAIN
from evdsl.library.routing.case import case_of
from evdsl.library.routing.guide import sequences
from evdsl.library.routing.tables import legs_of
from evdsl.verify.replays import Findings


def replay(tours: View) -> Findings:
    """The table `routes`, with a row for each start, stop, charging session and return."""
    walk = _Walk(tours)
    rows = [
        {"vehicle": vehicle, "step": step, **row}
        for vehicle, legs in walk.tours()
        for step, row in enumerate(walk.along(legs))
    ]
    keys = Keys.of(*(members.encode([row[name] for row in rows]) for name in ("vehicle", "step")))
    labels = Labels(("vehicle", "step"), keys)
    minute = parse_unit("min")
    kwh = parse_unit("kWh")
    units = {"arrival": minute, "departure": minute, "load": tours.symbol("task.load_step").unit}
    if walk.electric:
        units |= {"charge": kwh, "gained": kwh, "session": minute}
    table = {name: Series(labels, np.array([row[name] for row in rows], object)) for name in ("place", "event")}
    for name, unit in units.items():
        table[name] = Series(
            labels, np.array([row.get(name, 0.0) for row in rows], float) / (unit or PLAIN).factor, str(unit)
        )
    if is_on_clock(tours):
        for name, shown in (("arrival", "arrives"), ("departure", "leaves")):
            table[name] = replace(table[name], aside=True)
            table[shown] = Series(labels, np.array([times.on_clock(row[name]) for row in rows], object))
    return Findings(tables={"routes": table})


def is_on_clock(tours: View) -> bool:
    """Whether the stops' windows, or the depot's hours, were written as clock times."""
    if uses([tours.symbol(name) for name in ("opens", "closes") if tours.has(name)], "clock"):
        return True
    stops = tours.symbol("demand.row") if tours.has("demand.row") else None
    columns = tours.evaluator.table(stops).columns if isinstance(stops, Table) else {}
    return any(name in columns and columns[name].on_clock for name in ("opens", "closes"))


class _Walk:
    def __init__(self, tours: View) -> None:
        self.view = tours
        task = tours.part("task")
        self.case = case_of(task)
        self.legs = legs_of(task)
        self.electric = tours.has("battery")
        places = Keys.of(self.case.places)
        self.net = (task.values("pickup", places, 0.0) - self.case.dropoff) * task.scalar("load_step")
        self.dropoff = self.case.dropoff * task.scalar("load_step")
        # If the spec uses `start`, show the solved times. Otherwise they are arbitrary, so show the earliest.
        self.starts = tours.values("clock.start", places, 0.0) if tours.is_stated("start") else self.case.opens

    def tours(self) -> Iterator[tuple[members.Member, list[int]]]:
        """Each vehicle that is used, and its legs."""
        case = self.case
        legs = self.legs
        fleet = self.view.part("fleet")
        used = np.flatnonzero(self.view.values("legs.use") > 0.5)
        leg_of = {(int(legs.origin[leg]), int(legs.destination[leg])): leg for leg in used.tolist()}
        vehicles = fleet.keys("vehicles")
        free = list(zip(vehicles.columns[0].tolist(), fleet.values("kind", vehicles).astype(np.int64).tolist()))
        for stops in sequences(legs.origin[used], legs.destination[used]):
            tour = [leg_of[pair] for pair in zip([0, *stops.tolist()], [*stops.tolist(), 0])]
            if self.view.is_stated("named.serves"):
                at = Keys.of(np.full(vehicles.size, case.places[stops[0]]), vehicles.columns[0])
                vehicle = int(vehicles.columns[0][np.argmax(self.view.values("named.serves", at))])
            else:
                entry = next(entry for entry in free if entry[1] == case.kind_names[legs.kind[tour[0]]])
                free.remove(entry)
                vehicle = entry[0]
            yield members.member(vehicle), tour

    def along(self, tour: list[int]) -> Iterator[dict[str, Any]]:
        """The rows of one tour. `charge` is that on arrival, and `load` that on leaving."""
        case = self.case
        legs = self.legs
        kind = self.case.kinds[self.legs.kind[tour[0]]]
        clock = float(case.opens[0])
        charge = kind.starting
        load = float(self.dropoff[legs.destination[tour]].sum())

        def row(place: int, event: str, stay: float = 0.0, **more: float) -> dict[str, Any]:
            name = members.member(int(place))
            return {
                "place": name,
                "event": event,
                "arrival": clock,
                "departure": clock + stay,
                "load": load,
                "charge": charge,
                **more,
            }

        yield row(case.places[0], "start")
        for leg in tour:
            for step, (start, end) in enumerate(legs.hops(leg), 1):
                clock = clock + case.time[start, end]
                charge = charge - kind.energy[start, end]
                if end >= case.size:
                    gained, stay = self._session(leg, step, case.stations[end - case.size])
                    yield row(case.stations[end - case.size], "charge", stay, gained=gained, session=stay)
                    charge += gained
                else:
                    load += self.net[end]
                    stay = max(self.starts[end] - clock, 0) + case.service[end] if end else 0.0
                    yield row(case.places[end], "stop" if end else "end", stay)
                clock += stay

    def _session(self, leg: int, step: int, station: int) -> tuple[float, float]:
        case, legs = self.case, self.legs
        stage = (
            case.places[legs.origin[leg]],
            case.places[legs.origin[leg] or legs.destination[leg]],
            case.kind_names[legs.kind[leg]],
        )
        at = Keys.of(*(np.array([part]) for part in (*stage, step, station)))
        return float(self.view.values("battery.gain", at)[0]), float(self.view.values("battery.duration", at)[0])
