"""Breaking ties: of the plans that make the same choices and are as good, find the one that the components prefer.

A solver returns any vertex, such as a schedule with a needless wait. This takes a few small solves after the method's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evdsl import plugins
from evdsl.diagnostics import SolverError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.hooks import told_if_lost
from evdsl.ground.view import View
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, flagged
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol
from evdsl.ir.problem import Columns, Goal, Problem, Rows
from evdsl.solving.answer import Answer, Plan, plan_of
from evdsl.solving.backends import open_quick
from evdsl.solving.goals import solve_goal
from evdsl.solving.priorities import solve_in_order
from evdsl.solving.restriction import restrict

# The solves take at most this long, even after the time limit.
_SECONDS = 5.0
_GAP = 1e-9


@dataclass(frozen=True)
class Preferences:
    """What a component's `preferences` hook returns.

    Attributes:
        free: The continuous variables that may change. So may the spec's own that share a constraint with them.
        levels: Costs on their entries, per working unit, to be minimised in turn.
    """

    free: Sequence[Symbol]
    levels: Sequence[Mapping[Symbol, Floats]]


def preferred(answer: Answer, at_plan: Evaluator, limits: Limits) -> Plan | None:
    """Another plan that is as good as the answer's, or None if nothing is preferred or could be found."""
    wishes: list[Preferences] = []
    for instance in at_plan.model.instances:
        if hook := plugins.hook(instance.original, "preferences"):
            # The replay of an edited copy tells that it no longer fits.
            with told_if_lost(instance, "preferences", lambda warning: None):
                wishes.append(hook(View(at_plan, instance)))
    if answer.plan is None or not any(wish.levels for wish in wishes):
        return None
    problem, plan = answer.formulation.problem, answer.plan
    families: dict[Symbol, Columns] = {family.variable: family for family in problem.columns if family.variable}
    if any(variable not in families or len(values) != len(families[variable]) for variable, values in plan.items()):
        return None  # The method solved parts of the model, and never the whole.
    point, free = np.zeros(problem.width), np.zeros(problem.width, bool)
    for variable, values in plan.items():
        point[families[variable].place] = values / families[variable].unit
    for name in (name for wish in wishes for name in wish.free):
        free[families[name].place] = True
    free |= _tied_to(problem, free)
    goals = [*problem.goals, *(_goal(problem, families, level) for wish in wishes for level in wish.levels)]
    # A corrected model's own variables have their true values, which need not meet the rows that were solved.
    rows = tuple(_holding(family, free | ~problem.stated) for family in problem.rows)
    part = restrict(replace(problem, rows=rows), tuple(goals), problem.stated & ~free, point)
    if part is None:
        return None
    try:
        quick = Limits(gap=_GAP, seed=limits.seed).within(_SECONDS)
        found = solve_in_order(part.problem, partial(solve_goal, open_quick), quick).point
    except SolverError:
        return None
    if found is None:
        return None
    tidy = plan_of(problem, part.widened(found))
    return {name: np.where(free[families[name].place], tidy[name], values) for name, values in plan.items()}


def _rows_with(body: Affine, columns: Bools) -> Bools:
    return flagged(body.row[columns[body.column]], len(body))


def _tied_to(problem: Problem, free: Bools) -> Bools:
    """The continuous columns of the user's own variables that share a row with the free ones."""
    tied, own = np.zeros((2, problem.width), bool)
    for rows in problem.rows:
        tied[rows.body.column[_rows_with(rows.body, free)[rows.body.row]]] = True
    for family in problem.columns:
        own[family.place] = bool(family.variable and not family.integer and not family.variable.span.source.library)
    return np.asarray(tied & own)


def _holding(rows: Rows, columns: Bools) -> Rows:
    kept = np.flatnonzero(_rows_with(rows.body, columns))
    return replace(rows, origin=rows.origin.take(kept), body=rows.body.take(kept))


def _goal(problem: Problem, families: Mapping[Symbol, Columns], costs: Mapping[Symbol, Floats]) -> Goal:
    columns = np.concatenate([families[name].ids for name in costs])
    weights = np.concatenate(list(costs.values())) * problem.units[columns]
    terms = Affine.of_columns(columns) * (weights / (np.abs(weights).max(initial=0.0) or 1.0))
    return Goal(terms.gathered(np.zeros(len(columns), np.int64), 1).tidy(), 1.0)
