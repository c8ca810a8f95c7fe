"""What is known of one `blocks` component beyond its model: its bounds, and how to find a good plan among all links."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError, counted
from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.arrays import NO_INTS, Floats, Ints
from evdsl.ir.backend import Limits, is_closed
from evdsl.library.buses.agency import kept_case
from evdsl.library.buses.case import BY_DEPOT, FIRST_STATION, ROUNDING, Case, whole_case
from evdsl.library.buses.links import Links, every_pair, in_every_way
from evdsl.library.buses.matching import greedy_successors, with_fewer_buses
from evdsl.library.buses.plans import Plan
from evdsl.library.buses.prices import Prices
from evdsl.library.transport.paths import least_from

if TYPE_CHECKING:
    from evdsl.library.buses.annealing import Annealing
    from evdsl.library.buses.generation import Relaxation

# The most trips for an assignment of every trip to every other, and the seconds that it takes for so many.
_ASSIGNED_TRIPS, _ASSIGNING_SECONDS = 4000, 10.0
# The most trips and links for column generation, and its seconds where the run has no time limit.
_GENERATED_TRIPS, _GENERATED_LINKS, _GENERATING_SECONDS = 250, 250_000, 30.0
# Dives end once the plan is this close to the bound, as a share of what is not the buses' own price.
_CLOSE_ENOUGH = 0.004
# The price of a lacking battery at which a dive's plan is mended. It is high, so as to change little.
_MENDING_PENALTY = 20.0


def planner_of(task: View) -> Planner:
    return task.cached("planner", "layover", lambda: Planner(_case(task)))


def _case(task: View) -> Case:
    if task.scalar("agency_blocks"):
        return kept_case(task)
    case = whole_case(task)
    pools = case.pools
    charge = np.where(pools.power.any(axis=1), pools.full, pools.starting) - pools.lowest
    needed = np.array([_least_energy(case, pool) for pool in range(pools.size)])
    if len(beyond := np.flatnonzero((needed > charge[:, None] * (1 + ROUNDING)).all(axis=0))):
        trip = int(beyond[0])
        best = int((needed[:, trip] - charge).argmin())
        name = f"{members.show(members.member(int(case.names[trip])))} at {times.on_clock(case.start[trip])}"
        message = f"no bus can drive the trip {name}: it takes {needed[best, trip]:.4g} kWh"
        message += f" with the runs from and to a charger, and a battery gives {charge[best]:.4g} kWh"
        message += f"; likewise {counted(len(beyond) - 1, 'more trip')}" * (len(beyond) > 1)
        hint = "add a larger battery, a kind without one or a station, or keep only other `routes`"
        raise SpecError(message, task.instance.span.user_span, hint)
    return case


def _least_energy(case: Case, pool: int) -> Floats:
    """For each trip, from a charger and on to one. Other trips may be a shorter way than an empty run."""
    pools, places, ends = case.pools, case.places, (case.origin[:-1], case.destination[:-1])
    energy, of_trips = pools.energy(np.array(pool), places.time, places.distance), case.trip_energy[pool, :-1]
    np.minimum.at(energy, ends, of_trips)
    sites = pools.site[pool, (pools.power[pool] > 0) | (np.arange(case.vias) == BY_DEPOT)].tolist()
    return of_trips + least_from(energy, sites)[ends[0]] + least_from(energy.T, sites)[ends[1]]


class Planner:
    """`lacking` has the trips that the last search without a plan could not fit."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.lacking: Ints = NO_INTS
        self._relaxation: Relaxation | None = None
        self._assignments: dict[tuple[float, ...], tuple[float, Ints]] = {}

    @cached_property
    def successor(self) -> Ints:
        """Links that take the fewest buses, if batteries set no limit."""
        case = self.case
        if case.successor is not None:
            return case.successor[:-1]
        return with_fewer_buses(case, greedy_successors(case), case.size, np.random.default_rng(0))

    @cached_property
    def _plain_fewest(self) -> int:
        from evdsl.library.buses.bounds import fewest_by_energy

        by_time = int((self.successor == self.case.size).sum())
        return by_time if self.case.successor is not None else max(by_time, fewest_by_energy(self.case))

    @property
    def fewest(self) -> int:
        """The best bound on the buses that is known so far."""
        return self._relaxation.fewest if self._relaxation else self._plain_fewest

    @cached_property
    def all_links(self) -> Links | None:
        """Every link, if the timetable is small."""
        if self.case.size > _GENERATED_TRIPS:
            return None
        before, after = every_pair(self.case)
        is_small = len(before) * self.case.pools.size * (self.case.vias - FIRST_STATION + 1) <= 4 * _GENERATED_LINKS
        return in_every_way(self.case, before, after) if is_small else None

    def _assigned(self, prices: Prices, limits: Limits) -> tuple[float, Ints] | None:
        """The least cost of buses and empty runs without batteries, where that is of use and within reach."""
        from evdsl.library.buses.bounds import cheapest_without_batteries

        lowest = np.array([max(prices.bus.min(), 0.0), prices.per_km.min(), prices.per_hour.min()])
        scale = float(lowest[1:].sum())
        if scale <= 0 or lowest.min() < 0 or self.case.size > _ASSIGNED_TRIPS or self.case.successor is not None:
            return None
        key = tuple(float(f"{one:.12g}") for one in lowest / scale)
        if key not in self._assignments:
            if limits.seconds < _ASSIGNING_SECONDS * (self.case.size / _ASSIGNED_TRIPS) ** 2:
                return None
            least, successor = cheapest_without_batteries(self.case, prices)
            self._assignments[key] = least / scale, successor
        return self._assignments[key][0] * scale, self._assignments[key][1]

    def _plain_bound(self, prices: Prices, limits: Limits) -> float:
        case = self.case
        if min(prices.per_km.min(), prices.per_hour.min()) < 0:
            return -math.inf
        least = prices.least_for_fleet(case, prices.bus, self.fewest)
        if assigned := self._assigned(prices, limits):
            dearer = prices.bus - max(prices.bus.min(), 0.0)
            least = max(least, assigned[0] + prices.least_for_fleet(case, dearer, self.fewest))
        return least + float(np.where(prices.barred, np.inf, prices.trip).min(axis=0).sum()) + prices.fixed

    def bound(self, prices: Prices, limits: Limits) -> float:
        """The least that any plan costs, which is infinite if the fleet is too small."""
        least = self._plain_bound(prices, limits)
        is_plain = not prices.charges_empty_runs and np.ptp(prices.bus) == 0 and not np.ptp(prices.trip, axis=0).any()
        if self._relaxation and math.isfinite(least) and not is_plain and not limits.over:
            least = max(least, self._relaxation.solve(prices, limits)[0] + prices.fixed)
        return least

    def plan(self, prices: Prices, limits: Limits, budget: float) -> Plan | None:
        from evdsl.library.buses.annealing import Annealing

        case, floor = self.case, self._plain_bound(prices, limits.share(0.3))
        if floor == math.inf:
            return None
        search = Annealing(case, prices, limits, budget, self.fewest, floor)
        successor = self.successor
        if assigned := self._assigned(prices, limits.share(0.3)):
            counts = prices.cheapest_fleet(case, -np.ones(case.pools.size), 0)
            excess = int((assigned[1] == case.size).sum() - (0 if counts is None else counts.sum()))
            successor = with_fewer_buses(case, assigned[1], excess, search.generator)
        search.start(successor)
        links = None if search.is_proven or budget < 1 or case.successor is not None else self.all_links
        if links is not None and len(links.via) <= _GENERATED_LINKS:
            within = limits.within(_GENERATING_SECONDS) if limits.deadline == math.inf else limits.share(0.8)
            self._generate(search, links, within)
        search.improve()
        self.lacking = search.lacking
        return search.best.plan if search.best else None

    def _generate(self, search: Annealing, links: Links, limits: Limits) -> None:
        from evdsl.library.buses.generation import Relaxation

        prices = search.prices
        links = links.take(np.append(np.ones(FIRST_STATION, bool), prices.most_plugs > 0)[links.via])
        relaxation = self._relaxation = self._relaxation or Relaxation(self.case, links, self.fewest)
        if search.best:
            relaxation.learn(search.best.plan)
        limits.monitor.progress("blocks: generating columns")
        least, plans = relaxation.solve(prices, limits, 0.7)
        search.fewest, search.floor = self.fewest, max(least + prices.fixed, self._plain_bound(prices, limits))
        buses = prices.least_for_fleet(self.case, prices.bus, self.fewest)
        while math.isfinite(buses) and not search.is_proven and not limits.over:
            if search.best and is_closed(search.best.cost - buses, search.floor - buses, _CLOSE_ENOUGH):
                search.patience = 0
                return
            if (plan := next(plans, None)) is None:
                return
            search.offer(plan, _MENDING_PENALTY, search.limits)
