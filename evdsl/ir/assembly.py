"""A Problem's families as one flat Program."""

import math

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import total
from evdsl.ir.keys import unlabelled
from evdsl.ir.problem import Goal, Problem
from evdsl.ir.program import NO_CONES, ColumnBlock, ConeBlock, Program, RowBlock, Size

# Solvers take a cost below about 1e-7 for none, so an objective whose costs are all this small is scaled up.
_SMALL_COST = 1e-2


def assemble(problem: Problem, goal: Goal) -> Program:
    """The Program that minimises one goal over a Problem's rows and cones."""
    cost = total(goal.body.column, goal.body.value, problem.width)
    top = float(np.abs(cost).max(initial=0))
    factor = 2.0 ** -math.floor(math.log2(top)) if 1e-200 < top < _SMALL_COST else 1.0
    rows = [RowBlock.of(family.name, family.body, family.sense, family.origin.labels) for family in problem.rows]
    blocks = tuple(ColumnBlock(family.name, family.origin.labels) for family in problem.columns)
    lower = problem.lower
    upper = problem.upper
    integer = problem.integer
    if problem.width == 0:
        lower = upper = cost = np.zeros(1)
        integer = np.zeros(1, bool)
        blocks = (*blocks, ColumnBlock("no.variables", unlabelled(1)))
    if problem.contradictions:
        # The rows that failed have no variables, but an exported model must be infeasible too.
        first = Affine.of_columns(np.zeros(1, np.int64))
        rows += [RowBlock.of("contradiction.above", first - 1, ">="), RowBlock.of("contradiction.below", first, "<=")]
    offset = float(goal.body.constant[0]) * factor
    return Program(
        lower, upper, integer, cost * factor, offset, goal.scale / factor, tuple(rows), all_cones(problem), blocks
    )


def all_cones(problem: Problem) -> ConeBlock:
    blocks = [family.block for family in problem.cones]
    if not blocks:
        return NO_CONES
    firsts = np.cumsum([0, *map(len, blocks)])
    return ConeBlock(
        Affine.stack([block.head for block in blocks]).tidy(),
        Affine.stack([block.body for block in blocks]).tidy(),
        np.concatenate([block.owner + first for block, first in zip(blocks, firsts)]),
    )


def size_of(problem: Problem) -> Size:
    return Size(
        problem.width,
        sum(len(family.body) for family in problem.rows),
        sum(len(family.body.value) for family in problem.rows),
        sum(len(family) for family in problem.columns if family.integer),
        sum(len(family.block) for family in problem.cones),
    )
