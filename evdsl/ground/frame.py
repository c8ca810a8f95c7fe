"""The index values of many tuples at once: what a loop's body is evaluated over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from evdsl.ir.arrays import Array, Ints, along, spread
from evdsl.ir.expressions import Axis
from evdsl.ir.keys import Keys, Labels, ProductKeys
from evdsl.ir.lazy import lazy

# An array has a dimension for each factor of a grid, and NumPy allows only so many.
_MOST_FACTORS = 16


class Frame:
    """Columns come from `sources`, each a frame or table with the rows to take, and only when first asked for.

    `implied` has further columns for indices that are bound elsewhere, as `n` is in `for (n, j) in road`.
    """

    # The tuples of all its indices, if it was made from them.
    _keys: Keys | None = None

    def __init__(
        self,
        size: int,
        columns: Mapping[Axis, Ints] | None = None,
        sources: Sequence[tuple[Frame, Array]] = (),
        implied: Mapping[Axis, Ints] | None = None,
    ) -> None:
        self.size = size
        self._columns = {**(implied or {}), **(columns or {})}
        self._sources = sources
        self.axes: tuple[Axis, ...] = tuple(columns or ())
        self._known = frozenset(self._columns)
        for source, _ in reversed(sources):
            self.axes = source.axes + self.axes
            self._known |= source._known

    @staticmethod
    def of(axes: Iterable[Axis], keys: Keys) -> Frame:
        axes = tuple(axes)
        if len(axes) != keys.width:
            return Frame(keys.size, dict(zip(axes, keys.columns)))
        frame: Frame
        if isinstance(keys, ProductKeys):
            rest = iter(axes)
            grid = Grid([Frame.of([next(rest) for _ in range(part.width)], part) for part in keys.factors])
            frame = grid if keys.kept is None else grid.take(keys.kept)
        else:
            frame = Frame(keys.size, dict(zip(axes, keys.columns)))
        frame._keys = keys
        return frame

    @property
    def factors(self) -> Sequence[Frame]:
        """The frames that it is the product of."""
        return (self,)

    def times(self, inner: Frame) -> Frame:
        """Each row with each of the rows of `inner`. Neither frame is empty."""
        if self.size == 1 and not self._known:
            return inner
        factors = [*self.factors, *inner.factors]
        return Grid(factors if len(factors) <= _MOST_FACTORS else [self, inner])

    def selected(self, rows: Ints) -> Frame:
        """Like `subset`, for a good share of the rows."""
        return self.subset(rows)

    def __getitem__(self, axis: Axis) -> Ints:
        if axis not in self._columns:
            source, rows = next(pair for pair in self._sources if axis in pair[0]._known)
            self._columns[axis] = source[axis].take(rows)
        return self._columns[axis]

    def narrowed(self, axes: frozenset[Axis], most: int) -> tuple[Frame, Array] | None:
        """A frame of at most `most` rows that has these indices, and its row for each of ours."""
        for source, rows in self._sources:
            if axes <= source._known:
                if source.size <= most:
                    return source, rows
                if found := source.narrowed(axes, most):
                    return found[0], found[1][rows]
        return None

    def blocks(self, size: int) -> Iterator[tuple[slice, Frame]]:
        """Consecutive stretches of rows. The columns that they work out are not kept here."""
        for first in range(0, self.size, size):
            span = slice(first, min(first + size, self.size))
            sources = [(source, rows[span]) for source, rows in self._sources]
            block = Frame(span.stop - first, {axis: column[span] for axis, column in self._columns.items()}, sources)
            block.axes = self.axes
            yield span, block

    def take(self, rows: Array) -> Frame:
        return Frame(len(rows), sources=[(self, rows)])

    def subset(self, rows: Array) -> Frame:
        """Like `take`, for rows that rise."""
        return self if len(rows) == self.size else self.take(rows)

    def keys(self, axes: Iterable[Axis]) -> Keys:
        axes = tuple(axes)
        if self._keys is not None and axes == self.axes:
            return self._keys
        return Keys(tuple([self[axis] for axis in axes]), self.size)

    def is_over(self, keys: Keys) -> bool:
        """Whether it is known to have exactly these tuples."""
        return self._keys is keys

    def labels(self) -> Labels:
        return labels_of(self.axes, self.keys(self.axes))

    def where(self, row: int) -> str:
        """One row's index values, as a phrase to end a message with."""
        return self.labels().where(row)


class Grid(Frame):
    """The product of some frames, the last fastest. What depends on only a few of them is worked out over those."""

    def __init__(self, factors: Sequence[Frame]) -> None:
        self.shape = tuple(factor.size for factor in factors)
        super().__init__(math.prod(self.shape))
        self._factors = factors
        self.axes = tuple(axis for factor in factors for axis in factor.axes)
        self._dimension = {axis: k for k in reversed(range(len(factors))) for axis in factors[k]._known}
        self._known = frozenset(self._dimension)
        self._parts: dict[tuple[int, ...], Frame] = {}
        self._rows: dict[Frame, Ints] = {}

    @property
    def factors(self) -> Sequence[Frame]:
        return self._factors

    def __getitem__(self, axis: Axis) -> Ints:
        if axis not in self._columns:
            dimension = self._dimension[axis]
            self._columns[axis] = along(self.factors[dimension][axis], dimension, self.shape)
        return self._columns[axis]

    def dimensions(self, axes: Iterable[Axis]) -> tuple[int, ...]:
        """The positions of the factors that have these indices."""
        return tuple(sorted({self._dimension[axis] for axis in axes}))

    def part(self, axes: Iterable[Axis]) -> tuple[Frame, list[int]]:
        """The product of the factors that have these indices, and the shape in which its values broadcast to ours."""
        chosen = self.dimensions(axes)
        shape = [size if k in chosen else 1 for k, size in enumerate(self.shape)]
        if len(chosen) == len(shape):
            return self, shape
        if chosen not in self._parts:
            factors = [self.factors[k] for k in chosen] or [SCALAR]
            self._parts[chosen] = Grid(factors) if len(factors) > 1 else factors[0]
        return self._parts[chosen], shape

    def narrowed(self, axes: frozenset[Axis], most: int) -> tuple[Frame, Array] | None:
        part, shape = self.part(axes)
        found = None if part is self or part.size <= most else part.narrowed(axes, most)
        if part.size > most and not found:
            return None
        if part not in self._rows:
            self._rows[part] = spread(np.arange(part.size).reshape(shape), self.shape)
        return (found[0], found[1][self._rows[part]]) if found else (part, self._rows[part])

    def blocks(self, size: int) -> Iterator[tuple[slice, Frame]]:
        return self.take(np.arange(self.size)).blocks(size)

    @lazy
    def _keys(self) -> ProductKeys | None:  # type: ignore[override]
        if len(set(self.axes)) < len(self.axes) or not all(factor.axes for factor in self.factors):
            return None
        return ProductKeys([factor.keys(factor.axes) for factor in self.factors])

    def selected(self, rows: Ints) -> Frame:
        frame = self.subset(rows)
        if frame is not self and self._keys is not None:
            frame._keys = ProductKeys(self._keys.factors, rows)
        return frame


def labels_of(axes: Sequence[Axis], keys: Keys) -> Labels:
    names: list[str] = []
    for axis in axes:
        name = axis.name
        uses = 1
        while name in names:
            uses += 1
            name = f"{axis.name}_{uses}"
        names.append(name)
    return Labels(tuple(names), keys, tuple(axes))


SCALAR = Frame(1)
