"""Convex uses of squares, found before any product is relaxed. Exact.

Before:  sum c_k a_k^2 + d <= u v,  with c > 0, d >= 0 and u, v >= 0 by their bounds
         sum c_k a_k^2 <= e
         r = a^2, where only the epigraph r >= a^2 is needed
After:   a rotated cone each: on (u, v), (e, 1) and (r, 1)
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, Bools, Floats, Ints, flagged, total
from evdsl.ir.atoms import Inequality, Product, Rotated
from evdsl.ir.draft import Draft
from evdsl.ir.magnitudes import unit_for
from evdsl.ir.problem import Problem, Rows
from evdsl.passes.bounds.intervals import as_square
from evdsl.passes.monotonicity import find_monotonicity
from evdsl.passes.rewrite import Rewrite, box_of, rewrite_each, sides_of


def run(problem: Problem) -> Problem:
    if not any(isinstance(atom, Product) and len(as_square(atom)[0]) for atom in problem.atoms):
        return problem
    products = _Products(problem)
    if not products.factor.any():
        return problem
    draft = Draft(problem)
    draft.rows = [kept for rows in problem.rows if len((kept := _cone_rows(draft, rows, products)).body)]
    return find_monotonicity(rewrite_each(find_monotonicity(draft.problem()), Product, _lone_squares))


def _convex_squares(problem: Problem, atom: Product) -> tuple[Ints, Affine, Floats, Floats]:
    """Like `as_square`, less the squares of binaries, which are linear."""
    rows, base, factor, shift = as_square(atom)
    column, _ = base.leading()
    binary = (
        (base.counts() == 1) & problem.integral[column] & (problem.lower[column] >= 0) & (problem.upper[column] <= 1)
    )
    kept = np.flatnonzero(~binary)
    return rows[kept], base.take(kept), factor[kept], shift[kept]


class _Products:
    """Every product, by its result column: `factor * left * right + shift` if a square, else `left * right`."""

    def __init__(self, problem: Problem) -> None:
        atoms = [atom for atom in problem.atoms if isinstance(atom, Product)]
        self.position = np.full(problem.width, -1)
        self.factor = np.zeros(problem.width)
        self.shift = np.zeros(problem.width)
        squares = [_convex_squares(problem, atom) for atom in atoms]
        for atom, (rows, _, factor, shift) in zip(atoms, squares):
            self.factor[atom.result[rows]] = factor
            self.shift[atom.result[rows]] = shift
        if self.factor.any():
            bases = [base for _, base, _, _ in squares]
            results = [atom.result for atom in atoms] + [atom.result[rows] for atom, (rows, *_) in zip(atoms, squares)]
            # A square is listed twice, and its later form counts.
            self.position[np.concatenate(results)] = np.arange(sum(map(len, results)))
            self.left = Affine.stack([atom.left for atom in atoms] + bases).tidy()
            self.right = Affine.stack([atom.right for atom in atoms] + bases).tidy()


def _cone_rows(draft: Draft, rows: Rows, products: _Products) -> Rows:
    """Turn the rows that are cones into atoms, and give back the others."""
    body = rows.body if rows.sense == "<=" else -rows.body
    weight = body.value * products.factor[body.column]
    convex = weight > 0
    size = len(body)
    if rows.sense == "==" or not convex.any():
        return rows
    has_square = flagged(body.row[convex], size)
    rest = body.terms_where(~convex).tidy() + total(
        body.row[convex], (body.value * products.shift[body.column])[convex], size
    )
    column, coefficient = rest.leading()
    constant = rest.constant + coefficient * products.shift[column]

    paired = np.flatnonzero(has_square & (rest.counts() == 1) & (products.position[column] >= 0) & (constant >= 0))
    scale = -coefficient[paired] * np.where(products.factor[column[paired]] != 0, products.factor[column[paired]], 1)
    first = products.left.take(products.position[column[paired]]) * (np.sign(scale) * np.sqrt(np.abs(scale)))
    second = products.right.take(products.position[column[paired]]) * np.sqrt(np.abs(scale))
    sign = _common_sign(draft.base, first, second)
    signed = np.flatnonzero(sign)
    paired = paired[signed]

    def add(chosen: Ints, first: Affine, second: Affine, spare: Floats) -> None:
        if len(chosen):
            terms = np.flatnonzero(convex & flagged(chosen, size)[body.row])
            entries = products.left.take(products.position[body.column[terms]]) * np.sqrt(weight[terms])
            entries = Affine.stack([entries, Affine.of_constants(np.sqrt(spare[spare > 0]))])
            owner = np.concatenate([np.searchsorted(chosen, body.row[terms]), np.flatnonzero(spare > 0)])
            order = np.argsort(owner, kind="stable")
            origin = rows.origin.take(chosen)
            rewrite = Rewrite(draft, Inequality(origin, body.take(chosen)), "square", restates=True)
            rewrite.made(Rotated(origin, entries.take(order), owner[order], first.tidy(), second.tidy()))
            rewrite.finish()

    add(paired, (first * sign).take(signed), (second * sign).take(signed), constant[paired])
    capped = np.flatnonzero(has_square & ~flagged(paired, size))
    add(capped, *_balanced(-rest.take(capped)), NO_FLOATS)
    others = np.flatnonzero(~has_square)
    return replace(rows, origin=rows.origin.take(others), body=rows.body.take(others))


def _common_sign(problem: Problem, first: Affine, second: Affine) -> Floats:
    """1 or -1 where `first * second >= 0` leaves both factors that sign, else 0."""
    box = box_of(problem)
    (low, high), (other_low, other_high) = first.range(box.lower, box.upper), second.range(box.lower, box.upper)
    positive: Bools = ((low >= 0) & (other_low >= 0)) | (low > 0) | (other_low > 0)
    negative: Bools = ((high <= 0) & (other_high <= 0)) | (high < 0) | (other_high < 0)
    return np.where(positive, 1.0, np.where(negative, -1.0, 0.0))


def _balanced(cap: Affine) -> tuple[Affine, Affine]:
    """Two factors of a cap: equal where it is a constant, and otherwise the cap and 1.

    The cone holds their sum and difference. A constant far from 1 would lose its digits there, so it is shared out.
    """
    root = np.sqrt(np.abs(cap.constant))
    root = np.where((cap.counts() == 0) & (cap.constant > 0), root, unit_for(root))
    return cap * (1 / root), Affine.of_constants(root)


def _lone_squares(draft: Draft, atom: Product) -> None:
    """Turn each remaining square whose use is convex into a cone of its own."""
    epigraph, hypograph = sides_of(draft.base, atom)
    rows, base, factor, shift = _convex_squares(draft.base, atom)
    convex = np.flatnonzero(~np.where(factor > 0, hypograph[rows], epigraph[rows]))
    rows = rows[convex]
    if len(rows):
        cap = (Affine.of_columns(atom.result[rows]) - shift[convex]) * (1 / factor[convex])
        rewrite = Rewrite(draft, atom.take(rows), "square", restates=True)
        rewrite.made(Rotated(rewrite.atom.origin, base.take(convex), np.arange(len(rows)), *_balanced(cap)))
        rewrite.finish(epigraph=factor[convex] > 0, hypograph=factor[convex] < 0)
    if len(rows) < len(atom):
        draft.atoms.append(atom.take(np.flatnonzero(~flagged(rows, len(atom)))))
