"""A quotient by a variable, as a product. Exact, though the product may then be relaxed and refined.

Before:  r = a / p,  p > 0 by its bounds
After:   r p >= a     if the epigraph is needed
         r p <= a     if the hypograph is needed

Where p < 0, both a and p change their signs.
"""

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.atoms import Product, Quotient
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.intervals import sign_of
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    restated = rewrite_each(problem, Quotient, _multiply)
    return problem if restated is problem else find_monotonicity(propagate(restated))


def _multiply(draft: Draft, atom: Quotient) -> None:
    box = box_of(draft.base)
    sign = sign_of(atom.divisor, box)
    if not sign.all():
        where = atom.origin.labels.where(int(np.argmax(sign == 0)))
        message = f"`{atom.origin.span.brief}` may divide by zero, as nothing keeps its divisor away from 0{where}"
        hint = "give the divisor a positive lower bound, in a declaration or a constraint; or multiply both sides by it"
        raise SpecError(message, atom.origin.span, hint)
    epigraph, hypograph = sides_of(draft.base, atom)
    rewrite = Rewrite(draft, atom, "division", restates=True)
    product = rewrite.columns("dividend")
    rewrite.made(Product(atom.origin, product.column, Affine.of_columns(atom.result), atom.divisor * sign))
    excess = product - atom.dividend * sign
    for sense, needed in (("==", epigraph & hypograph), (">=", ~hypograph), ("<=", ~epigraph)):
        rewrite.rows("division", excess.take(np.flatnonzero(needed)), sense, np.flatnonzero(needed))
    rewrite.finish(epigraph, hypograph)
