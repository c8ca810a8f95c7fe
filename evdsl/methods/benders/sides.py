"""A scenario's program with the first stage moved to the sides of its rows.

Rows whose other terms are proportional then become one, and a row with a single variable becomes a bound. That halves
a scenario with switches or products, and is the presolve that a solver can't do while it keeps its basis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, largest, mixed, total
from evdsl.ir.program import Program, RowBlock
from evdsl.methods.benders.stages import Recourse

# Of two sides that are equal at a point, the one that is tighter this far towards the middle gives the deeper cut.
_NUDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Ends:
    """The range of each column and then of each row. `setter` has the limit that set each end, or -1."""

    lower: Floats
    upper: Floats
    setter: Ints


@dataclass(frozen=True, eq=False)
class Sides:
    """`program` has only the scenario's own columns, and its bounds and sides are set for each first stage.

    The ends are numbered as one: the lower ones of the columns and rows, and then the negated upper ones. End k is the
    greatest of `fixed[k]` and of the `limits` whose `owner` is k, which are in terms of the links.
    """

    program: Program
    fixed: Floats
    limits: Affine
    owner: Ints
    middle: Floats

    @classmethod
    def of(cls, scenario: Recourse) -> Sides:
        whole, width = scenario.program, scenario.width
        rows = whole.all_rows()
        body = rows.left_side()
        own, linked = body.terms_where(body.column < width).tidy(), body.terms_where(body.column >= width)
        column, factor = own.leading()
        own = (own * (1 / factor)).tidy()

        several = np.flatnonzero(own.counts() > 1)
        _, firsts, merged = np.unique(_digests(own)[several], return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        column[several] = width + np.argsort(order)[merged]
        count = width + len(firsts)
        none = np.full(len(firsts), np.inf)

        moved = replace(linked, column=linked.column - width) * (-1 / np.abs(factor))
        turned = np.where(factor > 0, 0, count)
        limits = Affine.stack(
            [
                Affine.of_constants(np.concatenate([whole.lower[:width], -none, -whole.upper[:width], -none])),
                moved + rows.lower / np.abs(factor),
                -moved - rows.upper / np.abs(factor),
            ]
        )
        owner = np.concatenate([np.arange(2 * count), column + turned, column + count - turned])
        varies = limits.counts() > 0
        kept = np.flatnonzero(varies & np.isfinite(limits.constant))
        fixed = largest(owner[~varies], limits.constant[~varies], 2 * count)

        program = Program(whole.lower[:width], whole.upper[:width], np.zeros(width, bool), whole.cost[:width])
        program = program.with_rows(RowBlock.between("rows", own.take(several[firsts[order]]), -none, none))
        with np.errstate(invalid="ignore"):
            middle = (whole.lower[width:] + whole.upper[width:]) / 2
        return cls(program, fixed, limits.take(kept), owner[kept], middle)

    def at(self, links: Floats) -> Ends:
        nudged = links + _NUDGE * np.where(np.isfinite(self.middle), self.middle - links, 0)
        return self._ends(self.limits.at(links), self.limits.at(nudged))

    def loosest(self, lower: Floats, upper: Floats) -> Ends:
        """Ends that hold wherever the links are within these bounds."""
        least = self.limits.range(lower, upper)[0]
        return self._ends(least, least)

    def _ends(self, limits: Floats, nudged: Floats) -> Ends:
        ends, most, setter = self.fixed.copy(), self.fixed.copy(), np.full(len(self.fixed), -1)
        np.maximum.at(ends, self.owner, limits)
        np.maximum.at(most, self.owner, nudged)
        tightest = np.flatnonzero(nudged == most[self.owner])
        setter[self.owner[tightest]] = tightest
        lower, negated = ends.reshape(2, -1)
        return Ends(lower, -negated, setter)

    def slope(self, ends: Ends, duals: Floats) -> Floats:
        """The objective's slope in each link, from the reduced cost of each column and the dual of each row."""
        weight = np.zeros(len(self.limits) + 1)
        weight[ends.setter] = np.maximum(np.concatenate([duals, -duals]), 0)
        return total(self.limits.column, weight[self.limits.row] * self.limits.value, len(self.middle))


def _digests(rows: Affine) -> np.ndarray:
    assert rows.starts is not None
    terms = mixed(mixed(rows.column.astype(np.uint64)) ^ np.ascontiguousarray(rows.value).view(np.uint64))
    return np.add.reduceat(terms, rows.starts[:-1]) if len(rows) else terms
