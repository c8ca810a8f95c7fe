"""Cars, riders, roads and plugs as a policy meets them, period by period. Members are their codes."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from evdsl.ground.view import View

# A road in one period.
Place = tuple[int, int, int]


@dataclass
class Car:
    """It stands at `node` from the period `free` on, and then holds `level`."""

    name: int
    kind: int
    node: int
    free: int
    level: float


@dataclass(frozen=True)
class Action:
    """`target` is a rider, the next node or a station. The car is at `node` in the period `ends`."""

    name: str
    target: int
    node: int
    ends: int
    gain: float = 0.0
    places: tuple[Place, ...] = ()
    route: int = 0
    power: float = 0.0


def entries(view: View, name: str) -> dict[Any, Any]:
    return dict(zip(_members(view, name), view.values(name).tolist()))


def _members(view: View, name: str) -> list[Any]:
    columns = [column.tolist() for column in view.keys(name).columns]
    return columns[0] if len(columns) == 1 else list(zip(*columns))


class City:
    """Offers only the actions that the batteries, the roads and the plugs allow. It knows nothing of the feeder."""

    def __init__(self, task: View) -> None:
        self.periods, self.step = _members(task, "periods"), task.scalar("step")
        self.steps, self.room, self.ends = (entries(task, name) for name in ("steps", "room", "ends"))
        self.asks, self.origin, self.destination, self.patience = (
            {rider: int(value) for rider, value in entries(task, name).items()}
            for name in ("asks", "origin", "destination", "patience")
        )
        self.site, self.plugs, self.top_power = (entries(task, name) for name in ("site", "plugs", "top_power"))
        self.drive_energy, self.ride_energy = entries(task, "drive_energy"), entries(task, "ride_energy")
        self.full, self.lowest, starting, self.efficiency = (
            entries(task, f"fleet.{name}") for name in ("full", "lowest", "starting", "charging_efficiency")
        )
        self.curve = task.values("fleet.knot_charge"), task.values("fleet.knot_effort")
        home, kind = entries(task, "home"), entries(task, "fleet.kind")
        self.cars = [
            Car(car, int(kind[car]), int(home[car]), self.periods[0], starting.get(kind[car], np.inf)) for car in home
        ]
        self.exits: dict[int, list[int]] = defaultdict(list)
        for tail, head in _members(task, "roads"):
            self.exits[tail].append(head)
        self._routes: dict[tuple[int, int], dict[int, list[Place]]] = defaultdict(lambda: defaultdict(list))
        legs = zip(
            *(task.values(f"leg.{name}").astype(np.int64).tolist() for name in ("tail", "head", "enters", "leaves"))
        )
        for (rider, route, start, _), (tail, head, enters, leaves) in zip(_members(task, "leg"), legs):
            self._routes[rider, start][route] += [(tail, head, period) for period in range(enters, leaves)]
        self._served, self._on_road, self._plugged = set[int](), Counter[Place](), Counter[tuple[int, int]]()

    def waiting(self, now: int) -> list[int]:
        """Longest first."""
        asked = (rider for rider, asks in self.asks.items() if asks <= now <= asks + self.patience[rider])
        return sorted((rider for rider in asked if rider not in self._served), key=self.asks.__getitem__)

    def rides(self, car: Car, now: int) -> list[Action]:
        """For each rider who waits at the car's node, the route that ends soonest."""
        found = []
        for rider in self.waiting(now):
            routes = [
                Action(
                    "carry",
                    rider,
                    self.destination[rider],
                    int(self.ends[rider, route, now]),
                    -self.ride_energy[car.kind, rider, route, now],
                    tuple(places),
                    route,
                )
                for route, places in self._routes[rider, now].items()
                if self.origin[rider] == car.node
            ]
            found += sorted(self._possible(car, routes), key=lambda ride: ride.ends)[:1]
        return found

    def drives(self, car: Car, now: int) -> list[Action]:
        found = []
        for head in self.exits[car.node]:
            ends = now + int(self.steps[car.node, head, now])
            places = tuple((car.node, head, period) for period in range(now, ends))
            found.append(
                Action("rebalance", head, head, ends, -self.drive_energy[car.kind, car.node, head, now], places)
            )
        return self._possible(car, found)

    def charges(self, car: Car, now: int) -> list[Action]:
        """At full power, or what is left of it near the top of the battery."""
        found = []
        for station, node in self.site.items():
            if node == car.node and self._plugged[station, now] < self.plugs[station]:
                full, per_power = self.full[car.kind], self.efficiency[car.kind] * self.step
                effort = np.interp(car.level / full, *self.curve) + self.top_power[car.kind, station] * per_power / full
                gain = float(np.interp(effort, *self.curve[::-1])) * full - car.level
                if gain > 1e-6 * full:
                    found.append(Action("charge", station, car.node, now + 1, gain, power=gain / per_power))
        return found

    def rest(self, car: Car, now: int) -> Action:
        return Action("idle", car.node, car.node, now + 1)

    def _possible(self, car: Car, actions: list[Action]) -> list[Action]:
        def has_room(place: Place) -> bool:
            return bool(self._on_road[place] + 1 <= self.room[*place[:2], min(place[2], self.periods[-1])])

        spare = car.level - self.lowest.get(car.kind, 0)
        return [action for action in actions if spare + action.gain >= -1e-9 and all(map(has_room, action.places))]

    def carry_out(self, car: Car, action: Action) -> None:
        if action.name == "carry":
            self._served.add(action.target)
        if action.name == "charge":
            self._plugged[action.target, car.free] += 1
        self._on_road.update(action.places)
        car.node, car.free, car.level = action.node, action.ends, car.level + action.gain
