"""The search for blocks: exchanges, under a price on lacking charge that rises until no block lacks any.

It starts from the fewest buses without batteries, and adds one only where that is cheaper than what is lacking. Then,
again and again, it takes away a bus, a plug or a station, lets the price fall, and raises it once more.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.arrays import NO_INTS, Floats, Ints, largest, smallest
from evdsl.ir.backend import Limits, is_closed
from evdsl.library.buses import stretches
from evdsl.library.buses.case import FIRST_STATION, ROUNDING, Case
from evdsl.library.buses.exchange import Exchange
from evdsl.library.buses.matching import with_fewer_buses
from evdsl.library.buses.plans import Plan, Sessions
from evdsl.library.buses.prices import Prices

# The tuning is from trials on the timetables in docs/performance.md. Prices are in units of the cheapest bus.
# The blocks in one exchange, and the share of exchanges that are of tails, and of whole blocks.
_GROUP, _TAILS, _WHOLE = 64, 0.4, 0.05
# The price of a lacking battery at first, on later tries, and at last; and the rounds that it takes to get there.
_FIRST_PENALTY, _LATER_PENALTY, _LAST_PENALTY, _ROUNDS = 1.5, 4.0, 400.0, 30
# A round has one exchange for so many trips, within these limits.
_TRIPS_PER_STEP, _FEWEST_STEPS, _MOST_STEPS = 60, 3, 300
# While charge is lacking, empty runs of a whole range cost this much more. Ties are broken by far less.
_FOR_RANGE, _FOR_TIES = 0.3, 1e-6
# The noise on an assignment's costs, and the price of a session, as shares of the price of a range.
_NOISE, _PER_SESSION = 2e-3, 2e-3
# Tries that gain nothing before the search ends: without a time limit, and with one.
_PATIENCE, _PATIENCE_IN_TIME = 2, 12
_POLISHING_ROUNDS = 4
# The range in km, where no bus has one.
_USUAL_RANGE = 300.0


@dataclass(frozen=True, eq=False)
class Found:
    """A plan that lacks nothing, with the plugs that it needs. `score` is its cost with the ties broken."""

    plan: Plan
    plugs: Ints
    cost: float
    score: float


class Annealing:
    """`fewest` and `floor` bound the buses and the cost. `lacking` has the trips of the blocks that last failed."""

    def __init__(self, case: Case, prices: Prices, limits: Limits, budget: float, fewest: int, floor: float) -> None:
        self.case, self.prices, self.limits, self.fewest, self.floor = case, prices, limits, fewest, floor
        self.generator = np.random.default_rng(limits.seed)
        self.steps = math.ceil(min(max(case.size / _TRIPS_PER_STEP, _FEWEST_STEPS), _MOST_STEPS) * math.sqrt(budget))
        self.patience = round(budget * (_PATIENCE if limits.deadline == math.inf else _PATIENCE_IN_TIME))
        self.best: Found | None = None
        self.lacking: Ints = NO_INTS

        per_km = case.trip_energy.sum(axis=1) / max(case.length.sum(), 1.0) / case.pools.usable
        reach = 1 / per_km.max() if per_km.any() else _USUAL_RANGE
        hours = (case.end - case.start).sum() / max(case.length.sum(), 1.0) * reach
        # What a further bus costs, with a tenth of a range of empty running and what its trips cost more.
        dearer = (prices.trip - prices.trip.min(axis=0)).sum(axis=1) / max(fewest, 1)
        worth = np.abs(prices.bus) + np.abs(prices.per_km * reach + prices.per_hour * hours) / 10 + dearer
        self.dearest = float(worth.max()) or 1.0
        self.cheapest = max(float(worth[worth > 0].min(initial=self.dearest)), self.dearest * _FOR_TIES)
        self.dearest = max(self.dearest, float((prices.opening + prices.per_plug).max(initial=0.0)))
        self.exact = self._exchange(0.0, reach)
        self.polishing, self.guiding = self._exchange(_FOR_TIES, reach), self._exchange(_FOR_RANGE, reach)

    def _exchange(self, share: float, reach: float) -> Exchange:
        extra, prices = share * self.cheapest, self.prices
        if share:
            per_km, per_hour = prices.per_km.clip(0) + extra / reach, prices.per_hour.clip(0)
            prices = replace(
                prices, bus=np.where(prices.bus == 0, extra * 10, prices.bus), per_km=per_km, per_hour=per_hour
            )
        trips = stretches.of_trips(self.case, prices)
        return Exchange(self.case, prices, extra * _PER_SESSION, prices.most_plugs, trips, self.generator)

    @property
    def is_proven(self) -> bool:
        return self.best is not None and is_closed(self.best.cost, self.floor, self.limits.gap)

    def start(self, successor: Ints) -> None:
        """Find a first plan from these links, whatever they lack."""
        plan = Plan.of_successors(successor)
        costs = self.guiding.prices.bus + self.prices.trip.sum(axis=1) / plan.buses
        counts = self.prices.cheapest_fleet(self.case, costs - costs.min(), plan.buses)
        if counts is not None:
            plan = replace(plan, pool=np.repeat(np.arange(len(counts)), counts))
            self.offer(plan, _FIRST_PENALTY, self.limits.share(0.7))

    def offer(self, plan: Plan, penalty: float, limits: Limits, plugs: Ints | None = None) -> bool:
        """Mend and polish a plan, and say whether it is the best so far."""
        plugs = self.prices.most_plugs if plugs is None else plugs
        while True:
            mended = self._mended(self._within(plan, plugs), plugs, penalty * self.cheapest, limits)
            if mended is None:
                return False
            plan = self._polished(mended, plugs)
            sessions = Sessions.of(self.case, plan.links(self.case))
            needed = sessions.peaks(len(plugs))
            excess = np.count_nonzero(needed) - self.prices.most_stations
            if excess <= 0:
                break
            # Close the least used stations, half of the excess at a time.
            uses = np.bincount(sessions.station, minlength=len(plugs)) * self.generator.uniform(1, 1.5, len(plugs))
            plugs = plugs * (needed > 0)
            plugs[np.argsort(np.where(needed > 0, uses, np.inf))[: math.ceil(excess / 2)]] = 0
        cost, score = (float(one.measure(plan)[0].sum()) for one in (self.exact, self.polishing))
        found = Found(plan, needed, cost + self.prices.of_stations(needed), score + self.prices.of_stations(needed))
        if self.best is not None and found.score >= self.best.score:
            return False
        is_gain = self.best is None or not is_closed(self.best.cost, found.cost, self.limits.gap)
        self.best = found
        self.limits.monitor.progress(f"blocks: {plan.buses:,} buses, of at least {self.fewest:,}")
        return is_gain

    def improve(self) -> None:
        """Try again with a bus or a plug less, or with another station, until nothing is gained."""
        prices, failures = self.prices, 0
        is_sited = (prices.opening > 0) | (prices.per_plug > 0) | (prices.most_stations < len(prices.opening))
        patience = self.patience + math.ceil(self.patience * is_sited.sum() / 2)
        while self.best is not None and failures < patience and not self.is_proven and not self.limits.over:
            plan = self.best.plan
            plugs = np.where(
                prices.per_plug > 0, self.best.plugs, prices.most_plugs * (~is_sited | (self.best.plugs > 0))
            )
            if is_sited.any() and self.generator.random() < 0.75:
                plugs = self._resited(plugs, np.flatnonzero(is_sited))
            if self.case.successor is None and plan.buses > self.fewest:
                spared = 1 + plan.buses // 100
                plan = plan.relinked(with_fewer_buses(self.case, plan.neighbours()[1], spared, self.generator))
            failures = 0 if self.offer(plan, _LATER_PENALTY, self.limits, plugs) else failures + 1

    def _resited(self, plugs: Ints, stations: Ints) -> Ints:
        """Close a station, open one, do both, or move a plug."""
        plugs, most = plugs.copy(), self.prices.most_plugs
        for station in self.generator.permutation(stations)[: self.generator.integers(1, 3)].tolist():
            if self.prices.per_plug[station] > 0 and self.generator.random() < 0.7:
                plugs[station] = min(max(plugs[station] + self.generator.choice([-1, -1, 1]), 1), most[station])
            else:
                plugs[station] = 0 if plugs[station] else most[station]
        return plugs

    def _within(self, plan: Plan, plugs: Ints) -> Plan:
        """The plan without the sessions that find no plug."""
        size, is_open = self.case.size, np.append(np.ones(FIRST_STATION, bool), plugs > 0)
        plan = Plan.of_links(size, plan.links(self.case))
        via_before, via_home = (vias * is_open[vias] for vias in (plan.via_before, plan.via_home))
        plan = replace(plan, via_before=via_before, via_home=via_home)
        while True:
            sessions = Sessions.of(self.case, plan.links(self.case))
            excess = sessions.links.take(sessions.held_at(sessions.begins) > plugs[sessions.station])
            if not len(excess.via):
                return plan
            via_before[excess.after[excess.after < size]] = via_home[excess.before[excess.after == size]] = 0

    def _mended(self, plan: Plan, plugs: Ints, penalty: float, limits: Limits) -> Plan | None:
        exchange = replace(self.guiding, plugs=plugs)
        lack = exchange.measure(plan)[1]
        noise = _NOISE * _FOR_RANGE * self.cheapest
        # The rounds beyond the last penalty are for a fleet that has no bus to add.
        growth = (_LAST_PENALTY * self.dearest / penalty) ** (1 / _ROUNDS)
        for done in range(2 * _ROUNDS):
            in_round = limits.share(1 / max(_ROUNDS - done, 1))
            if self.best is None:
                limits.monitor.progress(
                    f"blocks: {(lack > ROUNDING).sum():,} of {plan.buses:,} buses still lack charge"
                )
            for _ in range(self.steps):
                if lack.max() <= ROUNDING:
                    return plan
                if in_round.over:
                    break
                plan, lack = self._step(exchange, plan, lack, penalty * growth**done, noise)
        return self._split(exchange, plan)

    def _split(self, exchange: Exchange, plan: Plan) -> Plan | None:
        """The last resort: halve each block that lacks charge, for as long as there are buses."""
        while (is_short := exchange.measure(plan)[1] > ROUNDING).any():
            self.lacking = np.flatnonzero(is_short[plan.block])
            trips, successor = np.arange(self.case.size, dtype=float), plan.neighbours()[1]
            middle = (smallest(plan.block, trips, plan.buses) + largest(plan.block, trips, plan.buses))[plan.block] / 2
            cut = is_short[plan.block] & (trips <= middle) & (successor > middle) & (successor < self.case.size)
            plan = plan.relinked(np.where(cut, self.case.size, successor))
            if self.case.successor is not None or not cut.any() or self._free(plan).min() < 0:
                return None
        return plan

    def _polished(self, plan: Plan, plugs: Ints) -> Plan:
        """Exchanges at the spec's own prices, in which no block may lack charge."""
        if self.prices.opening.any() or self.prices.per_plug.any():
            plugs = Sessions.of(self.case, plan.links(self.case)).peaks(len(plugs))
        exchange, lack = replace(self.polishing, plugs=plugs), np.zeros(plan.buses)
        cost, idle = float(exchange.measure(plan)[0].sum()), 0
        for done in range(_ROUNDS):
            for _ in range(self.steps):
                if not self.limits.over:
                    plan, lack = self._step(exchange, plan, lack, math.inf, 0.0)
            cost, before = float(exchange.measure(plan)[0].sum()), cost
            idle = idle + 1 if before - cost <= _FOR_TIES * self.cheapest * 10 else 0
            if done + 1 >= _POLISHING_ROUNDS and idle >= 2:
                break
        return plan

    def _free(self, plan: Plan) -> Ints:
        """How many more buses each pool may have, if no other gets any."""
        kind, prices = self.case.pools.kind, self.prices
        of_kind = prices.most_of_kind - np.bincount(kind[plan.pool], minlength=len(prices.most_of_kind))
        return np.asarray(np.minimum(prices.most - np.bincount(plan.pool, minlength=len(kind)), of_kind[kind]))

    def _step(self, exchange: Exchange, plan: Plan, lack: Floats, penalty: float, noise: float) -> tuple[Plan, Floats]:
        """An exchange among random blocks, in which those that lack charge are likelier."""
        size, random = self.case.size, self.generator.random
        blocks = np.argsort(random(plan.buses) * np.where(lack > ROUNDING, 0.3, 1.0))[:_GROUP]
        draw, cut = random(), int(self.generator.integers(size + 1))
        if draw < _WHOLE * (1 + 3 * (self.case.pools.size > 1)):
            cuts, spares = (0, size), max(len(blocks) // 8, 1)
        else:
            # Short middles are the likeliest to fit elsewhere.
            length = size if random() < _TAILS else math.ceil(size * random() ** 2 / 2)
            cuts, spares = (cut, min(cut + length, size)), 1 + int(lack[blocks].sum() / 4)
        return exchange.step(plan, lack, blocks, self._spares(plan, spares), cuts, penalty, noise)

    def _spares(self, plan: Plan, each: int) -> Ints:
        kind, free, spares = self.case.pools.kind, self._free(plan), list[int]()
        left = self.prices.most_of_kind - np.bincount(kind[plan.pool], minlength=len(self.prices.most_of_kind))
        for pool in self.generator.permutation(len(kind)).tolist():
            count = max(min(each, free[pool], left[kind[pool]]), 0)
            left[kind[pool]] -= count
            spares += [pool] * count
        return np.array(spares, np.int64)
