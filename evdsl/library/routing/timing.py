"""Among the schedules of a plan that are equally good, the one that a driver would keep."""

from __future__ import annotations

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.keys import Keys
from evdsl.ir.model import Variable
from evdsl.solving.ties import Preferences

_CLOCK = ("clock.sets_out", "clock.arrival", "clock.start", "clock.unused", "clock.began")
_BATTERY = ("battery.left", "battery.gain", "battery.duration", "battery.charging.full_power_energy")


def preferences(tours: View) -> Preferences:
    """Be back as early as can be. Then leave as late, charge as briefly, and serve each stop as early as can be."""
    stated = [
        name for name in (*_CLOCK, *_BATTERY) if tours.is_stated(name) and isinstance(tours.symbol(name), Variable)
    ]
    levels = [("clock.sets_out", -1.0), ("battery.duration", 1.0), ("clock.start", 1.0)]
    costs = [{tours.symbol(name): np.full(tours.keys(name).size, sign)} for name, sign in levels if name in stated]
    if "clock.arrival" in stated:
        is_home = tours.keys("task.Depots").find(Keys.of(tours.keys("clock.arrival").columns[1])) >= 0
        costs.insert(0, {tours.symbol("clock.arrival"): is_home.astype(float)})
    return Preferences([tours.symbol(name) for name in stated], costs)
