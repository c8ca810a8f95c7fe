"""Columns and affine expressions in the user's names and units."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evdsl.diagnostics import Span
from evdsl.explain.provenance import bodies
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.atoms import Atom, Choice, Function, Maximum, Norm, Piecewise, Product, Quotient, Threshold
from evdsl.ir.expressions import COMPARISONS, Apply, Expr
from evdsl.ir.model import Constraint, Definition, Model, Port
from evdsl.ir.problem import Problem
from evdsl.ir.units import PLAIN, Unit

# A row shows this many terms, to stay readable.
_MOST_TERMS = 12


@dataclass(frozen=True)
class Value:
    """A named number, in `unit`."""

    name: str
    value: float
    unit: str = ""


@dataclass(frozen=True)
class Named:
    """A column as the user knows it: its value is `scale` times that of `name` in `unit`.

    `meaning` describes a column that the compiler added.
    """

    name: str
    unit: Unit
    multiple: float = 1.0
    meaning: str = ""

    @property
    def scale(self) -> float:
        return self.multiple * self.unit.factor


@dataclass(frozen=True)
class Sum:
    """An expression for display: its terms as (coefficient, name), a constant, and how many `more` are left out."""

    terms: tuple[tuple[float, str], ...]
    constant: float = 0.0
    more: int = 0

    def __str__(self) -> str:
        parts = [
            (value, name if f"{abs(value):.6g}" == "1" else f"{abs(value):.6g} {name}") for value, name in self.terms
        ]
        parts += [(1, f"... ({self.more:,} more terms)")] if self.more else []
        parts += [(self.constant, f"{abs(self.constant):.9g}")] if self.constant or not parts else []
        text = "".join(f" {'-' if value < 0 else '+'} {part}" for value, part in parts)
        return text[3:] if text[1] == "+" else f"-{text[3:]}"


def _measured(expr: Expr) -> Sequence[Expr]:
    """The parts that give an expression its unit: itself, a comparison's sides, or the sides of a `prob`'s event."""
    if not isinstance(expr, Apply) or expr.operator not in COMPARISONS:
        return [expr]
    for side in expr.parts:
        if isinstance(side, Apply) and side.operator == "prob":
            events = (part for part in side.walk() if isinstance(part, Apply) and part.operator in COMPARISONS)
            return _measured(next(events, side))
    return sorted(expr.parts, key=lambda side: side.varies)


def _title(atom: Function) -> str:
    text = atom.origin.span.brief
    if isinstance(atom, Choice | Quotient) or text.startswith("if"):
        return text if text.startswith("(") else f"({text})"
    if isinstance(atom, Piecewise):
        return re.sub(r", \[.*", ", ...)", text)
    # The norm that stands for a chance constraint's spread has that whole constraint as its text.
    return f"deviation({atom.origin.statement})" if isinstance(atom, Norm) and "norm" not in text else text


class Names:
    """Names the columns of a Problem. The result of one of the `atoms` is named after its function."""

    def __init__(self, model: Model, problem: Problem, atoms: Sequence[Atom]) -> None:
        self.model = model
        self.problem = problem
        self._functions = [atom for atom in atoms if isinstance(atom, Function)]
        self._known: dict[int, Named] = {}

    @cached_property
    def _units(self) -> dict[Span, Unit]:
        roots: list[Expr] = [term for objective in self.model.objectives for term in objective.terms.values()]
        for statement in self.model.statements:
            if isinstance(statement, Constraint):
                roots.append(statement.body)
            elif isinstance(statement, Definition | Port) and statement.varies:
                roots += bodies(self.model, statement)
        units: dict[Span, Unit] = {}
        for expr in (part for root in roots for part in root.walk()):
            for side in _measured(expr):
                if side.unit != PLAIN:
                    units.setdefault(expr.span, side.unit)
        return units

    def unit_of_text(self, span: Span, columns: Iterable[int] = ()) -> Unit:
        """The unit to show the text at `span` in: that of one of the columns if the dimensions agree, else its own."""
        unit = self._units.get(span, PLAIN)
        variables = (self.problem.family_of(column).variable for column in list(columns)[:_MOST_TERMS])
        matching = (v.unit for v in variables if v and unit.dimension and v.unit.dimension == unit.dimension)
        return next(matching, unit)

    def column(self, column: int) -> Named:
        if column not in self._known:
            self._known[column] = self._named(column)
        return self._known[column]

    def legend(self) -> dict[str, str]:
        """The unit or the purpose of each family that has been named so far."""
        legend = {}
        for column, named in self._known.items():
            family = self.problem.family_of(column)
            if named.meaning or str(named.unit):
                legend[family.name if family.variable or named.meaning else named.name] = (
                    named.meaning or f"in {named.unit}"
                )
        return legend

    def _named(self, column: int) -> Named:
        family = self.problem.family_of(column)
        origin = family.origin
        row = column - family.start
        if family.variable:
            return Named(origin.labels.show(family.name, row), family.variable.unit)
        for atom in self._functions:
            for entry in np.flatnonzero(atom.result == column).tolist():
                if isinstance(atom, Product):
                    left, right = self.factor(atom.left, entry), self.factor(atom.right, entry)
                    return Named(
                        f"({left.name} * {right.name})", left.unit * right.unit, left.multiple * right.multiple
                    )
                if isinstance(atom, Threshold):
                    meaning = f"a binary for which side of its threshold `{origin.span.brief}` is on"
                    return Named(origin.labels.show(family.name, row), PLAIN, meaning=meaning)
                # A minimum is held as the maximum of the negated entries.
                sign = -1.0 if isinstance(atom, Maximum) and atom.written == "min" else 1.0
                return Named(origin.labels.show(_title(atom), row), self.unit_of_text(origin.span), sign)
        first = origin.labels.keys.first_occurrence()
        twins = np.flatnonzero(first == first[row])
        ordinal = f"#{np.searchsorted(twins, row) + 1}" if len(twins) > 1 else ""
        meaning = f"{'a binary' if family.integer else 'a variable'} added for `{origin.span.brief}`"
        return Named(origin.labels.show(family.name, row) + ordinal, PLAIN, meaning=meaning)

    def factor(self, body: Affine, row: int) -> Named:
        """An expression as one name, in the unit of its first column."""
        column = int(body.take(np.array([row])).leading()[0][0])
        unit = self.column(column).unit
        written = self.sum(body, row, unit)
        if len(written.terms) == 1 and not written.constant:
            return Named(written.terms[0][1], unit, written.terms[0][0])
        return Named(f"({written})", unit)

    def sum(self, body: Affine, row: int, unit: Unit) -> Sum:
        """One entry of `body`, in `unit`, with each variable in its own declared unit."""
        entry = body.take(np.array([row]))
        named = map(self.column, entry.column[:_MOST_TERMS].tolist())
        terms = tuple((value * one.scale / unit.factor, one.name) for value, one in zip(entry.value.tolist(), named))
        return Sum(terms, float(entry.constant[0]) / unit.factor + 0.0, len(entry.column) - len(terms))

    def value(self, column: int, value: float) -> Value:
        named = self.column(column)
        return Value(named.name, float(value) / named.scale + 0.0, str(named.unit))

    def values(self, columns: Ints, values: Floats) -> tuple[Value, ...]:
        return tuple(self.value(column, value) for column, value in zip(columns.tolist(), values.tolist()))
