"""Norms and rotated cones, as the second-order cones that backends take. Exact.

Before:  r = norm(e)                             sum e_k^2 <= u v,  u, v >= 0
After:   norm(e) <= r                            norm(u - v, 2 e) <= u + v

That is a norm's epigraph. Where its hypograph is needed too, `reverse_norms` has added it.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.atoms import Norm, Rotated
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.rewrite import Rewrite, rewrite_each


def run(problem: Problem) -> Problem:
    return rewrite_each(rewrite_each(problem, Norm, _norm), Rotated, _rotated)


def _norm(draft: Draft, atom: Norm) -> None:
    rewrite = Rewrite(draft, atom, "norm")
    rewrite.cones(Affine.of_columns(atom.result), atom.entries, atom.owner)
    rewrite.finish(hypograph=False)


def _rotated(draft: Draft, atom: Rotated) -> None:
    rewrite = Rewrite(draft, atom, "cone")
    difference = (atom.first - atom.second).tidy()
    uneven = np.flatnonzero((difference.counts() > 0) | (difference.constant != 0))
    body = Affine.stack([difference.take(uneven) * 0.5, atom.entries])
    rewrite.cones((atom.first + atom.second) * 0.5, body, np.concatenate([uneven, atom.owner]))
    rewrite.finish()
