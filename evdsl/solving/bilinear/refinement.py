"""Continuous products to proven optimality: relax, recover a true plan, narrow the factors, partition, repeat."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome, is_closed, with_grace
from evdsl.ir.problem import Goal, Problem
from evdsl.ir.program import NO_CONES, RowBlock
from evdsl.solving.backends import open_quick
from evdsl.solving.bilinear.partitions import Partition, with_factor_columns
from evdsl.solving.bilinear.recovery import EXACT, recover
from evdsl.solving.bilinear.spatial import Boxes
from evdsl.solving.bilinear.tangents import Tangents

# Narrowing costs two linear programs per factor, so it is for models with few.
_MOST_NARROWED = 400
# Rounds of narrowing between two relaxations; each must gain a fifth of some range.
_NARROWINGS = 8
# A product with a smaller relative error isn't worth a finer partition.
_WRONG = 1e-8


def refine(
    problem: Problem,
    goal: Goal,
    limits: Limits,
    start: Floats | None,
    solve: Callable[[Problem, Goal, Limits], Outcome],
) -> Outcome:
    """`solve` minimises a goal over rows and cones. `start`, if given, satisfies the true products."""
    width = problem.width
    problem, products, sums = with_factor_columns(problem)
    program, grid, quiet = assemble(problem, goal), Partition(problem, products), limits.quiet()
    best = None if start is None else np.append(start, sums.at(start))
    if best is not None and (products.errors(best).max() > 1e-6 or program.violation(best) > 1e-5):
        best = None
    value, bound = math.inf if best is None else float(goal.body.at(best)[0]), -math.inf
    tangents, finished = Tangents(problem, products), False
    boxes = Boxes(assemble(tangents.added_to(problem), goal), grid)

    def improve_from(point: Floats) -> None:
        nonlocal best, value
        hurry = with_grace(quiet) if best is None else quiet
        is_plan = products.errors(point).max() <= EXACT
        for plan in [point] if is_plan else recover(program, products, point, grid.high - grid.low, hurry):
            if goal.body.at(plan)[0] < value:
                best, value = plan, float(goal.body.at(plan)[0])
                tangents.cut_at(plan, touching=True)

    while not finished and not is_closed(value, bound, limits.gap):
        # The first rounds need only a rough answer, and must leave time to find a plan.
        distance = (value - bound) / max(abs(value), 1e-9) if math.isfinite(value - bound) else 0.0
        gap = max(limits.gap / 2, min(distance / 10, 0.01))
        outcome = solve(tangents.added_to(grid.relaxation()), goal, replace(quiet, gap=gap).share(0.8))
        if outcome.ending == "infeasible" and best is not None:
            bound = value
        elif outcome.point is None and outcome.ending != "stopped":
            return Outcome(outcome.ending)
        bound = max(bound, min(outcome.bound, value))
        if outcome.point is None:
            break
        point = outcome.point[: problem.width]
        errors = products.errors(point)
        improve_from(point)
        limits.monitor.progress(f"refining products: best {value * goal.scale:.6g}, bound {bound * goal.scale:.6g}")
        if is_closed(value, bound, limits.gap) or limits.over:
            break
        cut = tangents.cut_at(point)
        for _ in range(_NARROWINGS):
            if not _narrow(grid, tangents, goal, value, quiet.share(0.1)):
                break
        searched, promising = boxes.search(value, quiet.share(0.5))
        if searched == math.inf:
            return Outcome("infeasible")
        bound = max(bound, searched)
        if promising is not None and not is_closed(value, bound, limits.gap):
            improve_from(promising)
        wrong = np.flatnonzero((errors > max(_WRONG, 1e-3 * errors.max())) & ~cut)
        finished = not grid.refine(point, wrong) and not cut.any() and gap <= limits.gap / 2
    ending = "optimal" if is_closed(value, bound, limits.gap) else "stopped"
    return Outcome(ending, None if best is None else best[:width], min(bound, value))  # type: ignore[arg-type]


def _narrow(grid: Partition, tangents: Tangents, goal: Goal, cutoff: float, limits: Limits) -> bool:
    """Shrink each factor's range to what a plan at least as good as `cutoff` can use. True if much was gained."""
    columns = grid.products.factors
    if len(columns) > _MOST_NARROWED:
        return False
    program = assemble(tangents.added_to(grid.enveloped().problem()), goal)
    program = replace(program, integer=np.zeros_like(program.integer), cones=NO_CONES)
    if math.isfinite(cutoff) and goal.body.counts()[0]:
        program = program.with_rows(RowBlock.of("cutoff", goal.body - (cutoff + 1e-7 * max(abs(cutoff), 1e-3)), "<="))
    session, before = open_quick(program), grid.high - grid.low
    for sign, ends in ((1.0, grid.low), (-1.0, grid.high)):
        for position, column in enumerate(columns):
            cost = np.zeros(len(program.cost))
            cost[column] = sign
            session.set_cost(cost)
            try:
                outcome = session.solve(limits)
            except SolverError:
                return False
            if outcome.ending != "optimal":
                return False
            reached = sign * (outcome.bound - 1e-6 * max(abs(outcome.bound), 1))
            ends[position] = np.clip(reached, grid.low[position], grid.high[position])
    return bool((grid.high - grid.low < 0.8 * before).any())
