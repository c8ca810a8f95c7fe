"""Objectives in order of priority: each is optimised with the earlier ones held at their best."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import Source, Span
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats
from evdsl.ir.atoms import Origin
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.draft import Draft
from evdsl.ir.keys import unlabelled
from evdsl.ir.problem import Goal, Problem

# Minimises one goal. The outcome's bound is on the goal's body, and its point has one value per column.
GoalSolver = Callable[[Problem, Goal, Limits, Floats | None], Outcome]

NO_GOAL = Goal(Affine.of_constants(np.zeros(1)), 1.0)
# A level that can't be finished must leave time for those after it.
_SHARE_OF_TIME = 2 / 3


def solve_in_order(problem: Problem, solve: GoalSolver, limits: Limits, start: Floats | None = None) -> Outcome:
    """The outcome of the last goal, which is optimal only if every level was. `start`, if given, is feasible."""
    if problem.contradictions:
        return Outcome("infeasible")
    proven, point = True, None
    for goal in problem.goals:
        last = goal is problem.goals[-1]
        outcome = solve(problem, goal, limits if last else limits.share(_SHARE_OF_TIME), start)
        if outcome.point is None and outcome.ending == "stopped" and start is not None:
            outcome = replace(outcome, point=start)
        if outcome.point is None and outcome.ending == "stopped" and point is None and not limits.over and not last:
            outcome = solve(problem, goal, limits, start)
        if outcome.ending in ("unbounded", "infeasible_or_unbounded"):
            return Outcome("unbounded") if point is not None else _unbounded_if_feasible(problem, solve, limits)
        if outcome.point is None:
            return Outcome("stopped", point) if point is not None else outcome if last else Outcome(outcome.ending)
        if last:
            return outcome if proven else Outcome("stopped", outcome.point)
        proven &= outcome.ending == "optimal"
        start = point = outcome.point
        problem = _held(problem, goal, point)
    raise AssertionError("a problem has at least one goal")


def _unbounded_if_feasible(problem: Problem, solve: GoalSolver, limits: Limits) -> Outcome:
    outcome = solve(problem, NO_GOAL, limits, None)
    if outcome.point is not None:
        return Outcome("unbounded")
    return Outcome("stopped" if outcome.ending == "stopped" else "infeasible")


def _held(problem: Problem, goal: Goal, point: Floats) -> Problem:
    body = goal.body.tidy()
    if not len(body.value):
        return problem
    body = replace(body, constant=np.zeros(1)) * (1 / min(1.0, float(np.abs(body.value).max())))
    best = float(body.at(point)[0])
    # An interior-point solver needs a little more room than the simplex method.
    room = (1e-7 if problem.cones else 1e-10) * max(1.0, abs(best))
    draft = Draft(problem)
    origin = Origin("priority", goal.span or Span(Source(""), 1, 1, 1, 1), unlabelled(1))
    draft.add_rows("priority.held", origin, body - (best + room), "<=")
    return draft.problem()
