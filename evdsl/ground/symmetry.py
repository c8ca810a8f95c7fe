"""Symmetry classes: the members of a set that a Model treats identically, so that they can be merged."""

from __future__ import annotations

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ir.arrays import Array, Ints, mixed
from evdsl.ir.expressions import STEPS, Aggregate, Apply, Axis, Expr, Index, Loop, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Constraint, Contribution, Definition, Port, Random
from evdsl.ir.traversal import Along, reached

# At a plan, these come out the same if a member with a weight stands for others.
_IN_REPORTS = {"sum", "min", "max", "all", "any"}


class Asymmetric(Exception):
    """The Model may treat the members differently, for the reason in the message."""

    def __init__(self, reason: str, span: Span) -> None:
        super().__init__(reason)
        self.span = span


def classes_of(evaluator: Evaluator, along: Along, members: Keys) -> Ints:
    """Each member's symmetry class, as the position of its first member. Reports are not considered."""
    marks = _Marks(evaluator, along, members, in_report=False)
    for item in evaluator.model.statements:
        if isinstance(item, Constraint | Contribution) or (isinstance(item, Symbol) and item.varies):
            marks.statement(item)
    for objective in evaluator.model.objectives:
        for term in objective.terms.values():
            marks.visit(term, [])
    return marks.classes()


def asymmetric_reports(evaluator: Evaluator, along: Along, members: Keys, classes: Ints) -> tuple[Definition, ...]:
    """The reports that need each member's own values, even where members of a class follow one plan."""

    def is_asymmetric(report: Definition) -> bool:
        marks = _Marks(evaluator, along, members, in_report=True)
        try:
            marks.statement(report)
        except (Asymmetric, SpecError):
            return True
        own = marks.classes()
        return bool((own != own[classes]).any())

    return tuple(report for report in evaluator.model.reports if report.varies and is_asymmetric(report))


class _Marks:
    """Collects every value that some statements read for each member. Members with equal marks are symmetric."""

    def __init__(self, evaluator: Evaluator, along: Along, members: Keys, in_report: bool) -> None:
        self.evaluator = evaluator
        self.along = along
        self.members = members
        self.in_report = in_report
        self.marks: list[Array] = [np.zeros(members.size)]

    def classes(self) -> Ints:
        return Keys.of(*(np.unique(mark, return_inverse=True)[1] for mark in self.marks)).first_occurrence()

    def statement(self, statement: Symbol | Constraint | Contribution) -> None:
        own = self._loop(statement.loop, [], statement.span)
        if own and isinstance(statement, Random):
            raise Asymmetric("each has random values of its own", statement.span)
        for part in statement.parts[len(statement.loop.parts) :]:
            self.visit(part, own)

    def _refuse_choice_of_sums(self, expr: Expr) -> None:
        """Logic is simplified on the merged sum, where a whole class would seem to make one choice."""
        operator = expr.operator if isinstance(expr, Apply | Aggregate) and expr.varies and not self.in_report else ""
        choices = sum(part.varies for part in expr.parts)
        if (
            operator in ("not", "any", "!=")
            or (operator == "or" and choices > 1)
            or (operator in ("implies", "==", "if") and expr.parts[0].varies and expr.parts[0].type.kind == "logic")
            or (operator == "==" and expr.parts[0].type.kind == "logic")
        ) and any(
            self.along.among(item.loop.binds)
            if isinstance(item, Aggregate) and item.varies
            else isinstance(item, Port) and not self.along.among(item.axes)
            for item in reached([expr])
        ):
            raise Asymmetric("a choice between conditions rests on their sum", expr.span)

    def _loop(self, loop: Loop, own: list[Axis], span: Span) -> list[Axis]:
        own = [*own, *self.along.among(loop.binds)]
        if len(own) > 1:
            raise Asymmetric("this runs over pairs of them", span)
        for generator in loop.generators:
            places = [k for k, p in enumerate(generator.pattern) if (p.axis if isinstance(p, Index) else p) in own]
            if places and generator.source.free:
                raise Asymmetric("this set of them depends on another index", generator.source.span)
            if places:
                keys = self.evaluator.keys(generator.source)
                strangers = (self.members.find(Keys.of(keys.columns[places[0]])) < 0).any()
                if strangers and generator.pattern[places[0]] in own:
                    raise Asymmetric("this set has other members too", generator.source.span)
                self._slices(keys, places[0], None)
            for part in (generator.source, *(p for k, p in enumerate(generator.pattern) if k not in places)):
                if isinstance(part, Expr):
                    self.visit(part, own)
        for condition in loop.conditions:
            self.visit(condition, own)
        return own

    def _slices(self, keys: Keys, place: int, values: Array | None) -> None:
        """Mark each member with a digest of the tuples that it is in, in order."""
        member = self.members.find(Keys.of(keys.columns[place]))
        digest = np.ones(keys.size, np.uint64)
        others = [column for k, column in enumerate(keys.columns) if k != place]
        for column in (*others, *([] if values is None else [values])):
            digest = mixed(
                digest ^ (np.array(column).view(np.uint64) if column.dtype.itemsize == 8 else column.astype(np.uint64))
            )
        sums = np.zeros(self.members.size + 1, np.uint64)
        np.add.at(sums, member, digest)
        self.marks.append(sums[:-1])

    def visit(self, expr: Expr, own: list[Axis]) -> None:
        def is_member(part: Expr) -> bool:
            return isinstance(part, Index) and part.axis in own

        if not expr.varies and not expr.free & set(own):
            return
        parts = expr.parts
        self._refuse_choice_of_sums(expr)
        if isinstance(expr, Apply) and expr.operator in STEPS and any(map(is_member, parts)):
            raise Asymmetric("this uses their order", expr.span)
        if isinstance(expr, Ref) and expr.symbol.varies:
            if any((axis in self.along) != is_member(index) for axis, index in zip(expr.symbol.axes, parts)):
                raise Asymmetric("this singles out one of them", expr.span)
        elif isinstance(expr, Ref) and sum(map(is_member, parts)) == 1 and expr.type.kind != "set":
            stored = self.evaluator.stored(expr.symbol)
            rows = np.arange(stored.keys.size) if stored.present is None else np.flatnonzero(stored.present)
            self._slices(stored.keys.take(rows), list(map(is_member, parts)).index(True), stored.values[rows])
        elif (
            isinstance(expr, Apply) and expr.operator == "in" and sum(map(is_member, parts)) == 1 and not parts[-1].free
        ):
            self._slices(self.evaluator.keys(parts[-1]), list(map(is_member, parts)).index(True), None)
        elif not expr.varies and expr.free == set(own) and expr.type.kind not in ("set", "points"):
            self.marks.append(self.evaluator.value(expr, Frame.of(own, self.members)))
            return
        elif isinstance(expr, Aggregate):
            if self.along.among(expr.loop.binds) and expr.operator not in (_IN_REPORTS if self.in_report else {"sum"}):
                raise Asymmetric(f"`{expr.operator}` runs over them, where only `sum` may", expr.span)
            own = self._loop(expr.loop, own, expr.span)
            parts = expr.operands
        elif any(map(is_member, parts)) or is_member(expr):
            raise Asymmetric("this uses the member itself", expr.span)
        for part in parts:
            if not is_member(part):
                self.visit(part, own)
