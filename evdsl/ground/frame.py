"""The index values of many tuples at once: what a loop's body is evaluated over."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from evdsl.ir.arrays import Array, Ints
from evdsl.ir.expressions import Axis
from evdsl.ir.keys import Keys, Labels


class Frame:
    """Columns come from `sources`, each a frame or table with the rows to take, and only when first asked for."""

    def __init__(
        self, size: int, columns: Mapping[Axis, Ints] | None = None, sources: Sequence[tuple[Frame, Array]] = ()
    ) -> None:
        self.size = size
        self._columns = dict(columns or {})
        self._sources = sources
        self.axes: tuple[Axis, ...] = (*(axis for source, _ in sources for axis in source.axes), *self._columns)

    @classmethod
    def of(cls, axes: Iterable[Axis], keys: Keys) -> Frame:
        return cls(keys.size, dict(zip(axes, keys.columns)))

    def __getitem__(self, axis: Axis) -> Ints:
        if axis not in self._columns:
            source, rows = next(pair for pair in self._sources if axis in pair[0].axes)
            self._columns[axis] = source[axis][rows]
        return self._columns[axis]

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
        return self.labels().where(row)


def labels_of(axes: Iterable[Axis], keys: Keys) -> Labels:
    names: list[str] = []
    for axis in axes:
        name, uses = axis.name, 1
        while name in names:
            uses += 1
            name = f"{axis.name}_{uses}"
        names.append(name)
    return Labels(tuple(names), keys)


SCALAR = Frame(1)
