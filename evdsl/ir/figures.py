"""Charts as plain data: what to show, and nothing about how. Numbers are in the units that the labels name."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from evdsl.ir.arrays import Array, Floats
from evdsl.ir.keys import Keys

Mark = Literal["dot", "square", "triangle", "hollow"]


@dataclass(frozen=True, eq=False)
class Figure:
    """`topic` is the heading that it stands under, with the other figures of that topic. A bare one is a note.

    `covers` names the reports that it stands for, which then get no chart of their own.
    """

    title: str
    topic: str = ""
    note: str = ""
    covers: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Line:
    """Points in order. A NaN leaves a gap."""

    name: str
    x: Floats
    y: Floats

    @classmethod
    def of(cls, name: str, values: Array) -> Line:
        """One value for each of a chart's `ticks`."""
        return cls(name, np.arange(len(values), dtype=float), np.asarray(values, float))

    @classmethod
    def level(cls, name: str, x: Floats, value: float) -> Line:
        """One value, from the least x to the greatest."""
        return cls(name, np.array([x.min(), x.max()]), np.full(2, value))


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(Figure):
    """Values against limits. With `ticks`, an x of k stands for the k-th of them, from 0."""

    lines: tuple[Line, ...]
    limits: tuple[Line, ...] = ()
    x_label: str = ""
    y_label: str = ""
    ticks: tuple[str, ...] = ()
    style: Literal["lines", "steps", "points", "bars"] = "lines"


@dataclass(frozen=True, eq=False, kw_only=True)
class Shades(Figure):
    """A matrix as shades of colour. A NaN is left blank."""

    values: Floats
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    x_label: str = ""
    y_label: str = ""
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Activity:
    """`row` counts the schedule's rows from 0. Activities of one `kind` share a colour."""

    row: int
    start: float
    end: float
    kind: str
    label: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule(Figure):
    """`kinds` gives the order of the colours, so that a kind keeps its colour where another is absent.

    The kind `quiet` is grey.
    """

    rows: tuple[str, ...]
    activities: tuple[Activity, ...]
    kinds: tuple[str, ...] = ()
    quiet: str = ""
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True, eq=False)
class Places:
    """Points that share a mark."""

    name: str
    x: Floats
    y: Floats
    labels: tuple[str, ...] = ()
    mark: Mark = "dot"


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Figure):
    """Drawn to one scale in both directions. `unit` is that of x and y, and is empty for a sketch with no scale."""

    places: tuple[Places, ...]
    paths: tuple[Line, ...] = ()
    background: Line | None = None
    unit: str = ""


def captions(keys: Keys, between: str = ", ") -> tuple[str, ...]:
    return tuple(between.join(map(str, parts)) for parts in zip(*(column.tolist() for column in keys.decoded())))


def runs(codes: Array, kinds: Sequence[str], start: float = 0) -> Iterator[Activity]:
    """The activities of a matrix whose columns are steps of length 1. A code is a position in `kinds`, or -1."""
    edges = np.diff(codes, axis=1, prepend=-2, append=-2) != 0
    rows, steps = (part.tolist() for part in np.nonzero(edges))
    for row, begin, end in zip(rows, steps, steps[1:]):
        if begin < end and codes[row, begin] >= 0:
            yield Activity(row, start + begin, start + end, kinds[codes[row, begin]])
