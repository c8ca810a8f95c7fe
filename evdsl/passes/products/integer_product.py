"""Products with a binary or bounded integer factor. Exact.

Before:  w = n y,  n an integer in [a, b],  y in [L, U]
After:   if b - a <= 1, the McCormick envelope, which is exact when n is at either end;
         otherwise n = a + sum 2^k z_k and w = a y + sum 2^k w_k, with that envelope for each w_k = z_k y
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, runs
from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.products.envelope import add_envelope, envelope, factor_ranges
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each


def run(problem: Problem) -> Problem:
    return rewrite_each(keep_factors_in_range(problem), Product, _lower)


def keep_factors_in_range(problem: Problem) -> Problem:
    """An envelope holds only inside its box, so the box becomes the factors' own bounds."""
    is_factor = np.zeros(problem.width, bool)
    for atom in problem.atoms:
        if isinstance(atom, Product):
            is_factor[atom.left.column] = is_factor[atom.right.column] = True
    if not is_factor.any():
        return problem
    box = box_of(problem)

    def narrowed(own: Floats, derived: Floats, place: slice) -> Floats:
        if is_factor[place].all():
            return derived[place]
        return np.where(is_factor[place], derived[place], own) if is_factor[place].any() else own

    columns = (
        replace(f, lower=narrowed(f.lower, box.lower, f.place), upper=narrowed(f.upper, box.upper, f.place))
        for f in problem.columns
    )
    return replace(problem, columns=tuple(columns))


def _lower(draft: Draft, atom: Product) -> None:
    problem = draft.base
    box = box_of(draft.base)
    column, _ = atom.left.leading()
    integer = (atom.left.counts() == 1) & problem.integral[column]
    two_valued = box.upper[column] - box.lower[column] <= 1
    if not integer.all():
        draft.atoms.append(atom.take(np.flatnonzero(~integer)))
    for chosen, lower in ((integer & two_valued, _binary), (integer & ~two_valued, _integer)):
        if chosen.any():
            lower(draft, atom.take(np.flatnonzero(chosen)))


def _binary(draft: Draft, atom: Product) -> None:
    add_envelope(Rewrite(draft, atom, "binary_product"), atom)


def _integer(draft: Draft, atom: Product) -> None:
    rewrite = Rewrite(draft, atom, "integer_product")
    ends = factor_ranges(draft.base, atom)
    size = len(atom)
    low = ends["left_low"]
    owner, place = runs(np.zeros(size, np.int64), np.frexp(ends["left_high"] - low)[1])
    digits = rewrite.binaries("digit", owner)
    parts = rewrite.columns("part", owner)
    worth = 2.0**place
    rewrite.rows("digits", atom.left - low - (digits * worth).gathered(owner, size), "==")
    rewrite.rows(
        "parts", Affine.of_columns(atom.result) - atom.right * low - (parts * worth).gathered(owner, size), "=="
    )
    ranges = (np.zeros(len(owner)), np.ones(len(owner))), (ends["right_low"][owner], ends["right_high"][owner])
    for role, body, sense in envelope(parts, digits, atom.right.take(owner), *ranges):
        rewrite.rows(role, body, sense, owner)
    rewrite.finish(True, True, **ends)
