"""Subproblems for heuristics: a Problem with some columns fixed, with its priorities blended, or with elastic rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Goal, Problem
from evdsl.solving.backends import open_quick
from evdsl.solving.goals import solve_goal
from evdsl.solving.restriction import restrict


def blended(problem: Problem, steps: int) -> Goal:
    """Each level is weighted so that its least cost outweighs `steps` typical costs of those below it.

    That only guides a heuristic: plans are still compared level by level.
    """
    body = problem.goals[-1].body.tidy()
    for goal in problem.goals[-2::-1]:
        higher = goal.body.tidy()
        if len(higher.value) and len(body.value):
            higher = higher * float(steps * np.abs(body.value).mean() / np.abs(higher.value).min())
        body = (higher + body).tidy()
    return Goal(body, problem.goals[-1].scale)


def is_better(problem: Problem, point: Floats, than: Floats) -> bool:
    for goal in problem.goals:
        new, old = goal.body.at(point)[0], goal.body.at(than)[0]
        if abs(new - old) > 1e-7 * max(abs(old), 1e-3):
            return bool(new < old)
    return False


def solve_held(
    problem: Problem, goal: Goal, held: Bools, values: Floats, limits: Limits, start: Floats | None = None
) -> Outcome:
    """Minimise `goal` with the `held` columns fixed at `values`. If the solver fails, the outcome is "stopped"."""
    part = restrict(problem, (goal,), held, values)
    if part is None:
        return Outcome("infeasible")
    start = None if start is None else start[part.free]
    try:
        outcome = solve_goal(open_quick, part.problem, part.problem.goals[0], limits.quiet(), start)
    except SolverError:
        return Outcome("stopped")
    return outcome if outcome.point is None else Outcome(outcome.ending, part.widened(outcome.point), outcome.bound)


def elastic(problem: Problem, firm: tuple[str, ...]) -> Problem:
    """Rows of statements that start with none of the `firm` prefixes may be broken, which is the first priority."""
    draft, excesses = Draft(problem), [Affine.of_constants(np.zeros(1))]
    for position, rows in enumerate(problem.rows):
        if not rows.origin.statement.startswith(firm):
            body = rows.body
            for sign in {"<=": [-1], ">=": [1], "==": [-1, 1]}[rows.sense]:
                excess = Affine.of_columns(draft.add_columns(f"{rows.name}.excess", rows.origin, lower=0).ids)
                body = body + excess * sign
                excesses.append(excess.gathered(np.zeros(len(excess), np.int64), 1))
            draft.rows[position] = replace(rows, body=body.tidy())
    return replace(draft.problem(), goals=(Goal(Affine.sum(excesses), 1.0),))
