"""The index values of many tuples at once: what a loop's body is evaluated over."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from evdsl.ir.arrays import Array, Ints
from evdsl.ir.expressions import Axis
from evdsl.ir.keys import Keys, Labels


class Frame:
    """Columns come from `sources`, each a frame or table with the rows to take, and only when first asked for.

    `implied` has further columns for indices that are bound elsewhere, as `n` is in `for (n, j) in road`.
    """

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
        self.axes: tuple[Axis, ...] = (*(axis for source, _ in sources for axis in source.axes), *(columns or ()))
        self._known: frozenset[Axis] = frozenset(self._columns).union(*(source._known for source, _ in sources))

    @classmethod
    def of(cls, axes: Iterable[Axis], keys: Keys) -> Frame:
        return cls(keys.size, dict(zip(axes, keys.columns)))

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
        return Keys(tuple(self[axis] for axis in axes), self.size)

    def labels(self) -> Labels:
        return labels_of(self.axes, self.keys(self.axes))

    def where(self, row: int) -> str:
        """One row's index values, as a phrase to end a message with."""
        return self.labels().where(row)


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
