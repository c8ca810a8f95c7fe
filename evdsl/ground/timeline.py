"""A Model along its time set: the period of each tuple, and how far ahead each statement looks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ir import members
from evdsl.ir.arrays import Ints, offsets
from evdsl.ir.expressions import Aggregate, Apply, Axis, Expr, Index, Literal, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Definition, Model, Port, Variable
from evdsl.ir.traversal import Along, reached


@dataclass(frozen=True)
class Sorted:
    """The rows of a frame by period."""

    frame: Frame
    period: Ints
    order: Ints
    starts: Ints

    def rows(self, first: int, last: int) -> Ints:
        return np.sort(self.order[self.starts[first] : self.starts[last + 1]])


class _AlongTime(Along):
    """The time indices, including those over an alias of the time set or a subset such as `T except {1}`."""

    def __init__(self, model: Model, periods: Symbol) -> None:
        while isinstance(periods, Definition) and isinstance(periods.body, Ref) and not periods.body.indices:
            periods = periods.body.symbol
        self._made_of_time = cache(partial(_made_of, periods))
        loops = [part.loop for part in (*model.statements, *model.expressions()) if hasattr(part, "loop")]
        self._direct = {
            generator.pattern[0]
            for loop in loops
            for generator in loop.generators
            if self._made_of_time(generator.source)
        }
        super().__init__(model, periods)

    def __contains__(self, axis: Axis) -> bool:
        return super().__contains__(axis) or axis in self._direct or any(map(self._made_of_time, axis.origins))


def _made_of(periods: Symbol, part: Symbol | Expr) -> bool:
    if isinstance(part, Ref):
        return _made_of(periods, part.symbol)
    if isinstance(part, Apply) and part.operator in ("union", "intersect", "except"):
        return any(_made_of(periods, operand) for operand in part.operands[: 1 if part.operator == "except" else 2])
    return part is periods or (isinstance(part, Definition) and _made_of(periods, part.body))


class Timeline:
    """Maps a Model's time indices to periods, numbered from 0. One outside the horizon counts as its nearest end."""

    def __init__(self, evaluator: Evaluator, periods: Symbol) -> None:
        self.model = evaluator.model
        self.name = periods.name
        self._periods = periods
        self.along = _AlongTime(evaluator.model, periods)
        self.keys = evaluator.keys(Ref(periods.span, periods.type, periods))
        self.codes = self.keys.columns[0]
        self.count = self.keys.size
        self._rising = not members.has_text(self.codes) and bool((np.diff(self.codes) > 0).all())

    def label(self, period: int) -> str:
        return self.keys.show(period)

    def sorted(self, frame: Frame, axes: list[Axis], span: Span) -> Sorted:
        """Sort a frame's rows by period. A tuple with several time indices belongs to the earliest."""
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
        """The first period whose rows, which look `reach` periods ahead, can have a variable of the period `now`."""
        if reach == math.inf or not (self._rising or members.has_text(self.codes)):
            return 0
        if reach <= 0 or now == 0:
            return now
        return int(np.searchsorted(self.codes, self.codes[now - 1] - reach, side="right")) if self._rising else 0

    def reach(self, expr: Expr, shifts: Mapping[Axis, float], seen: frozenset[Symbol] = frozenset()) -> float:
        """How many periods past its row's own an expression may use a variable; infinite if that can't be told.

        `shifts` says how far each known index lies past the row's period.
        """
        if not expr.varies:
            return -math.inf
        if not isinstance(expr, Ref):
            return max(self.reach(part, shifts, seen) for part in expr.parts)
        symbol = expr.symbol
        seen = seen | {expr.symbol}
        known = {
            axis: self._ahead(index, shifts) for axis, index in zip(symbol.axes, expr.indices) if axis in self.along
        }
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

    def _ahead(self, index: Expr, shifts: Mapping[Axis, float]) -> float:
        """At most how far an index lies past the row's period. The period before another is no later than that one."""
        if isinstance(index, Apply) and index.operator == "previous":
            source = index.operands[-2]
            if isinstance(source, Ref) and source.symbol is self._periods:
                return self._ahead(index.operands[0], shifts)
        return _shift(index, shifts)

    @cached_property
    def outer_sums(self) -> set[Expr]:
        """The sums that every objective is linear in. What they add up over past periods is a mere constant."""
        terms = [term for objective in self.model.objectives for term in objective.terms.values()]
        addends = [part for term in terms for part in self._addends(term)]
        sums: set[Expr] = {part for part in addends if isinstance(part, Aggregate) and part.operator == "sum"}
        inside: list[Expr | Symbol] = [inner for part in addends for inner in (part.parts if part in sums else [part])]
        ports = [part for part in self.model.statements if isinstance(part, Port)]
        inside += [added.value for port in ports for added in self.model.contributions(port)]
        return sums.difference(reached(inside))

    def _addends(self, expr: Expr) -> Iterator[Expr]:
        """Split an expression through its linear operators, stopping at its sums over time."""
        parts = [part for part in expr.parts if part.varies]
        if isinstance(expr, Ref) and isinstance(expr.symbol, Definition) and not self.along.among(expr.symbol.axes):
            parts = [expr.symbol.body]
            linear = True
        elif isinstance(expr, Aggregate):
            linear = expr.operator == "expect" or (expr.operator == "sum" and not self.along.among(expr.loop.binds))
        else:
            operator = expr.operator if isinstance(expr, Apply) else ""
            scaled = (operator == "*" and len(parts) == 1) or (operator == "/" and not expr.parts[1].varies)
            linear = scaled or operator in ("+", "neg", "??") or (operator == "if" and not expr.parts[0].varies)
        if not linear:
            yield expr
        for part in parts if linear else ():
            yield from self._addends(part)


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
