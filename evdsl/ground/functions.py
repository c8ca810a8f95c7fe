"""Nonlinear functions of affine vectors: each gets result columns, and an atom that says what they are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import random_terms
from evdsl.ground.curves import Curve
from evdsl.ground.frame import Frame
from evdsl.ground.random_terms import RandomValues
from evdsl.ground.statistics import tail_mean
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, distinct, flagged, largest, total
from evdsl.ir.atoms import Choice, Maximum, Norm, Origin, Piecewise, Product, Quotient, TailMean, Threshold
from evdsl.ir.draft import Draft, require_finite
from evdsl.ir.expressions import Apply, Expr


class Functions:
    """Adds functions to a draft, and gives back their results as affine vectors."""

    def __init__(self, draft: Draft, random: RandomValues) -> None:
        self.draft = draft
        self._random = random
        self.statement = ""
        self._thresholds: list[Threshold] = []

    @contextmanager
    def within(self, statement: str) -> Iterator[None]:
        """Attribute what is made inside the `with` block to a statement."""
        outer = self.statement
        self.statement = statement
        try:
            yield
        finally:
            self.statement = outer

    def origin(self, expr: Expr, frame: Frame) -> Origin:
        return Origin(self.statement, expr.span, frame.labels())

    def is_integral(self, body: Affine) -> Bools:
        """Which entries' variable parts can only be integers."""
        return body.is_integral(self.draft.so_far.integral)

    def _results(self, name: str, origin: Origin, integral: Bools | bool = False) -> Ints:
        return self.draft.add_columns(f"{self.statement}.{name}", origin, integral=integral).ids

    def _operand(self, body: Affine, expr: Expr, origin: Origin) -> Affine:
        if random_terms.is_random(body).any():
            hint = "inside `prob` and `expect`, random values may be added, and multiplied by data or variables"
            raise SpecError(f"`{expr.span.brief}` is not linear in its random values", expr.span, hint)
        return require_finite(body.tidy(), origin, constant_too=True)

    def _integers(self, body: Affine) -> Bools:
        return np.asarray(self.is_integral(body) & (body.constant == np.rint(body.constant)))

    def product(self, expr: Expr, frame: Frame, left: Affine, right: Affine) -> Affine:
        left, right = left.tidy(), right.tidy()
        if random_terms.is_random(left).any() or random_terms.is_random(right).any():
            return self._random_product(expr, frame, left, right)
        if self._thresholds:
            for step, other in ((left, right), (right, left)):
                if (kinked := self._kinked(expr, frame, step, other)) is not None:
                    return kinked
        both = (left.counts() > 0) & (right.counts() > 0)
        linear = left * np.where(both, 0, right.constant) + replace(right, constant=np.zeros(len(right))) * np.where(
            both, 0, left.constant
        )
        rows = np.flatnonzero(both)
        if not len(rows):
            return linear
        origin = self.origin(expr, frame.subset(rows))
        if len(rows) < frame.size:
            left, right = left.take(rows), right.take(rows)
        left, right = self._operand(left, expr, origin), self._operand(right, expr, origin)
        result = self._results("product", origin, self._integers(left) & self._integers(right))
        self.draft.atoms.append(Product(origin, result, left, right))
        return (
            Affine.of_columns(result) if both.all() else linear + Affine.of_columns(result).gathered(rows, frame.size)
        )

    def _kinked(self, expr: Expr, frame: Frame, step: Affine, other: Affine) -> Affine | None:
        """A product such as `(if g > 0 then buy else sell) * g`, which has a kink and no jump; None if it has none.

        With z = 1 where e <= 0, and 0 elsewhere, z e = min(e, 0).
        """
        column, weight = step.leading()
        family = np.searchsorted([atom.result[0] for atom in self._thresholds], column, "right") - 1
        for atom in (self._thresholds[k] for k in distinct(family[family >= 0])):
            rows = np.flatnonzero((step.counts() == 1) & (column >= atom.result[0]) & (column <= atom.result[-1]))
            edge = atom.body.take(column[rows] - atom.result[0])
            multiple, rest = other.take(rows).modulo(edge)
            if len(chosen := np.flatnonzero((multiple != 0) & (rest.counts() == 0) & (rest.constant == 0))):
                rows, edge = rows[chosen], edge.take(chosen)
                below = self.extreme_of("min", expr, frame.subset(rows), [edge, edge * 0.0])
                others = self.product(expr, frame, step.terms_where(~flagged(rows, len(step))[step.row]), other)
                return others + (below * (weight[rows] * multiple[chosen])).gathered(rows, frame.size)
        return None

    def _random_product(self, expr: Expr, frame: Frame, left: Affine, right: Affine) -> Affine:
        """(a + r b) c = a c + r (b c), for a random r."""
        first, second = random_terms.split(left), random_terms.split(right)
        clash = first[1][flagged(second[1], frame.size)[first[1]]]
        if len(clash):
            names = [self._random.name(int(side[2][np.searchsorted(side[1], clash[0])])) for side in (first, second)]
            hint = "declare the product as one random value, with its own law or `moments`"
            raise SpecError(f"this is a product of two random values, `{names[0]}` and `{names[1]}`", expr.span, hint)
        parts = [self.product(expr, frame, first[0], second[0])]
        for (_, row, draw, coefficients), other in ((first, second[0]), (second, first[0])):
            scaled = self.product(expr, frame.take(row), coefficients, other.take(row))
            columns = random_terms.packed(draw[scaled.row], scaled.column)
            parts.append(Affine(row[scaled.row], columns, scaled.value, np.zeros(frame.size)))
            parts.append(Affine(row, random_terms.packed(draw, -1), scaled.constant, np.zeros(frame.size)))
        return Affine.sum(parts)

    def quotient(self, expr: Expr, frame: Frame, dividend: Affine, divisor: Affine) -> Affine:
        dividend, divisor = dividend.tidy(), divisor.tidy()
        if random_terms.is_random(divisor).any():
            written = expr.parts[1] if isinstance(expr, Apply) and expr.operator == "/" else expr.parts[0]
            message = f"this divides by `{written.span.brief}`, which is random"
            raise SpecError(message, expr.span, "multiply both sides by it instead")
        varying = divisor.counts() > 0
        if (zero := ~varying & (divisor.constant == 0)).any():
            raise SpecError(f"division by zero in `{expr.span.brief}`{frame.where(int(np.argmax(zero)))}", expr.span)
        if not varying.any():
            return dividend * (1 / divisor.constant)
        if random_terms.is_random(dividend).any():
            inverse = self.quotient(expr, frame, Affine.of_constants(np.ones(frame.size)), divisor)
            return self.product(expr, frame, dividend, inverse)
        rows = np.flatnonzero(varying)
        origin = self.origin(expr, frame.subset(rows))
        operands = [self._operand(part.take(rows), expr, origin) for part in (dividend, divisor)]
        result = self._results("quotient", origin)
        self.draft.atoms.append(Quotient(origin, result, *operands))
        by_data = (dividend * np.where(varying, 0, 1 / divisor.constant)).tidy()
        return by_data + Affine.of_columns(result).gathered(rows, frame.size)

    def threshold(self, expr: Expr, frame: Frame, body: Affine) -> Affine:
        """A binary that is 1 where `body <= 0`."""
        origin = self.origin(expr, frame)
        body = self._operand(body, expr, origin)
        result = self.draft.add_columns(f"{self.statement}.threshold", origin, 0, 1, integer=True).ids
        self._thresholds.append(Threshold(origin, result, body))
        self.draft.atoms.append(self._thresholds[-1])
        return Affine.of_columns(result)

    def choice(self, expr: Expr, frame: Frame, switch: Affine, chosen: Affine, otherwise: Affine) -> Affine:
        origin = self.origin(expr, frame)
        chosen, otherwise = self._operand(chosen, expr, origin), self._operand(otherwise, expr, origin)
        result = self._results("choice", origin, self._integers(chosen) & self._integers(otherwise))
        self.draft.atoms.append(Choice(origin, result, switch, chosen, otherwise))
        return Affine.of_columns(result)

    def extreme_of(self, word: str, expr: Expr, frame: Frame, parts: Sequence[Affine]) -> Affine:
        """Like `extreme`, where each row has one entry in each of the parts."""
        order = np.arange(frame.size * len(parts)).reshape(len(parts), -1).T.ravel()
        return self.extreme(word, expr, frame, Affine.stack(parts).take(order), order % frame.size)

    def extreme(self, word: str, expr: Expr, frame: Frame, entries: Affine, owner: Ints) -> Affine:
        """`abs`, `min`, `max` or `norm` of each row's entries."""
        sign = -1.0 if word == "min" else 1.0
        entries = (entries * sign).tidy()
        if word == "norm":
            fixed = np.sqrt(total(owner, entries.constant**2, frame.size))
        else:
            fixed = largest(owner, entries.constant, frame.size)
        varying = flagged(owner[entries.row], frame.size) & (fixed < np.inf)
        known = Affine.of_constants(np.where(varying, 0, fixed))
        if not varying.any():
            return known * sign
        rows = np.flatnonzero(varying)
        kept = np.flatnonzero(varying[owner] & (entries.constant > -np.inf))
        origin = self.origin(expr, frame.subset(rows))
        owner = np.searchsorted(rows, owner[kept])
        entries = self._operand(entries.take(kept), expr, origin.take(owner))
        if word == "norm":
            result = self.draft.add_columns(f"{self.statement}.norm", origin, lower=0).ids
            self.draft.atoms.append(Norm(origin, result, entries, owner))
        else:
            result = self._results(word, origin, ~flagged(owner[~self._integers(entries)], len(rows)))
            self.draft.atoms.append(Maximum(origin, result, entries, owner, word))
        return (known + Affine.of_columns(result).gathered(rows, frame.size)) * sign

    def piecewise(self, expr: Expr, frame: Frame, argument: Affine, curve: Curve) -> Affine:
        origin = self.origin(expr, frame)
        argument = self._operand(argument, expr, origin)
        self.draft.add_rows(f"{self.statement}.from", origin, argument - curve.xs[curve.starts[:-1]], ">=")
        self.draft.add_rows(f"{self.statement}.to", origin, argument - curve.xs[curve.starts[1:] - 1], "<=")
        if not len(argument.row):
            return Affine.of_constants(curve.at(argument.constant))
        result = self._results("piecewise", origin)
        self.draft.atoms.append(Piecewise(origin, result, argument, curve.owner, curve.xs, curve.ys))
        return Affine.of_columns(result)

    def tail_mean(
        self, expr: Expr, frame: Frame, entries: Affine, owner: Ints, weights: Floats, level: Floats
    ) -> Affine:
        origin = self.origin(expr, frame)
        entries = self._operand(entries, expr, origin.take(owner))
        if not len(entries.row):
            return Affine.of_constants(tail_mean(entries.constant, weights, owner, level))
        result = self._results("cvar", origin)
        self.draft.atoms.append(TailMean(origin, result, entries, owner, weights, level))
        return Affine.of_columns(result)
