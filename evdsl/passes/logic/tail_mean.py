"""`cvar`, by Rockafellar and Uryasev's linear form. Exact where it is minimised or bounded from above.

Before:  r = the mean of the largest 1 - a of the e_s, whose weights are w_s
After:   r >= t + sum w_s u_s / (1 - a),  u_s >= e_s - t,  u_s >= 0
"""

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.atoms import TailMean
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.rewrite import Rewrite, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, TailMean, _lower)


def _lower(draft: Draft, atom: TailMean) -> None:
    if sides_of(draft.base, atom)[1].any():
        hint = "to guard against low values of a gain g, use `-cvar(level, -g for ...)`, the mean of the smallest"
        raise SpecError(
            "`cvar` can only be minimised or bounded from above, but here it gains by rising", atom.origin.span, hint
        )
    rewrite = Rewrite(draft, atom, "cvar")
    owner = atom.owner
    threshold = rewrite.columns("threshold")
    excess = rewrite.columns("excess", owner, lower=0)
    rewrite.rows("beyond", excess - atom.entries + threshold.take(owner), ">=", owner)
    tail = (excess * (atom.weights / (1 - atom.level[owner]))).gathered(owner, len(atom))
    rewrite.rows("tail", Affine.of_columns(atom.result) - threshold - tail, ">=")
    rewrite.finish(hypograph=False)
