"""Turning a case and its costs into the tables of the search."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from evdsl.ir.arrays import Array, Floats
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.costs import Costs
from evdsl.library.routing.search import state as records
from evdsl.library.routing.search.insertion import FEW_OFFERS, MANY_OFFERS
from evdsl.library.routing.search.labels import MOST_LABELS
from evdsl.library.routing.search.state import COST, ENERGY, KEYS, NONE, SLACK, STRAIGHT_ENERGY, TIME, State, table
from evdsl.library.routing.search.ways import MOST_DETOURS

# Shortcuts through stations are looked for only if that takes at most so many sums.
_MOST_SUMS = 3e8
# A typical hop is the mean of those to so many nearest stops.
_TYPICAL_NEIGHBOURS = 5
# Each session costs this many typical hops more, so that rounding never favours a needless one.
_SESSION_NUISANCE = 1e-7
# A station of unlimited power has this pace, in hours per kWh.
_LEAST_PACE = 1e-13
# The sizes of the tables that fill up as the search goes. Pages that are never written take no memory.
_MOST_HOPS = 2**22
_MOST_MEMOS = 2**21
_MOST_POOLED = 2**17
_MOST_POOLED_POINTS = 2**22


class Problem:
    """A case with its costs, and what every search derives from them."""

    def __init__(self, case: RoutingCase, costs: Costs) -> None:
        self.usable = np.isfinite(costs.vehicle) & np.array([kind.number > 0 for kind in case.kinds], bool)
        self.reloads = case.reloads & np.isfinite(costs.reload)
        self.case = case
        self.costs = costs
        self.stops = case.stops
        self.job = np.arange(case.size)
        if case.paired:
            self.job[self.stops] = np.where(case.is_origin[self.stops], self.stops, case.partner[self.stops])
        self.jobs = self.stops[self.job[self.stops] == self.stops]
        self.skipping = np.bincount(self.job[self.stops], costs.skipping[self.stops], case.size)
        self.required = self.jobs[np.isinf(self.skipping[self.jobs])]
        self.electric = any(kind.full > 0 for kind in case.kinds)
        self.stations = len(case.stations) if self.electric else 0
        self.pace = np.full((len(case.kinds), self.stations), np.inf)
        for position, kind in enumerate(case.kinds):
            if kind.full > 0:
                self.pace[position] = np.maximum(kind.pace, _LEAST_PACE)
        self.session = np.where(np.isfinite(self.pace), costs.session[:, : self.stations], np.inf)
        self.session[np.isinf(costs.energy + costs.site)[:, : self.stations]] = np.inf
        self.energy = np.stack([kind.energy for kind in case.kinds])
        self.hop = np.where(np.isfinite(case.time) & np.isfinite(self.energy), costs.hop, np.inf)
        self.rides = case.paired and bool(np.isfinite(case.longest_ride[self.jobs]).any())
        self.numbers = {kind.model: kind.number for kind, usable in zip(case.kinds, self.usable) if usable}
        self.most_vehicles = int(min(costs.most_vehicles, sum(self.numbers.values()), len(self.jobs)))

    @cached_property
    def least(self) -> Floats:
        """See `State.least`."""
        case, size = self.case, self.case.size
        found = np.empty((len(case.kinds), size, size, 4))
        thorough = len(case.kinds) * self.stations * len(case.time) ** 2 <= _MOST_SUMS / 3
        for kind, least in enumerate(found):
            straight = [self.hop[kind], case.time, self.energy[kind]]
            through = size + np.flatnonzero(np.isfinite(self.session[kind]))
            for column, matrix in zip((COST, TIME, ENERGY), straight):
                matrix = np.where(np.isfinite(self.hop[kind]), matrix, np.inf)
                for station in through if thorough or np.isinf(matrix).any() else ():
                    toll = self.session[kind, station - size] if column == COST else 0.0
                    # A gain that is counted twice would grow without end.
                    onward = np.concatenate([matrix[station, :size], matrix[station, size:].clip(0)])
                    np.minimum(matrix, matrix[:, station, None] + toll + onward, out=matrix)
                least[..., column] = matrix[:size, :size]
            best = self.hop[kind, :size, :size] <= least[..., COST] + SLACK * np.abs(least[..., COST])
            best &= case.time[:size, :size] <= least[..., TIME] + SLACK
            least[..., STRAIGHT_ENERGY] = np.where(best, self.energy[kind, :size, :size], np.inf)
            barred = ~self.costs.follows[kind] | np.isinf(least[..., COST])
            barred |= least[..., TIME] > case.longest_leg + SLACK
            least[barred] = np.inf, np.inf, 0, np.inf
        return found

    @cached_property
    def near(self) -> Array:
        """The stops in order of their nearness to each place."""
        apart = self.case.time[: self.case.size, : self.case.size]
        apart = apart + apart.T
        np.fill_diagonal(apart, -1)
        return np.argsort(apart[:, self.stops], axis=1, kind="stable") + self.case.depots

    @cached_property
    def typical(self) -> float:
        """The cost of a hop between neighbours, or of whatever else there is to save if driving is free."""
        stops = self.stops[:, None]
        others = (self.costs.energy, self.costs.session, self.costs.reload, self.costs.vehicle, self.skipping)
        for costs in (self.hop[:, stops, self.near[self.stops, 1 : 1 + _TYPICAL_NEIGHBOURS]], self.hop, *others):
            sizes = np.abs(costs[np.isfinite(costs) & (costs != 0)])
            if len(sizes):
                # The median bounds the effect of a few prohibitive costs.
                return float(np.minimum(sizes, 3 * np.median(sizes)).mean())
        return 1.0

    def state(self, compiled: bool, seed: int, surcharge: Floats) -> State:
        """The tables of a search without any tour yet. `surcharge` is added to each session, by station."""
        case = self.case
        rows = max(self.most_vehicles, 1)
        session = self.session + surcharge + _SESSION_NUISANCE * self.typical
        floats = (self.hop, case.time, self.energy, self._curves(), self.least)
        state = _tables(floats, (self._towards(session), self.jobs, self.near), rows, compiled)
        generator = np.random.default_rng(seed % KEYS)
        state.run.seed, state.run.hops = int(generator.integers(KEYS)), 1
        self._set_rules(state.rules, rows)
        self._set_places(state, generator.integers(KEYS, size=case.size))
        self._set_vehicles(state, session)
        return state

    def _set_rules(self, rules: records.Rules, rows: int) -> None:
        case, costs = self.case, self.costs
        for name in ("depots", "paired", "reloads", "full_recharge", "detours", "stations_in_a_row"):
            setattr(rules, name, getattr(case, name))
        for name in ("longest_leg", "longest_tour", "longest_shift", "longest_session"):
            setattr(rules, name, float(getattr(case, name)))
        rules.places = case.size
        rules.stations, rules.jobs, rules.kinds, rules.rows = self.stations, len(self.jobs), len(case.kinds), rows
        rules.most_hops, rules.most_memos = _MOST_HOPS, _MOST_MEMOS
        rules.most_pooled, rules.most_pooled_points = _MOST_POOLED, _MOST_POOLED_POINTS
        rules.knots, rules.typical = max(len(case.knot_charge), 2), self.typical
        rules.spans = self.rides or case.longest_shift < math.inf
        rules.simple = not (self.stations or rules.spans)
        rules.offers = FEW_OFFERS if rules.simple and not (self.electric or case.reloads) else MANY_OFFERS
        prices = costs.energy[:, : self.stations]
        rules.monotone = all(
            (part >= 0).all() for part in (self.hop, self.session, prices, costs.vehicle, costs.reload)
        )
        rules.monotone = rules.monotone and bool((self.skipping >= 0).all())
        # Where any kWh takes the same time and money, it is never better to take it before it is needed.
        alike = all(
            len(np.unique(row[np.isfinite(session)])) <= 1
            for values in (self.pace, prices)
            for row, session in zip(values, self.session)
        )
        alike = alike and rules.knots == 2 and case.longest_session == math.inf and not self.rides
        rules.top_ups = 1 if alike else rules.knots

    def _set_places(self, state: State, salts: Array) -> None:
        case = self.case
        stop = np.arange(case.size) >= case.depots
        request = stop & case.paired
        columns = {
            **{name: getattr(case, name) for name in ("opens", "closes", "service", "pickup", "dropoff")},
            # A request's margin leaves the vehicle with it.
            "margin": np.where(self.job == np.arange(case.size), 1, -1) * case.squared_margin[self.job],
            "ride": np.where(request, case.longest_ride[self.job], np.inf),
            "partner": np.where(request, case.partner, NONE),
            "remoteness": case.time[: case.depots, : case.size].min(axis=0),
            "skipping": self.skipping,
            "job": self.job,
            "node": case.nodes,
            "salt": salts,
        }
        for point, values in enumerate(zip(*(column.tolist() for column in columns.values()))):
            place = state.places[point]
            for name, value in zip(columns, values):
                setattr(place, name, value)

    def _set_vehicles(self, state: State, session: Floats) -> None:
        case, costs = self.case, self.costs
        models = [kind.model for kind in case.kinds]
        slope = float((np.diff(case.knot_fill_time) / np.diff(case.knot_charge)).min()) if self.stations else 1.0
        for position, kind in enumerate(case.kinds):
            vehicle = state.vehicles[position]
            vehicle.depot, vehicle.model, vehicle.number = (
                kind.depot,
                models.index(kind.model),
                self.numbers.get(kind.model, 0),
            )
            vehicle.capacity, vehicle.fixed = float(kind.capacity), float(costs.vehicle[position])
            vehicle.full, vehicle.starting = float(kind.full - kind.lowest), float(kind.starting - kind.lowest)
            vehicle.reload, vehicle.reach = float(costs.reload[position]), vehicle.starting
            usable = np.flatnonzero(np.isfinite(session[position]))
            if len(usable):
                vehicle.pace = slope * float(self.pace[position, usable].min())
                vehicle.price, vehicle.reach = float(costs.energy[position, usable].min()), math.inf
            for station in range(self.stations):
                plug = state.plugs[position, station]
                plug.session, plug.price = float(session[position, station]), float(costs.energy[position, station])
                # A curve without a bend is folded into the pace.
                plug.pace = float(self.pace[position, station]) * (slope if len(case.knot_charge) == 2 else 1)
                plug.node = int(case.station_nodes[station])

    def _curves(self) -> Floats:
        case = self.case
        curves = [(case.knot_charge * kind.full - kind.lowest, case.knot_fill_time * kind.full) for kind in case.kinds]
        return np.array(curves, float)

    def _towards(self, session: Floats) -> Array:
        """See `Roads.towards`."""
        size, count = self.case.size, self.stations
        found = np.full((len(session), count, count), NONE)
        inner = slice(size, size + count)
        for position, kind in enumerate(self.case.kinds):
            cost = (self.hop[position, inner, inner] + session[position]).clip(_SESSION_NUISANCE * self.typical)
            cost[self.energy[position, inner, inner] > kind.full - kind.lowest + SLACK] = np.inf
            towards = np.where(np.isfinite(cost), np.arange(count), NONE)
            # Where chains are limited, one that is cheaper by another station may be too long.
            keeps = np.isfinite(cost) & (self.case.stations_in_a_row < math.inf)
            for station in range(count):
                through = cost[:, station, None] + cost[station]
                better = (through < cost) & ~keeps
                towards = np.where(better, towards[:, station, None], towards)
                cost = np.where(better, through, cost)
            found[position] = towards
        return found


def _tables(floats: Sequence[Array], integers: Sequence[Array], rows: int, compiled: bool) -> State:
    """A state around the arrays that the search only reads."""

    def numbers(array: Array, dtype: type) -> Any:
        array = np.require(array, dtype, ["C", "W"])
        # Python reads single numbers much faster from a memoryview.
        return array if compiled or not array.size else array.data

    def whole(*shape: int) -> Any:
        return numbers(np.zeros(shape, np.int64), np.int64)

    cost, time, energy, curves, least = (numbers(array, np.float64) for array in floats)
    towards, jobs, near = (numbers(array, np.int64) for array in integers)
    kinds, size = least.shape[:2]
    # A tour may reload after every stop.
    longest = 2 * size + 2
    hops = table(records.Hop, _MOST_HOPS, compiled)
    detours = table(records.Detour, 2 * MOST_DETOURS + 1, compiled)
    return State(
        rules=table(records.Rules, 1, compiled)[0],
        run=table(records.Run, 1, compiled)[0],
        places=table(records.Place, size, compiled),
        vehicles=table(records.Vehicle, kinds, compiled),
        plugs=table(records.Plug, towards.shape[:2], compiled),
        curves=curves,
        least=least,
        jobs=jobs,
        near=near,
        points=whole(3 * rows + 2, longest),
        tours=table(records.Row, 3 * rows + 2, compiled),
        visits=table(records.Visit, (rows + 1, longest), compiled),
        touched=whole(rows),
        pending=whole(size),
        offers=table(records.Offer, MANY_OFFERS + kinds, compiled),
        roads=records.Roads(cost, time, energy, towards, whole(kinds, size, size), hops, detours),
        steps=table(records.Step, longest, compiled),
        labels=table(records.Label, (longest, MOST_LABELS + 1), compiled),
        memos=table(records.Memo, _MOST_MEMOS, compiled),
        pool=table(records.Pooled, _MOST_POOLED, compiled),
        pooled_points=whole(_MOST_POOLED_POINTS),
    )


def example_state() -> State:
    """A state of the types that the compiled search takes."""
    floats, integers = ([np.zeros((1,) * count) for count in axes] for axes in ((3, 2, 3, 3, 4), (3, 1, 2)))
    return _tables(floats, integers, 1, compiled=True)
