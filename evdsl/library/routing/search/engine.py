"""Driving the moves of ruin and recreate from Python: loading a plan, running in batches, and reading the best."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from evdsl.diagnostics import counted
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits
from evdsl.library.routing.search.moves import ADD, ANNEAL, CONFIRM, PLACE, work
from evdsl.library.routing.search.problem import Problem
from evdsl.library.routing.search.state import NONE, State

Work = Callable[[State, int, int, float, float], bool]
# The moves between two looks at the clock, compiled and not.
_BATCH = 100
_PLAIN_BATCH = 2
# Pricing long tours is slow, so more moves are hasty as the stops per tour rise through this range, up to a share.
_LONG_TOURS = (8, 20)
_MOST_HASTE = 0.9
_SECONDS_PER_REPORT = 0.5


class Tour(NamedTuple):
    """A kind of vehicle, and the points between leaving its depot and coming back."""

    kind: int
    points: tuple[int, ...]


class Plan(NamedTuple):
    """Feasible tours without their stations, each with its cost. `missing` counts the required jobs that they lack."""

    missing: int
    cost: float
    tours: dict[Tour, float]

    def beats(self, other: Plan) -> bool:
        return (self.missing, self.cost) < (other.missing, other.cost)


class Engine:
    """One search. `compiled` is the compiled `work`, if there is one."""

    def __init__(self, problem: Problem, compiled: Work | None, seed: int, surcharge: Floats | None = None) -> None:
        self.problem = problem
        self.compiled = compiled
        self.surcharge = np.zeros(problem.stations) if surcharge is None else surcharge
        self.state = problem.state(compiled is not None, seed, self.surcharge)
        self._rows = self.state.rules.rows
        self._reported = 0.0

    def _work(self, task: int, count: int = 0, heat: float = 0.0, cooling: float = 1.0) -> bool:
        state = self.state
        if 2 * state.run.hops > state.rules.most_hops:
            np.asarray(state.roads.first_hop).fill(0)
            state.run.hops = 1
        return (self.compiled or work)(state, task, count, heat, cooling)

    def _set_trial(self, tour: Tour) -> None:
        depot = self.problem.case.kinds[tour.kind].depot
        trial = self.state.tours[self._rows]
        trial.kind, trial.length = tour.kind, len(tour.points) + 2
        np.asarray(self.state.points)[self._rows, : trial.length] = depot, *tour.points, depot

    def load(self, tours: Iterable[Tour], most_vehicles: float = math.inf, everything: bool = False) -> Plan:
        """Start from as much of these tours as is feasible. With `everything`, optional jobs count as missing too."""
        problem, state, run = self.problem, self.state, self.state.run
        for row in range(run.rows):
            state.tours[row].length, state.tours[row].cost = 0, 0.0
        for kind in range(len(problem.case.kinds)):
            state.vehicles[kind].used = 0
        for stop in problem.stops.tolist():
            place = state.places[stop]
            place.tour, place.absences, place.needed = NONE, 0, everything or place.skipping == math.inf
        run.rows = run.vehicles = run.best_rows = 0
        run.best_missing, run.most_vehicles = len(problem.jobs) + 1, int(min(most_vehicles, problem.most_vehicles))
        for tour in tours:
            model = state.vehicles[state.vehicles[tour.kind].model]
            while tour.points and run.vehicles < run.most_vehicles and model.used < model.number:
                self._set_trial(tour)
                if self._work(ADD, int(run.rows)):
                    break
                tour = self._shortened(tour)
        self._work(PLACE)
        return self.best()

    def _shortened(self, tour: Tour) -> Tour:
        job, depots = self.problem.job, self.problem.case.depots
        points = [point for point in tour.points if job[point] != job[tour.points[-1]]]
        return Tour(tour.kind, tuple(points[:-1] if points and points[-1] < depots else points))

    def best(self) -> Plan:
        """The best plan since the last `load`."""
        state, first = self.state, 2 * self._rows + 1
        points = np.asarray(state.points)
        tours = {
            Tour(int(tour.kind), tuple(points[row, 1 : tour.length - 1].tolist())): float(tour.cost)
            for row in range(first, first + state.run.best_rows)
            if (tour := state.tours[row]).length
        }
        return self.plan_of(tours)

    def plan_of(self, tours: dict[Tour, float]) -> Plan:
        skipping = self.problem.skipping[np.setdiff1d(self.problem.jobs, [p for tour in tours for p in tour.points])]
        required = np.isinf(skipping)
        return Plan(int(required.sum()), sum(tours.values()) + float(skipping[~required].sum()), tours)

    def place(self, moves: float, limits: Limits, doing: str) -> Plan:
        """Move until no job is missing. There is always one batch, so that a search that starts late has something."""
        batch = _BATCH if self.compiled else _PLAIN_BATCH
        while self.state.run.missing and moves > 0 and not limits.monitor.stop.is_set():
            self._work(PLACE, batch)
            moves = 0 if limits.over else moves - batch
            self._report(limits, f"{doing}, {self.state.run.best_missing} still to place")
        return self.best()

    def anneal(self, moves: float, limits: Limits, first_heat: float, last_heat: float) -> Plan:
        """Cool down over so many moves, or faster if time is short. The temperatures are in typical hops."""
        batch = _BATCH if self.compiled else _PLAIN_BATCH
        began, seconds = time.monotonic(), limits.seconds
        done = 0
        run = self.state.run
        stops = len(self.problem.stops) / max(run.vehicles, 1)
        run.haste = 0.0 if self.state.rules.simple else float(np.interp(stops, _LONG_TOURS, (0, _MOST_HASTE)))
        while done < moves and not limits.over:
            progress = max(done / moves, (time.monotonic() - began) / seconds)
            heat = self.problem.typical * first_heat * (last_heat / first_heat) ** progress
            self._work(ANNEAL, batch, heat, (last_heat / first_heat) ** (1 / moves))
            done += batch
            self._report(limits, f"improving {counted(run.vehicles, 'tour')}")
        return self.best()

    def _report(self, limits: Limits, message: str) -> None:
        if time.monotonic() > self._reported + _SECONDS_PER_REPORT:
            self._reported = time.monotonic()
            limits.monitor.progress(f"routing: {message}")

    def pooled(self, most: int) -> dict[Tour, float]:
        """The tours of the best plans that the annealing has passed through. The pool keeps no others."""
        pool: Any = self.state.pool
        points = np.asarray(self.state.pooled_points)
        if self.compiled:
            entries = pool[pool.length > 0]
            entries = entries[np.argsort(entries.plan_cost, kind="stable")[:most]]
            found = entries[["kind", "start", "length", "cost"]].tolist()
            pool.length = 0
        else:
            found = [(one.kind, one.start, one.length, one.cost) for one in pool.values() if one.length]
            pool.clear()
        self.state.run.pooled = self.state.run.pooled_points = 0
        return {Tour(kind, tuple(points[at + 1 : at + size - 1].tolist())): cost for kind, at, size, cost in found}

    def with_stations(self, tour: Tour, cost: float) -> Tour | None:
        """A priced tour with the stations that it charges at."""
        state = self.state
        self._set_trial(tour)
        state.tours[self._rows].cost = cost
        if not self._work(CONFIRM):
            return None
        ways = [state.steps[position + 1].way for position in range(len(tour.points) + 1)]
        hops = [way + step for way in ways for step in range(state.roads.hops[way].stations + 1)]
        return Tour(tour.kind, tuple(int(state.roads.hops[hop].point) for hop in hops[:-1]))
