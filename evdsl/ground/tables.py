"""Getting a declared table from its source."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evdsl.data import column_use, readers, tables
from evdsl.data.sheet import Cells, ColumnSpec, TableData, TableSpec
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.references import locate
from evdsl.ir import members
from evdsl.ir.arrays import Ints
from evdsl.ir.expressions import Apply, Expr, Literal, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.model import Column, Definition, Field, Headings, Instance, Table
from evdsl.ir.units import PLAIN

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


def load(evaluator: Evaluator, table: Table) -> TableData:
    """Read a table from inline text, from memory, or through a reader."""
    source = table.source
    spec = _spec(table, evaluator)
    if source.text is not None:
        return tables.read_inline(source.text, source.span, spec)
    if source.memory is not None:
        return tables.read_columns(source.memory, spec)
    if source.reader in evaluator.readers:
        return evaluator.readers[source.reader](evaluator, table, spec)
    arguments = [as_argument(evaluator, argument) for argument in source.arguments]
    reader = readers.find(source.reader or "file", source.span)
    with column_use.reading(_naming(evaluator, source.headings)) as reading:
        loaded = reader(spec, readers.Arguments(source.span, arguments))
    evaluator.memo.once("reading", table, lambda: reading)
    return loaded


def _naming(evaluator: Evaluator, headings: Headings | None) -> column_use.Naming:
    def texts(codes: Ints) -> list[str]:
        return list(map(str, members.decode(codes).tolist()))

    if headings is None:
        return column_use.Naming()
    renamed: tuple[tuple[str, str], ...] = ()
    if headings.columns is not None:
        names = evaluator.stored(headings.columns)
        renamed = tuple(zip(texts(names.keys.columns[0]), texts(names.values)))
    ignored, everything = [], False
    for part in headings.ignore:
        if part.type.kind == "logic":
            everything |= bool(evaluator.constant(part))
        else:
            is_set = part.type.kind == "set"
            ignored += texts(evaluator.keys(part).columns[0] if is_set else evaluator.codes(part, SCALAR))
    return column_use.Naming(renamed, tuple(ignored), everything)


def _spec(table: Table, evaluator: Evaluator) -> TableSpec:
    keys, columns = (tuple(map(_column, fields)) for fields in (table.keys, table.fields))
    return TableSpec(table.name, table.source.span, keys, columns, evaluator.zone)


def _column(field: Field) -> ColumnSpec:
    return ColumnSpec(field.name, field.span, field.unit, field.text, field.optional, field.instant)


def as_argument(evaluator: Evaluator, argument: Expr | Symbol | Instance) -> readers.Argument:
    """Evaluate an expression, name or instance into the form that a reader is given."""
    if isinstance(argument, Instance):
        return readers.Argument(argument.span, "", instance=(evaluator, argument))
    if isinstance(argument, Table):
        return readers.Argument(argument.span, evaluator.table(argument), declared=_spec(argument, evaluator))
    if isinstance(argument, Definition) and _is_one_source(argument):
        body = argument.body
        return as_argument(evaluator, body.symbol if isinstance(body, Ref) and isinstance(body.symbol, Table) else body)
    if isinstance(argument, Symbol):
        stored = evaluator.stored(argument)
        present = np.ones(stored.keys.size, bool) if stored.present is None else stored.present
        values = stored.values.astype(float) if argument.type.kind == "number" else stored.values
        cells = {"value": Cells(values, present)}
        table = TableData(stored.keys, cells, lambda row, column: None)
        return readers.Argument(argument.span, table, unit=argument.type.unit or PLAIN)
    if argument.type.kind == "set":
        return readers.Argument(argument.span, TableData(evaluator.keys(argument), {}, lambda row, column: None))
    stated = _stated(evaluator, argument, SCALAR)
    folder = Path() if stated is None else stated.span.source.folder
    # Text is passed as it was written, since a reader may have a zone of its own to read a stamp in.
    is_text = isinstance(stated, Literal) and isinstance(stated.value, str)
    value = stated.value if is_text and isinstance(stated, Literal) else evaluator.constant(argument)
    return readers.Argument((stated or argument).span, value, folder, argument.unit)


def _is_one_source(name: Definition) -> bool:
    """Whether this is a component's indexed input that was given one file or table for all its indices."""
    return "." in name.name and not name.body.free and name.body.type.kind in ("text", "set")


def _stated(evaluator: Evaluator, expr: Expr, frame: Frame) -> Expr | None:
    """Where a value was written, followed through names and choices: a path is relative to that file."""
    if isinstance(expr, Apply) and expr.operator == "if":
        return _stated(evaluator, expr.operands[1 if evaluator.truth(expr.operands[0], frame)[0] else 2], frame)
    if isinstance(expr, Apply) and expr.operator in ("??", "cells") and isinstance(guarded := expr.operands[0], Ref):
        return _stated(evaluator, guarded if locate(evaluator, guarded, frame)[0] >= 0 else expr.operands[-1], frame)
    if isinstance(expr, Ref) and isinstance(expr.symbol, Definition) and expr.symbol.type.kind != "set":
        key = Keys.of(*(evaluator.codes(index, frame) for index in expr.indices))
        return _stated(evaluator, expr.symbol.body, Frame.of(expr.symbol.axes, key))
    if isinstance(expr, Ref) and isinstance(expr.symbol, Column):
        row = int(locate(evaluator, expr, frame)[0])
        cell = evaluator.table(expr.symbol.table).locate(row, expr.symbol.field.name)
        if cell and expr.symbol.field.text:
            return Literal(cell, expr.type, members.member(int(evaluator.codes(expr, frame)[0])))
    return expr
