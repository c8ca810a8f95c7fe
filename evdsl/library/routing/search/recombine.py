"""The cheapest plan that can be put together from tours of different plans: a set partitioning problem."""

from __future__ import annotations

import numpy as np

from evdsl.ir.backend import Limits
from evdsl.library.routing.search.engine import Plan, Tour
from evdsl.library.routing.search.problem import Problem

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
    from scipy.optimize import LinearConstraint, linprog, milp
    from scipy.sparse import csc_array, eye_array, hstack, vstack

    known = {tour: cost for tour, cost in {**others, **plan.tours}.items() if np.isfinite(cost)}
    dearest_first = sorted(known, key=lambda tour: (-known[tour], tour))
    tours = list({(tour.kind, frozenset(tour.points)): tour for tour in dearest_first}.values())
    if len(tours) <= len(plan.tours) or limits.over:
        return list(plan.tours)
    limits.monitor.progress(f"routing: combining {len(tours):,} tours")
    points, starts = np.concatenate([one.points for one in tours]), np.cumsum([0, *(len(one.points) for one in tours)])
    serves = csc_array((np.ones(len(points)), points, starts), (problem.case.size, len(tours)))[problem.jobs]
    # After the tours comes a column for leaving out each optional job.
    skipping = problem.skipping[problem.jobs]
    optional = np.flatnonzero(np.isfinite(skipping))
    equal = hstack([serves, eye_array(len(skipping), format="csc")[:, optional]], format="csc")
    models = np.array([*(problem.case.kinds[tour.kind].model for tour in tours), *[-1] * len(optional)])
    cost = np.array([*(known[tour] for tour in tours), *skipping[optional]])
    fleets = np.array([models >= 0, *(models == model for model in problem.numbers)], float)
    numbers = [problem.most_vehicles, *problem.numbers.values()]
    totals, to_beat = np.ones(len(skipping)), plan.cost
    if (fixed := problem.costs.vehicle.min()) > _DEAR_VEHICLE * problem.typical:
        equal, totals = vstack([equal, csc_array(fleets[:1])], format="csc"), np.append(totals, len(plan.tours))
        cost, to_beat = cost - fixed * fleets[0], to_beat - fixed * len(plan.tours)
    cost, to_beat = cost / problem.typical, to_beat / problem.typical

    options = {"time_limit": limits.within(_MOST_SECONDS).seconds, "presolve": False}
    relaxed = linprog(cost, fleets, numbers, equal, totals, options=options)
    if not relaxed.success or to_beat - relaxed.fun <= _GAP * abs(to_beat):
        return list(plan.tours)
    # A tour whose reduced cost exceeds the gap can't be in a cheaper plan.
    reduced = relaxed.lower.marginals
    kept = np.argsort(reduced, kind="stable")[: min(_MOST_TOURS, (reduced <= to_beat - relaxed.fun).sum())]
    kept = kept[np.diff(equal.indptr)[kept].cumsum() <= _MOST_ENTRIES]
    if not len(kept):
        return list(plan.tours)
    rows = [LinearConstraint(equal[:, kept], totals, totals), LinearConstraint(fleets[:, kept], 0, numbers)]
    options = {"time_limit": limits.share(_MILP_SHARE).within(_MOST_SECONDS).seconds, "mip_rel_gap": _GAP}
    solved = milp(cost[kept], integrality=1, bounds=(0, 1), constraints=rows, options=options)
    if solved.x is None or solved.fun >= to_beat:
        return list(plan.tours)
    return [tours[column] for column in kept[solved.x > 0.5] if column < len(tours)]
