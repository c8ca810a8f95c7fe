"""A choice between two expressions, as in `if x >= 3 then a else b`. Exact.

Before:  r = a if z = 1, and b if z = 0
After:   r >= a - U (1 - z),  r >= b + L z     if the epigraph is needed
         r <= a - L (1 - z),  r <= b + U z     if the hypograph is needed

L and U are the least and the greatest value of a - b.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.atoms import Choice
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.missing_bounds import both_ends
from evdsl.passes.rewrite import Rewrite, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Choice, _lower)


def _lower(draft: Draft, atom: Choice) -> None:
    epigraph, hypograph = sides_of(draft.base, atom)
    low, high = both_ends(draft.base, atom.chosen.less(atom.otherwise), atom.origin, f"`{atom.origin.span.brief}`")
    rewrite = Rewrite(draft, atom, "choice")
    result, on, off = Affine.of_columns(atom.result), atom.switch, -atom.switch + 1
    for role, needed, sense, far, near in (
        ("at_least", epigraph, ">=", high, low),
        ("at_most", hypograph, "<=", low, high),
    ):
        rows = np.flatnonzero(needed)
        rewrite.rows(f"{role}_then", (result - atom.chosen + off * far).take(rows), sense, rows)
        rewrite.rows(f"{role}_else", (result - atom.otherwise - on * near).take(rows), sense, rows)
    rewrite.finish(epigraph, hypograph, L=low, U=high)
