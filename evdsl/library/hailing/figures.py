"""Figures of a solved `hailing` component: a map of the drives, each car's schedule, and its charge."""

from collections.abc import Iterator

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.figures import Figure, captions
from evdsl.ir.keys import Keys
from evdsl.library.hailing.dispatch import dispatch
from evdsl.library.transport.activities import TOPIC, ActivityChart
from evdsl.library.transport.maps import Atlas
from evdsl.verify.replays import Findings


def figures(view: View, _: Findings) -> Iterator[Figure]:
    cars, task = view.keys("cars"), view.part("task")
    if not cars.size:
        return
    dealt = dispatch(view) if view.has("pool") and not view.is_stated("carry") else None
    activities = "carrying a rider", "rebalancing", "charging", "idle"
    day = ActivityChart(view, cars, "home" if dealt else "idle", "periods", activities)
    cars = day.vehicles
    if dealt:
        car, rider, route, begun = dealt.columns("carry", "car", "target", "route", "begins")
        mover, tail, head, left = dealt.columns("rebalance", "car", "node", "to", "begins")
        charger, station, period = dealt.columns("charge", "car", "target", "begins")
    else:
        car, rider, route, begun = day.chosen("carry")
        mover, tail, head, left = day.chosen("rebalance")
        charger, station, period = day.chosen("power", above=1e-3)
    rides = Keys.of(rider, route, begun)
    day.mark("carrying a rider", car, begun, task.values("ends", rides).astype(np.int64))
    day.mark("rebalancing", mover, left, left + task.values("steps", Keys.of(tail, head, left)).astype(np.int64))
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
    yield atlas.map(f"Map ({view.instance.name})", TOPIC, places, paths)
    yield day.schedule()
    if view.has("level"):
        kinds = Keys.of(view.values("fleet.kind", cars).astype(np.int64))
        start, full, reserve = (view.values(f"fleet.{name}", kinds) for name in ("starting", "full", "lowest"))
        if dealt:
            levels = start[:, None] + view.scalar("charge_step") * dealt.levels(cars, view.keys("periods").columns[0])
        else:
            levels = day.matrix(view.keys("level"), view.values("level"))
        note = "A drive's energy is set aside as it begins."
        yield day.charge(start, levels, "kWh", {"full": full, "reserve": reserve}, note)
