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
    """One pass, applied to the text at `span` in `statement`.

    `held` says on which side a function is held, if only on one. `entries` are the first few of `count`.
    """

    name: str
    kind: Kind
    statement: str
    span: Span
    held: str
    count: int
    entries: tuple[Entry, ...]


@dataclass(frozen=True)
class Explanation:
    """What one statement became.

    Attributes:
        name: The statement, with the index that was asked for.
        category: `constraint`, `let`, `port` or `term`.
        span: Its place in the spec.
        text: The statement as written.
        lines: The first few rows that needed no reformulation, or the first few values of a let, port or term.
        count: How many of those there are in all.
        steps: The passes that changed it.
        uses: The lets and ports that it uses, with their places.
        legend: What each name in the lines is: its unit, or why the compiler added it.
        notes: Anything else worth knowing, such as that it needs no rows.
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
