"""The cheapest plan that can be put together from tours of different plans: a set partitioning problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.backend import Limits, is_closed
from evdsl.ir.program import Program, RowBlock
from evdsl.library.routing.search.engine import Plan, Tour
from evdsl.library.routing.search.problem import Problem
from evdsl.solving.columns.master import Columns, RestrictedMaster

# The MILP gets only so many tours, those of least reduced cost, with so many stops in all, so that it solves quickly.
_MOST_TOURS = 1500
_MOST_ENTRIES = 30_000
# The time limit of the LP, and then of the MILP.
_MOST_SECONDS = 3.0
# HiGHS overruns its limit a little, so the MILP is given only this share of the time that is left.
_MILP_SHARE = 0.7
_GAP = 1e-6
# If a vehicle costs so many typical hops, their number is kept, since the LP would gain by using part of one.
_DEAR_VEHICLE = 50


def recombined(problem: Problem, plan: Plan, others: dict[Tour, float], limits: Limits) -> list[Tour]:
    """Tours that cost no more than those of `plan`, which lacks no required job."""
    known = {tour: cost for tour, cost in {**others, **plan.tours}.items() if np.isfinite(cost)}
    dearest_first = sorted(known, key=lambda tour: (-known[tour], tour))
    tours = list({(tour.kind, frozenset(tour.points)): tour for tour in dearest_first}.values())
    if len(tours) <= len(plan.tours) or limits.over:
        return list(plan.tours)
    limits.monitor.progress(f"routing: combining {len(tours):,} tours")
    # A dear vehicle's price is left out, and their number is kept.
    fixed = problem.costs.vehicle.min() * (problem.costs.vehicle.min() > _DEAR_VEHICLE * problem.typical)
    master = _master(problem, len(plan.tours) if fixed else None)
    costs = np.array([known[tour] for tour in tours])
    master.add(Columns(tours, (costs - fixed) / problem.typical, _uses(problem, tours)))
    to_beat, limits = (plan.cost - fixed * len(plan.tours)) / problem.typical, replace(limits.quiet(), gap=_GAP)

    relaxed = master.relax({}, True, limits.within(_MOST_SECONDS))
    if isinstance(relaxed, str) or is_closed(to_beat, relaxed.value, _GAP):
        return list(plan.tours)
    # A tour whose reduced cost exceeds the gap can't be in a cheaper plan.
    reduced = master.reduced_costs(relaxed.duals)
    kept = np.argsort(reduced, kind="stable")[: min(_MOST_TOURS, (reduced <= to_beat - relaxed.value).sum())]
    kept = kept[master.uses.counts()[kept].cumsum() <= _MOST_ENTRIES]
    chosen = master.choose(kept, {}, limits.share(_MILP_SHARE).within(_MOST_SECONDS)) if len(kept) else None
    return list(plan.tours) if chosen is None or chosen.value >= to_beat else [tours[one] for one in chosen.plans]


def _master(problem: Problem, vehicles: int | None) -> RestrictedMaster[Tour]:
    """Its rows are the jobs, the vehicles of each model, and all vehicles. An optional job may be left out."""
    skipping, most = problem.skipping[problem.jobs], np.array([*problem.numbers.values()], float)
    optional, ones = np.flatnonzero(np.isfinite(skipping)), np.ones(len(skipping))
    lower = np.concatenate([ones, 0 * most, [vehicles or 0]])
    upper = np.concatenate([ones, most, [problem.most_vehicles if vehicles is None else vehicles]])
    each = ones[optional]
    body = Affine(optional, np.arange(len(optional)), each, np.zeros(len(lower)))
    shared = Program(0 * each, each, each < 0, skipping[optional] / problem.typical)
    return RestrictedMaster(shared.with_rows(RowBlock.between("jobs", body, lower, upper)), len(lower))


def _uses(problem: Problem, tours: list[Tour]) -> Affine:
    jobs, models = len(problem.jobs), list(problem.numbers)
    row_of = np.full(problem.case.size, -1)
    row_of[problem.jobs] = np.arange(jobs)
    rows = row_of[np.concatenate([tour.points for tour in tours])]
    owner = np.repeat(np.arange(len(tours)), [len(tour.points) for tour in tours])
    model = np.array([models.index(problem.case.kinds[tour.kind].model) for tour in tours])
    serves = Affine(owner, rows, np.ones(len(rows)), np.zeros(len(tours))).terms_where(rows >= 0)
    return serves + Affine.of_columns(jobs + model) + Affine.of_columns(np.full(len(tours), jobs + len(models)))
