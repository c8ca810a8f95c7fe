"""A file's header and cells, before any cell is given a meaning."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from evdsl.diagnostics import Span
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.records import record


class StoredNumber(str):
    """The text of a cell that its file stored as a number, so that a point in it is always a decimal point."""


class RawColumn(Protocol):
    """A column's unconverted cells. `floats` and `integers` are fast paths, which give None unless every cell fits."""

    def distinct(self) -> tuple[list[str], Ints]:
        """The distinct cells in order of appearance, and each row's position among them."""

    def floats(self) -> Floats | None:
        """Finite numbers, with NaN for an empty cell."""

    def integers(self) -> Ints | None:
        """Plain integers, none missing."""


@record
class TextColumn:
    """A `RawColumn` of Python strings."""

    cells: Sequence[str]

    def distinct(self) -> tuple[list[str], Ints]:
        texts = list(dict.fromkeys(self.cells))
        position = dict(zip(texts, range(len(texts))))
        return texts, np.fromiter(map(position.__getitem__, self.cells), np.int64, len(self.cells))

    def floats(self) -> Floats | None:
        try:
            values = np.fromiter(map(float, self.cells), np.float64, len(self.cells))
        except ValueError:
            return None
        # Python also reads `nan`, `inf` and `1_0`.
        return values if np.isfinite(values).all() and "_" not in "".join(self.cells) else None

    def integers(self) -> Ints | None:
        return None


@record
class Provenance:
    """Where a grid's columns come from, whatever a reader has renamed them to.

    `key` is the source and its whole header. `headings` are the columns' as written. `unsaid` are those that hold no
    data of the user's, by position.
    """

    key: tuple[Hashable, tuple[str, ...]]
    headings: Sequence[str]
    unsaid: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Grid:
    """`size` rows under a header.

    `place(row, column)` is a cell's span, where it has one; the header is row -1.
    `row_name(row)` is what the user calls a row, such as "line 7".
    `point_is_decimal` is false for a format in which `1.234` may well be a thousand and more.
    `legacy` says that the text was read in an assumed code page.
    """

    name: str
    header: Sequence[str]
    columns: Sequence[RawColumn]
    size: int
    place: Callable[[int, int], Span | None]
    row_name: Callable[[int], str]
    point_is_decimal: bool = True
    legacy: bool = False
    provenance: Provenance | None = None


class CellError(Exception):
    """A cell can't be read. `problem` completes a sentence that starts with the cell's text."""

    def __init__(self, text: str, problem: str, help: str = "") -> None:
        super().__init__(problem)
        self.text = text
        self.problem = problem
        self.help = help


def tidy(text: str) -> str:
    """A cell without its padding or invisible characters, and with ordinary spaces."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


_INVISIBLE = str.maketrans("\u00a0\u202f\u2009\u2007", "    ", "\u200b\u200e\u200f\u2060\ufeff")
