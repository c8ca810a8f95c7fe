"""Ordered tuples of members, held by column: the value of a set, and the labels of a family."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evdsl.ir import members
from evdsl.ir.arrays import Array, Ints, distinct, is_everything
from evdsl.ir.lazy import lazy
from evdsl.ir.lookup import Lookup


@dataclass(frozen=True, eq=False)
class Keys:
    """`size` tuples of member codes. A scalar has one tuple of no columns."""

    columns: tuple[Ints, ...]
    size: int

    @classmethod
    def of(cls, *columns: Ints) -> Keys:
        return cls(columns, len(columns[0]) if columns else 1)

    @lazy
    def lookup(self) -> Lookup:
        return Lookup(self.columns, self.size)

    @lazy
    def _first_rows(self) -> Ints:
        # The extra entry maps "absent" to itself.
        return np.append(self.lookup.first_rows(), -1)

    def find(self, wanted: Keys, prefixes: Ints | None = None) -> Ints:
        """The position of each wanted tuple, or -1. `prefixes`, from the lookup, stand for its leading columns."""
        numbers = self.lookup.find(wanted.columns, wanted.size, prefixes)
        return numbers if self.lookup.in_order else self._first_rows[numbers]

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
        return tuple(members.member(int(column[row])) for column in self.columns)

    def show(self, row: int) -> str:
        return ", ".join(map(members.show, self.at(row)))

    def axes(self) -> list[Ints] | None:
        """The members along each column, if the tuples are exactly their product, last column fastest."""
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


def _from_members(columns: Sequence[Array], size: int) -> Keys:
    return Keys(tuple(members.encode(c.tolist()) if c.dtype == object else c for c in columns), size)


@dataclass(frozen=True, eq=False)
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
