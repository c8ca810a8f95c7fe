"""The Model: a spec with its names resolved, its units checked and its components expanded."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from evdsl.diagnostics import Diagnostic, Span
from evdsl.ir.expressions import INSTANT, MEMBER, Aggregate, Apply, Axis, Expr, Loop, Ref, Symbol, Type, any_varies
from evdsl.ir.lazy import lazy
from evdsl.ir.records import record
from evdsl.ir.units import PLAIN, Unit


@record
class Definition(Symbol):
    """A set, param, let, input or report: a name for an expression."""

    body: Expr

    @lazy
    def varies(self) -> bool:
        return self.body.varies or any_varies(self.loop.parts)

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, self.body)


def is_probability(expr: Expr) -> bool:
    """Whether an expression is, or names, a `prob` that depends on variables or random values."""
    if isinstance(expr, Ref) and isinstance(expr.symbol, Definition):
        return is_probability(expr.symbol.body)
    return isinstance(expr, Apply | Aggregate) and expr.operator == "prob" and expr.varies


@record
class Variable(Symbol):
    integer: bool
    binary: bool
    lower: tuple[Expr, ...]
    upper: tuple[Expr, ...]

    @property
    def varies(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, *self.lower, *self.upper)


@record
class Port(Symbol):
    """An indexed total that other statements add to."""

    @property
    def varies(self) -> bool:
        return True


@record
class Random(Symbol):
    law: str
    parameters: tuple[Expr, ...]
    covariance: Symbol | None = None

    @property
    def varies(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, *self.parameters)


@dataclass(frozen=True)
class Field:
    """A key or column of a table, as declared."""

    name: str
    span: Span
    unit: Unit = PLAIN
    text: bool = False
    optional: bool = False
    instant: bool = False


@record
class Headings:
    """An instance's fields `columns`, a map from headings to names, and `ignore`: headings, sets of them, or `true`."""

    span: Span
    columns: Definition | None
    ignore: tuple[Expr, ...]


@record
class TableSource:
    """Exactly one of: CSV `text`, columns in `memory`, a `reader` of `arguments`, or a path as the one argument."""

    span: Span
    text: str | None = None
    memory: Mapping[str, Any] | None = None
    reader: str | None = None
    arguments: tuple[Expr | Symbol | Instance, ...] = ()
    headings: Headings | None = None


@record
class Table(Symbol):
    keys: tuple[Field, ...]
    fields: tuple[Field, ...]
    source: TableSource


@record
class Column(Symbol):
    """A table's column, as a name that expressions can use."""

    table: Table
    field: Field

    @classmethod
    def of(cls, table: Table, field: Field) -> Column:
        kind = INSTANT if field.instant else MEMBER if field.text else Type("number", field.unit)
        return cls(f"{table.name}.{field.name}", field.span, kind, Loop(), table, field)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.table.type.axes


@record
class Constraint:
    name: str
    span: Span
    loop: Loop
    body: Expr

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, self.body)


@record
class Requirement:
    """A `require` statement. Its `message` is pieces of text, with the expressions to show between them."""

    span: Span
    loop: Loop
    condition: Expr
    message: tuple[str | Expr, ...]

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, self.condition)


@record
class Contribution:
    """A statement that adds `value` to the port entry `target`, for each tuple of its loop."""

    span: Span
    target: Ref
    value: Expr
    loop: Loop

    @property
    def parts(self) -> tuple[Expr, ...]:
        return (*self.loop.parts, self.target, self.value)


@record
class Scenarios:
    """`weight` has the indices of `loop`, and is None for equal weights."""

    span: Span
    members: Symbol
    loop: Loop
    weight: Expr | None

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.loop.parts


@record
class Objective:
    """One priority level: the sum of its named terms."""

    span: Span
    maximize: bool
    unit: Unit
    terms: Mapping[str, Expr]


@record
class Instance:
    """An expanded component, through which its hooks find what they need by name.

    `original` is the component whose hooks apply. It differs from `component` for a user's copy under a new name.
    """

    name: str
    component: str
    original: str
    span: Span
    library: bool
    members: Mapping[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Options:
    """The `solve` block, or flags. None leaves the choice open. `spans` has the place of each stated field."""

    method: str | None = None
    backend: str | None = None
    solver: str | None = None
    time_limit: float | None = None
    gap: float | None = None
    seed: int | None = None
    over: Symbol | None = None
    window: int | None = None
    step: int | None = None
    zone: str | None = None
    # The param that `method` was given as, which `--method` then sets.
    method_param: str | None = None
    # The methods that instances ask for, each after the prefix of its instance's names.
    methods: tuple[tuple[str, str], ...] = ()
    workers: int | None = None
    scheduler: str | None = None
    spans: Mapping[str, Span] = field(default_factory=dict)


Statement = Symbol | Constraint | Requirement | Contribution | Scenarios


@record
class Model:
    """A spec, ready to ground. `statements` are in the order written, and `objectives` from the highest priority."""

    statements: tuple[Statement, ...]
    objectives: tuple[Objective, ...] = ()
    reports: tuple[Definition, ...] = ()
    instances: tuple[Instance, ...] = ()
    options: Options = field(default_factory=Options)
    warnings: tuple[Diagnostic, ...] = ()
    # False if it is known to hold no `sample`, which spares a search of every expression.
    may_sample: bool = True

    @property
    def variables(self) -> list[Variable]:
        return [statement for statement in self.statements if isinstance(statement, Variable)]

    @property
    def constraints(self) -> list[Constraint]:
        return [statement for statement in self.statements if isinstance(statement, Constraint)]

    @property
    def scenarios(self) -> list[Scenarios]:
        return [statement for statement in self.statements if isinstance(statement, Scenarios)]

    def expressions(self) -> Iterator[Expr]:
        """Every expression that the spec states, with all its parts."""
        stated = [part for item in (*self.statements, *self.reports) for part in item.parts]
        for expr in (*stated, *(term for objective in self.objectives for term in objective.terms.values())):
            yield from expr.walk()

    def contributions(self, port: Symbol) -> Iterator[Contribution]:
        return iter(self._contributions.get(port, ()))

    @lazy
    def _contributions(self) -> dict[Symbol, list[Contribution]]:
        by_port: dict[Symbol, list[Contribution]] = {}
        for item in self.statements:
            if isinstance(item, Contribution):
                by_port.setdefault(item.target.symbol, []).append(item)
        return by_port
