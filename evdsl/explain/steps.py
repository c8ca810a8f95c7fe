"""Rows, cones and reformulation records, written out in the user's names and units."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from evdsl.explain.explanation import Bound, Entry, RowText, Step
from evdsl.explain.naming import Names, Sum, Value
from evdsl.explain.probes import Selection, cones_at
from evdsl.explain.provenance import pieces_of
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Ints
from evdsl.ir.atoms import Chance, Conditional, Expression, Function, Piecewise, Product, Rotated, Threshold
from evdsl.ir.problem import Cones, Reformulation, Rows
from evdsl.ir.units import PLAIN, Unit

# How much of a step is shown, so that it fits on a screen.
FIRST_ENTRIES = 3
_MOST_LINES = 24
_MOST_BOUNDS = 12
_MOST_SUMS = 12


def lines(names: Names, selection: Selection, most: int, unit: Unit | None = None) -> tuple[RowText, ...]:
    """The first `most` of each family. Without a unit, each is in that of the comparison it comes from."""
    return tuple(_line(names, family, row, unit) for family, rows in selection.items() for row in rows[:most].tolist())


def _line(names: Names, family: Rows | Cones, row: int, unit: Unit | None) -> RowText:
    origin = family.origin
    rows = np.array([row])
    if isinstance(family, Cones):
        cone = cones_at(family.block, rows)
        columns = np.append(cone.body.column, cone.head.column)
        unit = unit or (names.column(int(columns[0])).unit if len(columns) else PLAIN)
        sums = [names.sum(cone.body, k, unit) for k in range(min(len(cone.body), _MOST_SUMS))]
        sums += [Sum((), more=len(cone.body) - len(sums))] if len(cone.body) > len(sums) else []
        label = origin.labels.show(origin.statement, row)
        return RowText(label, tuple(sums), "<=", names.sum(cone.head, 0, unit), str(unit), cone=True)
    body = family.body.take(rows)
    unit = unit or names.unit_of_text(origin.span, body.column.tolist())
    if (np.abs(body.value) == 1).all() and all(
        names.column(c).unit == PLAIN for c in body.column[:_MOST_SUMS].tolist()
    ):
        unit = PLAIN if names.problem.integer[body.column].all() else unit
    written = names.sum(body, 0, unit)
    left = Sum(written.terms, more=written.more)
    return RowText(
        origin.labels.show(family.name, row), (left,), family.sense, Sum((), 0.0 - written.constant), str(unit)
    )


def step(names: Names, record: Reformulation, entries: Ints) -> Step:
    """A record as `explain` shows it, with the first few of its `entries` written out."""
    origin = record.before.origin
    held = ""
    # A restating step may hold one side and leave the other to a later step.
    final = record not in names.problem.restatements
    if final and record.epigraph is not None and record.hypograph is not None and isinstance(record.before, Function):
        below, above = record.epigraph[entries].any(), record.hypograph[entries].any()
        if below != above:
            at_least = below == (names.column(int(record.before.result[0])).scale > 0)
            held = f"at {'least' if at_least else 'most'} its true value"
    shown = tuple(_entry(names, record, entry) for entry in entries[:FIRST_ENTRIES].tolist())
    return Step(record.name, record.kind, origin.statement, origin.span, held, len(entries), shown)


def _entry(names: Names, record: Reformulation, entry: int) -> Entry:
    rows = np.array([entry])
    atom = record.before.take(rows)
    pieces = pieces_of(record, rows)
    unit = names.column(int(atom.result[0])).unit if isinstance(atom, Function) else None
    unit = None if isinstance(atom, Threshold) else unit
    written: list[RowText] = []
    for family, chosen in pieces.items():
        # The rows that spell out an integer or a place on a curve are not in the result's unit.
        columns = family.body.take(chosen).column if isinstance(family, Rows) else None
        counting = isinstance(atom, Product | Piecewise) and columns is not None and atom.result[0] not in columns
        own = names.column(int(columns[0])).unit if counting and columns is not None else unit
        written += lines(names, {family: chosen}, _MOST_LINES, own)
    restated = list(_restated(names, record, entry))
    written = [*restated, *written][:_MOST_LINES]
    needs_bounds = bool(record.numbers) and record.box is not None
    sides = _sides_used(atom.body if isinstance(atom, Conditional) else None, list(atom.operands.values()))
    sides = sides if needs_bounds else []
    return Entry(
        atom.origin.labels.where(0).strip(" ()"),
        tuple(written),
        tuple(_numbers(names, record, entry, unit)),
        tuple(bound for column, side in sides[:_MOST_BOUNDS] if (bound := _bound(names, record, column, side))),
        len(restated) + sum(map(len, pieces.values())) - len(written),
        max(0, len(sides) - _MOST_BOUNDS),
    )


def _restated(names: Names, record: Reformulation, entry: int) -> Iterator[RowText]:
    """What a step made that is neither a row nor a cone yet: an expression for a result, or a sum of squares."""
    atom = record.before
    if record.substitute is not None and isinstance(atom, Function):
        unit = names.column(int(atom.result[entry])).unit
        result = names.sum(Affine.of_columns(atom.result), entry, unit)
        yield RowText("", (result,), "=", names.sum(record.substitute, entry, unit), str(unit))
    if record.substitute is not None and isinstance(atom, Expression):
        unit = names.column(int(atom.body.leading()[0][entry])).unit
        yield RowText(
            "", (names.sum(atom.body, entry, unit),), "=", names.sum(record.substitute, entry, unit), str(unit)
        )
    for piece in record.pieces:
        if isinstance(piece.made, Rotated):
            cone = piece.made.take(np.flatnonzero(piece.owner == entry))
            count = min(len(cone.entries), _MOST_SUMS)
            squares = tuple((1.0, f"{_factor(names, cone.entries, k)}^2") for k in range(count))
            cap = f"{_factor(names, cone.first, 0)} * {_factor(names, cone.second, 0)}".removesuffix(" * 1")
            yield RowText("", (Sum(squares, more=len(cone.entries) - count),), "<=", Sum(((1.0, cap),)))


def _factor(names: Names, body: Affine, row: int) -> str:
    text = str(names.sum(body, row, PLAIN))
    return f"({text})" if " " in text or text.startswith("-") else text


def _numbers(names: Names, record: Reformulation, entry: int, unit: Unit | None) -> Iterator[Value]:
    atom = record.before
    for name, numbers in record.numbers:
        side, _, end = name.partition("_")
        if isinstance(atom, Product) and end:
            factor = names.factor(atom.operands[side], entry)
            name = f"{'least' if (end == 'low') == (factor.scale > 0) else 'greatest'} {factor.name}"
            yield Value(name, float(numbers[entry]) / factor.scale + 0.0, str(factor.unit))
            continue
        if isinstance(atom, Threshold) and not numbers[entry]:
            continue
        if isinstance(atom, Conditional | Threshold):
            shown = names.unit_of_text(atom.origin.span, atom.body.take(np.array([entry])).column.tolist())
        elif isinstance(atom, Chance) and not numbers[entry]:
            continue
        else:
            name = "margin in standard deviations" if name == "deviations" else name
            shown = unit or PLAIN
        yield Value(name, float(numbers[entry]) / shown.factor + 0.0, str(shown))


def _sides_used(switched: Affine | None, operands: list[Affine]) -> list[tuple[int, str]]:
    """The M of a switched row needs only the bounds that make the row greatest."""
    if switched is not None:
        pairs = zip(switched.column.tolist(), switched.value.tolist())
        return [(column, "upper" if value > 0 else "lower") for column, value in pairs]
    return [
        (column, side) for column in np.unique(Affine.stack(operands).column).tolist() for side in ("lower", "upper")
    ]


def _bound(names: Names, record: Reformulation, column: int, side: str) -> Bound | None:
    box = record.box
    assert box is not None
    ends, reasons = (box.lower, box.lower_reason) if side == "lower" else (box.upper, box.upper_reason)
    if np.isinf(ends[column]):
        return None
    declared = reasons[column] < 0
    origin = names.problem.family_of(column).origin if declared else box.reasons[reasons[column]]
    if names.column(column).scale < 0:
        side = "upper" if side == "lower" else "lower"
    reason, through = ("declared", "") if declared else ("propagated", origin.statement)
    return Bound(names.value(column, ends[column]), side, reason, through, origin.span)
