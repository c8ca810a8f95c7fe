"""Integers that are exactly integers.

A solver accepts 1e-7 as 0, and with a bound of 1e8 that lets 10 units through a closed switch. So the integers
are rounded; if that breaks a row they are fixed and the rest is solved again; and if that loses the optimum, the
solver's point was a leak, and we branch on the integer at fault ourselves.
"""

import heapq
import math

import numpy as np

from evdsl.ir.arrays import Floats, largest
from evdsl.ir.backend import Limits, Outcome, Session, is_closed, with_grace
from evdsl.ir.program import Program

_FEASIBLE = 1e-7


def solve_exactly(session: Session, limits: Limits, start: Floats | None = None) -> Outcome:
    program = session.program
    if not program.integer.any():
        return session.solve(limits, start)
    best, best_value, closed_bound = None, math.inf, math.inf
    waiting = [(-math.inf, 0, program.lower, program.upper)]
    finished, count = True, 0
    while waiting and finished:
        parent_bound, _, lower, upper = heapq.heappop(waiting)
        if count:
            session.set_bounds(lower, upper)
        outcome = session.solve(limits.quiet() if count else limits, None if count else start)
        if count == 0 and outcome.point is None:
            return outcome
        if outcome.ending == "infeasible":
            continue
        finished, bound = outcome.ending == "optimal", max(outcome.bound, parent_bound)
        point = None if outcome.point is None else made_whole(session, outcome.point, limits)
        if point is not None and program.value(point) < best_value:
            best, best_value = point, program.value(point)
        if finished and outcome.point is not None and not is_closed(best_value, bound, limits.gap):
            leak = _leaking_column(session.program, outcome.point)
            if leak is not None:
                below, above = upper.copy(), lower.copy()
                below[leak], above[leak] = np.floor(outcome.point[leak]), np.ceil(outcome.point[leak])
                heapq.heappush(waiting, (bound, count + 1, lower, below))
                heapq.heappush(waiting, (bound, count + 2, above, upper))
                count += 2
                continue
            finished = point is not None
        closed_bound = min(closed_bound, bound)
    if count:
        session.set_bounds(program.lower, program.upper)
    bound = min(closed_bound, best_value, *(node[0] for node in waiting))
    return Outcome("stopped" if not finished else "infeasible" if best is None else "optimal", best, bound)


def made_whole(session: Session, point: Floats, limits: Limits) -> Floats | None:
    """A feasible point with these integers, rounded; None if there is none."""
    program = session.program
    rounded = np.where(program.integer, np.rint(point), point)
    if program.violation(rounded) <= _FEASIBLE:
        return rounded
    session.set_integer(np.zeros_like(program.integer))
    session.set_bounds(*(np.where(program.integer, rounded, end) for end in (program.lower, program.upper)))
    outcome = session.solve(with_grace(limits.quiet()))
    session.set_bounds(program.lower, program.upper)
    session.set_integer(program.integer)
    return None if outcome.point is None else np.where(program.integer, rounded, outcome.point)


def _leaking_column(program: Program, point: Floats) -> int | None:
    rows = program.all_rows()
    weight = largest(rows.columns, np.abs(rows.values), len(point), 1.0)
    inside = program.integer & (point > program.lower) & (point < program.upper)
    harm = np.where(inside, np.abs(point - np.rint(point)) * weight, 0)
    return int(np.argmax(harm)) if harm.max() > 0 else None
