"""A Model along its time set: the period of each tuple, and how far ahead each statement looks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ir import members
from evdsl.ir.arrays import Ints, offsets
from evdsl.ir.expressions import Aggregate, Apply, Axis, Expr, Index, Literal, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Definition, Port, Variable
from evdsl.ir.traversal import Along


@dataclass(frozen=True)
class Sorted:
    """The rows of a frame by period."""

    frame: Frame
    period: Ints
    order: Ints
    starts: Ints

    def rows(self, first: int, last: int) -> Ints:
        return np.sort(self.order[self.starts[first] : self.starts[last + 1]])


class Timeline:
    """Periods are numbered from 0. An index before the first counts as the first, and likewise after the last."""

    def __init__(self, data: Evaluator, periods: Symbol) -> None:
        self.model, self.name, self.along = data.model, periods.name, Along(data.model, periods)
        self.keys = data.keys(Ref(periods.span, periods.type, periods))
        self.codes, self.count = self.keys.columns[0], self.keys.size
        self._rising = not members.has_text(self.codes) and bool((np.diff(self.codes) > 0).all())

    def label(self, period: int) -> str:
        return self.keys.show(period)

    def sorted(self, frame: Frame, axes: list[Axis], span: Span) -> Sorted:
        """A tuple with several periods belongs to the earliest."""
        period = np.min([self.periods(frame[axis], span) for axis in axes], axis=0)
        return Sorted(frame, period, np.argsort(period, kind="stable"), offsets(period, self.count))

    def periods(self, codes: Ints, span: Span) -> Ints:
        if self._rising and not members.has_text(codes):
            return np.minimum(np.searchsorted(self.codes, codes), self.count - 1)
        found = self.keys.find(Keys.of(codes))
        if (found < 0).any():
            stray = members.show(members.member(int(codes[np.argmin(found)])))
            raise SpecError(
                f"this can't be rolled: its index {stray} has no place in time, as it is not in `{self.name}`", span
            )
        return found

    def earliest(self, now: int, reach: float) -> int:
        """The first period whose rows, looking so far ahead, can still touch the period `now`."""
        if reach <= 0:
            return now
        return int(np.searchsorted(self.codes, self.codes[now] - reach)) if self._rising and reach < math.inf else 0

    def reach(self, expr: Expr, shifts: Mapping[Axis, float], seen: frozenset[Symbol] = frozenset()) -> float:
        """How far past its row's period an expression may have a variable; endless where that can't be told.

        `shifts` says how far each known index lies past that period.
        """
        if not expr.varies:
            return -math.inf
        if not isinstance(expr, Ref):
            return max(self.reach(part, shifts, seen) for part in expr.parts)
        symbol, seen = expr.symbol, seen | {expr.symbol}
        known = {axis: _shift(index, shifts) for axis, index in zip(symbol.axes, expr.indices) if axis in self.along}
        if isinstance(symbol, Variable):
            return min(known.values(), default=math.inf)
        if isinstance(symbol, Definition):
            return self.reach(symbol.body, known, seen)
        reaches = [-math.inf]
        for added in self.model.contributions(symbol) if isinstance(symbol, Port) else ():
            if any(isinstance(part, Ref) and part.symbol in seen for part in added.value.walk()):
                return math.inf
            inner = {
                axis: known[place] - _shift(index, {axis: 0})
                for place, index in zip(symbol.axes, added.target.indices)
                for axis in index.free
                if place in known and _shift(index, {axis: 0}) < math.inf
            }
            reaches.append(self.reach(added.value, inner, seen))
        return max(reaches)

    def outer_sums(self, expr: Expr) -> Iterator[Aggregate]:
        """The sums that an objective term is linear in. What they add up over past periods is a mere constant."""
        if not expr.varies:
            return
        if isinstance(expr, Ref) and isinstance(expr.symbol, Definition) and not self.along.among(expr.symbol.axes):
            yield from self.outer_sums(expr.symbol.body)
        elif isinstance(expr, Aggregate) and expr.operator in ("sum", "expect"):
            if expr.operator == "sum" and self.along.among(expr.loop.binds):
                yield expr
            else:
                yield from self.outer_sums(expr.operands[0])
        elif isinstance(expr, Apply):
            varying = [part for part in expr.operands if part.varies]
            if expr.operator in ("+", "neg", "if", "??") or (expr.operator in ("*", "/") and len(varying) == 1):
                for part in varying:
                    yield from self.outer_sums(part)


def _shift(index: Expr, shifts: Mapping[Axis, float]) -> float:
    if isinstance(index, Index):
        return shifts.get(index.axis, math.inf)
    if isinstance(index, Apply) and index.operator == "+":
        numbers = [
            part.value for part in index.operands if isinstance(part, Literal) and not isinstance(part.value, str)
        ]
        others = [part for part in index.operands if not isinstance(part, Literal)]
        if len(others) == 1:
            return _shift(others[0], shifts) + sum(numbers)
    return math.inf
