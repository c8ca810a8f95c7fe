"""A Problem's families as one flat Program."""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import total
from evdsl.ir.keys import unlabelled
from evdsl.ir.problem import Goal, Problem
from evdsl.ir.program import NO_CONES, ColumnBlock, ConeBlock, Program, RowBlock, Size


def assemble(problem: Problem, goal: Goal) -> Program:
    """The Program that minimises one goal over a Problem's rows and cones."""
    cost = total(goal.body.column, goal.body.value, problem.width)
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
    offset = float(goal.body.constant[0])
    return Program(lower, upper, integer, cost, offset, goal.scale, tuple(rows), all_cones(problem), blocks)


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
