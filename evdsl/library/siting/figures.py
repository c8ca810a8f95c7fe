"""Figures of a solved `siting` component: which sites are built, and how large."""

from collections.abc import Iterator

from evdsl.ground.view import View
from evdsl.ir.figures import Chart, Figure, Line, captions
from evdsl.library.transport.figures import TOPIC, station_map
from evdsl.verify.replays import Findings


def figures(view: View, _: Findings) -> Iterator[Figure]:
    sites, name = view.keys("sites"), view.instance.name
    if not sites.size:
        return
    yield station_map(view.part("stations"), f"Sites ({name})", view.values("open") > 0.5, "built", "not built")
    yield Chart(
        f"Plugs ({name})",
        TOPIC,
        lines=(Line.of("built", view.values("capacity")),),
        limits=(Line.of("room", view.values("stations.plug_count", sites)),),
        ticks=captions(sites),
        x_label="station",
        y_label="plugs",
        style="bars",
    )
