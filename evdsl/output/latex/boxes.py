"""Line breaking for formulas.

A formula is a row of TeX fragments with estimated widths. A line may break only at a joint between two of them, and the
outermost joints are used first.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from evdsl.output.latex.text import escaped, width

# The width of a subscript, as a share of normal text. Other widths are in points.
SCRIPT = 0.8
_INDENT = 10
_MOST_INDENTS = 5
_LONGEST_TEXT = 120


class Binding(IntEnum):
    """Operator precedence, from loosest to tightest. `OPEN` is that of a large operator such as a sum."""

    CHOICE, IMPLIES, OR, AND, RELATION, SETS, SUM, OPEN, PRODUCT, POWER, ATOM = range(11)


class Fragment(NamedTuple):
    """TeX that is never broken. `joint` is the nesting depth of the break before it, or None if none is allowed."""

    tex: str
    width: float
    joint: int | None = None


@dataclass(frozen=True)
class Math:
    """A formula. `binding` decides where it needs parentheses, and a `tall` one gets large ones."""

    pieces: tuple[Fragment, ...]
    binding: Binding = Binding.ATOM
    tall: bool = False

    @property
    def tex(self) -> str:
        return _tex(self.pieces)

    @property
    def width(self) -> float:
        return sum(piece.width for piece in self.pieces)

    def within(self, binding: Binding) -> Math:
        """The formula as an operand: in parentheses, unless it binds at least as tightly as `binding`."""
        return self if self.binding >= binding else fenced(self)


def atom(tex: str, size: float, binding: Binding = Binding.ATOM, tall: bool = False) -> Math:
    """An unbreakable formula that is `size` points wide."""
    return Math((Fragment(tex, size),), binding, tall)


def words(text: str, font: str = "text") -> Math:
    """Users' text, which may break anywhere if it is long."""
    parts = [""]
    room = float(_LONGEST_TEXT)
    for letter in text:
        if (room := room - width(letter)) < 0 and width(text[:200]) > 2 * _LONGEST_TEXT:
            parts = [*parts, ""]
            room = _LONGEST_TEXT - width(letter)
        parts[-1] += letter
    return Math(
        tuple(Fragment(f"\\{font}{{{escaped(part)}}}", width(part), 0 if at else None) for at, part in enumerate(parts))
    )


def row(*parts: Math, binding: Binding = Binding.ATOM) -> Math:
    """Concatenate formulas, and allow no line break between them."""
    return Math(tuple(piece for part in parts for piece in part.pieces), binding, any(part.tall for part in parts))


def jointed(parts: Iterable[Math], binding: Binding = Binding.ATOM) -> Math:
    """Concatenate formulas, and allow a line break before each."""
    pieces: list[Fragment] = []
    tall = False
    for part in parts:
        deeper = [piece if piece.joint is None else piece._replace(joint=piece.joint + 1) for piece in part.pieces]
        if pieces and deeper:
            deeper[0] = deeper[0]._replace(joint=0)
        pieces += deeper
        tall |= part.tall
    return Math(tuple(pieces), binding, tall)


def infix(sign: str, parts: Sequence[Math], binding: Binding, size: float = 13.5) -> Math:
    """Join formulas with an operator that is `size` points wide. A line may break before each operator."""
    return jointed([*parts[:1], *(row(atom(sign, size), part) for part in parts[1:])], binding)


def listed(parts: Sequence[Math], comma: str = ",") -> Math:
    gap = 4.5 if comma == "," else 8
    return jointed([*(row(part, atom(comma, gap)) for part in parts[:-1]), *parts[-1:]], Binding.CHOICE)


def fenced(inner: Math, left: str = "(", right: str = ")") -> Math:
    # Unlike \left and \right, these may stand on different lines.
    if inner.tall:
        left, right = rf"\Bigl{left}", rf"\Bigr{right}"
    size = 6.5 if inner.tall else 4.5
    return replace(jointed([row(atom(left, size), inner, atom(right, size))]), binding=Binding.ATOM)


def lines(math: Math, room: float) -> list[str]:
    """Break a formula into lines of `room` points. A line that starts deeper in the formula is indented further."""
    broken = _broken(math.pieces, room, 0, 0)
    # An empty group gives a leading sign the spacing of an operator.
    return [r"\quad " * indent + "{}" * bool(indent) + _tex(pieces) for indent, pieces in broken]


def _broken(
    pieces: Sequence[Fragment], room: float, indent: int, depth: int
) -> Iterator[tuple[int, Sequence[Fragment]]]:
    def fits(some: Sequence[Fragment], indent: int) -> bool:
        return sum(piece.width for piece in some) + _INDENT * indent <= room

    joints = [piece.joint for piece in pieces[1:] if piece.joint is not None]
    if fits(pieces, indent) or not joints:
        yield indent, pieces
        return
    loosest = min(joints)
    later = min(depth + 1, _MOST_INDENTS)
    starts = [at for at, piece in enumerate(pieces) if not at or piece.joint == loosest]
    line: list[Fragment] = []
    for start, end in zip(starts, [*starts[1:], len(pieces)]):
        part = pieces[start:end]
        if fits([*line, *part], indent):
            line += part
            continue
        if line and fits(part, later):
            yield indent, line
            line = list(part)
            indent = later
            continue
        # It must be broken anyway, so it begins beside a short start rather than leave that alone on its line.
        if line and not fits([*line, *line, *line], indent):
            yield indent, line
            line = []
            indent = later
        yield from _broken([_merged(line), part[0]._replace(joint=None), *part[1:]], room, indent, later)
        line = []
        indent = later
    if line:
        yield indent, line


def _merged(pieces: Sequence[Fragment]) -> Fragment:
    return Fragment(_tex(pieces), sum(piece.width for piece in pieces))


def _tex(pieces: Sequence[Fragment]) -> str:
    return " ".join(piece.tex for piece in pieces if piece.tex)
