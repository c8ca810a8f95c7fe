"""Ordered tuples of members, held by column: the value of a set, and the labels of a family."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from evdsl.ir import members
from evdsl.ir.arrays import Array, Ints, along, distinct, is_everything
from evdsl.ir.lazy import lazy
from evdsl.ir.lookup import Lookup
from evdsl.ir.records import record


@record
class Keys:
    """`size` tuples of member codes. A scalar has one tuple of no columns."""

    columns: tuple[Ints, ...]
    size: int

    @classmethod
    def of(cls, *columns: Ints) -> Keys:
        return cls(columns, len(columns[0]) if columns else 1)

    @property
    def width(self) -> int:
        return len(self.columns)

    @lazy
    def first(self) -> tuple[int, ...]:
        """The codes of the first tuple, if there is one."""
        return self.codes(0) if self.size else ()

    def codes(self, row: int) -> tuple[int, ...]:
        return tuple([int(column[row]) for column in self.columns])

    @lazy
    def _is_range(self) -> bool:
        if self.width != 1 or not self.size or self.codes(-1)[0] - self.first[0] != self.size - 1:
            return False
        return bool((self.columns[0][1:] > self.columns[0][:-1]).all())

    @lazy
    def lookup(self) -> Lookup:
        return Lookup(self.columns, self.size)

    @lazy
    def _first_rows(self) -> Ints:
        # The extra entry maps "absent" to itself.
        return np.append(self.lookup.first_rows(), -1)

    def find(self, wanted: Keys, prefixes: Ints | None = None) -> Ints:
        """The position of each wanted tuple, or -1. `prefixes`, from the lookup, stand for its leading columns."""
        if prefixes is None and self.needs_no_lookup:
            return self.find_across(wanted.columns)
        numbers = self.lookup.find(wanted.columns, wanted.size, prefixes)
        return numbers if self.lookup.in_order else self._first_rows[numbers]

    @property
    def needs_no_lookup(self) -> bool:
        """Whether positions follow by arithmetic, with no table of all the tuples."""
        return self._is_range

    def find_across(self, columns: Sequence[Ints]) -> Ints:
        """Like `find`, for columns that broadcast together."""
        if self._is_range:
            if columns[0] is self.columns[0]:
                return np.arange(self.size)
            found = columns[0] - self.first[0]
            found[found.view(np.uint64) >= self.size] = -1
            return found
        numbers = self.lookup.find_across(columns)
        return numbers if self.lookup.in_order else self._first_rows[numbers]

    def shifted(self, steps: tuple[int, ...]) -> Ints:
        """The position of each tuple once these steps are added to its parts, or -1. It is worked out only once."""
        if steps not in self._shifts:
            self._shifts[steps] = self.find(Keys.of(*(column + step for column, step in zip(self.columns, steps))))
        return self._shifts[steps].copy()

    @lazy
    def _shifts(self) -> dict[tuple[int, ...], Ints]:
        return {}

    @lazy
    def largest(self) -> int:
        """The greatest magnitude of any code."""
        return max((int(np.abs(column).max(initial=0)) for column in self.columns), default=0)

    def first_occurrence(self) -> Ints:
        """For each tuple, the position of the first one equal to it."""
        return self._first_rows[self.lookup.ids]

    def take(self, rows: Array) -> Keys:
        if is_everything(rows, self.size):
            return self
        return Keys(tuple(column[rows] for column in self.columns), len(rows))

    def distinct(self) -> Keys:
        return self if self.lookup.count == self.size else self.take(np.sort(self.lookup.first_rows()))

    def decoded(self) -> list[Array]:
        return [members.decode(column) for column in self.columns]

    def at(self, row: int) -> tuple[members.Member, ...]:
        return tuple(map(members.member, self.codes(row)))

    def show(self, row: int) -> str:
        return ", ".join(map(members.show, self.at(row)))

    def axes(self) -> list[Ints] | None:
        """The members along each column, if the tuples are exactly their product, last column fastest."""
        if self._is_range:
            return [self.columns[0]]
        axes: list[Ints] = []
        stride = self.size
        for column in self.columns:
            if stride == 0:
                return None
            step = int(np.argmax(column[:stride] != column[0])) or stride
            axis = column[:stride:step]
            if stride % step or not ((axis[1:] > axis[:-1]).all() or len(distinct(axis)) == len(axis)):
                return None
            if not (column.reshape(-1, len(axis), step) == axis[:, None]).all():
                return None
            axes.append(axis)
            stride = step
        return axes if stride == 1 else None

    def __reduce__(self) -> tuple[Any, ...]:
        # Codes of strings mean nothing in another process.
        return _from_members, (self.decoded(), self.size)


class ProductKeys(Keys):
    """Each combination of the tuples of `factors`, the last fastest; or only those at the rising positions `kept`.

    It is not empty. Its columns are spelt out only if they are asked for, which compiling seldom does.
    """

    def __init__(self, factors: Sequence[Keys], kept: Ints | None = None) -> None:
        shape = tuple(factor.size for factor in factors)
        self.factors, self.kept, self.shape = factors, kept, shape
        vars(self)["size"] = math.prod(shape) if kept is None else len(kept)

    @lazy
    def columns(self) -> tuple[Ints, ...]:
        whole = (along(column, k, self.shape) for k, factor in enumerate(self.factors) for column in factor.columns)
        return tuple(column if self.kept is None else column[self.kept] for column in whole)

    @lazy
    def width(self) -> int:
        return sum(factor.width for factor in self.factors)

    def codes(self, row: int) -> tuple[int, ...]:
        places = np.unravel_index(range(self.size)[row] if self.kept is None else self.kept[row], self.shape)
        return tuple(code for factor, place in zip(self.factors, places) for code in factor.codes(int(place)))

    @property
    def needs_no_lookup(self) -> bool:
        return True

    @lazy
    def _ranks(self) -> Ints:
        """For each combination, its position among those that are kept, or -1. An extra entry comes first."""
        ranks = np.full(math.prod(self.shape) + 1, -1)
        ranks[1:][self.kept] = np.arange(self.size)
        return ranks

    def find_across(self, columns: Sequence[Ints]) -> Ints:
        stride = count = math.prod(self.shape)
        found: Ints = np.array([0 if self.kept is None else 1])
        for factor in self.factors:
            places = factor.find_across(columns[: factor.width])
            columns = columns[factor.width :]
            stride //= factor.size
            # A missing factor outweighs all the others, so the sum is negative.
            found = found + np.where(places < 0, -count - 1, places * stride)
        return np.maximum(found, -1, out=found) if self.kept is None else self._ranks.take(found, mode="clip")

    def axes(self) -> list[Ints] | None:
        if self.kept is not None:
            return super().axes()
        parts = [factor.axes() for factor in self.factors]
        return None if any(part is None for part in parts) else [axis for part in parts for axis in part or ()]


def _from_members(columns: Sequence[Array], size: int) -> Keys:
    return Keys(tuple(members.encode(c.tolist()) if c.dtype == object else c for c in columns), size)


@record
class Labels:
    """The index of a family: a distinct name for each column of its keys.

    A family that the compiler generated may repeat a tuple.
    """

    names: tuple[str, ...]
    keys: Keys
    # The Model's own indices, by which a method tells which position is a period or a block.
    axes: tuple[Hashable, ...] = ()

    def __len__(self) -> int:
        return self.keys.size

    def take(self, rows: Array) -> Labels:
        return Labels(self.names, self.keys.take(rows), self.axes)

    def show(self, name: str, row: int) -> str:
        return f"{name}[{self.keys.show(row)}]" if self.names else name

    def index_of(self, row: int) -> dict[str, members.Member]:
        """One entry's index values, by the names of the indices."""
        return dict(zip(self.names, self.keys.at(row)))

    def where(self, row: int) -> str:
        """The index values of one entry, as a phrase to end a message with."""
        pairs = [f"{name} = {members.show(value)}" for name, value in self.index_of(row).items()]
        return f" (for {', '.join(pairs)})" if pairs else ""


def unlabelled(size: int) -> Labels:
    return Labels((), Keys((), size))
