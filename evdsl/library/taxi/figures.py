"""Figures of a solved day plan: what each taxi does in each step, and its charge."""

from collections.abc import Iterator

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.figures import Figure, captions
from evdsl.ir.keys import Keys
from evdsl.library.transport.activities import ActivityChart
from evdsl.verify.replays import Findings


def battery_day(view: View, _: Findings) -> Iterator[Figure]:
    """For `battery_graph` and `battery_balance`."""
    vehicles, chargers = view.keys("rules.vehicles"), view.keys("rules.chargers")
    if not vehicles.size:
        return
    charging = {code: f"charging: {name}" for code, name in zip(chargers.columns[0].tolist(), captions(chargers))}
    kinds = ["serving", *charging.values(), "idle"]
    day = ActivityChart(view, vehicles, "move" if view.has("move") else "serving", "rules.steps", kinds)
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
