"""Walking and rebuilding a Model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from evdsl.ir.expressions import STEPS, Apply, Axis, Expr, Generator, Index, Loop, Ref, Symbol
from evdsl.ir.model import (
    Column,
    Constraint,
    Contribution,
    Instance,
    Model,
    Objective,
    Table,
)

T = TypeVar("T")
Part = Expr | Symbol | Instance


def reached(start: Iterable[Part]) -> Iterator[Part]:
    """The given parts and all that they are made of, following names to their definitions."""
    waiting = list(start)
    seen = set()
    while waiting:
        item = waiting.pop()
        if item in seen:
            continue
        seen.add(item)
        yield item
        if isinstance(item, Instance):
            waiting += [part for part in item.members.values() if isinstance(part, Symbol | Instance)]
            continue
        waiting += item.parts
        if isinstance(item, Ref):
            waiting.append(item.symbol)
        elif isinstance(item, Column):
            waiting.append(item.table)
        elif isinstance(item, Table):
            waiting += item.source.arguments


def uses(start: Iterable[Part], operator: str) -> bool:
    """Whether an operator occurs in the given parts, or in any name that they use."""
    return any(isinstance(item, Apply) and item.operator == operator for item in reached(start))


def rebuilt(model: Model, change: Callable[[Any, Any], Any]) -> tuple[Model, Mapping[Any, Any]]:
    """A copy of all that depends on the plan, and a map from each old part to its new one. Data stays as it is.

    `change(old, new)` may replace each part, once its own parts are rebuilt.
    """
    done: dict[Any, Any] = {}

    def copy(item: Any) -> Any:
        if isinstance(item, tuple):
            return tuple(map(copy, item))
        if isinstance(item, dict):
            return {name: copy(part) for name, part in item.items()}
        if not isinstance(item, Expr | Symbol | Loop | Generator | Constraint | Contribution | Objective | Instance):
            return item
        if isinstance(item, Expr | Symbol) and not item.varies:
            return item
        if item not in done:
            done[item] = change(
                item, replace(item, **{part.name: copy(getattr(item, part.name)) for part in fields(item)})
            )
        return done[item]

    parts = {name: copy(getattr(model, name)) for name in ("statements", "objectives", "reports", "instances")}
    return replace(model, **parts), done


class Along:
    """The indices of a Model that run over one set, such as its periods.

    An index over the set itself does, and so does one that shares a variable's position with it, as in `t in 2..24`.
    """

    def __init__(self, model: Model, members: Symbol) -> None:
        self._members = members
        self._inferred = set[Axis]()
        links = [
            (axis, leading)
            for part in model.expressions()
            if isinstance(part, Ref) and part.symbol.varies
            for axis, index in zip(part.symbol.axes, part.indices)
            if (leading := shifted_axis(index)) is not None
        ]
        while fresh := [axis for pair in links if (pair[0] in self) != (pair[1] in self) for axis in pair]:
            self._inferred.update(fresh)

    def __contains__(self, axis: Axis) -> bool:
        return self._members in axis.origins or axis in self._inferred

    def among(self, axes: Iterable[Axis]) -> list[Axis]:
        return [axis for axis in axes if axis in self]


def shifted_axis(index: Expr) -> Axis | None:
    """The index t of `t`, `previous(t, T)` or `t - lag[i]`, unless another index is added to it."""
    if isinstance(index, Apply) and index.operator in STEPS and len(index.operands[-2].type.axes) == 1:
        return shifted_axis(index.operands[0])
    if isinstance(index, Apply) and index.operator == "+":
        first, *others = index.operands
        bare = (part.parts[0] if isinstance(part, Apply) and part.operator == "neg" else part for part in others)
        return first.axis if isinstance(first, Index) and not any(isinstance(part, Index) for part in bare) else None
    return index.axis if isinstance(index, Index) else None
