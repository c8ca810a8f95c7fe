"""Following watched names through a Model's statements, to the objectives and comparisons that hold them."""

from __future__ import annotations

import math
from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.corrections import READER as CORRECTION
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ground.slopes import ANY, RISING, Interval, Slopes, either
from evdsl.ir.expressions import COMPARISONS, Aggregate, Apply, Expr, Loop, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Constraint, Contribution, Definition, Instance, Port, Table, Variable
from evdsl.ir.traversal import reached

_RISING_FUNCTIONS = ("sqrt", "exp", "log", "floor", "ceil", "round")
_NOTHING = Slopes((0.0, 0.0))


class Walk:
    """Finds the slopes of each objective and comparison, as an amount that should be small.

    A frame is None where its tuples can't be had. `values` are those that the watched names are taken to have.
    """

    def __init__(
        self, evaluator: Evaluator, watched: Set[Symbol], is_trusted: Callable[[Span], bool], values: Interval
    ) -> None:
        self.evaluator = evaluator
        self._watched = watched
        self._is_trusted = is_trusted
        self._values = values
        self._named = cache(self._of_name)
        self._is_ready = cache(lambda name: not any(map(_is_computed_from_the_model, reached([name]))))
        self._holds_watched = cache(self._name_holds_watched)
        self._open_ports = set[Symbol]()
        self.goals: list[Slopes] = []
        # Each with its number of entries.
        self.comparisons: list[tuple[Slopes, float]] = []
        self.kinks: list[tuple[Slopes, float]] = []
        self.entries: dict[Symbol, list[Keys]] = {}

    def run(self) -> Walk:
        model = self.evaluator.model
        for level in model.objectives:
            for term in filter(self.touches, level.terms.values()):
                slopes = self.of(term, SCALAR)
                self.goals.append(-slopes if level.maximize else slopes)
        for statement in model.statements:
            if isinstance(statement, Constraint | Contribution) and self._is_trusted(statement.span):
                continue
            if isinstance(statement, Constraint) and self.touches(statement.body):
                self._condition(statement.body, self.inside(statement.loop, SCALAR)[0], {1})
            elif isinstance(statement, Contribution) and statement.target.symbol in self._watched:
                # Trusted statements use this port, in ways that were not looked at.
                self.comparisons.append((self._named(statement.target.symbol).through(ANY), 1.0))
                self._unknown([statement.value], self.inside(statement.loop, SCALAR)[0])
        return self

    def touches(self, expr: Expr) -> bool:
        return expr.varies and any(self._holds_watched(part.symbol) for part in expr.walk() if isinstance(part, Ref))

    def _name_holds_watched(self, name: Symbol) -> bool:
        if name in self._watched or name in self._open_ports:
            return True
        if isinstance(name, Port):
            self._open_ports.add(name)
            found = any(self.touches(added.value) for added in self.evaluator.model.contributions(name))
            self._open_ports.remove(name)
            return found
        return isinstance(name, Definition) and self.touches(name.body)

    def can_read(self, *parts: Expr) -> bool:
        names = {inner.symbol for part in parts for inner in part.walk() if isinstance(inner, Ref)}
        return not any(part.varies for part in parts) and all(map(self._is_ready, names))

    def inside(self, loop: Loop, frame: Frame | None) -> tuple[Frame | None, Interval]:
        """A loop's tuples, and the least and most of them that one row of the frame has."""
        if frame is not None and frame.size and self.can_read(*loop.parts):
            with suppress(SpecError):
                inner, owner = expand(self.evaluator, loop, frame)
                counts = np.bincount(owner, minlength=frame.size)
                return inner, (float(counts.min()), float(counts.max()))
        return None, RISING

    def where(self, condition: Expr, frame: Frame | None) -> tuple[Frame | None, Frame | None]:
        """The rows at which a condition on data holds, and the others."""
        if frame is not None and self.can_read(condition):
            with suppress(SpecError):
                holds = self.evaluator.truth(condition, frame)
                return frame.take(np.flatnonzero(holds)), frame.take(np.flatnonzero(~holds))
        return None, None

    def _condition(self, expr: Expr, frame: Frame | None, wanted: set[int]) -> None:
        """Note the comparisons in a condition. `wanted` has 1 if it should hold, and -1 if it should fail."""
        if not self.touches(expr) or (frame is not None and not frame.size):
            return
        operator, operands = operation_of(expr)
        if isinstance(expr, Ref) and isinstance(expr.symbol, Definition):
            self._condition(expr.symbol.body, self.inside(expr.symbol.loop, SCALAR)[0], wanted)
        elif isinstance(expr, Aggregate):
            self._condition(operands[0], self.inside(expr.loop, frame)[0], wanted)
        elif operator in ("if", "implies") and not operands[0].varies:
            for branch, rows in zip(operands[1:], self.where(operands[0], frame)):
                self._condition(branch, rows, wanted)
        elif operator in COMPARISONS and operands[0].type.kind != "logic":
            excess = self.of(operands[0], frame) + -self.of(operands[1], frame)
            signs = {1, -1} if operator in ("==", "!=") else {side * (1 if "<" in operator else -1) for side in wanted}
            self.comparisons += [(excess if sign > 0 else -excess, _count(frame)) for sign in signs]
        elif operator in ("and", "or", "??", "not", "implies"):
            for position, operand in enumerate(operands):
                is_negated = operator in ("not", "implies") and position == 0
                self._condition(operand, frame, {-side for side in wanted} if is_negated else wanted)
        else:
            self._unknown(list(operands), frame)

    def _unknown(self, operands: list[Expr], frame: Frame | None) -> Slopes:
        """For what can't be followed: any value, and a use of its operands in both directions."""
        for operand in filter(self.touches, operands):
            if operand.type.kind == "logic":
                self._condition(operand, frame, {1, -1})
            else:
                self.comparisons.append((self.of(operand, frame).through(ANY), _count(frame)))
        return Slopes(ANY)

    def of(self, expr: Expr, frame: Frame | None) -> Slopes:
        if frame is not None and not frame.size:
            return _NOTHING
        if not expr.varies:
            return Slopes(self._data(expr, frame))
        if isinstance(expr, Ref):
            name = self._meant(expr.symbol)
            if name in self._watched and frame is not None and expr.indices and self.can_read(*expr.indices):
                with suppress(SpecError):
                    keys = Keys.of(*(self.evaluator.codes(index, frame) for index in expr.indices))
                    self.entries.setdefault(name, []).append(keys)
            return self._named(name)
        assert isinstance(expr, Apply | Aggregate)
        counts: Interval = (1.0, 1.0)
        if isinstance(expr, Aggregate):
            frame, counts = self.inside(expr.loop, frame)
        return self._operation(expr.operator, expr.operands, frame, counts)

    def _meant(self, name: Symbol) -> Symbol:
        """The name that a let merely repeats, index for index."""
        while name not in self._watched and isinstance(name, Definition) and isinstance(name.body, Ref):
            if tuple(getattr(index, "axis", None) for index in name.body.indices) != name.axes:
                break
            name = name.body.symbol
        return name

    def _operation(self, operator: str, operands: tuple[Expr, ...], frame: Frame | None, counts: Interval) -> Slopes:
        if operator == "if" and not operands[0].varies:
            branches = zip(operands[1:], self.where(operands[0], frame))
            return either(self.of(branch, rows) for branch, rows in branches if rows is None or rows.size)
        if any(operand.type.kind in ("logic", "points") for operand in operands):
            return self._unknown(list(operands), frame)
        parts = [self.of(operand, frame) for operand in operands]
        first, last = parts[0], parts[-1]
        if operator in ("+", "neg"):
            return -first if operator == "neg" else sum(parts[1:], first)
        if operator == "*":
            return math.prod(parts[1:], start=first)
        if operator == "/" and not last.rates and (last.span[0] > 0 or last.span[1] < 0):
            return first.times((1 / last.span[1], 1 / last.span[0]))
        if operator == "sum":
            return replace(first.times((1.0, max(counts[1], 1.0))), span=first.times(counts).span)
        if operator in ("??", "expect", "cvar"):
            return either(parts) if operator == "??" else first.through((0.0, 1.0), first.span)
        if operator in ("min", "max", "abs"):
            options = [first, -first] if operator == "abs" else parts
            # Beyond the point where the options cross, the function is a plain one of them.
            crossings = [one + -other for one in options for other in options if one is not other]
            self.kinks += [(replace(crossing, bent=True), _count(frame)) for crossing in crossings]
            return replace(either(options), bent=any(option.rates for option in options))
        if operator == "norm" or operator in _RISING_FUNCTIONS or (operator == "^" and not last.rates):
            bases = parts if operator == "norm" else [first]
            rises = operator in _RISING_FUNCTIONS or (min(base.span[0] for base in parts) >= 0)
            return either(bases).through(RISING if rises else ANY, RISING if operator in ("norm", "sqrt") else ANY)
        return either(parts).through(ANY)

    def _data(self, expr: Expr, frame: Frame | None) -> Interval:
        if (frame is not None or not expr.free) and self.can_read(expr):
            with suppress(SpecError):
                values = self.evaluator.numbers(expr, SCALAR if frame is None else frame)
                return (float(values.min()), float(values.max())) if len(values) else ANY
        return ANY

    def _of_name(self, name: Symbol) -> Slopes:
        if name in self._watched:
            return Slopes(self._values, {(name, 1): (1.0, 1.0)})
        if isinstance(name, Port) and name not in self._open_ports:
            self._open_ports.add(name)
            added = self.evaluator.model.contributions(name)
            shares = [self.of(one.value, self.inside(one.loop, SCALAR)[0]) for one in added]
            self._open_ports.remove(name)
            return either(shares).times(RISING)
        frame = self.inside(name.loop, SCALAR)[0]
        if isinstance(name, Variable):
            low = max([self._data(bound, frame)[0] for bound in name.lower] + [0.0 if name.binary else -math.inf])
            high = min([self._data(bound, frame)[1] for bound in name.upper] + [1.0 if name.binary else math.inf])
            return Slopes((low, high))
        return self.of(name.body, frame) if isinstance(name, Definition) else Slopes(ANY)


def _is_computed_from_the_model(part: object) -> bool:
    """Whether it is a table whose reader looks at a whole instance, and so may be the one that is asking."""
    if not isinstance(part, Table):
        return False
    return part.source.reader == CORRECTION or any(isinstance(given, Instance) for given in part.source.arguments)


def operation_of(expr: Expr) -> tuple[str, tuple[Expr, ...]]:
    return (expr.operator, expr.operands) if isinstance(expr, Apply | Aggregate) else ("", ())


def _count(frame: Frame | None) -> float:
    return math.inf if frame is None else frame.size
