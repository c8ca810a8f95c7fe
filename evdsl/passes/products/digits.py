"""One set of binary digits for an integer that is a factor of several products. Exact.

Before:  w_j = n y_j for several j,  n an integer in [a, b]
After:   n = a + sum 2^k z_k, once;  w_j = a y_j + sum 2^k w_jk, with each w_jk = z_k y_j a product with a binary
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, offsets, runs
from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import box_of


def run(problem: Problem) -> Problem:
    box, products = box_of(problem), [atom for atom in problem.atoms if isinstance(atom, Product)]
    factors = np.concatenate([NO_INTS, *(atom.left.leading()[0][atom.left.counts() == 1] for atom in products)])
    width = box.upper - box.lower
    shared = problem.integral & (np.bincount(factors, minlength=problem.width) > 1) & (width > 1) & np.isfinite(width)
    if not shared.any():
        return problem
    draft = Draft(problem)
    owner, place = runs(np.zeros(problem.width, np.int64), np.where(shared, np.frexp(np.where(shared, width, 0))[1], 0))
    starts, worth, first_digit = offsets(owner, problem.width), 2.0**place, draft.width
    for family in problem.columns:
        if len(rows := np.flatnonzero(shared[family.place])):
            ours = np.arange(starts[family.start], starts[family.start + len(family)])
            origin, columns = family.origin.take(owner[ours] - family.start), family.start + rows
            digits = Affine.of_columns(draft.add_columns(f"{family.name}.digit", origin, 0, 1, integer=True).ids)
            spelt = (digits * worth[ours]).gathered(np.searchsorted(columns, owner[ours]), len(rows))
            draft.add_rows(
                f"{family.name}.digits",
                family.origin.take(rows),
                Affine.of_columns(columns) - box.lower[columns] - spelt,
                "==",
            )

    draft.atoms = []
    for atom in problem.atoms:
        split = (
            (atom.left.counts() == 1) & shared[atom.left.leading()[0]]
            if isinstance(atom, Product)
            else np.zeros(len(atom), bool)
        )
        if not split.all():
            draft.atoms.append(atom.take(np.flatnonzero(~split)))
        if split.any() and isinstance(atom, Product):
            atom = atom.take(np.flatnonzero(split))
            column, name = atom.left.leading()[0], f"{atom.origin.statement}.part"
            entry, digit = runs(starts[column], np.diff(starts)[column])
            integral = atom.right.is_integral(problem.integral)[entry]
            parts = draft.add_columns(name, atom.origin.take(entry), integral=integral).ids
            draft.atoms.append(
                Product(atom.origin.take(entry), parts, Affine.of_columns(first_digit + digit), atom.right.take(entry))
            )
            summed = (Affine.of_columns(parts) * worth[digit]).gathered(entry, len(atom)) + atom.right * box.lower[
                column
            ]
            draft.add_rows(f"{name}s", atom.origin, Affine.of_columns(atom.result) - summed, "==")
    return find_monotonicity(propagate(draft.problem()))
