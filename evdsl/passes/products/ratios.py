"""A ratio that is compared with data, as in `solar / total >= 30 %`, which is linear. Exact.

Before:  k (a / p) + c <= 0,  p > 0 by its bounds
After:   k a + c p <= 0

Where p < 0, both a and p change their signs. Equalities and `>=` go likewise.
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import flagged, positions_of
from evdsl.ir.atoms import Expression, Quotient
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.intervals import sign_of
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import Rewrite, box_of


def run(problem: Problem) -> Problem:
    atoms = [atom for atom in problem.atoms if isinstance(atom, Quotient)]
    if not atoms:
        return problem
    position = positions_of([atom.result for atom in atoms], problem.width)
    dividends, divisors = (
        Affine.stack([atom.operands[name] for atom in atoms]).tidy() for name in ("dividend", "divisor")
    )
    # The last entry is for the columns that are no quotient.
    signs = np.append(sign_of(divisors, box_of(problem)), 0)
    draft = Draft(problem)
    draft.rows = []
    for rows in problem.rows:
        column, weight = rows.body.leading()
        chosen = np.flatnonzero((rows.body.counts() == 1) & (signs[position[column]] != 0))
        if len(others := np.flatnonzero(~flagged(chosen, len(rows.body)))):
            kept = replace(rows, origin=rows.origin.take(others), body=rows.body.take(others))
            draft.rows.append(kept if len(chosen) else rows)
        if len(chosen):
            ratio, body = position[column[chosen]], rows.body.take(chosen)
            cleared = (dividends.take(ratio) * weight[chosen] + divisors.take(ratio) * body.constant) * signs[ratio]
            rewrite = Rewrite(draft, Expression(rows.origin.take(chosen), body), "ratio", restates=True)
            # The dual of this row is not the price of the constraint as it was written.
            rewrite.rows("ratio", cleared, rows.sense, priced=False)
            rewrite.finish()
    changed = len(draft.restatements) > len(problem.restatements)
    return find_monotonicity(propagate(draft.problem())) if changed else problem
