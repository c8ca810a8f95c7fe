"""Tours from PyVRP. It sees costs, loads, windows, shifts, requests and reloads. Beyond those it gives a draft."""

from __future__ import annotations

import math
import warnings
from fractions import Fraction
from typing import Any

import numpy as np
import pyvrp

from evdsl.ir.arrays import Array, Floats
from evdsl.ir.backend import Limits
from evdsl.library.routing.search.engine import Tour
from evdsl.library.routing.search.problem import Problem
from evdsl.library.routing.search.state import COST, TIME

# PyVRP computes in integers. This stands for an infinite time or load, and still leaves room for sums.
_FORBIDDEN = 10**11
# The scaled cost of an arc that may not be driven, about 10,000 typical arcs, and the most for a vehicle or a prize.
_MISSING_ARC = 1e8
_DEAREST = 1e7
# Scaling keeps so many digits after the first of a typical load, cost and time.
_DIGITS = 4
# Loads stay exact if they are all whole numbers of a unit, and the largest vehicle holds at most so many of those.
_FINEST_LOAD = 10**7
# A scaled number this near to an integer is taken as that integer.
_NOISE = 1e-6
# A run restarts after so many iterations without gain, per stop.
_IDLE_PER_STOP = 20
# A prime between the seeds of two runs, so that searches with neighbouring seeds share no run.
_SEED_STRIDE = 7919
# Reading a plan's tours is slow, so a plan is looked at only once in so many iterations per stop.
_ITERATIONS_PER_SAMPLE = 0.05
_ITERATIONS_PER_REPORT = 500
# Tours are kept from plans that cost at most this many times the best.
_GOOD = 1.03
# PyVRP gives up if it has no feasible plan after this share of its time.
_FUTILE_SHARE = 0.3


def pyvrp_tours(problem: Problem, limits: Limits, patience: float) -> tuple[list[Tour], set[Tour]]:
    """PyVRP's best plan, and the tours of other good plans. It stops after `patience` iterations without gain."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        instance = _instance(problem)
        collector = _Collector(problem, instance, limits, patience)
        settings = pyvrp.SolveParams(pyvrp.IteratedLocalSearchParams(callbacks=collector))
        runs: list[pyvrp.Result] = []
        # A run soon settles, so several short ones beat a long one.
        while not runs or not collector.finished:
            collector.restart()
            seed = (limits.seed + _SEED_STRIDE * len(runs)) % 2**31
            runs.append(pyvrp.solve(instance, collector.stop, seed, collect_stats=False, params=settings))
            collector.collect(runs[-1].best)
    return [collector.tour(route) for route in min(runs, key=lambda run: run.cost()).best.routes()], collector.seen


def _scale(values: Floats) -> float:
    """The power of ten that gives a typical value `_DIGITS` more digits before the point. Decimals then stay exact."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return math.pow(10, _DIGITS - math.floor(math.log10(np.median(sizes)))) if len(sizes) else 1.0


def _load_scale(loads: Floats) -> float:
    largest = float(loads[np.isfinite(loads)].max(initial=0)) or 1.0
    units = 1
    for load in np.unique(loads[np.isfinite(loads)]).tolist():
        units = math.lcm(units, Fraction(load / largest).limit_denominator(_FINEST_LOAD).denominator)
        if units > _FINEST_LOAD:
            return 10.0 ** (_DIGITS + 1) / largest
    return units * math.ceil(10.0**_DIGITS / units) / largest


def _up(values: Floats | float) -> Array:
    return np.ceil(np.clip(values, 0, _FORBIDDEN) - _NOISE).astype(np.int64)


def _down(values: Floats | float) -> Array:
    return np.floor(np.clip(values, 0, _FORBIDDEN) + _NOISE).astype(np.int64)


def _instance(problem: Problem) -> pyvrp.ProblemData:
    case, costs = problem.case, problem.costs
    arcs, hours = problem.least[..., COST].copy(), problem.least[..., TIME]
    # PyVRP has no cost for a reload, so every trip pays it, and the vehicle gets one back.
    reload = np.where(problem.reloads, costs.reload, 0)
    arcs[:, : case.depots] += reload[:, None, None]
    # Nor does it take negative costs. A stop is entered once if it is served, so its prize makes up for a shift.
    shift = -np.minimum(arcs.min(axis=(0, 1)), 0)
    per_cost, per_hour = _scale(arcs), 60 * _scale(60 * hours)
    fixed = ((costs.vehicle - reload) * per_cost).clip(0, _DEAREST)
    prizes = ((problem.skipping + np.bincount(problem.job, shift, case.size)) * per_cost).clip(0, _DEAREST)
    distances = np.rint(np.minimum((arcs + shift) * per_cost, _MISSING_ARC)).astype(np.int64)
    times = _up(np.where(np.isfinite(hours), hours, 0) * per_hour)
    for matrix in (*times, *distances):
        np.fill_diagonal(matrix, 0)

    closes = np.where(np.isfinite(case.closes), _down(case.closes * per_hour), np.iinfo(np.int64).max)
    timing = np.column_stack([np.minimum(_up(case.opens * per_hour), closes), closes, _up(case.service * per_hour)])
    windows = timing.tolist()
    capacities = np.array([kind.capacity for kind in case.kinds], float)
    per_load = _load_scale(np.concatenate([capacities, case.pickup, case.dropoff]))
    # PyVRP can't add margins as squares. Half of each is a fair stand-in, and the repair then meets them exactly.
    pickup = _up((case.pickup + np.sqrt(case.squared_margin) / 2) * per_load).tolist()
    dropoff = _up(case.dropoff * per_load).tolist()
    clients, shipments = [], []
    for job in problem.jobs.tolist():
        required = bool(np.isinf(problem.skipping[job]))
        prize = 0 if required else round(prizes[job])
        if case.paired:
            end = int(case.partner[job])
            # PyVRP refuses a request that can't be in time. The tour that it makes of this one is then found out.
            windows[end][1] = max(windows[end][1], windows[job][0])
            fields: list[Any] = [job, end, *windows[job], *windows[end], [pickup[job]], prize, required]
            shipments.append(pyvrp.Shipment(*fields))
        else:
            opens, close, service = windows[job]
            clients.append(pyvrp.Client(job, [dropoff[job]], [pickup[job]], service, opens, close, 0, prize, required))
    types = [
        pyvrp.VehicleType(
            min(kind.number, problem.most_vehicles),
            [int(_down(kind.capacity * per_load))],
            kind.depot,
            kind.depot,
            round(fixed[position]),
            *windows[kind.depot][:2],
            shift_duration=int(_down(case.longest_shift * per_hour)),  # type: ignore[misc]
            profile=position,
            reload_depots=[kind.depot] if problem.reloads[position] else [],
        )
        for position, kind in enumerate(case.kinds)
        if problem.usable[position]
    ]
    depots = [pyvrp.Depot(depot, *windows[depot]) for depot in range(case.depots)]
    places = [pyvrp.Location(0, 0)] * case.size
    return pyvrp.ProblemData(places, clients, depots, types, list(distances), list(times), shipments=shipments)


class _Collector(pyvrp.IteratedLocalSearchCallbacks):
    """Collects the tours of good plans, and counts the iterations without gain, both in this run and overall."""

    def __init__(self, problem: Problem, instance: pyvrp.ProblemData, limits: Limits, patience: float) -> None:
        self.problem = problem
        self.instance = instance
        self.limits = limits
        self.futile = limits.share(_FUTILE_SHARE)
        self.patience = patience
        self.sample = math.ceil(_ITERATIONS_PER_SAMPLE * len(problem.stops))
        self.jobs: list[int] = problem.jobs.tolist()
        self.seen: set[Tour] = set()
        self.best = math.inf
        self.feasible = False
        self.idle = 0
        self.iterations = 0
        self.restart()

    def restart(self) -> None:
        self.run_best = math.inf
        self.run_idle = 0

    @property
    def finished(self) -> bool:
        return self.idle >= self.patience or (self.limits if self.feasible else self.futile).over

    def tour(self, route: pyvrp.Route) -> Tour:
        points: list[int] = []
        for visit in route:
            if not visit.is_depot():
                job = self.jobs[visit.idx]
                points.append(int(self.problem.case.partner[job]) if visit.is_delivery() else job)
            elif points and points[-1] != visit.idx:
                points.append(visit.idx)
        return Tour(self.instance.vehicle_type(route.vehicle_type()).profile, tuple(points[:-1]))

    def collect(self, plan: pyvrp.Solution) -> None:
        self.seen.update(self.tour(route) for route in plan.routes() if route.is_feasible())

    def on_iteration(
        self, current: pyvrp.Solution, candidate: pyvrp.Solution, best: pyvrp.Solution, costs: pyvrp.CostEvaluator
    ) -> None:
        self.iterations += 1
        self.feasible = self.feasible or best.is_feasible()
        if self.iterations % self.sample == 0 and costs.penalised_cost(candidate) <= _GOOD * self.best:
            self.collect(candidate)
        if self.iterations % _ITERATIONS_PER_REPORT == 0:
            self.limits.monitor.progress(f"routing: {self.idle:,} of {self.patience:,.0f} tries without gain")

    def stop(self, best_cost: int) -> bool:
        self.idle = 0 if best_cost < self.best else self.idle + 1
        self.best = min(best_cost, self.best)
        self.run_idle = 0 if best_cost < self.run_best else self.run_idle + 1
        self.run_best = min(best_cost, self.run_best)
        return self.finished or self.run_idle > _IDLE_PER_STOP * len(self.problem.stops)
