"""Charts as plain data: what to show, and nothing about how. Numbers are in the units that the labels name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from evdsl.ir.arrays import Floats


@dataclass(frozen=True, eq=False)
class Figure:
    """`topic` is the heading that it stands under, with the other figures of that topic. A bare one is a note."""

    title: str
    topic: str = ""
    note: str = ""


@dataclass(frozen=True, eq=False)
class Line:
    """Points in order. A NaN leaves a gap."""

    name: str
    x: Floats
    y: Floats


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
    """`kinds` gives the order of the colours, so that a kind keeps its colour where another is absent."""

    rows: tuple[str, ...]
    activities: tuple[Activity, ...]
    kinds: tuple[str, ...] = ()
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True, eq=False)
class Places:
    """Points that share a mark."""

    name: str
    x: Floats
    y: Floats
    labels: tuple[str, ...] = ()
    mark: Literal["dot", "square", "triangle", "hollow"] = "dot"


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Figure):
    """Drawn to one scale in both directions. `unit` is that of x and y, and is empty for a sketch with no scale."""

    places: tuple[Places, ...]
    paths: tuple[Line, ...] = ()
    background: Line | None = None
    unit: str = ""
