"""Splitting a Problem into one block per member, and the rows that link them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.symmetry import Asymmetric
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints, largest, offsets, smallest
from evdsl.ir.atoms import Maximum, Origin, Piecewise
from evdsl.ir.expressions import Axis
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program, RowBlock
from evdsl.ir.traversal import Along

SHARED = -1


@dataclass(frozen=True)
class Owners:
    """Tells from its index which member a column or row belongs to: the member's position, or SHARED."""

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

    def require_separable(self, problem: Problem) -> None:
        """Members may be linked only by sums, so that it can't matter which of a class follows which plan."""
        owner, reason = self.of_columns(problem), "each one's own row or term here has a shared variable"
        for rows in problem.rows:
            own = self.of(rows.origin)[rows.body.row]
            if ((own != SHARED) & (own != owner[rows.body.column])).any():
                raise Asymmetric(reason, rows.origin.span)
        for atom in problem.atoms:
            own = self.of(atom.origin)
            used = np.concatenate([owner[operand.column] for operand in atom.operands.values()])
            if (own != SHARED).any() and (used == SHARED).any():
                raise Asymmetric(reason, atom.origin.span)
            # A curve's ends bound the merged sum, and another atom would take that for a bound on each member.
            harmless = isinstance(atom, Maximum) or (isinstance(atom, Piecewise) and len(problem.atoms) == 1)
            if not harmless and (own == SHARED).any() and (used != SHARED).any():
                raise Asymmetric("this is not linear in their sum", atom.origin.span)

    def without_sums_as_bounds(self, problem: Problem) -> Problem:
        """In a merged sum all of a class act alike, so a bound derived from it need not hold for each."""
        return replace(
            problem,
            rows=tuple(replace(rows, propagate=bool((self.of(rows.origin) != SHARED).all())) for rows in problem.rows),
        )


@dataclass(frozen=True, eq=False)
class Block:
    """One member's own program, its `columns` in the whole, and for each the terms that it has in linking rows.

    Its symmetry class has `count` members.
    """

    member: int
    count: int
    program: Program
    columns: Ints
    links: Affine

    def costs(self, prices: Floats, costed: bool) -> Floats:
        """What each column costs once the linking rows are paid for; with its own cost only if `costed`."""
        return self.program.cost * costed - self.links.at(prices)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """`master` has the `shared` columns and, in `links`, their part in each of the `linking` rows of the whole."""

    master: Program
    shared: Ints
    linking: Ints
    links: Affine
    lower: Floats
    upper: Floats
    blocks: list[Block]


def require_linear(problem: Problem) -> None:
    for origin in (*(cones.origin for cones in problem.cones), *(atom.origin for atom in problem.atoms)):
        message = (
            f"`columns` needs a linear model, but `{origin.statement}` has a cone or a product of continuous variables"
        )
        raise SpecError(message, origin.span, "use `--method direct`")


def decompose(problem: Problem, whole: Program, owners: Owners, weights: Floats) -> Decomposition:
    rows, owner = whole.all_rows(), owners.of_columns(problem)
    body = rows.left_side()
    # A row within one member's columns still links, if it is a sum over a class that this member stands for.
    copies = np.append(weights, 1)
    low, high = (end(body.row, owner[body.column].astype(float), len(body)) for end in (smallest, largest))
    labelled: Bools = np.concatenate(
        [np.zeros(0, bool), *(owners.of(family.origin) != SHARED for family in problem.rows)]
    )
    of_row = np.where((low == high) & (labelled | (copies[high.astype(np.int64)] == 1)), high, SHARED).astype(np.int64)
    linking = np.flatnonzero(of_row == SHARED)
    links, sides = body.take(linking), (rows.lower[linking], rows.upper[linking])
    by_column = Affine(links.column, links.row, links.value / copies[owner[links.column]], np.zeros(len(owner))).tidy()
    lower, upper = _bounded_by_links(whole, links, *sides, copies[owner])
    columns_of, rows_of = (_positions(of, len(weights)) for of in (owner, of_row))
    position = np.zeros(len(owner), np.int64)

    def part(member: int) -> Block:
        columns, chosen = columns_of[member], rows_of[member]
        position[columns] = np.arange(len(columns))
        program = Program(lower[columns], upper[columns], whole.integer[columns], whole.cost[columns] / copies[member])
        if member != SHARED:
            own = body.take(chosen)
            own = replace(own, column=position[own.column])
            program = program.with_rows(RowBlock.between("own", own, rows.lower[chosen], rows.upper[chosen]))
        return Block(member, int(copies[member]), program, columns, by_column.take(columns))

    blocks, shared = [part(member) for member in np.unique(owner[owner != SHARED]).tolist()], part(SHARED)
    master = replace(shared.program, offset=whole.offset, scale=whole.scale)
    shared_links = Affine(shared.links.column, shared.links.row, shared.links.value, np.zeros(len(linking)))
    return Decomposition(master, shared.columns, linking, shared_links, *sides, blocks)


def _positions(owner: Ints, members: int) -> list[Ints]:
    """Those of each member, and last the shared ones."""
    owner = owner % (members + 1)
    return np.split(np.argsort(owner, kind="stable"), offsets(owner, members + 1)[1:-1])


def _bounded_by_links(
    whole: Program, links: Affine, low: Floats, high: Floats, copies: Floats
) -> tuple[Floats, Floats]:
    """Fill in the bounds that columns lack from the linking rows, as when one member takes all of a shared supply."""
    lower, upper, width = whole.lower, whole.upper, len(whole.cost)
    if np.isfinite(lower).all() and np.isfinite(upper).all():
        return lower, upper
    rows = Affine.stack([links - high, -links + low]).tidy()
    column, rises = rows.column, rows.value > 0
    with np.errstate(invalid="ignore"):
        room = -rows.range(lower, upper)[0][rows.row] * copies[column] / np.abs(rows.value)
        room = np.where(np.isnan(room), np.inf, np.maximum(room, 0))
        room = np.where(whole.integer[column], np.floor(room + 1e-6), room)
        most = lower + smallest(column[rises], room[rises], width, np.inf)
        least = upper - smallest(column[~rises], room[~rises], width, np.inf)
    # `fmax` and `fmin` pass over the NaN of a column with neither bound.
    least, most = np.fmax(lower, least), np.fmin(upper, most)
    return np.where(np.isinf(lower), least, lower), np.where(np.isinf(upper), most, upper)
