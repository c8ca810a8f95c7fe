"""Lines, bars and shaded matrices. What is too fine to see is thinned out, and the extremes always stay."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap

from evdsl.ir.arrays import Floats
from evdsl.ir.figures import Chart, Line, Shades
from evdsl.output.report.canvas import COLOURS, LETTER, LIMIT, WIDTH, Canvas, colour, label, round_numbers

# The most that one chart draws, to keep it legible and the page small. Cells are rows by columns.
_MOST_LINES = 60
_MOST_POINTS = 6000
_MOST_BARS = 150
_MOST_CELLS = (120, 300)
_DRAW_STYLES = {"steps": "steps-mid", "bars": "steps-mid", "holds": "steps-post"}


def chart(figure: Chart) -> Canvas:
    canvas = Canvas()
    axes = canvas.axes
    lines = _fewer(figure.lines, canvas)
    points = sum(len(line.x) for line in lines)
    bars = figure.style == "bars" and points <= _MOST_BARS
    named = len(lines) <= len(COLOURS)
    for position, line in enumerate(lines):
        shade = colour(position if named else 0)
        if bars:
            _bars(canvas, line, position, lines, shade)
        else:
            dots = figure.style == "points" and points <= 4 * _MOST_BARS
            x, y = thinned(line, min(600, _MOST_POINTS // len(lines)))
            known = np.pad(np.isfinite(y), 1)
            # A point with no neighbour would be invisible in a line.
            marked = known[1:-1] & (dots | (points <= 16) | ~(known[:-2] | known[2:]))
            axes.plot(
                x,
                y,
                color=shade,
                linewidth=0 if dots else 1.6 if named else 0.8,
                alpha=1 if named else 0.5,
                drawstyle=_DRAW_STYLES.get(figure.style, "default"),
                marker="o" if marked.any() else "",
                markevery=marked.tolist(),
                markersize=3.5,
                # The first line is the main one, so it lies on top.
                zorder=2 + (position == 0) / 10,
            )
        if named and (len(lines) > 1 or figure.limits):
            canvas.key("■" if bars else "●" if figure.style == "points" else "━", shade, line.name)
    for limit in figure.limits:
        x, y = thinned(limit, 600)
        if np.isfinite(y).any():
            # Each value holds for its entire bar or step.
            x, y = (np.r_[x[0] - 0.5, x, x[-1] + 0.5], np.r_[y[0], y, y[-1]]) if figure.ticks else (x, y)
            axes.plot(
                x,
                y,
                color=LIMIT,
                linewidth=1.2,
                linestyle=(0, (4, 2)),
                drawstyle=_DRAW_STYLES.get(figure.style, "steps-mid"),
            )
            canvas.key("╍", LIMIT, limit.name)
    _scale(canvas, figure)
    canvas.x_axis(figure.x_label, figure.ticks, all((line.x == np.round(line.x)).all() for line in lines), figure.time)
    heights = np.concatenate([np.zeros(0), *(line.y for line in (*lines, *figure.limits))])
    canvas.y_axis(
        figure.y_label, integral=bool((np.nan_to_num(heights) % 1 == 0).all() and np.ptp(axes.get_ylim()) >= 1)
    )
    return canvas


def _scale(canvas: Canvas, figure: Chart) -> None:
    axes = canvas.axes
    axes.margins(x=0.02)
    axes.autoscale_view()
    low, high = axes.get_ylim() if np.abs(axes.dataLim.intervaly).max() > 1e-9 else (0.0, 1.0)
    # Rounding error in a constant must not look like a change.
    if high - low < (least := max(1e-5 * max(abs(low), abs(high)), 1e-7)):
        low = low - 1e3 * least
        high = high + 1e3 * least
    from_zero = figure.style == "bars" or low < 0.4 * high
    least_value = axes.dataLim.y0
    axes.set_ylim(
        min(0, low if least_value < -1e-9 else 0) if from_zero else low,
        max(high, 0) if figure.style == "bars" else high,
    )
    for line in axes.lines:
        line.set_clip_on(False)


def _bars(canvas: Canvas, line: Line, position: int, lines: Sequence[Line], shade: str) -> None:
    gaps = np.diff(np.unique(np.concatenate([one.x for one in lines])))
    width = 0.75 * (gaps.min() if len(gaps) else 1) / len(lines)
    known = np.isfinite(line.y)
    corners = [
        [(left, 0), (left, height), (left + width, height), (left + width, 0)]
        for left, height in zip(line.x[known] + (position - len(lines) / 2) * width, line.y[known])
    ]
    canvas.axes.add_collection(PolyCollection(corners, facecolors=shade, linewidths=0))
    if not len(gaps) and len(line.x):
        canvas.axes.set_xlim(line.x[0] - 2, line.x[0] + 2)


def _fewer(lines: Sequence[Line], canvas: Canvas) -> Sequence[Line]:
    if len(lines) <= _MOST_LINES:
        canvas.drawing.note = f"There are {len(lines)} lines." if len(lines) > len(COLOURS) else ""
        return lines
    canvas.drawing.note = f"Of {len(lines):,} lines, a sample is drawn, with those that reach lowest and highest."
    lowest = np.argmin([line.y[np.isfinite(line.y)].min(initial=np.inf) for line in lines])
    highest = np.argmax([line.y[np.isfinite(line.y)].max(initial=-np.inf) for line in lines])
    sample = np.linspace(0, len(lines) - 1, _MOST_LINES - 2).astype(int)
    return [lines[position] for position in np.unique([*sample, lowest, highest])]


def thinned(line: Line, most: int) -> tuple[Floats, Floats]:
    """Reduce a line to about `most` points. It keeps its ends, and the lowest and highest point of each stretch."""
    x = np.asarray(line.x, float)
    y = np.where(np.isfinite(line.y), line.y, np.nan)
    if len(y) <= most:
        return x, y
    size = math.ceil(2 * len(y) / most)
    stretches = np.pad(y, (0, -len(y) % size), constant_values=np.nan).reshape(-1, size)
    starts = size * np.arange(len(stretches))
    lows = np.nan_to_num(stretches, nan=np.inf).argmin(1)
    highs = np.nan_to_num(stretches, nan=-np.inf).argmax(1)
    kept = np.unique(np.r_[0, starts + lows, starts + highs, len(y) - 1])
    return x[kept], y[kept]


def shades(figure: Shades) -> Canvas:
    """Draw a matrix as a heat map."""
    rows, columns = figure.values.shape
    canvas = Canvas(min(max(60 + 13 * rows, 150), 320))
    values = np.where(np.isfinite(figure.values), figure.values, np.nan)
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    if high - low <= 1e-6 * max(abs(high), 1e-3):
        low = min(low, 0)
        high = max(high, 0) + (abs(high) < 1e-9)
    for axis, most in enumerate(_MOST_CELLS):
        if (count := values.shape[axis]) > most:
            starts = np.linspace(0, count, most, endpoint=False).astype(int)
            least, greatest = np.fmin.reduceat(values, starts, axis), np.fmax.reduceat(values, starts, axis)
            middle = np.median(known) if len(known) else 0
            values = np.where(middle - least > greatest - middle, least, greatest)
            canvas.drawing.note = "Where cells are too small to see, the most unusual of their values is shown."
    colours = LinearSegmentedColormap.from_list("", ["#e6eff7", "#6db1de", COLOURS[0], "#12294a"])
    extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
    image = canvas.axes.imshow(values, colours, vmin=low, vmax=high, aspect="auto", interpolation="none", extent=extent)
    canvas.x_axis(figure.x_label, figure.columns)
    canvas.y_axis(figure.y_label, figure.rows)
    places, texts = round_numbers(low, high)
    canvas.right = 28 + LETTER * max(map(len, texts), default=0) + 14 * bool(figure.unit)
    scale = canvas.figure.add_axes((0, 0, 1, 1))
    scale.imshow(
        np.linspace(low, high, 64)[:, None],
        image.cmap,
        aspect="auto",
        origin="lower",
        extent=(0, 1, low, high),
        interpolation="none",
    )
    scale.yaxis.set(ticks_position="right", label_position="right", label_text=label(figure.unit))
    scale.set_yticks(places, texts)
    scale.set(xticks=[], frame_on=False)
    canvas.place(scale, WIDTH - canvas.right + 8, WIDTH - canvas.right + 17)
    return canvas
