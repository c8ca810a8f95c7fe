"""The state of a hailing fleet under a rule of thumb, period by period.

Cars, riders, nodes and stations are known by their member codes.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats

# A session that would add less than this share of the battery is not offered.
_LEAST_GAIN = 1e-6
# A road in one period.
Place = tuple[int, int, int]


@dataclass
class Car:
    """A car that is next free at `node` in the period `free`, with `level` kWh in its battery."""

    name: int
    kind: int
    node: int
    free: int
    level: float


@dataclass(frozen=True)
class Action:
    """What a car begins to do: "carry", "rebalance", "charge" or "idle".

    `target` is the rider, the next node or the station. Afterwards the car is at `node` in the period `ends`, and its
    battery has changed by `gain`. `places` are the roads that it takes up, by period.
    """

    name: str
    target: int
    node: int
    ends: int
    gain: float = 0.0
    places: tuple[Place, ...] = ()
    route: int = 0
    power: float = 0.0


def entries(view: View, name: str) -> dict[Any, Any]:
    """A part's values by index, as a dictionary."""
    return dict(zip(_members(view, name), view.values(name).tolist()))


def _members(view: View, name: str) -> list[Any]:
    columns = [column.tolist() for column in view.keys(name).columns]
    return columns[0] if len(columns) == 1 else list(zip(*columns))


class City:
    """Offers only the actions that the batteries, the roads and the plugs allow. It knows nothing of the feeder."""

    def __init__(self, task: View) -> None:
        self.periods = _members(task, "periods")
        self.step = task.scalar("step")
        self.steps = entries(task, "steps")
        self.room = entries(task, "room")
        self.ends = entries(task, "ends")
        self.asks, self.origin, self.destination, self.patience = (
            {rider: int(value) for rider, value in entries(task, name).items()}
            for name in ("asks", "origin", "destination", "patience")
        )
        self.site, self.plugs, self.top_power = (entries(task, name) for name in ("site", "plugs", "top_power"))
        self.drive_energy = entries(task, "drive_energy")
        self.ride_energy = entries(task, "ride_energy")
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
        self._served = set[int]()
        self._on_road = Counter[Place]()
        self._plugged = Counter[tuple[int, int]]()

    def waiting(self, now: int) -> list[int]:
        """The riders who wait now, the longest waiting first."""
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
        """The empty drives to a neighbouring node that the car can make."""
        found = []
        for head in self.exits[car.node]:
            ends = now + int(self.steps[car.node, head, now])
            places = tuple((car.node, head, period) for period in range(now, ends))
            found.append(
                Action("rebalance", head, head, ends, -self.drive_energy[car.kind, car.node, head, now], places)
            )
        return self._possible(car, found)

    def charges(self, car: Car, now: int) -> list[Action]:
        """A period of charging at each station with a free plug at the car's node, as fast as the curve allows."""
        found = []
        for station, node in self.site.items():
            if node == car.node and self._plugged[station, now] < self.plugs[station]:
                full = self.full[car.kind]
                per_power = self.efficiency[car.kind] * self.step
                fill_time = (
                    np.interp(car.level / full, *self.curve) + self.top_power[car.kind, station] * per_power / full
                )
                gain = float(np.interp(fill_time, *self.curve[::-1])) * full - car.level
                if gain > _LEAST_GAIN * full:
                    found.append(Action("charge", station, car.node, now + 1, gain, power=gain / per_power))
        return found

    def steps_between(self, starts: list[int], ends: list[int], now: int, avoiding: int) -> Floats:
        """The fewest periods from each start to each end in the traffic of `now`, without passing one node."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        roads = [(tail, head) for tail, heads in self.exits.items() if tail != avoiding for head in heads]
        parts = [np.array(part, np.int64) for part in ([a for a, _ in roads], [b for _, b in roads], starts, ends)]
        nodes = np.unique(np.concatenate(parts))
        tails, heads, rows, columns = (np.searchsorted(nodes, part) for part in parts)
        steps = np.array([self.steps[*road, now] for road in roads], float)
        graph = csr_array((steps, (tails, heads)), shape=(len(nodes), len(nodes)))
        return np.asarray(dijkstra(graph, indices=rows)[:, columns])

    def rest(self, car: Car, now: int) -> Action:
        return Action("idle", car.node, car.node, now + 1)

    def _possible(self, car: Car, actions: list[Action]) -> list[Action]:
        def has_room(place: Place) -> bool:
            return bool(self._on_road[place] + 1 <= self.room[*place[:2], min(place[2], self.periods[-1])])

        spare = car.level - self.lowest.get(car.kind, 0)
        return [action for action in actions if spare + action.gain >= -1e-9 and all(map(has_room, action.places))]

    def carry_out(self, car: Car, action: Action) -> None:
        """Commit the car to an action, and reserve its rider, roads or plug."""
        if action.name == "carry":
            self._served.add(action.target)
        if action.name == "charge":
            self._plugged[action.target, car.free] += 1
        self._on_road.update(action.places)
        car.node = action.node
        car.free = action.ends
        car.level += action.gain
