"""Descriptions of charts: what to show, and nothing about how to draw it. Numbers are in the labels' units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.times import Stamp, TimeAxis

Mark = Literal["dot", "square", "triangle", "hollow"]


@dataclass(frozen=True, eq=False)
class Figure:
    """What all figures have. A `Figure` by itself is shown as a note.

    Attributes:
        title: Its own heading.
        topic: The section that it stands in, with the other figures of that topic.
        note: A remark that is shown with it.
        covers: The names of reports that it shows, which then get no chart of their own.
        time: Makes the horizontal axis of a `Chart` or `Schedule` show dates and clock times.
        periods: Says that the horizontal positions of a `Chart` or `Schedule` are the numbers of these periods. If
            they have times, the result's figure shows those.
    """

    title: str
    topic: str = ""
    note: str = ""
    covers: tuple[str, ...] = ()
    time: TimeAxis | None = None
    periods: Labels | None = None


@dataclass(frozen=True, eq=False)
class Line:
    """Points to be joined in order.

    Attributes:
        name: Its entry in the legend.
        x: The points' horizontal positions.
        y: Their values. A NaN leaves a gap.
    """

    name: str
    x: Floats
    y: Floats

    @classmethod
    def of(cls, name: str, values: Array) -> Line:
        """A line with one point for each of a chart's `ticks`.

        Args:
            name: Its entry in the legend.
            values: The value at each tick.
        """
        return cls(name, np.arange(len(values), dtype=float), np.asarray(values, float))

    @classmethod
    def level(cls, name: str, x: Floats, value: float) -> Line:
        """A horizontal line, such as a limit.

        Args:
            name: Its entry in the legend.
            x: Positions, from the least to the greatest of which it runs.
            value: Its height.
        """
        return cls(name, np.array([x.min(), x.max()]), np.full(2, value))


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(Figure):
    """Values drawn against their limits.

    Attributes:
        lines: The values.
        limits: Lines that are drawn as limits on them.
        x_label: The title of the horizontal axis, with its unit.
        y_label: That of the vertical axis.
        ticks: Names for the positions 0, 1, 2 and so on, if x is not a quantity.
        index: What the ticks stand for. If that is a calendar's periods, the result's chart shows their times.
        style: How the values are drawn. With `holds`, each value holds from its own position to the next.
    """

    lines: tuple[Line, ...]
    limits: tuple[Line, ...] = ()
    x_label: str = ""
    y_label: str = ""
    ticks: tuple[str, ...] = ()
    index: Labels | None = None
    style: Literal["lines", "steps", "holds", "points", "bars"] = "lines"


@dataclass(frozen=True, eq=False, kw_only=True)
class Shades(Figure):
    """A heat map: a matrix as shades of colour.

    Attributes:
        values: The matrix. A NaN is left blank.
        rows: The name of each row.
        columns: The name of each column.
        x_label: The title of the columns' axis.
        y_label: The title of the rows' axis.
        unit: The unit of the values.
    """

    values: Floats
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    x_label: str = ""
    y_label: str = ""
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Activity:
    """One bar of a `Schedule`.

    Attributes:
        row: The position of its row in the schedule, from 0.
        start: When it begins.
        end: When it ends.
        kind: Its entry in the legend. Activities of one kind share a colour.
        label: Text for the bar itself.
    """

    row: int
    start: float
    end: float
    kind: str
    label: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule(Figure):
    """A Gantt chart.

    Attributes:
        rows: The name of each row.
        activities: The bars.
        kinds: The order of the colours, so that a kind keeps its colour where another is absent.
        quiet: The kind that is drawn grey, such as waiting.
        x_label: The title of the time axis, with its unit.
        y_label: The title of the rows' axis.
    """

    rows: tuple[str, ...]
    activities: tuple[Activity, ...]
    kinds: tuple[str, ...] = ()
    quiet: str = ""
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True, eq=False)
class Places:
    """Points of a `Map` that share a mark.

    Attributes:
        name: Their entry in the legend.
        x: Their horizontal coordinates.
        y: Their vertical coordinates.
        labels: A name for each point, or none at all.
        mark: The symbol that they are drawn with.
    """

    name: str
    x: Floats
    y: Floats
    labels: tuple[str, ...] = ()
    mark: Mark = "dot"


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Figure):
    """Places and paths, drawn to one scale in both directions.

    Attributes:
        places: The groups of points.
        paths: The lines between them, such as routes.
        background: A line that is drawn behind the rest, such as a road network.
        unit: The unit of the coordinates, or "" for a sketch with no scale.
    """

    places: tuple[Places, ...]
    paths: tuple[Line, ...] = ()
    background: Line | None = None
    unit: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph(Figure):
    """A network whose nodes, or else whose edges, are coloured by a value.

    Attributes:
        x: The nodes' horizontal coordinates.
        y: Their vertical coordinates.
        labels: Their names.
        edges: A row for each edge, with the positions of its two nodes.
        values: One for each node, or with `on_edges` for each edge. A NaN is drawn grey.
        on_edges: Whether the values are those of the edges.
        unit: The unit of the values.
        falling: Whether it is the low values that should stand out.
        marked: The positions of nodes to draw as squares, such as sources.
        marked_name: Their entry in the legend.
    """

    x: Floats
    y: Floats
    labels: tuple[str, ...]
    edges: Ints
    values: Floats
    on_edges: bool = False
    unit: str = ""
    falling: bool = False
    marked: tuple[int, ...] = ()
    marked_name: str = ""


def captions(keys: Keys, between: str = ", ") -> tuple[str, ...]:
    """Each index tuple as text, for ticks and labels.

    Args:
        keys: The tuples.
        between: What separates the members of one tuple.
    """
    rows = zip(*(column.tolist() for column in keys.decoded()))
    return tuple(between.join(one.brief if isinstance(one, Stamp) else str(one) for one in parts) for parts in rows)


def runs(codes: Array, kinds: Sequence[str], start: float = 0) -> Iterator[Activity]:
    """One activity for each stretch of equal codes in a row of a matrix.

    Args:
        codes: A row per row of the schedule, and a column per step of length 1. Each is a position in `kinds`, or -1
            for no activity.
        kinds: The kinds of activity.
        start: The time at which the first step begins.
    """
    edges = np.diff(codes, axis=1, prepend=-2, append=-2) != 0
    rows, steps = (part.tolist() for part in np.nonzero(edges))
    for row, begin, end in zip(rows, steps, steps[1:]):
        if begin < end and codes[row, begin] >= 0:
            yield Activity(row, start + begin, start + end, kinds[codes[row, begin]])
