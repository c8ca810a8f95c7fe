"""A bound on what a `routing` instance adds to an objective, which holds for every leg, in the model or not."""

from __future__ import annotations

import math

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits
from evdsl.library.routing.finder import Finder
from evdsl.library.routing.fitting import Reading, driving_costs, fitted
from evdsl.library.routing.pruning import Pruning, Uses
from evdsl.library.routing.reach import ROUNDING
from evdsl.library.routing.relaxation import cheapest_arcs, least_cost

# The variables whose costs the bound covers.
COVERED = ("legs.use", "legs.travel", "legs.skipped", "legs.tours", "legs.vehicles")


def bound_of(reading: Reading, uses: Uses, limits: Limits) -> float:
    case, legs = reading.case, reading.menu.legs
    if reading.menu.complete:
        costs = reading.leg_costs + np.where(legs.tail < case.depots, reading.vehicle_costs[legs.kind], 0)
        arcs = cheapest_arcs(case, legs.tail, legs.head, costs)
    elif uses.likes_short_legs and not uses.prices_single_arcs:
        arcs = np.min([_arcs_of(reading, position) for position, kind in enumerate(case.kinds) if kind.number], axis=0)
    else:
        return -math.inf
    if (arcs == -np.inf).any():
        return -math.inf
    reloads = reading.skipping[case.size :]
    return least_cost(case, arcs, reading.skipping[case.stops], limits) + float(np.minimum(reloads, 0).sum())


def _arcs_of(reading: Reading, kind: int) -> Floats:
    """The least that any leg of one kind can cost on each arc, from the rates that the model's straight legs show."""
    case, legs = reading.case, reading.menu.legs
    own = (legs.kind == kind) & (legs.sessions == 0)
    features = np.column_stack([legs.distance[own], legs.time[own]])
    rates, is_exact = fitted(features, reading.leg_costs[own])
    linked = np.isfinite(case.time)
    every = np.column_stack([case.distance[linked], case.time[linked]])
    # If distance and time go together on these legs and not on others, the legs don't tell the two rates apart.
    if not is_exact or (rates < 0).any() or _rank(features) < _rank(every):
        return np.full((len(case.stops) + 1,) * 2, -np.inf)
    cost, time = driving_costs(case, *rates), case.time
    for station in range(case.size, len(time)):
        cost, time = (np.minimum(matrix, matrix[:, station, None] + matrix[station]) for matrix in (cost, time))
    finder = Finder(case, kind, Pruning(impossible=True), 0)
    leaves = finder.reach.earliest + case.service
    in_time = leaves[:, None] + time[: case.size, : case.size] <= finder.reach.latest + ROUNDING
    tails, heads = np.nonzero(finder.can_follow() & in_time)
    vehicle = reading.vehicle_costs[kind]
    setting_out = min(vehicle, 0) if case.reloads else vehicle
    return cheapest_arcs(case, tails, heads, cost[tails, heads] + np.where(tails < case.depots, setting_out, 0))


def _rank(features: Floats) -> int:
    return int(np.linalg.matrix_rank(features, rtol=ROUNDING)) if len(features) else 0
