"""Readers: the functions that can stand after `=` in a table declaration, and the arguments that they get."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evdsl import plugins
from evdsl.data import tables
from evdsl.data.grid import CellError
from evdsl.data.sheet import Cells, ColumnSpec, TableData, TableSpec
from evdsl.data.stamps import code_of_text, is_stamp
from evdsl.diagnostics import Span, SpecError, counted
from evdsl.ir import members, times
from evdsl.ir.keys import Keys
from evdsl.ir.unit_names import describe
from evdsl.ir.units import PLAIN, Unit

if TYPE_CHECKING:
    from evdsl.ir.model import Instance


@dataclass(frozen=True)
class Argument:
    """One argument of a reader.

    Attributes:
        span: Where the value was first written.
        value: A number in the working unit of `unit`, a string or a truth value; `none` is "". A set comes as a
            table without columns, and an indexed param as one with the column `value`.
        folder: The folder that a path starts from.
        unit: Of a number or an indexed param.
        instance: For a component instance: the evaluator and the instance, so that `View(*instance)` reads it.
        declared: For a table: its declaration, with the names of its keys and the units of its columns.
    """

    span: Span
    value: float | str | bool | TableData
    folder: Path = Path()
    unit: Unit = PLAIN
    instance: tuple[Any, Instance] | None = None
    declared: TableSpec | None = None


@dataclass(frozen=True)
class Arguments:
    """A reader's arguments by position, from 0. Each method raises a located error for one of another kind."""

    span: Span
    given: Sequence[Argument]

    def __len__(self) -> int:
        return len(self.given)

    def __getitem__(self, position: int) -> Argument:
        if position >= len(self.given):
            raise SpecError(
                f"this reader takes at least {position + 1} arguments, but has {len(self.given)}", self.span
            )
        return self.given[position]

    def text(self, position: int) -> str:
        value = self[position].value
        if not isinstance(value, str | int) or isinstance(value, bool):
            raise SpecError("text is needed here", self[position].span)
        return str(value)

    def path(self, position: int) -> Path:
        return self[position].folder / self.text(position)

    def number(self, position: int) -> float:
        value = self[position].value
        if isinstance(value, str | TableData):
            raise SpecError("a number is needed here", self[position].span)
        return float(value)

    def table(self, position: int) -> TableData:
        value = self[position].value
        if not isinstance(value, TableData):
            raise SpecError("a table is needed here", self[position].span)
        return value


Reader = Callable[[TableSpec, Arguments], TableData]


def _file(spec: TableSpec, arguments: Arguments) -> TableData:
    return tables.read_table(arguments.path(0), spec)


def _rows(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row for each member of a set, and a column from each indexed name or single value after it."""
    keys = arguments.table(0).keys
    if len(keys.columns) != len(spec.keys) or len(arguments) != 1 + len(spec.columns):
        wanted = f"a set with {counted(len(spec.keys), 'part')}, then {counted(len(spec.columns), 'value')}"
        raise SpecError(f"`rows` takes {wanted}", arguments.span, "give a part for each key, a value for each column")
    columns = {
        column.name: _cells(keys, column, given, spec.zone) for column, given in zip(spec.columns, arguments.given[1:])
    }
    return TableData(keys, columns, lambda row, column: None)


def _code(given: Argument, zone: tzinfo | None) -> int:
    text = str(given.value)
    try:
        return code_of_text(text, zone) if zone and is_stamp(text) else members.code(text)
    except CellError as error:
        raise SpecError(f"`{text}` {error.problem}", given.span, error.help) from None


def _cells(keys: Keys, column: ColumnSpec, given: Argument, zone: tzinfo | None) -> Cells:
    if isinstance(given.value, TableData):
        source = given.value
        if "value" not in source.columns or len(source.keys.columns) != len(keys.columns):
            raise SpecError(f"the column `{column.name}` needs a name with the indices of the rows", column.span)
        rows, cells = source.keys.find(keys), source.columns["value"]
        values = np.append(cells.values, np.zeros(1, cells.values.dtype))[rows]
        present = np.append(cells.present, False)[rows]
    else:
        values = np.full(keys.size, _code(given, zone) if isinstance(given.value, str) else given.value)
        present = np.full(keys.size, given.value != "")
    if column.instant and not times.is_time(values[present]).all():
        raise SpecError(f"the column `{column.name}` holds dates with a time of day only", column.span)
    if column.text:
        if (values[present] % 1).any():
            raise SpecError(f"the column `{column.name}` holds text and integers, not fractions", column.span)
        return Cells(np.where(present, values, 0).astype(np.int64), present)
    if members.has_text(values[present]) or not np.isfinite(values[present]).all():
        raise SpecError(f"the column `{column.name}` holds finite numbers only", column.span)
    if given.unit.dimension != column.unit.dimension and values[present].any():
        raise SpecError(f"`{column.name}` is {describe(column.unit)}, but is given {describe(given.unit)}", column.span)
    return Cells(np.where(present, values, 0).astype(float), present)


_BUILT_IN: dict[str, Reader] = {"file": _file, "rows": _rows}


def find(name: str, span: Span) -> Reader:
    reader = _BUILT_IN.get(name) or plugins.reader(name, span)
    if reader is None:
        raise plugins.unknown("reader", name, {*_BUILT_IN, *plugins.reader_names()}, span)
    return reader
