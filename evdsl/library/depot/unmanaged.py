"""Unmanaged charging: first come, first served, at full power, whatever the price or the connection."""

import heapq
import math

import numpy as np

from evdsl.ground.view import View
from evdsl.ir import times
from evdsl.ir.arrays import Floats, total
from evdsl.library.depot.yard import Yard


def unmanaged(view: View, yard: Yard) -> tuple[Floats, float]:
    """The vehicles' mean load in each period, and the energy that reaches their batteries.

    A vehicle waits for a free plug, and gives it up as soon as it has what it needs.
    """
    none = np.zeros(yard.names.size)
    load, gained = _first_come(view, yard, none)
    is_rest = yard.whole != np.arange(yard.names.size)
    if is_rest.any():
        # The rest of a visit that goes on at the calendar's start needs what its first part left.
        load, gained = _first_come(view, yard, np.where(is_rest, gained[yard.whole], 0))
    return load, float(np.minimum(total(yard.whole, gained, len(gained)), yard.owed).sum())


def _first_come(view: View, yard: Yard, had: Floats) -> tuple[Floats, Floats]:
    plugs = min(view.scalar("plugs") if view.has("plugs") else math.inf, yard.names.size)
    powers, sizes = view.values("visit.power"), view.values("visit.battery")
    levels = np.nan_to_num(view.values("visit.starts_with")) + had
    goals = levels + yard.owed[yard.whole] - had
    knots, shares = np.array([np.inf]), np.ones(1)
    if view.has("knot"):
        charges = view.values("knot.charge")
        knots, shares = charges[1:], np.diff(charges) / np.diff(view.values("knot.fill_time"))
    free = [int(yard.calendar.edges[0])] * math.floor(plugs + 1e-6)
    gained = np.zeros(yard.names.size)
    stretches: list[tuple[int, int, float]] = []
    for v in np.argsort(yard.arrives, kind="stable").tolist() if free else ():
        now, level = max(free[0], int(yard.arrives[v])), levels[v]
        if now >= yard.leaves[v] or level >= goals[v]:
            continue
        for knot, share in zip(knots * np.nan_to_num(sizes[v], nan=1), shares):
            rate = powers[v] * share * yard.efficiency
            if (
                rate > 0
                and (hours := min((min(knot, goals[v]) - level) / rate, (yard.leaves[v] - now) / times.HOUR)) > 0
            ):
                stretches.append((now, now + round(hours * times.HOUR), powers[v] * share))
                now, level = stretches[-1][1], level + rate * hours
        heapq.heapreplace(free, now)
        gained[v] = level - levels[v]
    starts, ends, drawn = (
        np.array([one[k] for one in stretches], kind) for k, kind in enumerate((np.int64, np.int64, float))
    )
    return np.maximum(yard.calendar.mean_of(starts, ends, drawn), 0), gained
