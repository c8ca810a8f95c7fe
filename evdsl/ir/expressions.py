"""Typed, unit-checked expressions. Every number is in the working unit of its dimension."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal as OneOf

from evdsl.diagnostics import Span
from evdsl.ir.units import PLAIN, Unit

# A member is an integer or a string; only the data can tell which.
Kind = OneOf["number", "text", "member", "logic", "set", "points"]
COMPARISONS = ("<", "<=", "==", "!=", ">=", ">")


@dataclass(frozen=True, eq=False)
class Axis:
    """One position of a set's tuples, or an index that runs over it. `origins` are the named sets it draws from."""

    name: str
    origins: frozenset[Symbol] = frozenset()


@dataclass(frozen=True)
class Type:
    """`unit` is how values are shown, and is None for 0, which fits any. `axes` is empty for the set `{}`."""

    kind: Kind = "number"
    unit: Unit | None = PLAIN
    axes: tuple[Axis, ...] = ()


NUMBER, TEXT, MEMBER, LOGIC = Type(), Type("text"), Type("member"), Type("logic")


@dataclass(frozen=True, eq=False)
class Expr:
    span: Span
    type: Type

    @property
    def unit(self) -> Unit:
        return self.type.unit or PLAIN

    @property
    def parts(self) -> tuple[Expr, ...]:
        return ()

    @cached_property
    def free(self) -> frozenset[Axis]:
        """The indices that enclosing clauses must bind."""
        return frozenset().union(*(part.free for part in self.parts))

    @cached_property
    def varies(self) -> bool:
        """Whether it may depend on the plan or on chance, and so is not data."""
        return any(part.varies for part in self.parts)

    def walk(self) -> Iterator[Expr]:
        yield self
        for part in self.parts:
            yield from part.walk()


@dataclass(frozen=True, eq=False)
class Literal(Expr):
    """`bare` marks a number written without a unit."""

    value: int | float | str | bool
    bare: bool = False


@dataclass(frozen=True, eq=False)
class Index(Expr):
    axis: Axis

    @cached_property
    def free(self) -> frozenset[Axis]:
        return frozenset([self.axis])


@dataclass(frozen=True, eq=False)
class Ref(Expr):
    symbol: Symbol
    indices: tuple[Expr, ...] = ()

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.indices

    @cached_property
    def varies(self) -> bool:
        return self.symbol.varies or any(part.varies for part in self.parts)


@dataclass(frozen=True, eq=False)
class Apply(Expr):
    """An operator or function, named as in the language. The rest:

    - `neg` negates; `+`, `and` and `or` take any number of operands.
    - `set`, `points` and `map` list their tuples flat; a map's tuples end in their value.
    - `in` has a tuple's parts and then the set. `first` and `last` have the set and a position in its tuples.
    - `cells` is a reference whose missing entries stay missing.
    - `sample` has a random value and the name of the draw.
    """

    operator: str
    operands: tuple[Expr, ...] = ()

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.operands

    @cached_property
    def varies(self) -> bool:
        if self.operator == "sample":
            return False
        return self.operator in ("prob", "expect") or any(part.varies for part in self.parts)


@dataclass(frozen=True, eq=False)
class Generator:
    """Each place of `pattern` binds a new index, or restricts the tuples to those equal to an expression there."""

    pattern: tuple[Axis | Expr, ...]
    source: Expr

    @cached_property
    def binds(self) -> tuple[Axis, ...]:
        return tuple(place for place in self.pattern if isinstance(place, Axis))


@dataclass(frozen=True, eq=False)
class Loop:
    generators: tuple[Generator, ...] = ()
    conditions: tuple[Expr, ...] = ()

    @cached_property
    def binds(self) -> tuple[Axis, ...]:
        return tuple(axis for generator in self.generators for axis in generator.binds)

    @property
    def parts(self) -> tuple[Expr, ...]:
        places = (place for generator in self.generators for place in (*generator.pattern, generator.source))
        return (*(place for place in places if isinstance(place, Expr)), *self.conditions)


@dataclass(frozen=True, eq=False)
class Aggregate(Expr):
    """`operator` over a loop. `expect`, `prob` and `cvar` have the scenario's weight as their second operand,
    and `cvar` its level as the third. `set` and `points` have the parts of one tuple.
    """

    operator: str
    loop: Loop
    operands: tuple[Expr, ...]

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, *self.operands)

    @cached_property
    def free(self) -> frozenset[Axis]:
        return frozenset().union(*(part.free for part in self.parts)) - set(self.loop.binds)


@dataclass(frozen=True, eq=False)
class Symbol:
    """Something declared, under its full name such as `van.power`. `loop` spells out its index tuples."""

    name: str
    span: Span
    type: Type
    loop: Loop

    @property
    def unit(self) -> Unit:
        return self.type.unit or PLAIN

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.loop.binds

    @property
    def varies(self) -> bool:
        return False

    @property
    def parts(self) -> tuple[Expr, ...]:
        """The expressions that its declaration holds."""
        return self.loop.parts
