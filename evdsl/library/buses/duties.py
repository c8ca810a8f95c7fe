"""A solved `blocks` component as buses: which drives each link, when, and with what charge."""

from __future__ import annotations

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Floats
from evdsl.library.buses.links import ways_of
from evdsl.library.buses.menu import menu_of
from evdsl.library.buses.planner import planner_of
from evdsl.library.buses.plans import Plan


class Duties:
    """The links that are used, bus by bus and in order, each with an entry in every array.

    A kind's buses are numbered in the order in which they pull out. Charges are NaN without a battery.
    """

    def __init__(self, links: View, battery: View | None) -> None:
        task = links.part("task")
        self.case = case = planner_of(task).case
        rows = np.flatnonzero(links.values("use") > 0.5)
        used = menu_of(task).links.take(rows)
        plan = Plan.of_links(case.size, used)
        block = plan.block[np.where(used.after < case.size, used.after, used.before)]
        pulls_out = np.zeros(plan.buses)
        pulls_out[block[used.before == case.size]] = ways_of(case, used).leaves[used.before == case.size]
        kind = case.pools.kind[plan.pool]
        order = np.lexsort((pulls_out, kind))
        vehicle = np.zeros(plan.buses, np.int64)
        rank = np.arange(plan.buses) - np.searchsorted(kind[order], kind[order])
        vehicle[order] = (np.cumsum(case.numbers) - case.numbers)[kind[order]] + rank + 1

        order = np.lexsort((used.after, vehicle[block]))
        self.links, self.vehicle, self.pulls_out = used.take(order), vehicle[block[order]], pulls_out[block[order]]
        self.ways = ways_of(case, self.links)
        keys = links.keys("use").take(rows[order])
        self.sets_off_with: Floats = battery.values("sets_off_with", keys) if battery else np.full(len(rows), np.nan)
        self.gain: Floats = battery.values("gain", keys, 0.0) if battery else np.zeros(len(rows))
        self.gets_there_with = self.sets_off_with - self.ways.energy_there
        self.ends_with = self.gets_there_with + self.gain - self.ways.energy_on

    @property
    def charging_time(self) -> Floats:
        """How long each gain takes at full power."""
        pool, before = self.links.pool, self.gets_there_with
        effort = np.nan_to_num(self.case.effort(pool, before + self.gain) - self.case.effort(pool, before))
        return np.minimum(effort / np.where(self.ways.power > 0, self.ways.power, np.inf), self.ways.stay)
