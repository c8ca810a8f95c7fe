"""Figures of stations: where they are and what they draw."""

from collections.abc import Iterator

import numpy as np

from evdsl import plugins
from evdsl.ground.view import View
from evdsl.ir.arrays import Bools
from evdsl.ir.figures import Chart, Figure, Line, captions
from evdsl.library.transport.maps import Atlas
from evdsl.verify.replays import Findings

TOPIC = "Stations"


def stations(view: View, _: Findings) -> Iterator[Figure]:
    sites, periods, name = view.keys("sites"), view.keys("periods"), view.instance.name
    if not sites.size or not periods.size:
        return
    load = view.values("load").reshape(sites.size, periods.size)
    used = np.abs(load).max(axis=1) > 1e-6
    users = [
        one
        for one in view.evaluator.model.instances
        if one.members.get("stations") is view.instance and plugins.component(one.original)
    ]
    # A component that uses the stations has them on a map of its own.
    if not users and view.has("network"):
        yield station_map(view, f"Stations ({name})", used, "in use", "not in use")
    if not used.any():
        return
    sites = sites.take(np.flatnonzero(used))
    rating = view.values("plug_count", sites) * view.values("plug_power", sites)
    yield Chart(
        f"{'Peak load' if periods.size > 1 else 'Load'} ({name})",
        TOPIC,
        lines=(Line.of("load", load[used].max(axis=1)),),
        limits=(Line.of("all plugs at full power", rating),),
        ticks=captions(sites),
        x_label="station in use",
        y_label="kW",
        style="bars",
    )


def station_map(view: View, title: str, chosen: Bools, name: str, others: str) -> Figure:
    atlas = Atlas(view.part("network"), view.values("node").astype(np.int64))
    nodes = atlas.places("node", atlas.nodes.columns[0], labels=())
    return atlas.map(title, TOPIC, [nodes, *atlas.stations(view, chosen, name, others)])
