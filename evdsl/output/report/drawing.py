"""A figure as inline SVG. Maps and schedules are drawn here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from evdsl.ir.figures import Activity, Chart, Figure, Graph, Line, Map, Schedule, Shades
from evdsl.output.report.canvas import (
    COLOURS,
    FAINT,
    INK,
    LETTER,
    SOFT,
    WIDTH,
    Canvas,
    Drawing,
    colour,
    house_style,
    label,
    round_numbers,
)
from evdsl.output.report.charts import chart, shades
from evdsl.output.report.graphs import graph

# The most that one schedule or map draws, to keep it legible and the page small.
_MOST_ROWS = 60
_MOST_ACTIVITIES = 3000
_MOST_LABELS = 60
_MOST_DOTS = 1500
_MOST_CORNERS = 12_000
_QUIET = "#c3ccd6"
# The marker, its size, its fill, its edge and its sign in the legend.
_MARKS = {
    "dot": ("o", 4.5, "white", SOFT, "○"),
    "square": ("s", 8, INK, "white", "■"),
    "triangle": ("^", 12, "#12805a", "white", "▲"),
    "hollow": ("^", 7, "white", "#7dbba3", "△"),
}
_LAYERS = {"hollow": 1.5, "dot": 4, "triangle": 5, "square": 6}


def draw(figure: Figure) -> Drawing:
    with house_style():
        match figure:
            case Chart():
                canvas = chart(figure)
            case Shades():
                canvas = shades(figure)
            case Schedule():
                canvas = _schedule(figure)
            case Map():
                canvas = _map(figure)
            case Graph():
                canvas = graph(figure)
            case _:
                raise TypeError(f"can't draw a {type(figure).__name__}")
        return canvas.finish(figure.title)


def _schedule(figure: Schedule) -> Canvas:
    counts = np.bincount([one.row for one in figure.activities], minlength=len(figure.rows))
    rows = min(len(figure.rows), _MOST_ROWS, max(1, int((counts.cumsum() <= _MOST_ACTIVITIES).sum())))
    shown = [one for one in figure.activities if one.row < rows]
    if len(shown) > _MOST_ACTIVITIES or rows < len(figure.rows):
        shown = shown[:_MOST_ACTIVITIES]
        note = f"The first {rows} of {len(figure.rows):,} rows, with {len(shown):,} of {counts.sum():,} activities."
    else:
        note = ""
    canvas = Canvas(min(max(50 + 30 * rows, 120), 340))
    canvas.drawing.note = note
    start, end = min((one.start for one in shown), default=0), max((one.end for one in shown), default=1)
    span = end - start or 1
    for position, kind in enumerate(dict.fromkeys([*figure.kinds, *(one.kind for one in shown)])):
        # An instant is drawn as a sliver.
        boxes = [(one.start, max(one.end, one.start + span / 300), one.row) for one in shown if one.kind == kind]
        if boxes:
            corners = np.array([[(a, y - 0.3), (b, y - 0.3), (b, y + 0.3), (a, y + 0.3)] for a, b, y in boxes])
            shade = _QUIET if kind == figure.quiet else colour(position)
            outline = Path.make_compound_path_from_polys(corners)
            canvas.axes.add_artist(
                PathPatch(outline, facecolor=shade, linewidth=0, zorder=2 + (position > 0 and shade != _QUIET))
            )
            canvas.key("■", shade, kind)
    canvas.axes.set(xlim=(start - span / 100, end + span / 100), ylim=(max(rows, 1) - 0.5, -0.8))
    if rows <= 10:
        _name_activities(canvas, shown, span / (WIDTH - 60))
    canvas.axes.grid(axis="x")
    canvas.x_axis(figure.x_label, time=figure.time)
    canvas.y_axis(figure.y_label, figure.rows[:rows])
    return canvas


def _name_activities(canvas: Canvas, activities: Sequence[Activity], point: float) -> None:
    """Write each label above its activity, unless it would run into the one before."""
    free: dict[int, float] = {}
    for one in sorted((one for one in activities if one.label), key=lambda one: one.start):
        text = label(one.label, 10)
        middle = (one.start + one.end) / 2
        half = (0.4 * LETTER * len(text) + 1) * point
        if middle - half >= free.get(one.row, -np.inf):
            canvas.axes.text(middle, one.row - 0.34, text, size=7.5, color=INK, ha="center", va="baseline")
            free[one.row] = middle + half


def _map(figure: Map) -> Canvas:
    drawn = [*figure.places, *figure.paths]
    x, y = (np.concatenate([np.zeros(0), *(getattr(one, name) for one in drawn)]) for name in "xy")
    x, y = (x[known], y[known]) if (known := np.isfinite(x + y)).any() else (np.zeros(1), np.zeros(1))
    wide, tall = float(np.ptp(x)), float(np.ptp(y))
    canvas = Canvas(round(min(max(WIDTH * tall / (wide or tall or 1), 180), 340)))
    axes = canvas.axes
    room = (WIDTH - canvas.left - canvas.right, canvas.height - canvas.bottom - 8)
    point = max(wide / (room[0] - 50), tall / (room[1] - 50)) or 0.01
    left = (x.min() + x.max() - point * room[0]) / 2
    bottom = (y.min() + y.max() - point * (room[1] + 14)) / 2
    axes.set(xlim=(left, left + point * room[0]), ylim=(bottom, bottom + point * room[1]))
    axes.set_axis_off()
    if figure.background and len(figure.background.x) <= _MOST_CORNERS:
        axes.plot(figure.background.x, figure.background.y, color=FAINT, linewidth=1.2, zorder=1)
        canvas.key("━", FAINT, figure.background.name)
    _paths(canvas, figure.paths, point)
    crowded = sum(len(places.x) for places in figure.places) > 150
    for places in figure.places:
        marker, size, fill, edge, sign = _MARKS[places.mark]
        if len(places.x):
            every = -(-len(places.x) // _MOST_DOTS)
            size *= 0.5 if crowded and places.mark == "dot" else 1
            axes.plot(
                places.x[::every],
                places.y[::every],
                marker,
                ms=size,
                mfc=fill,
                mec=edge,
                mew=0.8,
                zorder=_LAYERS[places.mark],
            )
            canvas.key(
                sign, edge if fill == "white" else fill, places.name + (f" (one in {every})" if every > 1 else "")
            )
    _name_places(canvas, figure, point)
    if figure.unit:
        (_, length, *_), (_, text, *_) = round_numbers(0, point * room[0])
        axes.plot([left, left + length], [bottom + 2 * point] * 2, color=SOFT, linewidth=1.5)
        axes.text(left + length + 4 * point, bottom, label(f"{text} {figure.unit}"), size=8.5, color=SOFT)
    return canvas


def _paths(canvas: Canvas, paths: Sequence[Line], point: float) -> None:
    count = int((np.cumsum([len(path.x) for path in paths]) <= _MOST_CORNERS).sum()) or len(paths[:1])
    if count < len(paths):
        canvas.drawing.note = f"The first {count:,} of {len(paths):,} paths."
    for shade in range(min(count, len(COLOURS))):
        alike = paths[shade : count : len(COLOURS)]
        x, y = (np.concatenate([np.append(getattr(path, name), np.nan) for path in alike]) for name in "xy")
        canvas.axes.plot(x, y, color=colour(shade), linewidth=1.6 if count <= len(COLOURS) else 0.9, alpha=0.9)
        if len(paths) <= len(COLOURS):
            canvas.key("━", colour(shade), paths[shade].name)
            across, up = np.diff(x), np.diff(y)
            lengths = np.nan_to_num(np.hypot(across, up))
            # Arrowheads on the longest stretches show the direction.
            for at in np.argsort(-lengths)[: min(3, int((lengths > 20 * point).sum()))]:
                tip = complex(x[at] + 0.6 * across[at], y[at] + 0.6 * up[at])
                ahead = complex(across[at], up[at]) / lengths[at]
                head = tip + point * ahead * np.array([0, -7 + 3j, -7 - 3j])
                canvas.axes.fill(head.real, head.imag, color=colour(shade), linewidth=0, zorder=3)


def _name_places(canvas: Canvas, figure: Map, point: float) -> None:
    """Label the places that have room, those on top first."""
    named = set()
    taken: list[tuple[float, float, float]] = []
    for places in sorted(figure.places, key=lambda places: -_LAYERS[places.mark]):
        most = _MOST_LABELS // 4 if places.mark == "hollow" else _MOST_LABELS
        for x, y, name in zip(places.x, places.y, places.labels if len(places.x) <= most else ()):
            if (x, y, name) in named:
                continue
            named.add((x, y, name))
            text = label(name, 14)
            half = 0.42 * LETTER * len(text) * point
            edges = canvas.axes.get_xlim()
            middle = min(max(x, edges[0] + half), edges[1] - half)
            for height in (y + 7 * point, y - 14 * point) if np.isfinite(x + y) else ():
                if not any(abs(middle - a) < half + other and abs(height - b) < 9 * point for a, b, other in taken):
                    canvas.axes.text(middle, height, text, size=8, color=INK, ha="center", zorder=7)
                    taken.append((middle, height, half))
                    break
