"""What a spec says about the day. Times are in hours from its start, and charge is a share of the battery."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints
from evdsl.library.taxi.simulation.city import TravelTables
from evdsl.library.taxi.simulation.trips import Trips, read_trips

KINDS = ("slow", "fast")


@dataclass(frozen=True)
class Settings:
    """The fields of `taxi_simulation` that hold a single value."""

    policy: str
    requests: float
    noise: float
    relocate: bool
    refill_price: float
    step: float
    longest_wait: float
    longest_detour: float
    lazy_below: float
    lazy_until: float
    fast_from: float
    plan_every: float
    decide_every: float
    horizon: float
    look_ahead: float
    ready_factor: float
    learn: bool
    charge_classes: float
    sending_margin: float
    leaving_margin: float
    least_leaving: float
    periods_per_step: float
    charge_aware: bool
    offers: float
    charge_groups: float
    metric_weight: float
    return_weight: float
    nearly_empty: float


@dataclass(frozen=True, eq=False)
class Fleet:
    """The taxis, which are all alike. The knots are those of their charging curve."""

    size: int
    seats: int
    start: float
    reserve: float
    knot_charge: Floats
    knot_fill_time: Floats

    def fill_time(self, charge: Any) -> Any:
        """The time to charge an empty battery up to `charge`, where 1 is a full charge at full power."""
        return np.interp(charge, self.knot_charge, self.knot_fill_time)

    def charged(self, charge: Any, full_power_gain: Any) -> Any:
        """The charge after a session that would have added `full_power_gain` had the power not tapered."""
        return np.interp(self.fill_time(charge) + full_power_gain, self.knot_fill_time, self.knot_charge)


@dataclass(frozen=True, eq=False)
class Stations:
    """The stations that have a plug.

    `kind` is a position in `KINDS`, and `rate` is batteries per hour at full power.
    """

    place: Ints
    plugs: Ints
    rate: Floats
    kind: Ints


@dataclass(frozen=True, eq=False)
class DayCase:
    """The data of a simulated day.

    Attributes:
        share: Each step's share of the requests.
        bias: The mean of each step's actual requests over the expected ones.
        price: The price of charge in each step.
        dwell: How long a pickup or drop-off takes at each place.
        centres: The central place of each zone.
        zone: The zone of each place.
        to_station: The charge that it takes to drive from each place to the nearest station.
    """

    span: Span
    settings: Settings
    city: TravelTables
    fleet: Fleet
    stations: Stations
    trips: Trips
    share: Floats
    bias: Floats
    price: Floats
    dwell: Floats
    centres: Ints
    zone: Ints
    to_station: Floats
    warnings: tuple[Diagnostic, ...]

    @property
    def steps(self) -> int:
        return len(self.share)

    @property
    def closing(self) -> float:
        return self.steps * self.settings.step

    def step_at(self, time: Any) -> Any:
        """The step that a time lies in, counted from 0. The last step lasts until the last tour ends."""
        return np.minimum(np.floor(np.divide(time, self.settings.step) + 1e-9).astype(np.int64), self.steps - 1)


def read_case(view: View) -> DayCase:
    settings = Settings(**{field.name: view.scalar(field.name) for field in fields(Settings)})
    vehicles = view.part("fleet")
    demand = view.part("demand")
    span = view.instance.span
    battery = vehicles.scalar("full")
    fleet = Fleet(
        vehicles.keys("vehicles").size,
        int(vehicles.scalar("capacity")),
        vehicles.scalar("started"),
        vehicles.scalar("reserved"),
        vehicles.values("knot_charge"),
        vehicles.values("knot_effort"),
    )
    use = vehicles.scalar("per_distance") / battery, vehicles.scalar("per_time") / battery
    city = TravelTables.read(demand.part("network"), *use)
    stations = _stations(view.part("stations"), vehicles, city, settings)
    trips, warnings = read_trips(view, city, stations.place)
    to_station = city.use[:, stations.place].min(axis=1)
    starts = trips.spots[trips.by_spot(trips.origin) > 0]
    if to_station[starts].max() > fleet.start - fleet.reserve:
        node = city.names.show(int(starts[to_station[starts].argmax()]))
        message = f"a taxi that starts the day at {node} can't reach a station on the charge above its reserve"
        raise SpecError(message, span, "check the fleet's `battery`, `start` and `consumption`, and the road lengths")
    dwell = np.zeros(len(city.time))
    dwell[city.places(demand.keys("service").columns[0], demand)] = demand.values("service")
    dwell[trips.spots] = dwell[trips.home]
    centres = city.places(view.values("centre.node"), demand)
    zone = (city.time[centres] + city.time[:, centres].T).argmin(axis=0)
    share, bias, price = map(view.values, ("share", "bias", "price"))
    return DayCase(
        span, settings, city, fleet, stations, trips, share, bias, price, dwell, centres, zone, to_station, warnings
    )


def _stations(sites: View, vehicles: View, city: TravelTables, settings: Settings) -> Stations:
    plugs = sites.values("plug_count").astype(np.int64)
    used = plugs > 0
    power = sites.values("plug_power")[used]
    stored = np.minimum(power, vehicles.scalar("top_power")) * vehicles.scalar("charging_efficiency")
    fast = power >= settings.fast_from * (1 - 1e-12)
    place = city.places(sites.values("node")[used], sites)
    return Stations(place, plugs[used], stored / vehicles.scalar("full"), fast.astype(np.int64))
