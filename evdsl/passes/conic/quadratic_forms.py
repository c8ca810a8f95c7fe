"""Convex quadratic forms with cross terms, as sums of squares, which `squares` then makes one cone. Exact.

Before:  sum q_ij x_i x_j,  with Q positive semidefinite, in an objective or wherever else the use is convex
After:   sum (b_k . x)^2,   with Q = B'B

The products in one expression fall into forms that share no variable, and each form is judged by itself. In an
objective, one new variable that is at least their sum takes the place of the squares.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, distinct, flagged, positions_of
from evdsl.ir.atoms import Atom, Conditional, Expression, Maximum, Origin, Product, TailMean
from evdsl.ir.draft import Draft
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Goal, Problem
from evdsl.passes.bounds.intervals import as_square
from evdsl.passes.bounds.propagation import propagate
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import Rewrite, box_of, sides_of

if TYPE_CHECKING:
    from evdsl.passes.conic.factorisation import Squares

# An expression that would take more monomials than this to multiply out is left as it is.
_MOST_MONOMIALS = 30_000_000


def run(problem: Problem) -> Problem:
    products = [atom for atom in problem.atoms if isinstance(atom, Product)]
    crossed = [_is_cross_term(problem, atom) for atom in products]
    if not any(one.any() for one in crossed) or not any(map(_has_square_term, products)):
        return problem
    forms = _Forms(problem, products, np.concatenate(crossed))
    draft = forms.draft
    draft.atoms = []
    for atom in problem.atoms:
        restated = forms.in_atom(atom)
        draft.atoms.append(restated)
    for position, rows in enumerate(problem.rows):
        if rows.sense != "==" and (body := forms.restated(rows.body, rows.signs[0], rows.origin)) is not rows.body:
            draft.rows[position] = replace(rows, body=body)
    goals = tuple(map(forms.in_goal, problem.goals))
    if len(draft.restatements) == len(problem.restatements):
        return problem
    return find_monotonicity(propagate(replace(draft.problem(), goals=goals)))


def _is_cross_term(problem: Problem, atom: Product) -> Bools:
    """The products that have no exact form of their own, as a square and one with a bounded integer do."""
    box = box_of(problem)
    bounded = problem.integral & np.isfinite(box.lower) & np.isfinite(box.upper)
    crossed = ~atom.left.only_uses(bounded) & ~atom.right.only_uses(bounded)
    return crossed & ~flagged(as_square(atom)[0], len(atom)) if crossed.any() else crossed


def _has_square_term(atom: Product) -> bool:
    """Whether some variable is in both factors. Without that, no form is convex."""
    left, right = atom.left.tidy(), atom.right.tidy()
    return bool((Keys.of(left.row, left.column).find(Keys.of(right.row, right.column)) >= 0).any())


class _Forms:
    """Every product by its result column, and the draft that the squares go into."""

    def __init__(self, problem: Problem, products: list[Product], crossed: Bools) -> None:
        self.problem = problem
        self.draft = Draft(problem)
        self.products = products
        self.position = positions_of([atom.result for atom in products], problem.width)
        # The last entry is for the columns that are no product.
        self.crossed = np.append(crossed, False)
        self.left = Affine.stack([atom.left for atom in products]).tidy()
        self.right = Affine.stack([atom.right for atom in products]).tidy()

    def in_atom(self, atom: Atom) -> Atom:
        if isinstance(atom, Conditional):
            return replace(atom, body=self.restated(atom.body, 1, atom.origin))
        if isinstance(atom, Maximum | TailMean):
            epigraph, hypograph = sides_of(self.problem, atom)
            sign = (epigraph.astype(float) - hypograph)[atom.owner]
            return replace(atom, entries=self.restated(atom.entries, sign, atom.origin.take(atom.owner)))
        return atom

    def in_goal(self, goal: Goal) -> Goal:
        columns = goal.body.column[self.crossed[self.position[goal.body.column]]]
        if not len(columns):
            return goal
        # A goal has no statement of its own, so its first cross term names what is made for it.
        first = next(atom for atom in self.products if (atom.result == columns[0]).any())
        origin = first.origin.take(np.flatnonzero(first.result == columns[0]))
        first_new = self.draft.width
        body = self.restated(goal.body, 1, origin)
        convex = (body.column >= first_new) & (body.value > 0)
        if not convex.any():
            return goal
        cap = Affine.of_columns(self.draft.add_columns(f"{origin.statement}.form", origin, lower=0).ids)
        self.draft.add_rows(f"{origin.statement}.form", origin, body.terms_where(convex).terms - cap, "<=")
        return replace(goal, body=(body.terms_where(~convex) + cap).tidy())

    def restated(self, body: Affine, sign: Floats | int, origin: Origin) -> Affine:
        """`body` with its forms as squares, where they are convex once each entry is multiplied by its `sign`."""
        tidy, signs = body.tidy(), np.broadcast_to(sign, len(body))
        product = self.position[tidy.column]
        wanted = flagged(tidy.row[self.crossed[product]], len(body)) & (signs != 0)
        terms = np.flatnonzero((product >= 0) & wanted[tidy.row])
        if not len(terms):
            return body
        entry = tidy.row[terms]
        left, right = (
            self.left.take(product[terms]) * (tidy.value[terms] * signs[entry]),
            self.right.take(product[terms]),
        )
        if left.counts() @ right.counts() > _MOST_MONOMIALS:
            return body
        from evdsl.passes.conic.factorisation import Squares

        squares = Squares.of(entry, left, right, self.crossed[product[terms]])
        if not squares.replaces.any():
            return body
        self._require_bounds(squares, origin)
        old = flagged(terms[squares.replaces], len(tidy.row))
        changed = distinct(entry[squares.replaces])
        owner = np.searchsorted(changed, squares.entry)
        before = Expression(origin.take(changed), tidy.terms_where(old).terms.take(changed))
        rewrite = Rewrite(self.draft, before, "quadratic_form", restates=True)
        results = rewrite.columns("square", owner)
        rewrite.made(Product(before.origin.take(owner), results.column, squares.bases, squares.bases), owner)
        after = (results * squares.signs).gathered(owner, len(changed)) + squares.rest(len(body)).take(changed)
        rewrite.substitutes(after := (after * signs[changed]).tidy())
        rewrite.finish()
        return (tidy.terms_where(~old) + after.gathered(changed, len(body))).tidy()

    def _require_bounds(self, squares: Squares, origin: Origin) -> None:
        """What keeps a form from being convex stays a product, which needs bounds. Say why, as it may be a surprise."""
        box = box_of(self.problem)
        low, high = squares.bases.range(box.lower, box.upper)
        if len(unbounded := np.flatnonzero((squares.signs < 0) & np.isinf(high - low))):
            where = origin.labels.where(int(squares.entry[unbounded[0]]))
            message = f"the quadratic form in `{origin.statement}` is not quite convex, so its variables need bounds"
            hint = "if its matrix is a rounded covariance, give it more digits or add a little to its diagonal"
            raise SpecError(message + where, origin.span, hint)
