"""Products of continuous factors. A relaxation: the atom stays in the Problem, for refinement to close the gap.

Before:  w = x y,  x in [a, b],  y in [c, d]
After:   w >= c x + a y - a c,  w >= d x + b y - b d,  w <= c x + b y - b c,  w <= d x + a y - a d
"""

from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.products.envelope import add_envelope
from evdsl.passes.rewrite import Rewrite, rewrite_each


def run(problem: Problem) -> Problem:
    return rewrite_each(problem, Product, _relax)


def _relax(draft: Draft, atom: Product) -> None:
    add_envelope(Rewrite(draft, atom, "mccormick", "relaxation"), atom)
    draft.atoms.append(atom)
