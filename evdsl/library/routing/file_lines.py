"""What the readers of the routing benchmarks share: located lines of numbers, and the instance that they give."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.data.tables import read_columns
from evdsl.data.text import read_text
from evdsl.diagnostics import Span, SpecError, counted
from evdsl.ir.arrays import Floats

Parts = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class FileLine:
    span: Span
    text: str

    def numbers(self, count: int | None = None, words: list[str] | None = None) -> list[float]:
        words = self.text.split() if words is None else words
        if count is not None and len(words) != count:
            raise SpecError(f"this line needs {counted(count, 'number')}, but has {len(words)}", self.span)
        for word in words:
            if (
                not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", word)
                or abs(float(word)) > 1e15
            ):
                raise SpecError(f"`{word[:30]}` is not a number of a usable size", self.span)
        return list(map(float, words))


@dataclass
class Benchmark:
    """An instance with capacities, as its file states it.

    Attributes:
        nodes: The numbers of the stops and the depots.
        capacities: That of each depot's vehicles, by the depot's number.
        columns: Any of `pickup`, `dropoff`, `opens`, `closes` and `service`, for each node or for all.
        distances: A matrix, or None where they come from `x` and `y`.
        rounding: How the format rounds distances, once they are multiplied by `scale`.
        vehicles: The most at each depot, if the file sets a limit.
        named_fleet: The number in a name such as `A-n32-k5`.
        limits: `longest_tour`, of driving, and `longest_shift`, from leaving the depot to coming back.
    """

    nodes: list[int]
    capacities: dict[int, float]
    columns: dict[str, Any]
    x: Floats | None = None
    y: Floats | None = None
    distances: Floats | None = None
    rounding: str = "none"
    scale: float = 1.0
    vehicles: float | None = None
    named_fleet: int | None = None
    limits: dict[str, float] = field(default_factory=dict)


def lines_of(arguments: Arguments) -> list[FileLine]:
    """The lines that are not empty, of the file that a reader's first argument names."""
    source = read_text(arguments.path(0), arguments[0].span)
    lines = [
        FileLine(Span(source, k, 1, k, len(text) + 1), text.strip())
        for k, text in enumerate(source.lines, 1)
        if text.strip()
    ]
    if not lines:
        raise SpecError(f"`{source.name}` is empty", arguments[0].span)
    return lines


def part_of(parts: Parts, spec: TableSpec, arguments: Arguments) -> TableData:
    if arguments.text(1) not in parts:
        raise SpecError(f"the parts of this file are {', '.join(parts)}", arguments[1].span)
    return read_columns(parts[arguments.text(1)], spec)
