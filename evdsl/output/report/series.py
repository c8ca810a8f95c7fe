"""A chart for any indexed report or variable, chosen from its shape, its unit and the names of its indices."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from evdsl.ir import members, times
from evdsl.ir.figures import Chart, Figure, Line, Schedule, Shades, captions, runs
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.result import Series

_TIME = re.compile(
    r"(?i)(.*_)?(t\d?|(time|timestep|period|step|slot|interval|epoch|second|minute|hour|day|date|week|month|year)s?)"
)
_CLOCK_OR_DATE = re.compile(r"\d\d?:\d\d|\d{4}-\d\d")
# An amount held, such as a charge, moves smoothly from one period to the next; most else holds for a period.
_STOCK_UNIT = re.compile(r"[kMG]?Wh|%|pu")
# Sizes beyond which a chart leaves rows out, changes its kind, or is not drawn.
_MOST_CELLS = 2_000_000
_MOST_STEPPED_LINES = 6
_MOST_KINDS = 10
_MOST_ROWS_OF_ZEROS = 24


def time_position(labels: Labels) -> int | None:
    """The index that is named like time, or runs over a set that is, or whose members are clock times or dates."""
    for position in reversed(range(len(labels.names) if len(labels) else 0)):
        origins = getattr(labels.axes[position], "origins", ()) if labels.axes else ()
        names = [labels.names[position], *(origin.name.rpartition(".")[2] for origin in origins)]
        if any(map(_TIME.fullmatch, names)) or _CLOCK_OR_DATE.match(str(labels.keys.at(0)[position])):
            return position
    return None


def index_title(labels: Labels, position: int) -> str:
    """A letter such as `b` says nothing to a reader, so the name of its set takes its place."""
    name = labels.names[position]
    origins = getattr(labels.axes[position], "origins", ()) if labels.axes else ()
    sets = {word for origin in origins if len(word := origin.name.rpartition(".")[2]) > 1}
    # `t` may as well stand for a trip or a truck.
    if name in ("t", "T") and (not sets or any(map(_TIME.fullmatch, sets))):
        return "period"
    return min(sorted(sets), key=len).lower() if len(name) == 1 and sets else name


def figure_of(name: str, series: Series) -> Figure | None:
    """A chart, heat map or schedule for a series. None where there is nothing to see, as in a single value or a set."""
    labels = series.labels
    time = series.timing.position if series.timing else time_position(series.labels)
    distinct = [Keys.of(column).distinct() for column in labels.keys.columns]
    varying = [position for position, keys in enumerate(distinct) if keys.size > 1]
    if not varying:
        return None
    timed = time in varying
    if not timed and (len(varying) > 2 or series.values.dtype == object or (series.values == 1).all()):
        return None
    across = time if time is not None and timed else max(reversed(varying), key=lambda one: distinct[one].size)
    others = [position for position in varying if position != across]
    columns = _in_order(distinct[across], timed)
    column = columns.find(Keys.of(labels.keys.columns[across]))
    rest = Keys(tuple(labels.keys.columns[position] for position in others), len(labels))
    rows = rest.distinct() if others else Keys.of()
    note = ""
    if rows.size > _MOST_ROWS_OF_ZEROS and len(used := np.flatnonzero(series.values != 0)) > 0:
        every = rows.size
        rows = rows.take(np.unique(rows.find(rest.take(used))))
        note = f"Of {every:,} rows, {every - rows.size:,} are zero and left out. " if rows.size < every else ""
    row = rows.find(rest) if others else np.zeros(len(labels), np.int64)
    count = min(rows.size, max(1, _MOST_CELLS // columns.size))
    if count < rows.size:
        note += f"The first {count:,} of {rows.size:,} rows."
    kept = np.flatnonzero((row >= 0) & (row < count))
    names = captions(rows.take(np.arange(count))) or ("",)
    x_label = index_title(labels, across)
    stamps = _stamps(series, across, columns)
    hours = np.array([times.count_of(stamp.moment) for stamp in stamps]) / times.HOUR
    y_label = ", ".join(index_title(labels, position) for position in others)

    if series.values.dtype == object:
        kinds, codes = np.unique(series.values[kept].astype(str), return_inverse=True)
        if len(kinds) > _MOST_KINDS:
            return None
        steps = np.full((count, columns.size), -1)
        steps[row[kept], column[kept]] = codes
        if stamps:
            edges = np.append(hours, 2 * hours[-1] - hours[-2])
            dated = (
                replace(one, start=edges[int(one.start)], end=edges[int(one.end)])
                for one in runs(steps, kinds.tolist())
            )
            return Schedule(name, note=note, time=stamps[0].axis, rows=names, activities=tuple(dated), y_label=y_label)
        consecutive = not members.has_text(columns.columns[0]) and (np.diff(columns.columns[0]) == 1).all()
        start, x_label = (columns.columns[0][0], x_label) if consecutive else (1, f"position in {x_label}")
        activities = tuple(runs(steps, kinds.tolist(), float(start)))
        return Schedule(name, note=note, rows=names, activities=activities, x_label=x_label, y_label=y_label)

    values = np.full((count, columns.size), np.nan)
    values[row[kept], column[kept]] = series.values[kept]
    is_stock = timed and bool(_STOCK_UNIT.fullmatch(series.unit))
    if count > (_MOST_STEPPED_LINES if timed else 3) and not is_stock:
        ticks = tuple(stamp.brief for stamp in stamps) or captions(columns)
        unit = series.unit
        return Shades(
            name, note=note, values=values, rows=names, columns=ticks, x_label=x_label, y_label=y_label, unit=unit
        )
    held: Literal["holds", "steps"] = "holds" if stamps else "steps"
    numbered = timed and not members.has_text(columns.columns[0])
    x = columns.columns[0].astype(float) if numbered else np.arange(columns.size, dtype=float)
    if stamps:
        values, x = values[:, np.argsort(hours)], np.sort(hours)
    return Chart(
        name,
        note=note,
        time=stamps[0].axis if stamps else None,
        lines=tuple(
            Line(f"{y_label} = {title}" if title[:1].isdigit() else title, x, line)
            for title, line in zip(names, values)
        ),
        ticks=() if numbered or stamps else captions(columns),
        x_label="" if stamps else x_label,
        y_label=series.unit,
        style="lines" if is_stock else held if timed else "points" if series.unit == "pu" else "bars",
    )


def _stamps(series: Series, position: int, keys: Keys) -> list[times.Stamp]:
    """The time of each of an index's members, or nothing if they have none."""
    if series.timing and series.timing.position == position:
        return list(series.timing.starts[series.timing.periods.find(keys)])
    found = keys.decoded()[0].tolist()
    return found if all(isinstance(member, times.Stamp) for member in found) else []


def _in_order(keys: Keys, timed: bool) -> Keys:
    """Numbers that stand for time rise. Anything else keeps the order of its set."""
    return keys.take(np.argsort(keys.columns[0])) if timed and not members.has_text(keys.columns[0]) else keys
