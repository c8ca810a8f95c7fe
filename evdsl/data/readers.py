"""The registry of readers: the functions that can stand after `=` in a table declaration.

A package offers readers through the entry-point group `evdsl.readers`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from evdsl.data import tables
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.ir.units import PLAIN, Unit


@dataclass(frozen=True)
class Argument:
    """`span` is where the value was first written. A number is in the working unit of `unit`, and `none` is "".

    A set comes as a table without columns, and an indexed param as one with the column `value`.
    """

    span: Span
    value: float | str | bool | TableData
    folder: Path = Path()
    unit: Unit = PLAIN


@dataclass(frozen=True)
class Arguments:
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


def find(name: str, span: Span) -> Reader:
    if name == "file":
        return _file
    from importlib.metadata import entry_points

    offered = entry_points(group="evdsl.readers")
    if name not in offered.names:
        hint = nearest(name, offered.names) or f"the readers are {', '.join(sorted({'file', *offered.names}))}"
        raise SpecError(f"unknown reader `{name}`", span, hint)
    reader: Reader = offered[name].load()
    return reader
