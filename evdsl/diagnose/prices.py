"""Shadow prices: how the objective changes with the constant side of each constraint, the integers staying fixed."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnose.row_units import row_units
from evdsl.diagnostics import SolverError, Span, SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, flagged, largest, total
from evdsl.ir.atoms import Product
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Model
from evdsl.ir.problem import Problem
from evdsl.ir.result import Series
from evdsl.ir.units import Unit
from evdsl.passes.chain import LOWERING, PREPARING, reformulate
from evdsl.passes.rewrite import box_of
from evdsl.solving.answer import Plan
from evdsl.solving.backends import open_quick
from evdsl.solving.formulation import Formulation
from evdsl.solving.goals import solve_goal
from evdsl.solving.priorities import solve_in_order

# An interior-point solver leaves small duals on rows that are slack. One is noise if its part in the reduced cost of
# each of its columns is below this share of the other parts, or of the least cost where there are none.
_NOISE = 1e-7
# Derived bounds are widened by this share of their size, and an integer's by 1 more, so that none of them binds.
_ROOM = 0.1


def prices_with_integers_fixed(model: Model, formulation: Formulation, plan: Plan, limits: Limits) -> dict[str, Series]:
    """Fix the plan's integers, solve again, and read the duals. Gives none with continuous products, or out of time."""
    if (prices := _solved_again(model, formulation, plan, limits)) is None:
        # Only a solver without duals coped with the estimated magnitudes. The plan shows the true ones.
        sizes = {one: float(np.abs(values).max(initial=0)) for one, values in plan.items()}
        observed = {
            one.name: sizes[one] for one, own in formulation.magnitudes(plan).items() if sizes[one] > np.max(own)
        }
        prices = _solved_again(model, replace(formulation, observed={**formulation.observed, **observed}), plan, limits)
    return prices or {}


def _solved_again(model: Model, formulation: Formulation, plan: Plan, limits: Limits) -> dict[str, Series] | None:
    """None if there is an optimum, but no duals."""
    solve = partial(solve_goal, open_quick)
    try:
        widened = reformulate(formulation.grounded, (*PREPARING, _with_room, *LOWERING))
        problem = replace(formulation, reformulated=widened).problem
        if problem.atoms:
            return {}
        point = np.zeros(problem.width)
        for family in problem.columns:
            if family.variable is not None:
                point[family.place] = plan[family.variable] / family.unit
        problem = _fixed(problem, problem.integer & problem.stated, point)
        outcome: Outcome = solve_in_order(problem, solve, limits.quiet())
        if problem.integer.any() and outcome.point is not None:
            problem = _fixed(problem, problem.integer, outcome.point)
            outcome = solve_in_order(problem, solve, limits.quiet())
    except (SolverError, SpecError):
        return {}
    if outcome.duals is None:
        return None if outcome.ending == "optimal" else {}
    return prices_of(model, problem, outcome.duals)


def _with_room(problem: Problem) -> Problem:
    """Widen the derived bounds. An M that is as tight as the constraint it came from could take that one's price."""
    box = box_of(problem)
    size = np.maximum(*(np.where(np.isfinite(end), np.abs(end), 0) for end in (box.lower, box.upper)))
    room = _ROOM * size + np.where((size > 0) & ~problem.integral[: len(size)], 0, 1)
    lower, upper = box.lower - room, box.upper + room
    known = len(box.lower)
    # Integer factors keep their range, which decides how a product is lowered.
    kept = np.zeros(problem.width, bool)
    for atom in problem.atoms:
        if isinstance(atom, Product):
            kept[atom.left.column] = kept[atom.right.column] = True
    kept = (kept & problem.integral)[:known]
    lower = np.where(kept, box.lower, np.maximum(lower, problem.lower[:known]))
    upper = np.where(kept, box.upper, np.minimum(upper, problem.upper[:known]))
    return replace(problem, box=replace(box, lower=lower, upper=upper))


def _fixed(problem: Problem, held: Bools, point: Floats) -> Problem:
    lower, upper = (np.where(held, np.rint(point), end) for end in (problem.lower, problem.upper))
    columns = [
        replace(family, lower=lower[family.place], upper=upper[family.place], integer=False)
        if held[family.place].all()
        else family
        for family in problem.columns
    ]
    return replace(problem, columns=tuple(columns))


def prices_of(model: Model, problem: Problem, duals: Floats) -> dict[str, Series]:
    """The shadow prices in the user's units, from the `duals` of the problem's rows under its last goal."""
    measures = row_units(model)
    objective = model.objectives[-1].unit
    names = {constraint.name for constraint in model.constraints}
    duals = _without_noise(problem, duals) * problem.goals[-1].scale
    found: dict[tuple[str, tuple[str, ...], Unit], list[tuple[Keys, Floats]]] = {}
    halves: Counter[tuple[str, Span]] = Counter()
    first = 0
    free = problem.lower != problem.upper
    for rows in problem.rows:
        origin = rows.origin
        size = len(rows.body)
        slopes = duals[first : first + size] / rows.unit
        first = first + size
        row_unit = measures.get(origin.span)
        if row_unit is None or origin.statement not in names or not rows.priced:
            continue
        # A switched or chance row is always written `<=`, and a switched equality as two such rows.
        turned = rows.sense == "<=" and row_unit.operator in (">=", ">")
        if rows.sense == "<=" and row_unit.operator == "==":
            halves[origin.statement, origin.span] += 1
            turned = halves[origin.statement, origin.span] % 2 == 0
        live = flagged(rows.body.row[free[rows.body.column]], size)
        values = slopes * live * row_unit.unit.factor * (-1 if turned != row_unit.constant_on_left else 1)
        if live.any():
            key = (origin.statement, origin.labels.names, row_unit.unit)
            found.setdefault(key, []).append((origin.labels.keys, values))
    prices = {}
    uses = Counter[str]()
    for (name, index, unit), parts in found.items():
        uses[name] += 1
        shown = f"{name}.{uses[name]}" if uses[name] > 1 else name
        prices[shown] = _merged(index, parts, str(objective * unit**-1))
    return prices


def _without_noise(problem: Problem, duals: Floats) -> Floats:
    """Each dual is judged beside the costs and duals that it meets, so a penalty elsewhere can't hide it."""
    body, goal = Affine.stack([rows.body for rows in problem.rows]), problem.goals[-1].body
    duals = duals[: len(body)]
    parts, costs = np.abs(body.value * duals[body.row]), np.abs(total(goal.column, goal.value, problem.width))
    least_cost = costs[costs > 0].min(initial=np.inf)
    largest_part = np.maximum(np.maximum(largest(body.column, parts, problem.width, 0), costs), least_cost)
    return np.where(flagged(body.row[parts > _NOISE * largest_part[body.column]], len(body)), duals, 0.0)


def _merged(index: tuple[str, ...], parts: list[tuple[Keys, Floats]], unit: str) -> Series:
    """The two sides of `low <= e <= high` are one constraint, of which at most one has a price."""
    values = np.concatenate([values for _, values in parts])
    keys = Keys(tuple(np.concatenate(columns) for columns in zip(*(keys.columns for keys, _ in parts))), len(values))
    distinct = keys.distinct()
    return Series(Labels(index, distinct), total(distinct.find(keys), values, distinct.size) + 0.0, unit)
