"""The cheapest plan that can be put together from tours of different plans: a set partitioning problem."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from evdsl.ir.backend import Limits
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.tours import Tour, cost_of

# The MILP gets only so many tours, those of least reduced cost, so that it solves quickly.
_MOST_TOURS = 1500
# The time limit of the LP, and then of the MILP.
_MOST_SECONDS = 3.0


def recombined(case: RoutingCase, plan: list[Tour], others: Iterable[Tour], limits: Limits) -> list[Tour]:
    """A plan that costs no more than `plan`."""
    from scipy.optimize import LinearConstraint, linprog, milp
    from scipy.sparse import csc_array

    dearest_first = sorted({*plan, *others}, reverse=True)
    tours = list({(tour.kind, frozenset(tour.stops)): tour for tour in dearest_first}.values())
    if len(tours) == len(plan) or limits.over:
        return plan
    limits.monitor.progress(f"routing: combining {len(tours):,} tours")
    cost = np.array([tour.cost for tour in tours])
    counts = [len(tour.stops) for tour in tours]
    stops = np.concatenate([tour.stops for tour in tours]) - 1
    serves = csc_array((np.ones(len(stops)), stops, np.cumsum([0, *counts])), (case.size - 1, len(tours)))
    takes = np.arange(len(case.kinds))[:, None] == [tour.kind for tour in tours]
    fleet = [kind.number for kind in case.kinds]

    seconds = {"time_limit": limits.within(_MOST_SECONDS).seconds}
    relaxed = linprog(cost, takes, fleet, serves, np.ones(case.size - 1), options=seconds)
    if not relaxed.success:
        return plan
    # A tour whose reduced cost exceeds the gap can't be in a cheaper plan.
    reduced = relaxed.lower.marginals
    kept = np.argsort(reduced, kind="stable")[: min(_MOST_TOURS, (reduced <= cost_of(plan) - relaxed.fun).sum())]
    if not len(kept):
        return plan
    rows = [LinearConstraint(serves[:, kept], 1, 1), LinearConstraint(takes[:, kept], 0, fleet)]
    seconds = {"time_limit": limits.within(_MOST_SECONDS).seconds, "mip_rel_gap": 1e-6}
    solved = milp(cost[kept], integrality=1, bounds=(0, 1), constraints=rows, options=seconds)
    return plan if solved.x is None else min(plan, [tours[k] for k in kept[solved.x > 0.5]], key=cost_of)
