"""Figures of a solved `routing` component, from its table of routes."""

from collections.abc import Iterator

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Floats
from evdsl.ir.figures import Activity, Chart, Figure, Line, Schedule, captions
from evdsl.ir.keys import Keys
from evdsl.ir.times import TimeAxis
from evdsl.ir.unit_names import parse_unit
from evdsl.library.routing.case import case_of
from evdsl.library.transport.maps import Atlas
from evdsl.verify.replays import Findings

_TOPIC = "Routes"
_KINDS = ("driving", "at a stop", "charging", "waiting")
_CALLS = ("start", "stop", "reload")


def figures(tours: View, found: Findings) -> Iterator[Figure]:
    if "routes" in found.tables and len(found.tables["routes"]["place"].values):
        routes = _Routes(tours, found)
        yield from (routes.map(), routes.schedule())
        if "charge" in routes.table:
            yield routes.charge()
        if routes.column("load").any():
            yield routes.load()


class _Routes:
    def __init__(self, tours: View, found: Findings) -> None:
        self.view = tours
        self.name = tours.instance.name
        self.table = found.tables["routes"]
        self.case = case_of(tours.part("task"))
        self.event = self.table["event"].values
        self.place = members.encode(self.table["place"].values.tolist())
        self.axis = TimeAxis(dated=False) if "arrives" in self.table else None
        unit = parse_unit("h" if self.axis else self.table["arrival"].unit)
        scale = parse_unit(self.table["arrival"].unit).factor / unit.factor
        self.arrival = self.column("arrival") * scale
        self.departure = self.column("departure") * scale
        # A vehicle that is early waits before it serves a stop.
        stops = members.encode(self.table.get("stop", self.table["place"]).values.tolist())
        service = tours.values("task.service", Keys.of(stops), 0.0) / unit.factor
        self.begins = np.where(np.isin(self.event, _CALLS), self.departure - service, self.arrival)
        starts = np.flatnonzero(self.event == "start")
        self.vehicles = Keys.of(self.table["place"].labels.keys.columns[0][starts])
        self.tours = dict(zip(captions(self.vehicles), np.split(np.arange(len(self.event)), starts[1:])))
        self.kinds = Keys.of(tours.values("fleet.kind", self.vehicles).astype(np.int64))
        self.time = "time" if self.axis else f"time [{unit}]"

    def column(self, name: str) -> Floats:
        return self.table[name].values

    def map(self) -> Figure:
        case = self.case
        charging = self.event == "charge"
        nodes = self.place.copy()
        nodes[charging] = case.station_nodes[Keys.of(case.stations).find(Keys.of(nodes[charging]))]
        atlas = Atlas(self.view.part("demand.network"), np.append(case.nodes, case.station_nodes))
        places = [atlas.places("depot", case.nodes[: case.depots], "square")]
        is_served = np.isin(case.nodes[case.stops], nodes[self.event == "stop"])
        for name, chosen in (("stop", is_served), ("stop left out", ~is_served)):
            places += [atlas.places(name, np.unique(case.nodes[case.stops[chosen]]))] if chosen.any() else []
        if self.view.has("stations"):
            stations = self.view.part("stations")
            if self.view.has("open"):
                places += atlas.stations(stations, self.view.values("open") > 0.5, "open station", "site not opened")
            else:
                used = np.isin(stations.keys("sites").columns[0], self.place[charging])
                places += atlas.stations(stations, used, "station in use", "other station")
        paths = [atlas.path(f"vehicle {name}", atlas.by_road(nodes[rows])) for name, rows in self.tours.items()]
        return atlas.map(f"Map ({self.name})", _TOPIC, places, paths)

    def schedule(self) -> Figure:
        driving, stopped, charging, waiting = _KINDS
        activities = []
        for row, steps in enumerate(self.tours.values()):
            if self.departure[steps[0]] > self.arrival[steps[0]]:
                activities.append(Activity(row, self.arrival[steps[0]], self.departure[steps[0]], stopped))
            for step in steps[1:].tolist():
                arrives, begins, leaves = self.arrival[step], self.begins[step], self.departure[step]
                for start, end, kind in ((self.departure[step - 1], arrives, driving), (arrives, begins, waiting)):
                    if end - start > 1e-6:
                        activities.append(Activity(row, start, end, kind))
                if self.event[step] in _CALLS:
                    activities.append(Activity(row, begins, leaves, stopped, str(self.column("place")[step])))
                elif self.event[step] == "charge":
                    activities.append(Activity(row, begins, leaves, charging))
        return Schedule(
            f"Schedule ({self.name})",
            _TOPIC,
            rows=tuple(self.tours),
            activities=tuple(activities),
            kinds=_KINDS,
            quiet=waiting,
            time=self.axis,
            x_label=self.time,
            y_label="vehicle",
        )

    def charge(self) -> Figure:
        arriving = self.column("charge")
        limits = {"full": self.view.values("fleet.full", self.kinds)}
        limits["reserve"] = self.view.values("fleet.lowest", self.kinds)
        return self._chart("Charge", self.table["charge"].unit, arriving, arriving + self.column("gained"), limits)

    def load(self) -> Figure:
        task = self.view.part("task")
        leaving = self.column("load")
        step = task.scalar("load_step") / task.symbol("load_step").unit.factor
        limits = {"capacity": task.values("capacity", self.kinds) * step} if task.scalar("limited") else {}
        arriving = np.where(self.event == "start", leaving, np.roll(leaving, 1))
        return self._chart("Load", self.table["load"].unit or "on board", arriving, leaving, limits)

    def _chart(self, title: str, unit: str, arriving: Floats, leaving: Floats, limits: dict[str, Floats]) -> Figure:
        times = np.stack([self.arrival, self.begins, self.departure], 1)
        values = np.stack([arriving, arriving, leaving], 1)
        return Chart(
            f"{title} over time ({self.name})",
            _TOPIC,
            "Each kind of vehicle has its own limit." if any(np.ptp(one) for one in limits.values()) else "",
            lines=tuple(
                Line(f"vehicle {v}", times[rows].ravel(), values[rows].ravel()) for v, rows in self.tours.items()
            ),
            limits=tuple(Line.level(name, times, level) for name in limits for level in np.unique(limits[name])),
            x_label=self.time,
            y_label=unit,
            time=self.axis,
        )
