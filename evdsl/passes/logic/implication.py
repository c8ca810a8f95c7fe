"""Switched rows. Exact.

Before:  body <= 0 wherever guard = 0, for a guard in {0, 1, 2, ...}
After:   body <= M * guard, with M the greatest value that body can take
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.atoms import Conditional
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.missing_bounds import greatest
from evdsl.passes.rewrite import Rewrite, rewrite_each


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Conditional, _big_m)


def _big_m(draft: Draft, atom: Conditional) -> None:
    # A row that can't be broken stays, with M = 0: it may be the very reason for the bounds that say so.
    big_m = np.maximum(greatest(draft.base, atom.body, atom.origin, f"switching `{atom.origin.span.brief}` off"), 0)
    rewrite = Rewrite(draft, atom, atom.written)
    excuse = atom.guard * -big_m
    rewrite.rows("", Affine.interleaved([atom.body, excuse], atom.body.constant + excuse.constant), "<=")
    rewrite.finish(M=big_m)
