"""Tours from PyVRP, which sees costs, loads and time windows, but no batteries."""

from __future__ import annotations

import math
import warnings

import numpy as np
import pyvrp

from evdsl.ir.arrays import Array, Floats
from evdsl.ir.backend import Limits
from evdsl.library.routing.tours import Planner, Stops

# PyVRP computes in integers. This stands for an infinite time or load, and still leaves room for sums.
_FORBIDDEN = 10**11
# The scaled cost of an arc that has no leg: about 10,000 typical arcs.
_MISSING_ARC = 1e8
# Scaling keeps so many digits after the first of a typical load, cost and time.
_LOAD_DIGITS = 4
_COST_DIGITS = 4
_TIME_DIGITS = 5
# A scaled number this near to an integer is taken as that integer.
_NOISE = 1e-6
# A run restarts after so many iterations without gain, per stop.
_IDLE_PER_STOP = 20
# A prime between the seeds of two runs, so that searches with neighbouring seeds share no run.
_SEED_STRIDE = 7919
# Reading a plan's tours is slow, so only every so many plans are looked at.
_ITERATIONS_PER_SAMPLE = 5
_ITERATIONS_PER_REPORT = 500
# Tours are kept from plans that cost at most this many times the best.
_GOOD = 1.03

# A kind of vehicle, and its stops.
Route = tuple[int, Stops]


def _scale(typical: float, digits: int) -> float:
    """The power of ten that gives a typical value `digits` more digits before the point. Decimals then stay exact."""
    return 10.0 ** (digits - math.floor(math.log10(typical))) if 0 < typical < math.inf else 1.0


def _up(values: Floats | float) -> Array:
    return np.ceil(np.minimum(values, _FORBIDDEN) - _NOISE).astype(np.int64)


def _down(values: Floats | float) -> Array:
    return np.floor(np.minimum(values, _FORBIDDEN) + _NOISE).astype(np.int64)


def _problem(planner: Planner, load_step: float) -> pyvrp.ProblemData:
    case, size = planner.case, planner.case.size
    load_scale = load_step * max(_scale(100 * load_step, _LOAD_DIGITS), 1)
    costs = planner.cheapest.copy()
    # What all legs from the depot cost alike becomes the vehicle's fixed cost.
    fixed = np.where(np.isfinite(costs[:, 0]).any(axis=1), costs[:, 0].min(axis=1), 0).clip(0)
    costs[:, 0] -= fixed[:, None]
    # PyVRP takes no negative costs. Each stop is entered once, so shifting all its arcs in keeps the best plan.
    costs -= np.minimum(costs.min(axis=(0, 1)), 0)
    finite = np.abs(costs[np.isfinite(costs)])
    per_cost = _scale(float(np.median(finite[finite > 0])) if finite.any() else 1.0, _COST_DIGITS)
    ends = case.closes[np.isfinite(case.closes)]
    per_hour = 60 * _scale(60 * ends.max(initial=0), _TIME_DIGITS)
    times = _up(np.where(np.isfinite(planner.quickest), planner.quickest, 0) * per_hour)
    distances = np.rint(np.where(np.isfinite(costs), costs * per_cost, _MISSING_ARC)).astype(np.int64)
    for matrix in (*times, *distances):
        np.fill_diagonal(matrix, 0)
    opens, closes = _up(case.opens * per_hour), _down(case.closes * per_hour)
    # PyVRP can't add margins as squares. Half of each is a fair stand-in, and the repair then meets them exactly.
    pickup = _up((case.pickup + np.sqrt(case.squared_margin) / 2) * load_scale)
    dropoff = _up(case.dropoff * load_scale)
    clients = [
        pyvrp.Client(
            stop,
            delivery=[int(dropoff[stop])],
            pickup=[int(pickup[stop])],
            service_duration=int(_up(case.service[stop] * per_hour)),
            tw_early=int(min(opens[stop], closes[stop])),
            **({"tw_late": int(closes[stop])} if math.isfinite(case.closes[stop]) else {}),  # type: ignore[arg-type]
        )
        for stop in range(1, size)
    ]
    late = {"tw_late": int(closes[0])} if math.isfinite(case.closes[0]) else {}
    types = [
        pyvrp.VehicleType(
            min(kind.number, size - 1),
            [int(_down(kind.capacity * load_scale))],
            fixed_cost=round(fixed[position] * per_cost),
            tw_early=int(opens[0]),
            profile=position,
            **late,  # type: ignore[arg-type]
        )
        for position, kind in enumerate(case.kinds)
        if kind.number
    ]
    return pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * size, clients, [pyvrp.Depot(0)], types, list(distances), list(times)
    )


def first_tours(planner: Planner, load_step: float, limits: Limits, patience: int) -> tuple[list[Route], set[Route]]:
    """PyVRP's best plan, and the tours of other good plans. It stops after `patience` iterations without gain."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        instance = _problem(planner, load_step)
        collector = _TourCollector(instance, limits, patience)
        settings = pyvrp.SolveParams(pyvrp.IteratedLocalSearchParams(callbacks=collector))
        runs: list[pyvrp.Result] = []
        # A run soon settles, so several short ones beat a long one.
        while not runs or not collector.finished:
            collector.restart()
            seed = (limits.seed + _SEED_STRIDE * len(runs)) % 2**31
            runs.append(pyvrp.solve(instance, collector.stop, seed, collect_stats=False, params=settings))
            collector.seen.update(collector.routes(runs[-1].best))
    return collector.routes(min(runs, key=lambda run: run.cost()).best), collector.seen


class _TourCollector(pyvrp.IteratedLocalSearchCallbacks):
    """Collects the tours of good plans, and counts the iterations without gain, both in this run and overall."""

    def __init__(self, instance: pyvrp.ProblemData, limits: Limits, patience: int) -> None:
        self.instance = instance
        self.limits = limits
        self.patience = patience
        self.seen: set[Route] = set()
        self.best = math.inf
        self.idle = 0
        self.iterations = 0
        self.restart()

    def restart(self) -> None:
        self.run_best = math.inf
        self.run_idle = 0

    @property
    def finished(self) -> bool:
        return self.idle >= self.patience or self.limits.over

    def routes(self, plan: pyvrp.Solution) -> list[Route]:
        return [
            (self.instance.vehicle_type(tour.vehicle_type()).profile, tuple(v.idx + 1 for v in tour if v.is_client()))
            for tour in plan.routes()
        ]

    def on_iteration(
        self, current: pyvrp.Solution, candidate: pyvrp.Solution, best: pyvrp.Solution, costs: pyvrp.CostEvaluator
    ) -> None:
        self.iterations += 1
        if self.iterations % _ITERATIONS_PER_SAMPLE == 0 and costs.penalised_cost(candidate) <= _GOOD * self.best:
            self.seen.update(self.routes(candidate))
        if self.iterations % _ITERATIONS_PER_REPORT == 0:
            self.limits.monitor.progress(f"routing: first tours, {self.idle:,} of {self.patience:,} tries without gain")

    def stop(self, best_cost: int) -> bool:
        self.idle = 0 if best_cost < self.best else self.idle + 1
        self.best = min(best_cost, self.best)
        self.run_idle = 0 if best_cost < self.run_best else self.run_idle + 1
        self.run_best = min(best_cost, self.run_best)
        return self.finished or self.run_idle > _IDLE_PER_STOP * self.instance.num_clients
