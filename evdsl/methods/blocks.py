"""Splitting a Problem into one block per member, and the rows that link them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, largest, smallest
from evdsl.ir.atoms import Origin, Product
from evdsl.ir.expressions import Axis
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program, RowBlock
from evdsl.ir.traversal import Along

SHARED = -1


@dataclass(frozen=True)
class Owners:
    """Whose each column and row is, by its index: a member's position, or SHARED."""

    along: Along
    members: Keys

    def of(self, origin: Origin) -> Ints:
        labels = origin.labels
        columns = [
            column
            for axis, column in zip(labels.axes, labels.keys.columns)
            if isinstance(axis, Axis) and axis in self.along
        ]
        return self.members.find(Keys.of(columns[0])) if len(columns) == 1 else np.full(len(origin), SHARED)

    def of_columns(self, problem: Problem) -> Ints:
        return np.concatenate([NO_INTS, *(self.of(family.origin) for family in problem.columns)])

    def stand_apart(self, problem: Problem) -> bool:
        """Whether members meet only in sums, so that it can't matter which of a class does what."""
        owner = self.of_columns(problem)
        for rows in problem.rows:
            own = self.of(rows.origin)[rows.body.row]
            if ((own != SHARED) & (own != owner[rows.body.column])).any():
                return False
        for atom in problem.atoms:
            own = self.of(atom.origin)
            used = np.concatenate([owner[operand.column] for operand in atom.operands.values()])
            if ((own != SHARED).any() and (used == SHARED).any()) or (
                isinstance(atom, Product) and (own == SHARED).any() and (used != SHARED).any()
            ):
                return False
        return True

    def without_sums_as_bounds(self, problem: Problem) -> Problem:
        """In a merged sum all of a class act alike, so a bound derived from it need not hold for each."""
        return replace(
            problem,
            rows=tuple(replace(rows, propagate=bool((self.of(rows.origin) != SHARED).all())) for rows in problem.rows),
        )


@dataclass(frozen=True, eq=False)
class Block:
    """One member's own program, its `columns` in the whole, and its part in the linking rows.

    `count` members are like it.
    """

    member: int
    count: int
    program: Program
    columns: Ints
    links: Affine


@dataclass(frozen=True, eq=False)
class Decomposition:
    """`master` has the `shared` columns and, in `links`, their part in each linking row."""

    master: Program
    shared: Ints
    links: Affine
    lower: Floats
    upper: Floats
    blocks: list[Block]


def decompose(problem: Problem, whole: Program, owners: Owners, weights: Floats) -> Decomposition:
    for origin in (*(cones.origin for cones in problem.cones), *(atom.origin for atom in problem.atoms)):
        message = (
            f"`columns` needs a linear model, but `{origin.statement}` has a cone or a product of continuous variables"
        )
        raise SpecError(message, origin.span, "use `--method direct`")
    rows, owner = whole.all_rows(), owners.of_columns(problem)
    body = rows.left_side()
    low, high = (end(body.row, owner[body.column].astype(float), len(body)) for end in (smallest, largest))
    labelled: Bools = np.concatenate(
        [np.zeros(0, bool), *(owners.of(family.origin) != SHARED for family in problem.rows)]
    )
    of_row = np.where(
        (low == high) & (labelled | (np.append(weights, 1)[high.astype(np.int64)] == 1)), high, SHARED
    ).astype(np.int64)
    linking = np.flatnonzero(of_row == SHARED)
    links, position = body.take(linking), np.zeros(len(owner), np.int64)

    def part(member: int) -> tuple[Program, Ints, Affine]:
        columns, count = np.flatnonzero(owner == member), 1.0 if member == SHARED else weights[member]
        position[columns] = np.arange(len(columns))
        program = Program(
            whole.lower[columns], whole.upper[columns], whole.integer[columns], whole.cost[columns] / count
        )
        if member != SHARED:
            chosen = np.flatnonzero(of_row == member)
            own = body.take(chosen)
            program = program.with_rows(
                RowBlock.between(
                    "own", replace(own, column=position[own.column]), rows.lower[chosen], rows.upper[chosen]
                )
            )
        ours = links.terms_where(owner[links.column] == member)
        return program, columns, replace(ours, column=position[ours.column], value=ours.value / count)

    blocks = [
        Block(member, int(weights[member]), *part(member)) for member in np.unique(owner[owner != SHARED]).tolist()
    ]
    master, shared, own_links = part(SHARED)
    master = replace(master, offset=whole.offset, scale=whole.scale)
    return Decomposition(master, shared, own_links, rows.lower[linking], rows.upper[linking], blocks)
