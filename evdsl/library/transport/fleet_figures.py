"""Figures of fleets that act in whole steps: what each vehicle does, and its charge."""

from collections.abc import Iterator, Sequence

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.figures import Chart, Figure, Line, Schedule, captions, runs
from evdsl.ir.keys import Keys
from evdsl.library.transport.maps import Atlas
from evdsl.verify.replays import Findings

_TOPIC = "Vehicles"


class _Day:
    """A matrix of activities, with a row for each vehicle and a column for each step."""

    def __init__(self, view: View, fleet: Keys, variable: str, steps: Keys, kinds: Sequence[str]) -> None:
        # A method may let one vehicle stand for others, which then have no variables.
        vehicles = fleet.take(np.flatnonzero(np.isin(fleet.columns[0], view.keys(variable).columns[0])))
        self.note = "Vehicles that follow the same plan are shown once. " if vehicles.size < fleet.size else ""
        self.view, self.vehicles, self.kinds = view, vehicles, tuple(kinds)
        self.first, self.count = int(steps.columns[0].min()), steps.size
        self.codes = np.full((vehicles.size, self.count), self.kinds.index("idle"))

    def chosen(self, variable: str, above: float = 0.5) -> tuple[Ints, ...]:
        return self.view.keys(variable).take(np.flatnonzero(self.view.values(variable) > above)).columns

    def cells(self, vehicles: Ints, steps: Ints) -> tuple[Ints, Ints]:
        return self.vehicles.find(Keys.of(vehicles)), steps - self.first

    def mark(self, kind: str, vehicles: Ints, steps: Ints, ends: Ints | None = None) -> None:
        rows, columns = self.cells(vehicles, steps)
        lengths = np.ones_like(steps) if ends is None else np.minimum(ends - steps, self.count - columns)
        for later in range(int(lengths.max(initial=0))):
            self.codes[rows[lengths > later], columns[lengths > later] + later] = self.kinds.index(kind)

    def matrix(self, keys: Keys, values: Floats) -> Floats:
        found = np.full(self.codes.shape, np.nan)
        found[self.cells(*keys.columns[:2])] = values
        return found

    def schedule(self) -> Figure:
        return Schedule(
            f"Schedule ({self.view.instance.name})",
            _TOPIC,
            self.note,
            rows=captions(self.vehicles),
            activities=tuple(runs(self.codes, self.kinds, self.first)),
            kinds=self.kinds,
            quiet="idle",
            x_label="period",
            y_label="vehicle",
        )

    def charge(self, start: Floats, ends: Floats, unit: str, limits: dict[str, Floats], note: str = "") -> Figure:
        steps, levels = self.first + np.arange(self.count + 1.0), np.column_stack([start, ends])
        return Chart(
            f"Charge over time ({self.view.instance.name})",
            _TOPIC,
            self.note + note,
            lines=tuple(Line(f"vehicle {name}", steps, row) for name, row in zip(captions(self.vehicles), levels)),
            limits=tuple(Line.level(name, steps, level) for name in limits for level in np.unique(limits[name])),
            x_label="period",
            y_label=unit,
        )


def battery_day(view: View, _: Findings) -> Iterator[Figure]:
    """For `battery_graph` and `battery_balance`."""
    vehicles, chargers = view.keys("rules.vehicles"), view.keys("rules.chargers")
    if not vehicles.size:
        return
    charging = {code: f"charging: {name}" for code, name in zip(chargers.columns[0].tolist(), captions(chargers))}
    kinds = ["serving", *charging.values(), "idle"]
    day = _Day(view, vehicles, "move" if view.has("move") else "serving", view.keys("rules.steps"), kinds)
    if view.has("move"):
        vehicle, step, level, _plug, activity = day.chosen("move")
        serving = activity == members.code("serve")
        day.mark("serving", vehicle[serving], step[serving])
        after = view.values("next_level", Keys.of(level, activity)).astype(np.int64)
        ends = day.matrix(Keys.of(vehicle, step), view.values("charge", Keys.of(after)))
    else:
        day.mark("serving", *day.chosen("serving"))
        vehicle, step, activity = day.chosen("charging")
        ends = day.matrix(view.keys("charge"), view.values("charge"))
    for code, kind in charging.items():
        day.mark(kind, vehicle[activity == code], step[activity == code])
    yield day.schedule()
    yield day.charge(100 * view.values("rules.start", day.vehicles), 100 * ends, "%", {"full": np.array([100.0])})


def hailing(view: View, _: Findings) -> Iterator[Figure]:
    cars, task = view.keys("cars"), view.part("task")
    if not cars.size:
        return
    day = _Day(view, cars, "idle", view.keys("periods"), ("carrying a rider", "rebalancing", "charging", "idle"))
    cars = day.vehicles
    car, rider, route, begun = day.chosen("carry")
    rides = Keys.of(rider, route, begun)
    day.mark("carrying a rider", car, begun, task.values("ends", rides).astype(np.int64))
    mover, tail, head, left = day.chosen("rebalance")
    day.mark("rebalancing", mover, left, left + task.values("steps", Keys.of(tail, head, left)).astype(np.int64))
    charger, station, period = day.chosen("power", above=1e-3)
    day.mark("charging", charger, period)

    legs = task.keys("leg")
    ride = rides.find(Keys.of(*legs.columns[:3]))
    driven = legs.take(np.flatnonzero(ride >= 0))
    driver = np.append(car[ride[ride >= 0]], mover)
    order = np.argsort(np.append(task.values("leg.enters", driven), left))
    heads = np.append(task.values("leg.head", driven).astype(np.int64), head)[order]
    homes = view.values("home", cars).astype(np.int64)
    atlas = Atlas(view.part("network"), np.append(homes, heads))
    places = [atlas.places("node", atlas.nodes.columns[0])]
    if view.has("stations"):
        used = np.isin(view.keys("stations.sites").columns[0], station)
        places += atlas.stations(view.part("stations"), used, "station in use", "other station")
    paths = [
        atlas.path(f"vehicle {name}", np.append(home, heads[driver[order] == code]))
        for name, code, home in zip(captions(cars), cars.columns[0], homes)
    ]
    yield atlas.map(f"Map ({view.instance.name})", _TOPIC, places, paths)
    yield day.schedule()
    if view.has("level"):
        kinds = Keys.of(view.values("fleet.kind", cars).astype(np.int64))
        start, full, reserve = (view.values(f"fleet.{name}", kinds) for name in ("starting", "full", "lowest"))
        levels, note = (
            day.matrix(view.keys("level"), view.values("level")),
            "A drive's energy is set aside as it begins.",
        )
        yield day.charge(start, levels, "kWh", {"full": full, "reserve": reserve}, note)
