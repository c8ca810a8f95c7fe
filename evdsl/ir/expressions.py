"""Typed, unit-checked expressions. Every number is in the working unit of its dimension."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal as OneOf

from evdsl.diagnostics import Span
from evdsl.ir.lazy import lazy
from evdsl.ir.records import record
from evdsl.ir.units import PLAIN, Unit

# A member is an integer or a string; only the data can tell which.
Kind = OneOf["number", "text", "member", "logic", "set", "points"]
COMPARISONS = ("<", "<=", "==", "!=", ">=", ">")
# How far each of these functions moves in the order of a set.
STEPS = {"previous": -1, "next": 1}


@record
class Axis:
    """One position of a set's tuples, or an index that runs over it. `origins` are the named sets it draws from.

    `instant` says that its members are known to be dates with a time of day.
    """

    name: str
    # Left out of `repr`, as a reference's symbol is: each would spell out all that it rests on, again and again.
    origins: frozenset[Symbol] = field(default=frozenset(), repr=False)
    instant: bool = False

    def named(self, name: str) -> Axis:
        """A new index that runs over the same members."""
        return Axis(name, self.origins, self.instant)


@dataclass(slots=True, unsafe_hash=True)
class Type:
    """The kind of an expression's value.

    `unit` is the one that numbers are shown in; it is None for the literal 0, which fits any unit. `axes` are the
    positions of a set's tuples, and are empty for the set `{}`. `instant` marks a member that is a date and time.
    Like a `Span`, it never changes, and is not frozen only so that it is quick to create.
    """

    kind: Kind = "number"
    unit: Unit | None = PLAIN
    axes: tuple[Axis, ...] = ()
    instant: bool = False


NUMBER, TEXT, MEMBER, LOGIC = Type(), Type("text"), Type("member"), Type("logic")
INSTANT = Type("member", instant=True)
_NO_AXES: frozenset[Axis] = frozenset()


@record
class Expr:
    """An expression of the Model, with its place in the spec and its type."""

    span: Span
    type: Type

    @property
    def unit(self) -> Unit:
        return self.type.unit or PLAIN

    @property
    def parts(self) -> tuple[Expr, ...]:
        return ()

    @lazy
    def free(self) -> frozenset[Axis]:
        """The indices that enclosing clauses must bind."""
        free = _NO_AXES
        for part in self.parts:
            if not part.free <= free:
                free = free | part.free if free else part.free
        return free

    @lazy
    def varies(self) -> bool:
        """Whether it may depend on the plan or on chance, and so is not data."""
        return any_varies(self.parts)

    def walk(self) -> Iterator[Expr]:
        """This expression and all its parts, to any depth, without following names."""
        waiting: list[Expr] = [self]
        while waiting:
            yield (expr := waiting.pop())
            waiting += expr.parts[::-1]


def any_varies(parts: tuple[Expr, ...]) -> bool:
    # This is asked of every expression, and a generator would take three times as long.
    for part in parts:  # noqa: SIM110
        if part.varies:
            return True
    return False


@record
class Literal(Expr):
    """A number, text or truth value. `bare` marks a number written without a unit."""

    value: int | float | str | bool
    bare: bool = False

    free = _NO_AXES
    varies = False


@record
class Index(Expr):
    """The current value of a loop's index."""

    axis: Axis

    varies = False

    @lazy
    def free(self) -> frozenset[Axis]:
        return frozenset([self.axis])


@record
class Ref(Expr):
    """A declared name, at some indices."""

    symbol: Symbol = field(repr=False)
    indices: tuple[Expr, ...] = ()

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.indices

    @lazy
    def varies(self) -> bool:
        return self.symbol.varies or any_varies(self.indices)


@record
class Apply(Expr):
    """An operator or function, named as in the language. The rest:

    - `neg` negates; `+`, `and` and `or` take any number of operands.
    - `set`, `points` and `map` list their tuples flat; a map's tuples end in their value.
    - `in` has a tuple's parts and then the set. `first` and `last` have the set and a position in its tuples.
    - `previous` and `next` have a tuple's parts, the set, and a position in its tuples.
    - `cells` is a reference whose missing entries stay missing.
    - `sample` has a random value and the name of the draw.
    - `datetime` reads text as a date and time, `clock` reads it as a duration, and `text` joins its operands' values.
    """

    operator: str
    operands: tuple[Expr, ...] = ()

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.operands

    @lazy
    def varies(self) -> bool:
        if self.operator == "sample":
            return False
        return self.operator in ("prob", "expect") or any_varies(self.operands)


@record
class Generator:
    """One `pattern in source` of a loop.

    Each place of `pattern` either binds a new index, or is an expression that the tuples must equal there.
    """

    pattern: tuple[Axis | Expr, ...]
    source: Expr

    @lazy
    def binds(self) -> tuple[Axis, ...]:
        return tuple([place for place in self.pattern if isinstance(place, Axis)])


@record
class Loop:
    """The tuples of its generators, nested in order, that meet all its conditions."""

    generators: tuple[Generator, ...] = ()
    conditions: tuple[Expr, ...] = ()

    @lazy
    def binds(self) -> tuple[Axis, ...]:
        return tuple([axis for generator in self.generators for axis in generator.binds])

    @lazy
    def parts(self) -> tuple[Expr, ...]:
        places = [place for one in self.generators for place in (*one.pattern, one.source) if isinstance(place, Expr)]
        return (*places, *self.conditions)


NO_LOOP = Loop()


@record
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

    @lazy
    def free(self) -> frozenset[Axis]:
        return frozenset().union(*(part.free for part in self.parts)) - set(self.loop.binds)


@record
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
