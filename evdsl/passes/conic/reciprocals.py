"""Data divided by a variable, where the use is convex, as in a minimised `energy / power`. Exact.

Before:  r = c / p,  with c > 0 and p >= 0 by its bounds, where only the epigraph r >= c / p is needed
After:   c <= r p,  a rotated cone, which itself keeps p above 0

Other signs of c and p go likewise.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import flagged
from evdsl.ir.atoms import Quotient, Rotated
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Quotient, _as_cone)


def _as_cone(draft: Draft, atom: Quotient) -> None:
    box = box_of(draft.base)
    epigraph, hypograph = sides_of(draft.base, atom)
    low, high = atom.divisor.range(box.lower, box.upper)
    divisor_sign = np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))
    sign = np.sign(atom.dividend.constant) * divisor_sign * (atom.dividend.counts() == 0)
    rows = np.flatnonzero(((sign > 0) & ~hypograph) | ((sign < 0) & ~epigraph))
    if len(rows):
        convex = atom.take(rows)
        root = Affine.of_constants(np.sqrt(np.abs(convex.dividend.constant)))
        factors = Affine.of_columns(convex.result) * sign[rows], convex.divisor * divisor_sign[rows]
        rewrite = Rewrite(draft, convex, "reciprocal", restates=True)
        rewrite.made(Rotated(convex.origin, root, np.arange(len(rows)), *factors))
        rewrite.finish(epigraph=sign[rows] > 0, hypograph=sign[rows] < 0)
    if len(rows) < len(atom):
        draft.atoms.append(atom.take(np.flatnonzero(~flagged(rows, len(atom)))))
