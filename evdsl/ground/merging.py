"""Members of a set that a Model can't tell apart, and the Model with one of each class standing for the rest."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import Frame
from evdsl.ir.arrays import Array, Floats, Ints, mixed
from evdsl.ir.expressions import LOGIC, MEMBER, NUMBER, Aggregate, Apply, Axis, Expr, Index, Literal, Loop, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Constraint, Contribution, Model, Random
from evdsl.ir.traversal import Along, rebuilt


class _Distinct(Exception):
    """The Model may treat each member in a way of its own."""


def classes_of(data: Evaluator, along: Along, members: Keys) -> Ints:
    """For each member, the position of the first that is like it."""
    try:
        marks = _Marks(data, along, members).of(data.model)
    except (_Distinct, SpecError):
        return np.arange(members.size)
    ranks = [np.unique(mark, return_inverse=True)[1] for mark in marks]
    return Keys(tuple(ranks), members.size).first_occurrence()


def _statements(model: Model) -> Iterator[Any]:
    stated = (
        item
        for item in model.statements
        if isinstance(item, Constraint | Contribution) or (isinstance(item, Symbol) and item.varies)
    )
    yield from (*stated, *(report for report in model.reports if report.varies))


class _Marks:
    """Everything that the decisions' statements can see of a member."""

    def __init__(self, data: Evaluator, along: Along, members: Keys) -> None:
        self.data, self.along, self.members = data, along, members
        self.marks: list[Array] = []

    def of(self, model: Model) -> list[Array]:
        for statement in _statements(model):
            own = self._loop(statement.loop, [])
            if own and isinstance(statement, Random):
                raise _Distinct
            for part in statement.parts[len(statement.loop.parts) :]:
                self._visit(part, own)
        for objective in model.objectives:
            for term in objective.terms.values():
                self._visit(term, [])
        return self.marks

    def _loop(self, loop: Loop, own: list[Axis]) -> list[Axis]:
        own = [*own, *self.along.among(loop.binds)]
        if len(own) > 1:
            raise _Distinct
        for generator in loop.generators:
            places = [k for k, p in enumerate(generator.pattern) if (p.axis if isinstance(p, Index) else p) in own]
            if places and generator.source.free:
                raise _Distinct
            if places:
                self._slices(
                    self.data.keys(generator.source), places[0], None, covers=generator.pattern[places[0]] in own
                )
            for part in (generator.source, *(p for k, p in enumerate(generator.pattern) if k not in places)):
                if isinstance(part, Expr):
                    self._visit(part, own)
        for condition in loop.conditions:
            self._visit(condition, own)
        return own

    def _slices(self, keys: Keys, place: int, values: Array | None, covers: bool = False) -> None:
        """Mark each member with a digest of the tuples that it is in, in order."""
        member = self.members.find(Keys.of(keys.columns[place]))
        if covers and (member < 0).any():
            raise _Distinct
        digest = np.ones(keys.size, np.uint64)
        others = [column for k, column in enumerate(keys.columns) if k != place]
        for column in (*others, *([] if values is None else [values])):
            digest = mixed(
                digest ^ (np.array(column).view(np.uint64) if column.dtype.itemsize == 8 else column.astype(np.uint64))
            )
        sums = np.zeros(self.members.size + 1, np.uint64)
        np.add.at(sums, member, digest)
        self.marks.append(sums[:-1])

    def _visit(self, expr: Expr, own: list[Axis]) -> None:
        def is_member(part: Expr) -> bool:
            return isinstance(part, Index) and part.axis in own

        if not expr.varies and not expr.free & set(own):
            return
        parts = expr.parts
        if isinstance(expr, Ref) and expr.symbol.varies:
            if any((axis in self.along) != is_member(index) for axis, index in zip(expr.symbol.axes, parts)):
                raise _Distinct
        elif isinstance(expr, Ref) and sum(map(is_member, parts)) == 1 and expr.type.kind != "set":
            stored = self.data.stored(expr.symbol)
            rows = np.arange(stored.keys.size) if stored.present is None else np.flatnonzero(stored.present)
            self._slices(stored.keys.take(rows), list(map(is_member, parts)).index(True), stored.values[rows])
        elif (
            isinstance(expr, Apply) and expr.operator == "in" and sum(map(is_member, parts)) == 1 and not parts[-1].free
        ):
            self._slices(self.data.keys(parts[-1]), list(map(is_member, parts)).index(True), None)
        elif not expr.varies and expr.free == set(own) and expr.type.kind not in ("set", "points"):
            self.marks.append(self.data.value(expr, Frame.of(own, self.members)))
            return
        elif isinstance(expr, Aggregate):
            if self.along.among(expr.loop.binds) and expr.operator != "sum":
                raise _Distinct
            own, parts = self._loop(expr.loop, own), expr.operands
        elif any(map(is_member, parts)) or is_member(expr):
            raise _Distinct
        for part in parts:
            if not is_member(part):
                self._visit(part, own)


@dataclass(frozen=True)
class Merged:
    """A Model whose decisions exist only for members with a weight, and whose sums count each that many times."""

    original: Evaluator
    members: Keys
    model: Model
    new: Mapping[Any, Any]

    @classmethod
    def of(cls, data: Evaluator, along: Along, members: Keys) -> Merged:
        def weight(loop: Loop, like: Any) -> Expr | None:
            axes = along.among(loop.binds)
            return Apply(like.span, NUMBER, "weight", (Index(like.span, MEMBER, axes[0]),)) if axes else None

        def change(old: Any, new: Any) -> Any:
            count = weight(new.loop, new) if isinstance(new, Symbol | Constraint | Contribution | Aggregate) else None
            if count is None:
                return new
            stands = Apply(new.span, LOGIC, ">", (count, Literal(new.span, NUMBER, 0)))
            new = replace(new, loop=Loop(new.loop.generators, (stands, *new.loop.conditions)))
            if isinstance(new, Aggregate):
                return replace(new, operands=(Apply(new.span, new.type, "*", (new.operands[0], count)),))
            if isinstance(new, Contribution) and not along.among(new.target.symbol.axes):
                return replace(new, value=Apply(new.span, new.value.type, "*", (new.value, count)))
            return new

        return cls(data, members, *rebuilt(data.model, change))

    def weighted(self, weights: Floats) -> Evaluator:
        """An evaluator of the merged Model, given each member's weight."""
        data = copy.copy(self.original)
        data.model = self.model
        data.keep_results_apart()

        def weight(evaluator: Evaluator, expr: Apply, frame: Frame) -> Floats:
            return weights[self.members.find(Keys.of(evaluator.codes(expr.operands[0], frame)))]

        data.extensions = {**data.extensions, "weight": weight}
        return data
