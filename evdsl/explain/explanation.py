"""What `explain` gives back. Numbers are in the units that go with them."""

from __future__ import annotations

from dataclasses import dataclass

from evdsl.diagnostics import Span
from evdsl.explain.naming import Sum, Value
from evdsl.ir.result import Kind


@dataclass(frozen=True)
class RowText:
    """`left <sense> right`, in `unit`. For a cone, the left side is the Euclidean length of its sums."""

    label: str
    left: tuple[Sum, ...]
    sense: str
    right: Sum
    unit: str = ""
    cone: bool = False

    def __str__(self) -> str:
        left = ", ".join(map(str, self.left))
        return f"{f'norm({left})' if self.cone else left} {self.sense} {self.right}"


@dataclass(frozen=True)
class Bound:
    """A bound is `declared` with its variable, or `propagated` through the statement named `through`."""

    of: Value
    side: str
    reason: str
    through: str
    span: Span


@dataclass(frozen=True)
class Entry:
    """One entry of a reformulation: its index, its rows, their constants, and the bounds that those come from."""

    where: str
    lines: tuple[RowText, ...]
    numbers: tuple[Value, ...]
    bounds: tuple[Bound, ...]
    more_lines: int = 0
    more_bounds: int = 0


@dataclass(frozen=True)
class Step:
    """A reformulation of the text at `span`, which is in `statement`. `entries` are the first of `count`."""

    name: str
    kind: Kind
    statement: str
    span: Span
    held: str
    count: int
    entries: tuple[Entry, ...]


@dataclass(frozen=True)
class Explanation:
    """`lines` are the first of the `count` rows that needed no reformulation, or the values of a let or term.

    `uses` are lets and ports, and `legend` says what each name in the lines is: its unit, or why it was added.
    """

    name: str
    category: str
    span: Span
    text: str
    lines: tuple[RowText, ...]
    count: int
    steps: tuple[Step, ...]
    uses: tuple[tuple[str, Span], ...]
    legend: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        kinds = {step.kind for step in self.steps} - {"exact"}
        return " and ".join(sorted(kinds)) or "exact"
