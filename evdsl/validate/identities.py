"""Tests of the restating steps that leave a solver nothing to choose: shared products, ratios, quadratic forms, and
squares and reciprocals that became rotated cones.

Each claims that two formulas agree, so both are evaluated at sampled points, for all entries at once and without a
solver. The formulas use the results of other functions, so a point covers every column of the Problem.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evdsl.explain import meaning
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.atoms import Expression, Function, Inequality, Norm, Product, Quotient, Rotated
from evdsl.ir.problem import Reformulation, Rows
from evdsl.validate import sampling
from evdsl.validate.context import Context

# As many points as fit in this many numbers, within these limits.
_WORK = 3_000_000
_FEWEST_POINTS, _MOST_POINTS = 8, 128
# Relative to the size of the terms: a difference that rounding can make, and one that it can't.
_ROUNDING, _CLEAR = 1e-9, 1e-3
# The matrix of a quadratic form may miss convexity by rounding, which its squares leave out.
_ROUNDED_FORM = 1e-6


@dataclass(frozen=True)
class Comparison:
    """Per entry and point: whether the two formulas could be compared there, and whether they differ."""

    decided: Bools
    differ: Bools


def is_identity(record: Reformulation) -> bool:
    """Whether `Identities` is the test for this record."""
    return (
        record.substitute is not None
        or isinstance(record.before, Expression)
        or any(isinstance(piece.made, Rotated) for piece in record.pieces)
    )


class Identities:
    """Compares what a step made with what it replaced."""

    def __init__(self, context: Context) -> None:
        self.context = context

    @cached_property
    def points(self) -> Floats:
        """Sampled variables and binaries, the functions of those, and NaN in the other columns."""
        context = self.context
        problem = context.problem
        free = np.flatnonzero(problem.stated | problem.integer)
        lower, upper = sampling.bounds(problem, problem.box)
        count = int(np.clip(_WORK // problem.width, _FEWEST_POINTS, _MOST_POINTS))
        points = np.full((problem.width, count), np.nan)
        random = context.random("identities")
        points[free] = sampling.box_points(lower[free], upper[free], problem.integral[free], count, random)
        for atom in sorted(context.functions + context.restated_products, key=lambda atom: int(atom.result[0])):
            points[atom.result] = meaning.true_value(atom, points)
            if isinstance(atom, Norm):
                # At its true value, a reverse norm's row is always tight, and so would decide nothing.
                points[atom.result] *= random.uniform(0, 2, (len(atom), count))
        return points

    def compare(self, record: Reformulation) -> Comparison:
        atom = record.before
        if isinstance(atom, Expression):
            return self._expressions(record, atom)
        if record.substitute is not None:
            assert isinstance(atom, Product)
            miss = np.abs(meaning.values(record.substitute, self.points) - meaning.true_value(atom, self.points))
            size = self._size(atom) + meaning.sizes(record.substitute, self.points)
            return Comparison(~np.isnan(miss), miss > _ROUNDING * size)
        (cone,) = (piece.made for piece in record.pieces)
        assert isinstance(cone, Rotated)
        if isinstance(atom, Inequality):
            return self._row_and_cone(record, atom, cone)
        assert isinstance(atom, Function)
        return self._function_and_cone(record, atom, cone)

    def _size(self, atom: Function) -> Floats:
        first, second = (meaning.sizes(operand, self.points) for operand in atom.operands.values())
        return np.asarray(1 + first * second)

    def _inside(self, record: Reformulation, body: Affine) -> Bools:
        """Where an expression's columns are within the bounds that the step relied on."""
        lower, upper = sampling.bounds(self.context.problem, record.box)
        outside = ((self.points < lower[:, None]) | (self.points > upper[:, None])).astype(float)
        return np.asarray(meaning.sizes(body.terms, outside) == 0)

    def _expressions(self, record: Reformulation, written: Expression) -> Comparison:
        """A substitute must have the written value. A row that was multiplied through must have its sign."""
        true, size = meaning.values(written.body, self.points), meaning.sizes(written.body, self.points)
        if record.substitute is not None:
            miss = np.abs(meaning.values(record.substitute, self.points) - true)
            return Comparison(
                ~np.isnan(miss), miss > _ROUNDED_FORM * size + _ROUNDING * meaning.sizes(record.substitute, self.points)
            )
        found = np.full(true.shape, np.nan)
        for piece in record.pieces:
            assert isinstance(piece.made, Rows)
            found[piece.owner] = meaning.values(piece.made.body, self.points)
        decided = (np.abs(true) > _CLEAR * size) & ~np.isnan(found) & self._divisors_keep_their_signs(record, written)
        return Comparison(decided, decided & (found * true <= 0))

    def _divisors_keep_their_signs(self, record: Reformulation, ratio: Expression) -> Bools:
        inside = np.ones(self.points.shape, bool)
        for atom in self.context.functions:
            if isinstance(atom, Quotient):
                inside[atom.result] = self._inside(record, atom.divisor)
        return np.asarray(inside[ratio.body.leading()[0]])

    def _row_and_cone(self, record: Reformulation, row: Inequality, cone: Rotated) -> Comparison:
        """A point that clearly meets or breaks the row must do the same to the cone."""
        # The signs of two variable factors rest on the bounds, so such a cone claims nothing outside them.
        inside = self._inside(record, cone.first) & self._inside(record, cone.second)
        inside |= (cone.second.counts() == 0)[:, None]
        broken_by = meaning.values(row.body, self.points) / np.maximum(1, meaning.sizes(row.body, self.points))
        excess = meaning.excess(cone, self.points)
        decided = inside & (np.abs(broken_by) > _CLEAR) & ~np.isnan(excess)
        return Comparison(decided, decided & (excess * np.sign(broken_by) < -_ROUNDING))

    def _function_and_cone(self, record: Reformulation, atom: Function, cone: Rotated) -> Comparison:
        """The cone must refuse a result a step to the held side of its true value, and admit one to the other."""
        assert record.epigraph is not None
        true = meaning.true_value(atom, self.points)
        if isinstance(atom, Quotient):
            true[~self._inside(record, atom.divisor)] = np.nan
        step = _CLEAR * np.maximum(1, np.abs(true)) + _ROUNDING * self._size(atom)
        step *= np.where(record.epigraph, -1, 1)[:, None]
        moved = self.points.copy()
        moved[atom.result] = true + step
        admits_false = meaning.excess(cone, moved) < -_ROUNDING
        moved[atom.result] = true - step
        refuses_true = meaning.excess(cone, moved) > _ROUNDING
        return Comparison(~np.isnan(true), admits_false | refuses_true)
