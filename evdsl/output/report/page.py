"""A page of sections, each made of facts, tables, figures and messages. All text is escaped."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

import jinja2
from markupsafe import Markup

from evdsl.diagnostics import Diagnostic
from evdsl.ir.figures import Figure
from evdsl.output.text import number, printable

MOST_ROWS = 200
_LONGEST_TEXT = 600
_LONGEST_PARAGRAPH = 3000
Tone = Literal["plain", "good", "warn", "bad"]


@dataclass(frozen=True)
class Share:
    """A cell with a bar, which fills the share `part` of its width."""

    text: str
    part: float


@dataclass(frozen=True)
class Fact:
    """`bars` set values side by side, each under its name. `source` is what the spec calls the fact."""

    name: str
    value: str
    detail: str = ""
    tone: Tone = "plain"
    bars: Sequence[tuple[str, Share]] = ()
    source: str = ""


@dataclass(frozen=True)
class Facts:
    """Headline figures, as a row of cards."""

    facts: Sequence[Fact]
    note: str = ""


@dataclass(frozen=True)
class Marked:
    """A cell in colour."""

    text: str
    tone: Tone


class Numeral(str):
    """A cell with a number that is already written out."""


@dataclass(frozen=True)
class PageTable:
    """Cells are text, numbers, None, `Marked` or `Share`. `total` counts the rows, where only the first are given.

    A `folded` table shows only its title until that is clicked. `source` is a remark beside the title.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    title: str = ""
    note: str = ""
    total: int = 0
    folded: bool = False
    source: str = ""


@dataclass(frozen=True)
class Messages:
    found: Sequence[Diagnostic]
    tone: Tone = "warn"


Block = Facts | PageTable | Messages | Figure | str


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    folded: bool = False


def page(title: str, sections: Sequence[Section], subtitle: str = "", footer: str = "") -> str:
    """The HTML of a page. Sections without blocks are left out. Each line of `subtitle` is a paragraph."""
    filled = [one for one in sections if one.blocks]
    return _template().render(title=title, paragraphs=subtitle.splitlines(), sections=filled, footer=footer)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_shown
    )
    environment.tests["figure"] = lambda block: isinstance(block, Figure)
    environment.filters.update(kind=lambda block: type(block).__name__, drawn=_drawn, numeric=_numeric_columns)
    environment.filters.update(coded=_coded)
    folder = files(__package__)
    style = Markup((folder / "page.css").read_text("utf-8"))
    return environment.from_string((folder / "page.html").read_text("utf-8"), {"style": style, "MOST_ROWS": MOST_ROWS})


def _drawn(figure: Figure) -> object:
    # Matplotlib is slow to import, and a page may have no figure.
    from evdsl.output.report.drawing import draw

    return draw(figure)


def _numeric_columns(table: PageTable) -> list[bool]:
    columns = zip(*table.rows[:MOST_ROWS])
    return [any(isinstance(cell, float | Numeral) for cell in column) for column in columns] or [False] * len(
        table.header
    )


def _coded(text: str) -> Markup:
    """Set what stands between backticks as code."""
    parts = re.split(r"`([^`]+)`", printable(text[:_LONGEST_PARAGRAPH]) + "…" * (len(text) > _LONGEST_PARAGRAPH))
    return Markup().join(Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in enumerate(parts))


def _shown(value: object) -> object:
    if isinstance(value, Markup):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return number(value)
    text = "" if value is None else str(value)
    return printable(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…")
