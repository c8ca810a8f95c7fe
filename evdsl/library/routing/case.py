"""A `routing_task` as arrays. The points are the depots, then the stops, then the stations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints
from evdsl.ir.keys import Keys


@dataclass(frozen=True, eq=False)
class Kind:
    """One kind of vehicle at one depot. `model` is its place among the fleet's kinds, which has `number` vehicles.

    `energy` is the kWh between each two points, and is 0 without a battery. `pace` is the hours that a kWh takes at
    each station, at full power.
    """

    number: int
    capacity: float
    full: float
    lowest: float
    starting: float
    energy: Floats
    pace: Floats
    depot: int
    model: int


@dataclass(frozen=True, eq=False)
class RoutingCase:
    """The data of a routing problem.

    `time` is infinite between points that no path joins. `pickup` includes any margin for risk that is added stop by
    stop. The knots are those of the charging curve, with times as shares of a full charge at full power.
    A depot's `service` is its loading time. Where the case is `paired`, each stop is one end of a request, and
    `partner` is the other. `squared_margin` and `longest_ride` then stand at the origin.
    """

    depots: int
    places: Ints
    nodes: Ints
    stations: Ints
    station_nodes: Ints
    kind_names: Ints
    kinds: list[Kind]
    time: Floats
    distance: Floats
    opens: Floats
    closes: Floats
    service: Floats
    pickup: Floats
    dropoff: Floats
    # The load must leave room for the root of the sum of these along the route.
    squared_margin: Floats
    optional: Bools
    paired: bool
    partner: Ints
    is_origin: Bools
    longest_ride: Floats
    reloads: bool
    knot_charge: Floats
    knot_fill_time: Floats
    full_recharge: bool
    detours: bool
    chosen_power: bool
    stations_in_a_row: float
    station_choices: float
    longest_leg: float
    longest_tour: float
    longest_shift: float
    longest_session: float

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def stops(self) -> Ints:
        return np.arange(self.depots, self.size)

    def reload(self, depot: Ints | int, stop: Ints | int) -> Ints:
        """The number of the call at which a vehicle reloads before a stop. These follow the places."""
        return np.asarray(self.size + depot * len(self.stops) + stop - self.depots)

    @cached_property
    def point_of(self) -> Ints:
        """The point of each place, and then of each reload."""
        return np.append(np.arange(self.size), np.repeat(np.arange(self.depots), len(self.stops) * self.reloads))

    @cached_property
    def steady(self) -> bool:
        """Whether a kWh takes the same time at any charge."""
        return len(self.knot_charge) == 2 and not self.chosen_power


def case_of(task: View) -> RoutingCase:
    """The task's data as arrays, which are read only once."""
    return task.cached("case", "Places", lambda: _read(task))


def _read(task: View) -> RoutingCase:
    places, kinds, fleet = task.keys("Places"), task.keys("Kinds"), task.part("fleet")
    stations = task.keys("Stations")
    nodes = task.values("node", places)
    station_nodes = task.values("stations.node", stations) if stations.size else NO_INTS
    power = task.values("stations.plug_power", stations) if stations.size else NO_FLOATS
    points = np.concatenate([nodes, station_nodes])
    pairs = Keys.of(np.repeat(points, len(points)), np.tile(points, len(points)))
    time, distance = (task.values(name, pairs, np.inf).reshape(len(points), -1) for name in ("time", "distance"))
    reachable = np.isfinite(time)
    models = fleet.keys("kinds")

    @cache
    def of_model(model: int) -> Kind:
        def field(view: View, name: str, missing: float = 0.0) -> float:
            return float(view.values(name, models, missing)[model])

        number = int(field(fleet, "number"))
        capacity = field(task, "capacity")
        if not fleet.scalar("electric"):
            return Kind(number, capacity, 0, 0, 0, np.where(reachable, 0, np.inf), NO_FLOATS, 0, model)
        energy = np.full(time.shape, np.inf)
        energy[reachable] = (
            field(fleet, "per_distance") * distance[reachable] + field(fleet, "per_time") * time[reachable]
        )
        pace = 1 / (field(fleet, "charging_efficiency") * np.minimum(power, field(fleet, "top_power", np.inf)))
        full, lowest, starting = (field(fleet, name) for name in ("full", "lowest", "starting"))
        return Kind(number, capacity, full, lowest, starting, energy, pace, 0, model)

    def per_place(name: str, missing: float = 0.0) -> Floats:
        return task.values(name, places, missing) if task.has(name) else np.full(places.size, missing)

    def positions(among: Keys, name: str, at: Keys) -> Ints:
        return among.find(Keys.of(task.values(name, at)))

    paired = task.scalar("has_requests")
    depots = task.keys("Depots").size
    partner = np.full(places.size, -1)
    if paired:
        partner[depots:] = positions(places, "calls.partner", task.keys("Stops"))
    based = zip(positions(models, "model", kinds).tolist(), positions(places, "home", kinds).tolist())
    return RoutingCase(
        depots=depots,
        places=places.columns[0],
        nodes=nodes,
        stations=stations.columns[0],
        station_nodes=station_nodes,
        kind_names=kinds.columns[0],
        kinds=[replace(of_model(model), depot=depot) for model, depot in based],
        time=time,
        distance=distance,
        opens=per_place("opens"),
        closes=per_place("closes"),
        service=per_place("service"),
        pickup=per_place("boarding"),
        dropoff=per_place("alighting"),
        squared_margin=task.values("squared_margin", places, 0.0),
        optional=task.keys("Optional").find(places) >= 0,
        paired=paired,
        partner=partner,
        is_origin=per_place("calls.boards").astype(bool),
        longest_ride=per_place("calls.ride_limit", np.inf),
        reloads=task.scalar("reloading"),
        knot_charge=fleet.values("knot_charge"),
        knot_fill_time=fleet.values("knot_effort"),
        full_recharge=task.scalar("recharge") == "full",
        detours=task.scalar("detours"),
        chosen_power=task.scalar("power") == "chosen",
        stations_in_a_row=task.scalar("stations_in_a_row"),
        station_choices=task.scalar("station_choices"),
        longest_leg=task.scalar("longest_leg"),
        longest_tour=task.scalar("longest_tour"),
        longest_shift=task.scalar("longest_shift"),
        longest_session=task.scalar("longest_session") if task.scalar("power") == "chosen" else np.inf,
    )
