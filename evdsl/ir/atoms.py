"""Families of nonlinear pieces, which passes turn into rows and cones.

An atom with a `result` defines those columns as functions of earlier ones. Ragged operands are sorted by `owner`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from evdsl.diagnostics import Span
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Array, Floats, Ints, flagged
from evdsl.ir.keys import Labels
from evdsl.ir.records import record


@record
class Origin:
    """The statement and the text that a family comes from, and the index values of each of its entries."""

    statement: str
    span: Span
    labels: Labels

    def take(self, rows: Array) -> Origin:
        return replace(self, labels=self.labels.take(rows))

    def __len__(self) -> int:
        return len(self.labels)


@record
class Atom:
    """A family of nonlinear pieces of one kind, with one entry per label of its origin."""

    origin: Origin

    # For each field that maps items to their owners, the fields that have one value per such item.
    RAGGED: ClassVar[dict[str, tuple[str, ...]]] = {}

    def take(self, rows: Ints) -> Self:
        """Some of the entries, in rising order."""
        if len(rows) == len(self):
            return self
        chosen = {item.name: rows for item in fields(self) if item.name != "written"}
        changed: dict[str, Any] = {}
        size = len(self)
        for link, items in self.RAGGED.items():
            owner = getattr(self, link)
            kept = np.flatnonzero(flagged(rows, size)[owner])
            changed[link] = np.searchsorted(rows, owner[kept])
            chosen.update(dict.fromkeys(items, kept))
            rows = kept
            size = len(owner)
        taken = {name: getattr(self, name).take(kept) for name, kept in chosen.items() if name not in changed}
        return replace(self, **changed, **taken)

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def operands(self) -> dict[str, Affine]:
        return {item.name: part for item in fields(self) if isinstance(part := getattr(self, item.name), Affine)}

    def with_operands(self, change: Callable[[Affine], Affine]) -> Self:
        changed = {name: change(operand) for name, operand in self.operands.items()}
        return replace(self, **changed)  # type: ignore[arg-type]


@record
class Function(Atom):
    """An atom that defines the columns `result`, one per entry, and constrains nothing else."""

    result: Ints


@record
class Product(Function):
    """`result = left * right`."""

    left: Affine
    right: Affine


@record
class Quotient(Function):
    """`result = dividend / divisor`."""

    dividend: Affine
    divisor: Affine


@record
class Threshold(Function):
    """`result` is a binary, which is 1 where `body <= 0`."""

    body: Affine


@record
class Choice(Function):
    """`result` is `chosen` where `switch` is 1, and `otherwise` where it is 0."""

    switch: Affine
    chosen: Affine
    otherwise: Affine


@record
class Maximum(Function):
    """`result` is the largest of its entries. `written` is the user's word: `max`, `min` or `abs`."""

    entries: Affine
    owner: Ints
    written: str

    RAGGED: ClassVar = {"owner": ("entries",)}


@record
class Norm(Function):
    """`result` is the Euclidean length of its entries."""

    entries: Affine
    owner: Ints

    RAGGED: ClassVar = {"owner": ("entries",)}


@record
class Piecewise(Function):
    """`result` joins its points by straight lines, at `argument`. Each has two or more, with `xs` rising."""

    argument: Affine
    owner: Ints
    xs: Floats
    ys: Floats

    RAGGED: ClassVar = {"owner": ("xs", "ys")}


@record
class TailMean(Function):
    """`result` is the weighted mean of the largest `1 - level` of its entries. Each one's weights sum to 1."""

    entries: Affine
    owner: Ints
    weights: Floats
    level: Floats

    RAGGED: ClassVar = {"owner": ("entries", "weights")}


@record
class Rotated(Atom):
    """The squares of the entries sum to at most `first * second`, and neither factor is negative."""

    entries: Affine
    owner: Ints
    first: Affine
    second: Affine

    RAGGED: ClassVar = {"owner": ("entries",)}


@record
class Inequality(Atom):
    """`body <= 0`. It occurs only in a record, as the rows that a pass replaced."""

    body: Affine


@record
class Expression(Atom):
    """It occurs only in a record, as the expressions that a pass restated."""

    body: Affine


@record
class Conditional(Atom):
    """`body <= 0` wherever `guard` is 0. A guard takes only the values 0, 1, 2 and so on.

    `written` is the user's construct: `implication`, `disjunction` or `scenario_chance`.
    """

    body: Affine
    guard: Affine
    written: str


@record
class Chance(Atom):
    """Wherever `guard` is 0, all of an entry's inequalities hold together with at least the probability `level`.

    Inequality k is `certain[k] + sum(coefficients[j] * random[draws[j]] for j with inequality[j] == k) <= 0`.
    No random value occurs twice in one inequality.
    """

    guard: Affine
    level: Floats
    certain: Affine
    owner: Ints
    coefficients: Affine
    inequality: Ints
    draws: Ints

    RAGGED: ClassVar = {"owner": ("certain",), "inequality": ("coefficients", "draws")}
