"""Exact integrality.

A solver accepts 1e-7 as 0, and with a bound of 1e8 that lets 10 units through a closed switch. So the integers
are rounded; if that breaks a row they are fixed and the rest is solved again; and if that loses the optimum, the
solver's point was a leak, and we branch on the integer at fault ourselves.
"""

import heapq
import math
from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import Floats, largest
from evdsl.ir.backend import Limits, Outcome, Session, is_closed, with_grace
from evdsl.ir.program import Program
from evdsl.solving.backends import open_quick
from evdsl.solving.precision import sharpened
from evdsl.solving.rays import improving_ray

_FEASIBLE = 1e-7
# A point this far out may be where a solver gave up on an unbounded model.
_FAR = 1e8


def solve_exactly(session: Session, limits: Limits, start: Floats | None = None) -> Outcome:
    program = session.program
    if not program.integer.any():
        return sharpened(program, session.solve(limits, start), limits)
    best, best_value, closed_bound = None, math.inf, math.inf
    waiting = [(-math.inf, 0, program.lower, program.upper)]
    finished, count = True, 0
    while waiting and finished:
        parent_bound, _, lower, upper = heapq.heappop(waiting)
        node = replace(program, lower=lower, upper=upper)
        outcome = _solve_part(node, limits.quiet()) if count else session.solve(limits, start)
        if count == 0 and outcome.point is None:
            return outcome
        if count == 0 and outcome.point is not None and _lies_on_a_ray(program, outcome.point, limits):
            return Outcome("unbounded")
        if outcome.ending == "infeasible":
            continue
        finished, bound = outcome.ending == "optimal", max(outcome.bound, parent_bound)
        point = None if outcome.point is None else made_integral(node, outcome.point, limits)
        if point is not None and program.value(point) < best_value:
            best, best_value = point, program.value(point)
        if finished and outcome.point is not None and not is_closed(best_value, bound, limits.gap):
            leak = _leaking_column(node, outcome.point)
            if leak is not None:
                below, above = upper.copy(), lower.copy()
                below[leak] = np.clip(np.floor(outcome.point[leak]), np.ceil(lower[leak]), np.floor(upper[leak]) - 1)
                above[leak] = below[leak] + 1
                heapq.heappush(waiting, (bound, count + 1, lower, below))
                heapq.heappush(waiting, (bound, count + 2, above, upper))
                count += 2
                continue
            finished = point is not None
        closed_bound = min(closed_bound, bound)
    bound = min(closed_bound, best_value, *(node[0] for node in waiting))
    return Outcome("stopped" if not finished else "infeasible" if best is None else "optimal", best, bound)


def _lies_on_a_ray(program: Program, point: Floats, limits: Limits) -> bool:
    """On an unbounded cone model, a solver may stop where its digits run out, and call that optimal."""
    reach = np.abs(point).max()
    if not len(program.cones) or reach < _FAR or (ray := improving_ray(program, limits.quiet())) is None:
        return False
    return bool(program.violation(point + reach * ray / np.abs(ray).max()) <= _FEASIBLE * reach)


def made_integral(program: Program, point: Floats, limits: Limits) -> Floats | None:
    """A feasible point with these integers, rounded; None if there is none."""
    rounded = np.where(program.integer, np.rint(point), point)
    if program.violation(rounded) <= _FEASIBLE:
        return rounded
    found = _solve_part(program.with_integers_fixed(point), with_grace(limits.quiet())).point
    return None if found is None else np.where(program.integer, rounded, found)


def _solve_part(program: Program, limits: Limits) -> Outcome:
    """Solve with the fixed columns taken out of the rows, so that no tolerance is measured against their M."""
    fixed = program.lower == program.upper
    values = np.where(fixed, program.lower, 0)
    rows = []
    for block in program.rows:
        part = block.left_side().at(values)
        rows.append(replace(block, lower=block.lower - part, upper=block.upper - part))
    head, body = (replace(side, constant=side.at(values)) for side in (program.cones.head, program.cones.body))
    shifted = replace(
        program,
        lower=program.lower - values,
        upper=program.upper - values,
        offset=program.value(values),
        rows=tuple(rows),
        cones=replace(program.cones, head=head, body=body),
    )
    outcome = open_quick(shifted).solve(limits)
    return outcome if outcome.point is None else replace(outcome, point=outcome.point + values)


def _leaking_column(program: Program, point: Floats) -> int | None:
    """The free integer that does most harm: by being a little off, or else by its M in a row that is broken."""
    rows, free = program.all_rows(), program.integer & (np.floor(program.upper) > np.ceil(program.lower))
    body, size = rows.left_side(), np.abs(rows.values)
    harm = np.abs(point - np.rint(point)) * largest(rows.columns, size, len(point), 1.0)
    harm[~free | (point <= program.lower) | (point >= program.upper)] = 0
    if not harm.any():
        activity = body.at(np.where(program.integer, np.rint(point), point))
        miss = np.maximum(rows.lower - activity, activity - rows.upper)
        harm = largest(rows.columns, size * (miss > _FEASIBLE)[body.row], len(point), 0.0) * free
    return int(np.argmax(harm)) if harm.any() else None
