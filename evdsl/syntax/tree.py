"""The syntax tree: what was written, and where."""

from __future__ import annotations

from dataclasses import dataclass

from evdsl.diagnostics import Span

# Every instance takes these fields, which are about the headings of its files.
COMMON_FIELDS = ("columns", "ignore")


@dataclass(eq=False)
class Node:
    span: Span


@dataclass(eq=False)
class Word(Node):
    text: str


@dataclass(eq=False)
class Number(Node):
    value: int | float
    unit: Word | None


@dataclass(eq=False)
class String(Node):
    value: str
    triple: bool = False


@dataclass(eq=False)
class Reference(Node):
    path: list[Word]
    indices: list[Node] | None

    @property
    def name(self) -> str:
        return self.path[0].text if len(self.path) == 1 else ".".join(word.text for word in self.path)


@dataclass(eq=False)
class Operation(Node):
    """An operator and its operands. `+`, `and` and `or` take any number; `a - b` is `+` over a and `neg` b."""

    operator: str
    operands: list[Node]


@dataclass(eq=False)
class Generator(Node):
    """`pattern in source`, or a set alone."""

    pattern: Node | None
    source: Node


@dataclass(eq=False)
class Clause(Node):
    """The generators of a loop, and its `if` condition."""

    generators: list[Generator]
    condition: Node | None


@dataclass(eq=False)
class Call(Node):
    function: str
    arguments: list[Node]
    loop: Clause | None


@dataclass(eq=False)
class Collection(Node):
    """A `tuple`, `list`, `set` or `map`.

    It has several items, or one item and a loop. A map's items are each key followed by its value.
    """

    kind: str
    items: list[Node]
    loop: Clause | None = None


@dataclass(eq=False)
class Declaration(Node):
    """`keyword name[clause]: annotation = value`. Each keyword uses only some of these parts.

    A field of an instance is a Declaration too.
    """

    keyword: str
    name: Word
    clause: Clause | None = None
    annotation: Word | None = None
    value: Node | None = None
    bounds: tuple[tuple[str, Node], ...] = ()


@dataclass(eq=False)
class Table(Node):
    """A table's declaration. A column's keyword is `column`, or `optional` where the source may lack it."""

    name: Word
    keys: list[Declaration]
    columns: list[Declaration]
    source: Node


@dataclass(eq=False)
class Objective(Node):
    lower_priority: bool
    maximize: bool
    unit: Word | None
    terms: list[Declaration]


@dataclass(eq=False)
class Scenarios(Node):
    members: Reference
    weight: Reference | None


@dataclass(eq=False)
class Require(Node):
    condition: Node
    loop: Clause | None
    message: String


@dataclass(eq=False)
class When(Node):
    condition: Node
    chosen: list[Node]
    otherwise: list[Node]


@dataclass(eq=False)
class OnDemand(Node):
    body: list[Node]


@dataclass(eq=False)
class Import(Node):
    path: String


@dataclass(eq=False)
class Component(Node):
    name: Word
    body: list[Node]


@dataclass(eq=False)
class Instance(Node):
    component: Word
    name: Word
    fields: list[Declaration]


@dataclass(eq=False)
class Solve(Node):
    fields: list[Declaration]


@dataclass(eq=False)
class Contribution(Node):
    """A statement that adds a value to a port."""

    target: Reference
    value: Node
    loop: Clause | None
