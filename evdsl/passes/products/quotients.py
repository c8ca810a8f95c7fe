"""Products whose result has much tighter bounds than their continuous factor. Exact.

Before:  r = f(n) y,  f(n) = a + b n never 0,  n an integer with few values,  y a sum
After:   n = n_0 + sum z_k, z_1 >= z_2 >= ...;  y = r / f(n_0) + sum (1 / f(n_k) - 1 / f(n_k-1)) z_k r

A difference such as `u - v` has only the wide range that its terms give it, while the rows may pin r down.
Dividing by f puts the envelopes on r. For a binary n, they are then the convex hull.
"""

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools
from evdsl.ir.atoms import Product
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.products.spelling import Spelling
from evdsl.passes.rewrite import Rewrite, box_of

# Each step takes a binary, where binary digits would take only their logarithm.
_MOST_STEPS = 8
# Dividing must narrow the factor's range to this share at most, so that rounding alone never decides.
_NARROWED_TO = 0.99


def run(problem: Problem) -> Problem:
    box = box_of(problem)
    factors = (part for atom in problem.atoms if isinstance(atom, Product) for part in atom.operands.values())
    if all(len(factor.column) <= len(factor) for factor in factors):
        # No factor is a sum.
        return problem
    turned = {atom: _integer_first(problem, atom) for atom in problem.atoms if isinstance(atom, Product)}
    judged = {atom: _judge(problem, product) for atom, product in turned.items()}
    # One integer gets one kind of binaries, so a product that gains takes the others along.
    stepped = np.zeros(problem.width, bool)
    for product, (_, gains) in judged.items():
        stepped[turned[product].left.leading()[0][gains]] = True
    if not stepped.any():
        return problem
    draft = Draft(problem)
    steps = Spelling(draft, np.where(stepped, box.upper - box.lower, 0).astype(np.int64), "step")
    draft.atoms = []
    for atom in problem.atoms:
        if not isinstance(atom, Product):
            draft.atoms.append(atom)
            continue
        product = turned[atom]
        spelt = _is_one_integer(problem, product.left) & stepped[product.left.leading()[0]]
        divided = spelt & judged[atom][0]
        # With two integers, the other one may be the better to spell.
        multiplied = spelt & ~divided & ~product.right.only_uses(problem.integral)
        if not (divided | multiplied).all():
            draft.atoms.append(atom.take(np.flatnonzero(~(divided | multiplied))))
        if divided.any():
            _divide(draft, product.take(np.flatnonzero(divided)), steps)
        if multiplied.any():
            steps.multiply_out(product.take(np.flatnonzero(multiplied)))
    return find_monotonicity(propagate(draft.problem()))


def _integer_first(problem: Problem, atom: Product) -> Product:
    swap = len(atom) * ~_is_one_integer(problem, atom.left)
    own = np.arange(len(atom))
    if not swap.any():
        return atom
    factors = Affine.stack([atom.left, atom.right]).tidy()
    return Product(atom.origin, atom.result, factors.take(own + swap), factors.take(own + len(atom) - swap))


def _is_one_integer(problem: Problem, factor: Affine) -> Bools:
    return np.asarray((factor.counts() == 1) & problem.integral[factor.leading()[0]])


def _judge(problem: Problem, atom: Product) -> tuple[Bools, Bools]:
    """Which entries can be divided, and which of those would have their factor's range narrowed."""
    box = box_of(problem)
    with np.errstate(all="ignore"):
        spread = box.upper - box.lower
        least, most = atom.left.range(box.lower, box.upper)
        low, high = atom.right.range(box.lower, box.upper)
        steps = spread[atom.left.leading()[0]]
        able = _is_one_integer(problem, atom.left) & (steps >= 1) & (steps <= _MOST_STEPS) & (least * most > 0)
        able &= (atom.right.counts() > 1) & ~atom.right.only_uses(problem.integral) & np.isfinite(spread[atom.result])
        return able, able & (
            spread[atom.result] < _NARROWED_TO * (high - low) * np.minimum(np.abs(least), np.abs(most))
        )


def _divide(draft: Draft, atom: Product, steps: Spelling) -> None:
    rewrite = Rewrite(draft, atom, "quotient", restates=True)
    column, slope = atom.left.leading()
    start = atom.left.constant + slope * box_of(draft.base).lower[column]
    entry, place, step = steps.use(rewrite, column)
    before = start[entry] + slope[entry] * place
    result = Affine.of_columns(atom.result)
    parts = rewrite.columns("quotient", entry)
    rewrite.made(Product(atom.origin.take(entry), parts.column, step, result.take(entry)), entry)
    change = (parts * (1 / (before + slope[entry]) - 1 / before)).gathered(entry, len(atom))
    # In the product's own scale, so that a solver's tolerance means the same as before.
    top = np.maximum(np.abs(start), np.abs(start + slope * steps.counts[column]))
    rewrite.rows("quotients", (result * (1 / start) + change - atom.right) * top, "==")
    rewrite.finish()
