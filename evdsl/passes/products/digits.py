"""One set of binary digits for an integer that is a factor of several products. Exact.

Before:  w_j = n y_j for several j,  n an integer in [a, b]
After:   n = a + sum 2^k z_k, once;  w_j = a y_j + sum 2^k w_jk, with each w_jk = z_k y_j a product with a binary
"""

import numpy as np

from evdsl.ir.arrays import NO_INTS
from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.products.spelling import Spelling
from evdsl.passes.rewrite import box_of


def run(problem: Problem) -> Problem:
    box = box_of(problem)
    products = [atom for atom in problem.atoms if isinstance(atom, Product)]
    # Binaries need no digits.
    if not any((box.upper[atom.left.column] - box.lower[atom.left.column] > 1).any() for atom in products):
        return problem
    factors = np.concatenate([NO_INTS, *(atom.left.leading()[0][atom.left.counts() == 1] for atom in products)])
    spread = box.upper - box.lower
    shared = problem.integral & (np.bincount(factors, minlength=problem.width) > 1) & (spread > 1) & np.isfinite(spread)
    if not shared.any():
        return problem
    draft = Draft(problem)
    digits = Spelling(draft, np.where(shared, np.frexp(np.where(shared, spread, 0))[1], 0), "digit")
    draft.atoms = []
    for atom in problem.atoms:
        if not isinstance(atom, Product):
            draft.atoms.append(atom)
            continue
        split = (atom.left.counts() == 1) & shared[atom.left.leading()[0]]
        if not split.all():
            draft.atoms.append(atom.take(np.flatnonzero(~split)))
        if split.any():
            digits.multiply_out(atom.take(np.flatnonzero(split)))
    return find_monotonicity(propagate(draft.problem()))
