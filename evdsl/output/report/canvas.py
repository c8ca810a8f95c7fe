"""One pair of Matplotlib axes, and the inline SVG that they become.

Margins follow from the labels' lengths, since Matplotlib's own layout would draw everything twice. Legends are HTML.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evdsl.ir.times import TimeAxis
from evdsl.output.report.time_ticks import round_times
from evdsl.output.text import printable

COLOURS = ("#1f6fb2", "#e08a00", "#1d9a6c", "#9356b8", "#3bb0d6", "#d8609c", "#8a6b3d", "#8f9e1b", "#33415c", "#e8674a")
INK = "#1c2733"
SOFT = "#566473"
FAINT = "#dfe4ea"
LIMIT = "#c62f2f"
# In points: narrow enough that the text can be read on a phone.
WIDTH = 390
LETTER = 6.2
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "evdsl",
    "text.parse_math": False,
    "font.size": 10,
    "axes.edgecolor": "#b5bec8",
    "axes.labelcolor": SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e9edf1",
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "path.simplify_threshold": 0.3,
}


@dataclass(frozen=True)
class Key:
    """One entry of a legend."""

    sign: str
    colour: str
    name: str


@dataclass
class Drawing:
    """A finished figure: its SVG, its legend, and a note on anything that was left out."""

    svg: Markup = field(default_factory=Markup)
    legend: list[Key] = field(default_factory=list)
    note: str = ""


def label(text: str, longest: int = 16) -> str:
    """Text for an axis or a mark, shortened in the middle if it is too long."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


@contextmanager
def house_style() -> Iterator[None]:
    """Set aside the user's own Matplotlib settings, which might send labels through TeX."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        settings: Any = _STYLE
        matplotlib.rcParams.update(settings)
        # The browser sets the text, in fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Canvas:
    def __init__(self, height: float = 230) -> None:
        self.figure = Figure(figsize=(WIDTH / 72, height / 72))
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.height = height
        self.left = 6.0
        self.bottom = 6.0
        self.right = 14.0
        self.drawing = Drawing()

    def key(self, sign: str, shade: str, name: str) -> None:
        if name and Key(sign, shade, name) not in self.drawing.legend:
            self.drawing.legend.append(Key(sign, shade, name))

    def x_axis(
        self, title: str, names: Sequence[str] = (), integral: bool = False, time: TimeAxis | None = None
    ) -> None:
        """Call it once everything is drawn. With `names`, an x of k is the k-th of them."""
        room = WIDTH - 70
        if names:
            longest = min(max(map(len, names)), 16)
            slanted = (longest > 5 or (longest > 2 and len(names) <= 16)) and len(names) * (
                longest + 1.5
            ) * LETTER > room
            places = _spaced(len(names), 16 if slanted else room // ((longest + 1.5) * LETTER))
            turn: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            self.axes.set_xticks(places, [label(names[place]) for place in places], **turn)
            self.bottom = 14 + (0.65 * longest * LETTER if slanted else 4)
            self.left = max(self.left, 0.7 * longest * LETTER if slanted else 0)
        elif time:
            ticks, texts = round_times(*self.axes.get_xlim(), time)
            self.axes.set_xticks(ticks, texts)
            self.bottom = 18 + 11 * any("\n" in text for text in texts)
        else:
            self.axes.set_xticks(*round_numbers(*self.axes.get_xlim(), integral))
            self.bottom = 18
        if title:
            self.axes.set_xlabel(label(title, 50))
            self.bottom += 16

    def y_axis(self, title: str, names: Sequence[str] = (), integral: bool = False) -> None:
        if names:
            rows = _spaced(len(names), (self.height - 45) // 12)
            places = [float(row) for row in rows]
            texts = [label(names[row]) for row in rows]
        else:
            places, texts = round_numbers(*self.axes.get_ylim(), integral)
            self.axes.grid(axis="y")
        self.axes.set_yticks(places, texts)
        self.axes.set_ylabel(label(title, int(self.height / LETTER) - 5))
        self.left = max(self.left, 8 + LETTER * max(map(len, texts), default=0) + 16 * bool(title))

    def place(self, axes: Any, left: float, right: float) -> None:
        top = self.height - 8
        axes.set_position(
            (left / WIDTH, self.bottom / self.height, (right - left) / WIDTH, (top - self.bottom) / self.height)
        )

    def finish(self, title: str) -> Drawing:
        self.place(self.axes, self.left, WIDTH - self.right)
        text = io.StringIO()
        self.figure.savefig(
            text, format="svg", transparent=True, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
        inside = re.sub(r"<[^>]+>\s*", _tightened, text.getvalue().partition("</defs>")[2])
        opening = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">')
        self.drawing.svg = opening.format(WIDTH, self.height, printable(title)) + Markup(inside)
        return self.drawing


def _tightened(found: re.Match[str]) -> str:
    """Shorten an SVG tag by dropping spare digits, fonts and ids. Users' text lies between tags, and is untouched."""
    tag = re.sub(r"\s+", " ", found[0]).rstrip()
    tag = re.sub(r"^<g id=\"[^\"]*\"", "<g", tag)
    tag = re.sub(r"font: ([^;\"]*?px) [^;\"]*", r"font-size: \1", tag)
    tag = re.sub(r"font-family: [^;\"]*;? ?", "", tag)
    return tag if tag.startswith("<image") else re.sub(r"(\.\d\d)\d+", r"\1", tag)


def _spaced(count: int, most: float) -> range:
    return range(0, count, math.ceil(count / max(most, 1)))


def round_numbers(low: float, high: float, integral: bool = False) -> tuple[list[float], list[str]]:
    """Round positions for ticks, and their labels with just enough digits to tell them apart."""
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10], integer=integral, min_n_ticks=1).tick_values(low, high))
    step = float(ticks[1] - ticks[0]) if len(ticks) > 1 else 1.0
    places = [float(tick) + 0.0 for tick in ticks if low - 1e-9 * step <= tick <= high + 1e-9 * step]
    decimals = max(0, -math.floor(math.log10(step) + 1e-6))
    if decimals > 7 or max(abs(low), abs(high)) >= 1e10:
        return places, [f"{place:.6g}" for place in places]
    return places, [f"{round(place, decimals) + 0.0:,.{decimals}f}" for place in places]
