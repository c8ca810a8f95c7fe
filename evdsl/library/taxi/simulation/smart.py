"""Smart charging: algorithm A plans the day, B turns it into flows between zones, and C picks the taxis."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evdsl.library.taxi.simulation.assignment import assign
from evdsl.library.taxi.simulation.case import KINDS, DayCase
from evdsl.library.taxi.simulation.choice import NEUTRAL, Metric, charge_metric
from evdsl.library.taxi.simulation.day_plan import DayPlan, plan_day
from evdsl.library.taxi.simulation.forecast import Forecast
from evdsl.library.taxi.simulation.lazy import Lazy
from evdsl.library.taxi.simulation.snapshot import Snapshot
from evdsl.library.taxi.simulation.taxi import Taxi
from evdsl.library.taxi.simulation.tiers import Tier
from evdsl.library.taxi.simulation.world import World
from evdsl.library.taxi.simulation.zone_flows import ZoneFlows, exit_place


class Tiers(NamedTuple):
    """The three specs of the planner: algorithms A, B and C."""

    day_plan: Tier
    zone_flows: Tier
    assignment: Tier


class Relocating:
    """The policy of the second practice day: algorithms B and C, under a day plan with no charging."""

    def __init__(self, case: DayCase, tiers: Tiers, forecast: Forecast, interval: float) -> None:
        self.case = case
        self.tiers = tiers
        self.forecast = forecast
        self.interval = interval
        self.full = 1.0
        self.metric: Metric | None = None
        self.plan = DayPlan.without_charging(case)
        self.sent = np.zeros(len(KINDS))
        self._zone_flows = ZoneFlows(case)

    def decide(self, world: World) -> None:
        self._give_orders(world, Snapshot.of(world), NEUTRAL)

    def after_booking(self, world: World, taxi: Taxi) -> None:
        """Orders wait for the next decision."""

    def _give_orders(self, world: World, fleet: Snapshot, metric: Metric) -> None:
        case, tiers = self.case, self.tiers
        flows = self._zone_flows.solve(tiers.zone_flows, fleet, self.forecast, self.plan, self.sent)
        flows = flows if case.settings.relocate else replace(flows, relocations={})
        relocated, sent, unplugged = assign(tiers.assignment, case, fleet, flows, metric, self.forecast.drain)
        for taxi, zone in unplugged:
            world.unplug(world.taxis[taxi], exit_place(case, fleet.station[taxi], zone))
        for taxi, station in sent:
            world.send_to_charge(world.taxis[taxi], station)
            self.sent[case.stations.kind[station]] += 1
        for taxi, zone in relocated:
            world.relocate(world.taxis[taxi], int(case.centres[zone]))


class LazyRelocating(Relocating):
    """Lazy charging, while algorithms B and C relocate the other taxis."""

    def __init__(self, case: DayCase, tiers: Tiers, forecast: Forecast) -> None:
        super().__init__(case, tiers, forecast, case.settings.decide_every)
        self._lazy = Lazy(case)
        self.full = self._lazy.full

    def decide(self, world: World) -> None:
        self._lazy.decide(world)
        self._give_orders(world, Snapshot.of(world).off_stations(), NEUTRAL)

    def after_booking(self, world: World, taxi: Taxi) -> None:
        self._lazy.after_booking(world, taxi)


class Smart(Relocating):
    """The smart policy, which also renews the day plan and the weights of rule R."""

    def __init__(self, case: DayCase, tiers: Tiers, forecast: Forecast) -> None:
        super().__init__(case, tiers, forecast, case.settings.decide_every)
        # What the plan in force had on charge, by kind and step.
        self.planned = np.zeros((len(KINDS), case.steps))
        self._next_plan = 0.0
        self._first_forecast = forecast

    def decide(self, world: World) -> None:
        settings = self.case.settings
        fleet = Snapshot.of(world)
        if world.now >= self._next_plan - 1e-9:
            if settings.learn:
                self.forecast = self._first_forecast.updated(self.case, world.log, world.now)
            self._plan(fleet)
            self._next_plan = settings.plan_every * (np.floor(world.now / settings.plan_every + 1e-9) + 1)
        metric = self._metric(fleet)
        self.metric = metric if settings.charge_aware else None
        self._give_orders(world, fleet, metric)

    def _plan(self, fleet: Snapshot) -> None:
        case = self.case
        step = int(self.case.step_at(fleet.now))
        self.plan = plan_day(self.tiers.day_plan, case, self.forecast, fleet.charge, fleet.now, step)
        self.planned[:, step:] = self.plan.charging[:, step:]
        # The plan starts with empty stations, so the taxis that are there count as its first sessions.
        there = np.bincount(case.stations.kind[fleet.station[fleet.station >= 0]], minlength=len(KINDS))
        self.sent = np.minimum(there, self.plan.starting[:, step])

    def _metric(self, fleet: Snapshot) -> Metric:
        case = self.case
        plan = self.plan
        drain = max(self.forecast.drain, 1e-9)
        step = int(case.step_at(fleet.now))
        ahead = np.arange(case.steps - step)
        # For a taxi that unplugs in one step, `work` is how many steps it can have served by the end of each later one.
        endurance = np.floor((plan.leaving_charge[:, step:, None] - case.fleet.reserve) / drain)
        work = np.maximum(np.minimum(ahead - ahead[:, None] + 1, endurance), 0)
        recharged = (plan.leaving[:, step:, None] * work).sum(axis=(0, 1))
        wanted = np.cumsum(self.forecast.busy[step:])
        groups = int(case.settings.charge_groups)
        return charge_metric(fleet.charge[fleet.station < 0], case.fleet.reserve, drain, wanted, recharged, groups)
