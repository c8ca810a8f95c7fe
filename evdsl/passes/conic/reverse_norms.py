"""Norms that are pushed upwards, as in `norm(a, b) >= 5`, which is not convex. Exact; its products are refined.

Before:  r <= norm(e)
After:   r * r <= sum e_k * e_k
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.atoms import Norm, Origin, Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    if not any(isinstance(atom, Norm) and sides_of(problem, atom)[1].any() for atom in problem.atoms):
        return problem
    return find_monotonicity(propagate(rewrite_each(problem, Norm, _hold_down)))


def _hold_down(draft: Draft, atom: Norm) -> None:
    draft.atoms.append(atom)
    pushed = atom.take(np.flatnonzero(sides_of(draft.base, atom)[1]))
    if len(pushed):
        origin = pushed.origin
        squares = _square(draft, origin.take(pushed.owner), pushed.entries).gathered(pushed.owner, len(pushed))
        draft.add_rows(
            f"{origin.statement}.norm", origin, _square(draft, origin, Affine.of_columns(pushed.result)) - squares, "<="
        )


def _square(draft: Draft, origin: Origin, base: Affine) -> Affine:
    varying = np.flatnonzero(base.counts() > 0)
    result = draft.add_columns(f"{origin.statement}.square", origin.take(varying)).ids
    draft.atoms.append(Product(origin.take(varying), result, base.take(varying), base.take(varying)))
    return Affine.of_columns(result).gathered(varying, len(base)) + np.where(base.counts() > 0, 0, base.constant**2)
