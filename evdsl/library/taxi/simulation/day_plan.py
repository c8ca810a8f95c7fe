"""Algorithm A as the simulation calls it: from the taxis' charges, it plans how many charge in each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.library.taxi.simulation.case import KINDS, DayCase
from evdsl.library.taxi.simulation.forecast import Forecast
from evdsl.library.taxi.simulation.tiers import Tier

# `battery_rules` needs a knee above 0, even where the reserve lies above the curve's.
_LOWEST_KNEE = 0.01


@dataclass(frozen=True, eq=False)
class DayPlan:
    """The taxis that are on a plug, start and leave, by kind of station and step, from `first_step` on.

    `starting_charge` and `leaving_charge` are the mean charges of the next taxis to start or leave.
    """

    first_step: int
    charging: Floats
    starting: Floats
    leaving: Floats
    starting_charge: Floats
    leaving_charge: Floats

    @classmethod
    def without_charging(cls, case: DayCase) -> DayPlan:
        none = np.zeros((len(KINDS), case.steps))
        return cls(0, none, none, none, none, none)


def plan_day(tier: Tier, case: DayCase, forecast: Forecast, charge: Floats, now: float, first_step: int) -> DayPlan:
    """Solve algorithm A for the rest of the day. `charge` is each taxi's."""
    fleet = case.fleet
    stations = case.stations
    busy = forecast.busy / case.fleet.size
    plugs = np.bincount(stations.kind, stations.plugs, len(KINDS))
    rate = np.bincount(stations.kind, stations.plugs * stations.rate, len(KINDS)) / np.maximum(plugs, 1)
    # The plan's curve has one knee: the fleet's last inner knot. Its rates are the means below and above that.
    knee, knee_fill_time = (knots[-2] if len(knots) > 2 else 1.0 for knots in (fleet.knot_charge, fleet.knot_fill_time))
    below = knee / knee_fill_time
    above = (1 - knee) / (fleet.knot_fill_time[-1] - knee_fill_time) if knee < 1 else below
    # The plan drives a battery down to nothing, so it is shown only what lies above the reserve.
    usable = np.sort(np.maximum(charge - fleet.reserve, 0))
    # Algorithm A slows with each distinct starting charge.
    classes = np.array_split(usable, min(int(case.settings.charge_classes), fleet.size))
    start = np.concatenate([np.full(len(members), members.mean()) for members in classes])
    values = {
        "taxis": fleet.size,
        "first_step": first_step + 1,
        "profile": {
            "step": np.arange(1, case.steps + 1),
            "active_share": busy,
            "ready_share": np.minimum(case.settings.ready_factor * busy, 1),
            "price": case.price,
        },
        "start_charge": dict(enumerate((100 * start).tolist(), 1)),
        "drain": 100 * min(forecast.drain, 1),
        "plugs": dict(zip(KINDS, plugs.tolist())),
        "rate": dict(zip(KINDS, (100 * np.where(plugs > 0, rate * below * case.settings.step, 1)).tolist())),
        "knee": 100 * float(max(knee - fleet.reserve, _LOWEST_KNEE)),
        "taper": 100 * float(min(above / below, 1)),
    }
    wanted = [(name, 2) for name in ("charging_at", "starting_at", "starting_charge", "leaving_charge")]
    charging, starting, starting_charge, leaving_charge = (
        np.array([[entries.get((step + 1, kind), 0.0) for step in range(case.steps)] for kind in KINDS])
        for entries in tier.solve(values, now, *wanted)
    )
    charging, starting = np.rint(charging), np.rint(starting)
    leaving = np.pad(charging[:, :-1], ((0, 0), (1, 0))) + starting - charging
    means = (_next_mean(total, count) for total, count in ((starting_charge, starting), (leaving_charge, leaving)))
    return DayPlan(first_step, charging, starting, leaving, *(np.minimum(mean + fleet.reserve, 1) for mean in means))


def _next_mean(total: Floats, count: Floats) -> Floats:
    """`total` over `count` in each step. A step with no taxi takes the next step that has one, or else the last."""
    means = np.zeros(total.shape)
    for kind in range(len(total)):
        if len(known := np.flatnonzero(count[kind] > 0)):
            nearest = known[np.minimum(np.searchsorted(known, np.arange(total.shape[1])), len(known) - 1)]
            means[kind] = total[kind, nearest] / count[kind, nearest]
    return means
