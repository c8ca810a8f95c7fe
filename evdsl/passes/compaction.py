"""Drop the generated columns that nothing uses any more, and number the rest afresh.

The spec's own variables come first and all stay, so their numbers don't change.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.atoms import Function
from evdsl.ir.problem import Box, Problem


def affines(problem: Problem) -> Iterator[Affine]:
    """The expressions of every row, cone, atom and goal."""
    yield from (family.body for family in problem.rows)
    yield from (part for family in problem.cones for part in (family.block.head, family.block.body))
    yield from (operand for atom in problem.atoms for operand in atom.operands.values())
    yield from (goal.body for goal in problem.goals)


def with_affines(problem: Problem, change: Callable[[Affine], Affine]) -> Problem:
    """The Problem with `change` applied to the expressions of every row, cone, atom and goal."""
    cones = [
        replace(f, block=replace(f.block, head=change(f.block.head), body=change(f.block.body))) for f in problem.cones
    ]
    return replace(
        problem,
        rows=tuple(replace(family, body=change(family.body)) for family in problem.rows),
        cones=tuple(cones),
        atoms=tuple(atom.with_operands(change) for atom in problem.atoms),
        goals=tuple(replace(goal, body=change(goal.body)) for goal in problem.goals),
    )


def compact(problem: Problem, keep_stated: bool = True) -> Problem:
    """Drop unused columns, and the passes' records.

    Without `keep_stated`, the spec's own unused variables go too, so a solution is then no complete plan.
    """
    problem = replace(problem, reformulations=(), restatements=(), monotonicity=None)
    if keep_stated and all(family.variable for family in problem.columns):
        return problem
    used = np.zeros(problem.width, bool)
    for family in problem.columns:
        used[family.place] = keep_stated and family.variable is not None
    for body in affines(problem):
        if used.all():
            return problem
        used[body.column] = True
    for atom in problem.atoms:
        if isinstance(atom, Function):
            used[atom.result] = True
    if used.all():
        return problem
    number = np.cumsum(used) - 1
    columns = []
    start = 0
    for family in problem.columns:
        kept = np.flatnonzero(used[family.place])
        if len(kept) < len(family):
            parts = {"lower": family.lower[kept], "upper": family.upper[kept], "integral": family.integral[kept]}
            family = replace(family, origin=family.origin.take(kept), **parts)  # type: ignore[arg-type]
        if len(kept) or (keep_stated and family.variable):
            columns.append(replace(family, start=start))
        start += len(kept)
    problem = with_affines(problem, lambda body: replace(body, column=number[body.column]))
    atoms = tuple(
        replace(atom, result=number[atom.result]) if isinstance(atom, Function) else atom for atom in problem.atoms
    )
    box = problem.box
    if box is not None:
        kept = np.flatnonzero(used[: len(box.lower)])
        box = Box(box.lower[kept], box.upper[kept], box.lower_reason[kept], box.upper_reason[kept], box.reasons)
    return replace(problem, columns=tuple(columns), atoms=atoms, box=box)
