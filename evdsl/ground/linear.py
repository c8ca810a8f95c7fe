"""Expressions with variables as affine vectors. A nonlinear part becomes a new column and an atom that defines it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.arithmetic import ROUNDING
from evdsl.ground.conditions import choose, indicator
from evdsl.ground.curves import curve_of
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.factored_sums import makes_no_columns
from evdsl.ground.frame import SCALAR, Frame, Grid
from evdsl.ground.functions import Functions
from evdsl.ground.loops import expand
from evdsl.ground.operators import branches, require_entries
from evdsl.ground.random_terms import RandomValues, expectation
from evdsl.ground.references import positions
from evdsl.ground.statistics import scenario_weights, tail_level
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, distinct
from evdsl.ir.draft import Draft
from evdsl.ir.expressions import Aggregate, Apply, Expr, Ref, Symbol
from evdsl.ir.model import Definition, Port, Random, Variable

# A power is a chain of products, and the envelopes of a longer one would be too loose to use.
_MOST_FACTORS = 16
# Rounding in a row without variables, such as 0.1 + 0.2 <= 0.3, is not a contradiction.
_CONSTANT_TOLERANCE = 1e-9


class Linear:
    """Turns expressions into affine vectors over a draft's columns.

    `starts` has each variable's first column. If the evaluator has a plan, only the random values stay unknown.
    """

    def __init__(self, evaluator: Evaluator, draft: Draft) -> None:
        self.evaluator = evaluator.at(evaluator.plan)
        self.starts: dict[Symbol, int] = {}
        self._seen: set[Symbol] = set()
        self.random = RandomValues(evaluator)
        self.functions = Functions(draft, self.random)

    def affine(self, expr: Expr, frame: Frame) -> Affine:
        """An expression, with one entry per row of the frame. A condition is 1 where it holds, and otherwise 0."""
        if frame.size == 0 or not self.depends_on_unknowns(expr):
            return Affine.of_constants(self.evaluator.numbers(expr, frame))
        if frame.size > 1 and not expr.free:
            return self.affine(expr, SCALAR).take(np.zeros(frame.size, np.int64))
        if isinstance(expr, Ref):
            return self.entries(expr.symbol, positions(self.evaluator, expr, frame))
        with np.errstate(all="ignore"):
            if expr.type.kind == "logic":
                return indicator(self, expr, frame)
            if isinstance(expr, Aggregate):
                return self._aggregate(expr, frame)
            assert isinstance(expr, Apply)
            return self._apply(expr, frame)

    def difference(self, comparison: Apply, frame: Frame) -> Affine:
        left, right = [self._addends(side, frame) for side in comparison.operands]
        with np.errstate(invalid="ignore"):
            first, second = [reduce(np.add, [part.constant for part in side]) for side in (left, right)]
            constant = first - second
        body = Affine.interleaved([*left, *[-part for part in right if len(part.column)]], constant)
        if not constant.any():
            return body
        # Equal sides may differ by rounding, and that must not decide a row without variables.
        size = reduce(np.maximum, [np.abs(part.constant) for part in (*left, *right)])
        size[~np.isfinite(size)] = 0
        if len(near := ((constant != 0) & (np.abs(constant) <= self.slack(size))).nonzero()[0]):
            decided = body.counts()[near] == 0
            constant[near[decided | (np.abs(constant[near]) < ROUNDING * size[near])]] = 0
        return body

    def slack(self, size: Floats) -> Floats:
        """How far a row without variables may be missed, given its largest term."""
        return _CONSTANT_TOLERANCE * size

    def _addends(self, expr: Expr, frame: Frame) -> list[Affine]:
        """Like `affine`, but a sum stays in parts, so that a caller with more to add copies each term only once."""
        if (
            isinstance(expr, Apply)
            and expr.operator == "+"
            and expr.varies
            and expr.free
            and self.evaluator.plan is None
        ):
            return [self.affine(operand, frame) for operand in expr.operands]
        return [self.affine(expr, frame)]

    def entries(self, symbol: Symbol, rows: Ints) -> Affine:
        """Some entries of a name, by their positions in its domain."""
        if symbol in self.starts:
            return Affine.of_columns(rows + self.starts[symbol])
        if isinstance(symbol, Random):
            return self.random.terms(symbol, rows)
        if isinstance(symbol, Variable) or not symbol.varies:
            return Affine.of_constants(self.evaluator.stored(symbol).values[rows])
        return self.whole(symbol).take(rows)

    def whole(self, symbol: Symbol) -> Affine:
        """A let or a port, at all of its indices. Its nonlinear parts are made once, however often it is used."""
        return self.evaluator.memo.once("affine", symbol, lambda: self._expanded(symbol).tidy(), varies=True)

    def depends_on_unknowns(self, expr: Expr) -> bool:
        return expr.varies and (self.evaluator.plan is None or self.random.occur_in(expr))

    def has_expanded(self, symbol: Symbol) -> bool:
        return symbol in self._seen

    def _expanded(self, symbol: Symbol) -> Affine:
        self._seen.add(symbol)
        with self.functions.within(symbol.name):
            if isinstance(symbol, Definition):
                return self.affine(symbol.body, self.evaluator.frame(symbol))
            assert isinstance(symbol, Port)
            size = self.evaluator.domain(symbol).size
            parts = [Affine.of_constants(np.zeros(size))]
            for contribution in self.evaluator.model.contributions(symbol):
                frame, _ = expand(self.evaluator, contribution.loop, SCALAR)
                targets = positions(self.evaluator, contribution.target, frame)
                parts.append(self.affine(contribution.value, frame).gathered(targets, size))
            return Affine.sum(parts)

    def _apply(self, expr: Apply, frame: Frame) -> Affine:
        operator = expr.operator
        operands = expr.operands
        if operator == "+":
            return Affine.sum([self.affine(operand, frame) for operand in operands])
        if operator == "neg":
            return -self.affine(operands[0], frame)
        if operator == "if" and self.depends_on_unknowns(operands[0]):
            return choose(self, expr, frame)
        if operator in ("if", "??"):
            return self._choose(expr, frame)
        if operator == "*":
            for data_side, other in (operands, operands[::-1]):
                if not data_side.varies:
                    return self.affine(other, frame) * self.evaluator.numbers(data_side, frame)
            return self.functions.product(expr, frame, *(self.affine(operand, frame) for operand in operands))
        if operator == "/":
            return self.functions.quotient(expr, frame, *(self.affine(operand, frame) for operand in operands))
        if operator == "^" and not operands[1].varies:
            return self._power(expr, frame)
        if operator == "piecewise":
            return self.functions.piecewise(
                expr, frame, self.affine(operands[0], frame), curve_of(self.evaluator, operands[1], frame)
            )
        if operator in ("abs", "min", "max", "norm"):
            parts = [self.affine(operand, frame) for operand in operands]
            parts += [-parts[0]] if operator == "abs" else []
            return self.functions.extreme_of(operator, expr, frame, parts)
        if operator == "expect":
            return expectation(self.affine(operands[0], frame), self.random)
        raise _not_for_variables(expr, operator)

    def _choose(self, expr: Apply, frame: Frame) -> Affine:
        parts = []
        constant = np.zeros(frame.size)
        for option, rows, found in branches(self.evaluator, expr, frame, zeros=False):
            if isinstance(option, Ref) and found is not None and option.symbol in self.starts:
                found += self.starts[option.symbol]
                parts.append(Affine(rows, found, np.ones(len(rows)), constant))
                continue
            if isinstance(option, Ref) and found is not None and option.varies:
                part = self.entries(option.symbol, found)
            else:
                part = self.affine(option, frame.subset(rows))
            if part.constant.any():
                constant[rows] = part.constant
            parts.append(replace(part, row=rows[part.row], starts=None))
        return Affine.joined(parts, constant)

    def _power(self, expr: Apply, frame: Frame) -> Affine:
        base = self.affine(expr.operands[0], frame).tidy()
        exponents = self.evaluator.numbers(expr.operands[1], frame)
        if not len(base.row) and np.isfinite(result := base.constant**exponents).all():
            return Affine.of_constants(result)
        if not np.isin(np.abs(exponents), np.arange(_MOST_FACTORS + 1)).all():
            raise SpecError(
                f"a power of a variable needs a whole exponent from -{_MOST_FACTORS} to {_MOST_FACTORS}",
                expr.operands[1].span,
            )

        def raised(rows: Ints, exponent: int) -> Affine:
            if exponent < 0:
                return self.functions.quotient(expr, frame.subset(rows), raised(rows, 0), raised(rows, -exponent))
            if exponent < 2:
                return base.take(rows) if exponent else Affine.of_constants(np.ones(len(rows)))
            first = raised(rows, exponent - 1 if exponent % 2 else exponent // 2)
            return self.functions.product(expr, frame.subset(rows), first, base.take(rows) if exponent % 2 else first)

        groups = [(np.flatnonzero(exponents == exponent), int(exponent)) for exponent in distinct(exponents)]
        return Affine.sum([raised(rows, exponent).gathered(rows, frame.size) for rows, exponent in groups])

    def _aggregate(self, expr: Aggregate, frame: Frame) -> Affine:
        if expr.operator == "prob":
            raise _not_for_variables(expr, "prob")
        if expr.operator == "sum" and isinstance(frame, Grid) and makes_no_columns(expr):
            # A fault is met again below, where the tuples are in order and the first faulty one is named.
            with suppress(SpecError):
                if terms := self.evaluator.summands_by_factor(expr, frame):
                    return self.affine(expr.operands[0], terms[0]).gathered(terms[1], frame.size)
        inner, owner = self.evaluator.summands(expr, frame)
        entries = self.affine(expr.operands[0], inner)
        if expr.operator == "sum":
            return entries.gathered(owner, frame.size)
        if expr.operator in ("min", "max", "norm"):
            if expr.operator != "norm":
                require_entries(expr, frame, owner)
            return self.functions.extreme(expr.operator, expr, frame, entries, owner)
        weights = scenario_weights(self.evaluator, expr, frame, inner, owner)
        if expr.operator == "expect":
            return (expectation(entries, self.random) * weights).gathered(owner, frame.size)
        return self.functions.tail_mean(expr, frame, entries, owner, weights, tail_level(self.evaluator, expr, frame))


def _not_for_variables(expr: Expr, operator: str) -> SpecError:
    if operator == "prob":
        hint = "write it alone on one side of a constraint: `prob(...) >= 0.95`"
        return SpecError("a probability can only be compared with data, or reported", expr.span, hint)
    hints = {
        "sqrt": "for the root of a sum of squares write `norm(a, b)`; otherwise square both sides",
        **dict.fromkeys(("floor", "ceil", "round", "div", "mod"), "use an integer variable, held by two inequalities"),
    }
    hint = hints.get(operator, "approximate it with `piecewise`")
    return SpecError(
        f"`{operator}` works on data and in reports, but here it is applied to a variable", expr.span, hint
    )
