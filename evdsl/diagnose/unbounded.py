"""Why there is no best plan: the variables along a direction in which the objective improves without end."""

from __future__ import annotations

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits
from evdsl.ir.problem import Problem
from evdsl.ir.result import Culprit
from evdsl.solving.rays import improving_ray

# A few variables are enough to point at the missing bound.
_MOST_NAMED = 5
# A part of the ray this much smaller than its largest is the solver's rounding.
_NOISE = 1e-5


def find_unbounded_ray(problem: Problem, limits: Limits) -> tuple[Culprit, ...]:
    """The variables along an unbounded ray of a reformulated Problem, with the one that gains most first."""
    held: list[Affine] = []
    for goal in problem.goals:
        program = assemble(problem, goal)
        if program.cost.any():
            direction = improving_ray(program, limits.quiet(), held)
            if direction is not None:
                return _named(problem, direction, program.cost)
            held.append(goal.body.terms)
    return ()


def _named(problem: Problem, direction: Floats, cost: Floats) -> tuple[Culprit, ...]:
    size = np.abs(direction) * problem.stated
    moving = np.flatnonzero(size > _NOISE * size.max())
    culprits = []
    for column in moving[np.lexsort((-size[moving], (cost * direction)[moving]))][:_MOST_NAMED].tolist():
        family = problem.family_of(column)
        index = family.origin.labels.index_of(column - family.start)
        culprits.append(Culprit(family.name, "rises" if direction[column] > 0 else "falls", family.origin.span, index))
    return tuple(culprits)
