"""Fit words into lines, and put the comments back between them.

A group goes on one line if it fits. If not, its own breaks are taken, and each group inside gets the same choice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

WIDTH = 120
INDENT = 2
_BEFORE_COMMENT = 2
# The eye loses a comment that is further than this from its code.
_MOST_PADDING = 40


@dataclass
class Word:
    """A token, and what stood between it and the token before.

    `beside` is the comment that ended the earlier token's line. `above` has whole lines: comments, and "" for a blank
    one. Blank lines are kept only before an `entry`, which is a statement or an item of a block.
    """

    text: str
    beside: str = ""
    above: list[str] = field(default_factory=list)
    starts_line: bool = False
    entry: bool = False

    @property
    def commented(self) -> bool:
        return bool(self.beside) or any(self.above)


@dataclass(frozen=True)
class Break:
    """A place where a line may end: `flat` is written if it goes on, and `end` if not.

    When its group doesn't fit on one line, the mode says whether the line ends here:

    - always: it does. A `hard` break also keeps its group from fitting.
    - fill: only if what follows doesn't fit, or what came before took several lines.
    - lazy: only if what follows doesn't fit.
    - hug: only if that lets what follows fit. Otherwise its bracket opens on this line.
    """

    mode: Literal["hard", "always", "fill", "lazy", "hug"]
    indent: int = 0
    flat: str = " "
    end: str = ""


class Group:
    """`width` is that on one line, and is infinite where one line won't do."""

    def __init__(self, *parts: Part) -> None:
        self.parts = parts
        words = [word for word in map(first_word, parts) if word]
        self.first: Word | None = words[0] if words else None
        self.opens_with_break = bool(parts) and isinstance(parts[0], Break)
        inner = words if self.opens_with_break else words[1:]
        self.width: float = math.inf if any(word.commented for word in inner) else sum(map(_width, parts))


Part = Word | Break | Group | str


def first_word(part: Part) -> Word | None:
    return part if isinstance(part, Word) else part.first if isinstance(part, Group) else None


def _width(part: Part) -> float:
    match part:
        case Word():
            return math.inf if "\n" in part.text else len(part.text)
        case Break():
            return math.inf if part.mode == "hard" else len(part.flat)
        case Group():
            return part.width
    return len(part)


def _until_break(parts: Sequence[Part], start: int = 0) -> tuple[int, bool]:
    """The width up to the first place where a line may end, and whether there is one."""
    total = 0
    for position in range(start, len(parts)):
        match part := parts[position]:
            case Break():
                width, ends = len(part.end), True
            case Group():
                width, ends = _until_break(part.parts)
            case Word():
                width, ends = len(part.text.partition("\n")[0]), "\n" in part.text
            case _:
                width, ends = len(part), False
        total += width
        if ends:
            return total, True
    return total, False


@dataclass
class _Line:
    indent: int
    code: str = ""
    comment: str = ""

    @property
    def column(self) -> int:
        return len(self.code.rpartition("\n")[2]) + (0 if "\n" in self.code else self.indent)


class _Printer:
    def __init__(self) -> None:
        self.lines = [_Line(0)]

    def write(self, part: Part, tail: int = 0) -> None:
        """`tail` is the width of what must follow on the same line."""
        match part:
            case Word():
                self._word(part)
            case Group():
                self._group(part, tail)
            case _:
                self.lines[-1].code += part.flat if isinstance(part, Break) else part

    def _group(self, group: Group, tail: int) -> None:
        parts = group.parts
        if group.first and group.first.commented and self.lines[-1].code and not group.opens_with_break:
            self._new_line(self.lines[-1].indent + INDENT)
        if self.lines[-1].column + group.width + tail <= WIDTH:
            for part in parts:
                self.write(part)
            return
        base, several = self.lines[-1].indent, False
        for position, part in enumerate(parts):
            if not isinstance(part, Break):
                width, ends = _until_break(parts, position + 1)
                line = self.lines[-1]
                self.write(part, width if ends else width + tail)
                several |= self.lines[-1] is not line
                continue
            if self._is_taken(part, parts, position + 1, base, tail, several):
                self.lines[-1].code += part.end
                self._new_line(base + part.indent)
            else:
                self.write(part)
            several = False

    def _is_taken(
        self, here: Break, parts: Sequence[Part], start: int, base: int, tail: int, after_several: bool
    ) -> bool:
        if here.mode in ("hard", "always") or (here.mode == "fill" and after_several):
            return True
        stop = next((at for at in range(start, len(parts)) if isinstance(parts[at], Break)), len(parts))
        following = Group(*parts[start:stop])
        if following.first and following.first.commented:
            return True
        width = following.width + (_until_break(parts, stop)[0] if stop < len(parts) else tail)
        column = self.lines[-1].column + len(here.flat)
        if column + width <= WIDTH:
            return False
        if here.mode != "hug" or base + here.indent + width <= WIDTH:
            return True
        return column + _until_break(parts, start)[0] > WIDTH

    def _new_line(self, indent: int) -> None:
        if self.lines[-1].code:
            self.lines[-1].code = self.lines[-1].code.rstrip(" ")
            self.lines.append(_Line(indent))
        self.lines[-1].indent = indent

    def _word(self, word: Word) -> None:
        if word.commented and self.lines[-1].code:
            self._new_line(self.lines[-1].indent + (0 if word.text == "else" else INDENT))
        line = self.lines[-1]
        if not line.code and (word.above or word.beside):
            self.lines.pop()
            if word.beside:
                self.lines[-1].comment = word.beside
            closes = word.text in (")", "]", "}")
            for text in word.above:
                if text:
                    self.lines.append(_Line(line.indent + INDENT * closes, comment=text))
                elif (word.entry or closes) and self._takes_a_blank():
                    self.lines.append(_Line(0))
            if closes and not (self.lines[-1].code or self.lines[-1].comment):
                self.lines.pop()
            self.lines.append(line)
        line.code += word.text

    def _takes_a_blank(self) -> bool:
        """Not at the start of the file or of a block, nor after another."""
        last = self.lines[-1] if self.lines else _Line(0)
        return bool(last.code or last.comment) and not last.code.endswith(("{", "[", "("))


def laid_out(group: Group) -> str:
    printer = _Printer()
    printer.write(group)
    lines = printer.lines
    columns = _comment_columns(lines)
    texts = [
        " " * line.indent + line.code + " " * (columns.get(number, line.column) - line.column) + line.comment
        for number, line in enumerate(lines)
    ]
    text = "\n".join(texts).rstrip("\n")
    return f"{text}\n" if text else ""


def _comment_columns(lines: list[_Line]) -> dict[int, int]:
    """Comments beside the lines of one paragraph start in one column, as far as they then fit."""
    columns: dict[int, int] = {}
    run: list[int] = []
    narrowest = widest = longest = 0
    for number, line in enumerate([*lines, _Line(0)]):
        low, high = min(narrowest, line.column), max(widest, line.column)
        fits = high - low <= _MOST_PADDING and high + _BEFORE_COMMENT + max(longest, len(line.comment)) <= WIDTH
        if run and (not line.code or line.indent != lines[run[0]].indent or (line.comment and not fits)):
            columns.update(dict.fromkeys(run, widest + _BEFORE_COMMENT))
            run = []
        if line.code and line.comment:
            narrowest, widest = (low, high) if run else (line.column, line.column)
            longest = max(longest if run else 0, len(line.comment))
            run.append(number)
    return columns
