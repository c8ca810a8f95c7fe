"""Norms that are bounded from below or maximised, as in `norm(a, b) >= 5`, which is not convex. Exact.

Before:  r <= norm(e)
After:   r * r <= sum e_k * e_k,  whose products are then relaxed and refined like any others
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Ints
from evdsl.ir.atoms import Norm, Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import Rewrite, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    if not any(isinstance(atom, Norm) and sides_of(problem, atom)[1].any() for atom in problem.atoms):
        return problem
    return find_monotonicity(propagate(rewrite_each(problem, Norm, _add_hypograph)))


def _add_hypograph(draft: Draft, atom: Norm) -> None:
    draft.atoms.append(atom)
    reverse = atom.take(np.flatnonzero(sides_of(draft.base, atom)[1]))
    if len(reverse):
        rewrite = Rewrite(draft, reverse, "reverse_norm", restates=True)
        squares = _square(rewrite, reverse.entries, reverse.owner).gathered(reverse.owner, len(reverse))
        result_squared = _square(rewrite, Affine.of_columns(reverse.result), np.arange(len(reverse)))
        rewrite.rows("norm", result_squared - squares, "<=")
        rewrite.finish(epigraph=False)


def _square(rewrite: Rewrite, base: Affine, owner: Ints) -> Affine:
    """Each entry's square: a new product, or a number where the entry has no variable."""
    varying = np.flatnonzero(base.counts() > 0)
    result = rewrite.columns("square", owner[varying])
    origin = rewrite.atom.origin.take(owner[varying])
    rewrite.made(Product(origin, result.column, base.take(varying), base.take(varying)), owner[varying])
    return result.gathered(varying, len(base)) + np.where(base.counts() > 0, 0, base.constant**2)
