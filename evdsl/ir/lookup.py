"""Finding tuples of integers among others, by packing each into one small integer."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from evdsl.ir.arrays import Array, Bools, Ints, distinct, flagged

# Tuples are looked up this many at a time, so that the steps between stay in the processor's cache.
BLOCK = 1 << 15


class _Numbering:
    """Numbers the distinct values below `span`: through a table where that is small, else by binary search."""

    def __init__(self, values: Ints, span: int, budget: int) -> None:
        self.in_order = bool((values[1:] > values[:-1]).all())
        if self.in_order:
            self.distinct = values
        elif span <= budget:
            self.distinct = np.flatnonzero(flagged(values, span))
        else:
            self.distinct = distinct(values)
        self.table: Array | None = None
        if span <= budget:
            self.table = np.full(span, -1, np.int32)
            self.table[self.distinct] = np.arange(len(self.distinct), dtype=np.int32)

    def find(self, values: Ints) -> Ints:
        """Each value's number, or -1. A value outside the span gets an arbitrary one."""
        if self.table is not None:
            return self.table.take(values, mode="clip").astype(np.int64)
        found = np.searchsorted(self.distinct, values)
        return np.where(self.distinct.take(found, mode="clip") == values, found, -1)


class Lookup:
    """Gives each distinct tuple a number below `count`. `ids` holds the numbers of the tuples it was built from.

    Columns are packed one after another. Whenever the packed range would outgrow a few times the number of
    tuples, it is renumbered densely first, so memory follows the tuples and never the product of the ranges.
    `in_order` says that the tuples rise strictly, so that each one's number is its position.
    """

    def __init__(self, columns: Sequence[Ints], size: int) -> None:
        self._steps: list[tuple[_Numbering | None, _Numbering | None, int, int]] = []
        self._last: _Numbering | None = None
        self._packed: Ints = np.zeros(size, np.int64)
        self.count = 0
        self.in_order = True
        if size == 0:
            return
        budget = max(1 << 20, 4 * size)
        span = 1
        packed = self._packed
        for column in columns:
            # Counting from 0 where that wastes little spares a subtraction in every look-up.
            low, high = int(column.min()), int(column.max())
            low = 0 if 0 < 8 * low < high else low
            width = high - low + 1
            before = within = None
            if width > budget:
                within = _Numbering(column, width, budget)
                column = within.find(column)
                low = 0
                width = len(within.distinct)
            if span * width > budget:
                before = _Numbering(packed, span, budget)
                packed = before.find(packed)
                span = len(before.distinct)
            packed *= width
            packed += column
            if low:
                packed -= low
            span *= width
            self._steps.append((before, within, low, width))
        self._last = _Numbering(packed, span, budget)
        self._packed = packed
        self.count = len(self._last.distinct)
        self.in_order = self._last.in_order

    @cached_property
    def ids(self) -> Ints:
        return np.arange(self.count) if self._last is None or self.in_order else self._last.find(self._packed)

    def prefixes(self, columns: Sequence[Ints], size: int) -> Ints:
        """The leading columns of some tuples, packed for `find`."""
        packed, absent = self._pack(np.zeros(size, np.int64), columns, 0)
        packed[absent] = -1
        return packed

    def find(self, columns: Sequence[Ints], size: int, prefixes: Ints | None = None) -> Ints:
        """The number of each given tuple, or -1 where it is not among ours. `prefixes` stand for leading columns."""
        if self._last is None:
            return np.full(size, -1)
        found = np.zeros(size, np.int64) if prefixes is None else prefixes.copy()
        skipped = 0 if prefixes is None else len(self._steps) - len(columns)
        for first in range(0, size, BLOCK):
            span = slice(first, first + BLOCK)
            packed, absent = self._pack(found[span], [column[span] for column in columns], skipped)
            found[span] = self._last.find(packed)
            found[span][absent] = -1
        return found

    def find_across(self, columns: Sequence[Ints]) -> Ints:
        """Like `find`, for columns that broadcast together. Leading columns are packed before they are broadcast."""
        if self._last is None:
            return np.full(np.broadcast(*columns).shape, -1)
        packed, absent = self._pack(np.zeros(1, np.int64), columns, 0)
        found = self._last.find(packed)
        found[absent] = -1
        return found

    def _pack(self, packed: Ints, columns: Sequence[Ints], skipped: int) -> tuple[Ints, Bools]:
        """Extend `packed` by these columns. Also says which tuples can't be ours."""
        absent = packed < 0
        for column, (before, within, low, width) in zip(columns, self._steps[skipped:]):
            if before is not None:
                packed = before.find(packed)
                absent |= packed < 0
            digit = within.find(column) if within else column - low if low else column
            absent = absent | (digit.view(np.uint64) >= width)
            packed = packed * width + digit
        return packed, absent

    def first_rows(self) -> Ints:
        """For each number, the first tuple that has it."""
        first = np.empty(self.count, np.int64)
        first[self.ids[::-1]] = np.arange(len(self.ids) - 1, -1, -1)
        return first
