"""The data of a `blocks` component as arrays, in hours, km, kW and kWh."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.view import View
from evdsl.ir.arrays import NO_INTS, Array, Bools, Floats, Ints
from evdsl.library.buses.places import UNREACHABLE, Places, places_of

# A link's `via`: no charger, the bus's own depot, or from here on a station.
DIRECT, BY_DEPOT, FIRST_STATION = 0, 1, 2
# Hours, or shares of a battery, that differ by less than this are equal.
ROUNDING = 1e-10
DAY = 24.0
# Sets apart, in hours, the trips that start at one moment.
_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Pools:
    """The buses of each kind at each depot. One without a battery has a battery of 1 kWh, and uses none of it.

    `site` and `power` have a column for each `via`: its place, and the power that reaches the battery there.
    """

    kind: Ints
    depot: Ints
    electric: Bools
    full: Floats
    lowest: Floats
    starting: Floats
    per_km: Floats
    per_hour: Floats
    night_power: Floats
    site: Ints
    power: Floats

    @property
    def size(self) -> int:
        return len(self.kind)

    @cached_property
    def usable(self) -> Floats:
        return self.full - self.lowest

    def energy(self, pool: Array, time: Array, distance: Array) -> Floats:
        return np.asarray(self.per_km[pool] * distance + self.per_hour[pool] * time)


@dataclass(frozen=True, eq=False)
class Case:
    """Trips are in the order of their starts. The depot stands in for a trip under the next number, `size`.

    The arrays of the trips have an entry for it, so that they can be read at either end of any link.

    Attributes:
        numbers: How many buses each kind has.
        curve: The states of charge at the knots, and the efforts to reach them.
        successor: With the agency's own blocks, what each trip leads to.
    """

    names: Ints
    start: Floats
    end: Floats
    length: Floats
    origin: Ints
    destination: Ints
    layover: float
    places: Places
    pools: Pools
    kinds: Ints
    numbers: Ints
    depots: Ints
    stations: Ints
    plugs: Ints
    curve: tuple[Floats, Floats]
    successor: Ints | None = None

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def vias(self) -> int:
        return FIRST_STATION + len(self.stations)

    @cached_property
    def has_chargers(self) -> bool:
        """Whether a bus can charge during the day."""
        return bool(self.pools.power.any())

    @property
    def has_curve(self) -> bool:
        return bool(self.curve[1][-1] > 1 + ROUNDING)

    @cached_property
    def opens(self) -> Floats:
        """When a bus must be at each trip's origin. No two are equal, so that trips of no duration form no circle."""
        start = self.start[:-1]
        return np.append(start + ROUNDING + (np.arange(self.size) - np.searchsorted(start, start)) * _TIE, np.inf)

    @cached_property
    def frees(self) -> Floats:
        """When a bus may leave each trip's destination."""
        return np.append(np.maximum(self.end[:-1] + self.layover, self.opens[:-1] + _TIE / 2), -np.inf)

    @cached_property
    def _is_first(self) -> Bools:
        assert self.successor is not None
        return np.append(~np.isin(np.arange(self.size), self.successor), True)

    def follows(self, before: Array, after: Array) -> Bools:
        """Whether one bus can drive one trip and then the other."""
        if self.successor is not None:
            return np.where(before == self.size, self._is_first[after], self.successor[before] == after)
        drive = self.places.time[self.destination[before], self.origin[after]]
        return np.asarray(self.frees[before] + drive <= self.opens[after])

    @cached_property
    def trip_energy(self) -> Floats:
        """For each pool and trip."""
        return self.pools.energy(np.arange(self.pools.size)[:, None], self.end - self.start, self.length)

    def effort(self, pool: Array, charge: Array) -> Floats:
        """What full power would give in the time that the curve takes from empty to this charge."""
        if not self.has_curve:
            return charge
        full = self.pools.full[pool]
        return np.asarray(np.interp(charge / full, *self.curve) * full)

    def charged(self, pool: Array, charge: Array, effort: Array) -> Floats:
        """The charge that so much more effort leads to."""
        full = self.pools.full[pool]
        if not self.has_curve:
            return np.asarray(np.minimum(charge + effort, full))
        return np.asarray(np.interp((self.effort(pool, charge) + effort) / full, *self.curve[::-1]) * full)

    def lacks_overnight(self, pool: Array, charge: Array, leaves: Array, arrives: Array) -> Floats:
        """The effort by which the night is too short for a bus that is out between these times."""
        needed = np.maximum(self.effort(pool, self.pools.starting[pool]) - self.effort(pool, charge), 0)
        return np.asarray(np.maximum(needed - self.pools.night_power[pool] * (DAY + leaves - arrives), 0))

    def only(self, kept: Bools) -> Case:
        """With only some trips, which are whole blocks if those are the agency's."""
        rows = np.flatnonzero(np.append(kept, True))
        arrays = {name: getattr(self, name)[rows] for name in ("start", "end", "length", "origin", "destination")}
        successor = None if self.successor is None else np.searchsorted(rows, self.successor[rows])
        return replace(self, names=self.names[kept], successor=successor, **arrays)


def whole_case(task: View) -> Case:
    """With every trip of the timetable."""
    return task.cached("whole case", "layover", lambda: _read(task))


def _read(task: View) -> Case:
    trip = task.part("timetable.trip")
    order = np.lexsort((trip.values("end"), trip.values("start")))
    origin, destination = trip.values("origin")[order], trip.values("destination")[order]
    places = places_of(task, np.append(origin, destination))
    has_stations = task.has("stations")
    case = Case(
        task.keys("timetable.trip").columns[0][order],
        start=np.append(trip.values("start")[order], 0.0),
        end=np.append(trip.values("end")[order], 0.0),
        length=np.append(trip.values("length", missing=0.0)[order], 0.0),
        origin=np.append(places.of(origin), 0),
        destination=np.append(places.of(destination), 0),
        layover=task.scalar("layover"),
        places=places,
        pools=_pools(task, places),
        kinds=task.keys("fleet.kinds").columns[0],
        numbers=task.values("fleet.number").astype(np.int64),
        depots=task.keys("base").columns[0],
        stations=task.keys("stations.sites").columns[0] if has_stations else NO_INTS,
        plugs=task.values("stations.plug_count").astype(np.int64) if has_stations else NO_INTS,
        curve=(task.values("fleet.knot_charge"), task.values("fleet.knot_effort")),
    )
    _refuse_cut_off(task, case)
    return case


def _pools(task: View, places: Places) -> Pools:
    kinds, depots = task.keys("fleet.kinds"), task.keys("base")
    allowed = np.ones((kinds.size, depots.size), bool)
    allowed[kinds.find(task.keys("fleet.Tied"))] = task.values("fleet.home")[:, None] == depots.columns[0]
    kind, depot = np.nonzero(allowed)
    electric = (task.keys("fleet.Electric").find(kinds) >= 0)[kind]

    def of_fleet(name: str, otherwise: float) -> Floats:
        return np.where(electric, task.values(f"fleet.{name}", kinds)[kind], otherwise)

    efficiency = of_fleet("charging_efficiency", 0.0)
    night_power = efficiency * task.values("depot_power")[kind]
    site = np.repeat(places.depots[depot, None], FIRST_STATION, axis=1)
    power = np.column_stack([np.zeros(len(kind)), night_power * task.scalar("top_up")])
    if task.has("stations"):
        rating = task.values("stations.plug_power") * (task.values("stations.plug_count") > 0)
        site = np.hstack([site, np.tile(places.of(task.values("stations.node")), (len(kind), 1))])
        power = np.hstack([power, efficiency[:, None] * np.minimum(rating, of_fleet("top_power", 0.0)[:, None])])
    sizes = of_fleet("full", 1.0), of_fleet("lowest", 0.0), of_fleet("starting", 1.0)
    rates = of_fleet("per_distance", 0.0), of_fleet("per_time", 0.0)
    return Pools(kind, depot, electric, *sizes, *rates, night_power, site, power)


def _refuse_cut_off(task: View, case: Case) -> None:
    time, depots, names = case.places.time, case.places.depots, case.places.names
    for tails, heads in ((depots, case.origin[:-1]), (case.destination[:-1], depots)):
        for tail, head in np.argwhere(time[np.ix_(tails, heads)] >= UNREACHABLE)[:1]:
            message = f"the network has no way from {names.show(tails[tail])} to {names.show(heads[head])}"
            raise SpecError(message, task.instance.span.user_span, "each depot must reach each terminal, and back")
