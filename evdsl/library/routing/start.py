"""Tours from PyVRP, which sees costs, loads and time windows, but no batteries."""

from __future__ import annotations

import math
import warnings

import numpy as np
import pyvrp

from evdsl.ir.arrays import Array, Floats
from evdsl.ir.backend import Limits
from evdsl.library.routing.tours import Planner, Stops

_FORBIDDEN = 10**11
_IDLE_PER_STOP = 20
# Tours are kept from plans that cost at most this many times the best.
_GOOD = 1.03

# A kind of vehicle, and its stops.
Route = tuple[int, Stops]


def _scale(typical: float, digits: int) -> float:
    """A power of ten, so that decimal data stays exact as integers."""
    return 10.0 ** (digits - math.floor(math.log10(typical))) if 0 < typical < math.inf else 1.0


def _up(values: Floats | float) -> Array:
    return np.ceil(np.minimum(values, _FORBIDDEN) - 1e-6).astype(np.int64)


def _down(values: Floats | float) -> Array:
    return np.floor(np.minimum(values, _FORBIDDEN) + 1e-6).astype(np.int64)


def _problem(planner: Planner, load_step: float) -> pyvrp.ProblemData:
    case, size = planner.case, planner.case.size
    load_scale = load_step * max(_scale(100 * load_step, 4), 1)
    costs = planner.cheapest.copy()
    # A cost that every first leg has is the vehicle's own. Each stop is entered once, so its cheapest way in is sunk.
    fixed = np.where(np.isfinite(costs[:, 0]).any(axis=1), costs[:, 0].min(axis=1), 0).clip(0)
    costs[:, 0] -= fixed[:, None]
    costs -= np.minimum(costs.min(axis=(0, 1)), 0)
    finite = np.abs(costs[np.isfinite(costs)])
    per_cost = _scale(float(np.median(finite[finite > 0])) if finite.any() else 1.0, 4)
    ends = case.closes[np.isfinite(case.closes)]
    per_hour = 60 * _scale(60 * ends.max(initial=0), 5)
    times = _up(np.where(np.isfinite(planner.quickest), planner.quickest, 0) * per_hour)
    distances = np.rint(np.where(np.isfinite(costs), costs * per_cost, 1e8)).astype(np.int64)
    for matrix in (*times, *distances):
        np.fill_diagonal(matrix, 0)
    opens, closes = _up(case.opens * per_hour), _down(case.closes * per_hour)
    # Margins that add as squares are met by the repair; half of each steers towards tours that need little of it.
    pickup, dropoff = _up((case.pickup + np.sqrt(case.squared_margin) / 2) * load_scale), _up(case.dropoff * load_scale)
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
    """The best plan, and the tours of other good ones. It stops once `patience` iterations have brought nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        instance = _problem(planner, load_step)
        watch = _Watch(instance, limits, patience)
        settings = pyvrp.SolveParams(pyvrp.IteratedLocalSearchParams(callbacks=watch))
        runs: list[pyvrp.Result] = []
        # A run soon settles, so several short ones beat a long one.
        while not runs or not watch.finished:
            watch.restart()
            seed = (limits.seed + 7919 * len(runs)) % 2**31
            runs.append(pyvrp.solve(instance, watch.stop, seed, collect_stats=False, params=settings))
            watch.seen.update(watch.routes(runs[-1].best))
    return watch.routes(min(runs, key=lambda run: run.cost()).best), watch.seen


class _Watch(pyvrp.IteratedLocalSearchCallbacks):
    """Collects tours, and counts the iterations without gain: in this run, and in all."""

    def __init__(self, instance: pyvrp.ProblemData, limits: Limits, patience: int) -> None:
        self.instance, self.limits, self.patience = instance, limits, patience
        self.seen: set[Route] = set()
        self.best, self.idle, self.iterations = math.inf, 0, 0
        self.restart()

    def restart(self) -> None:
        self.run_best, self.run_idle = math.inf, 0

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
        if self.iterations % 5 == 0 and costs.penalised_cost(candidate) <= _GOOD * self.best:
            self.seen.update(self.routes(candidate))
        if self.iterations % 500 == 0:
            self.limits.monitor.progress(f"routing: first tours, {self.idle:,} of {self.patience:,} tries without gain")

    def stop(self, best_cost: int) -> bool:
        self.best, self.idle = (best_cost, 0) if best_cost < self.best else (self.best, self.idle + 1)
        self.run_best, self.run_idle = min(best_cost, self.run_best), (best_cost >= self.run_best) * (self.run_idle + 1)
        return self.finished or self.run_idle > _IDLE_PER_STOP * self.instance.num_clients
