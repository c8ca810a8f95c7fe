"""Integer columns written in binaries, once for all the products that they are factors of.

In digits:  n = a + sum 2^k z_k
In steps:   n = a + sum z_k,  z_1 >= z_2 >= ...
"""

from typing import Literal

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Ints, offsets, runs
from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Rows
from evdsl.passes.rewrite import Rewrite, box_of


class Spelling:
    """Adds `counts[c]` binaries for each column c to a draft, with the rows that tie them to it."""

    def __init__(self, draft: Draft, counts: Ints, role: Literal["digit", "step"]) -> None:
        problem = draft.base
        owner, place = runs(np.zeros(problem.width, np.int64), counts)
        starts = offsets(owner, problem.width)
        worth = 2.0**place if role == "digit" else np.ones(len(place))
        self.counts, self._draft, self._base = counts, draft, 2.0 if role == "digit" else 1.0
        self._first = draft.width + starts
        # Each new family of rows, with the column that each of its rows is about.
        self._rows: list[tuple[Rows, Ints]] = []
        for family in problem.columns:
            if not len(entries := np.flatnonzero(counts[family.place])):
                continue
            columns = family.start + entries
            ours = np.arange(starts[family.start], starts[family.start + len(family)])
            origin = family.origin.take(owner[ours] - family.start)
            binaries = Affine.of_columns(draft.add_columns(f"{family.name}.{role}", origin, 0, 1, integer=True).ids)
            spelt = (binaries * worth[ours]).gathered(np.searchsorted(columns, owner[ours]), len(entries))
            body = Affine.of_columns(columns) - box_of(problem).lower[columns] - spelt
            sums, _ = draft.add_rows(f"{family.name}.{role}s", family.origin.take(entries), body, "==")
            self._rows.append((sums, columns))
            if role == "step":
                later = np.flatnonzero(place[ours])
                rise = binaries.take(later) - binaries.take(later - 1)
                order, _ = draft.add_rows(f"{family.name}.order", origin.take(later), rise, "<=")
                self._rows.append((order, owner[ours][later]))

    def use(self, rewrite: Rewrite, column: Ints) -> tuple[Ints, Ints, Affine]:
        """Record that each entry of a rewrite uses the binaries of its `column`. Gives (entry, k, z_k) for each."""
        for rows, about in self._rows:
            rewrite.shares(rows, about, column)
        entry, place = runs(np.zeros(len(column), np.int64), self.counts[column])
        return entry, place, Affine.of_columns(self._first[column[entry]] + place)

    def multiply_out(self, atom: Product) -> None:
        """Restate products whose left factor is one of the spelt columns as sums of products with its binaries."""
        problem = self._draft.base
        rewrite = Rewrite(self._draft, atom, "digits", restates=True)
        column, slope = atom.left.leading()
        entry, place, binary = self.use(rewrite, column)
        parts = rewrite.columns("part", entry, integral=atom.right.is_integral(problem.integral)[entry])
        rewrite.made(Product(atom.origin.take(entry), parts.column, binary, atom.right.take(entry)), entry)
        least = atom.left.constant + slope * box_of(problem).lower[column]
        summed = (parts * (slope[entry] * self._base**place)).gathered(entry, len(atom)) + atom.right * least
        rewrite.rows("parts", Affine.of_columns(atom.result) - summed, "==")
        rewrite.finish()
