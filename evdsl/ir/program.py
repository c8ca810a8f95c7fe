"""What a backend sees: columns, linear rows, integrality and cones, as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, total
from evdsl.ir.keys import Labels, unlabelled


@dataclass(frozen=True, eq=False)
class RowBlock:
    """A family of rows, each with a variable: `lower <= A x <= upper`, with A in compressed-row form.

    All rows of a block are of one kind: at most, at least, or equal.
    """

    name: str
    labels: Labels
    starts: Ints
    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, name: str, body: Affine, sense: str, labels: Labels | None = None) -> RowBlock:
        """The rows `body <sense> 0`."""
        body = body.tidy()
        assert body.starts is not None
        side, endless = 0.0 - body.constant, np.full(len(body), np.inf)
        lower, upper = -endless if sense == "<=" else side, endless if sense == ">=" else side
        return cls(name, labels or unlabelled(len(body)), body.starts, body.column, body.value, lower, upper)

    @classmethod
    def between(cls, name: str, body: Affine, lower: Floats, upper: Floats) -> RowBlock:
        """Rows of mixed kinds, for a method's own programs."""
        return replace(cls.of(name, body, "=="), lower=lower, upper=upper)

    def __len__(self) -> int:
        return len(self.lower)

    def left_side(self) -> Affine:
        row = np.repeat(np.arange(len(self)), np.diff(self.starts))
        return Affine(row, self.columns, self.values, np.zeros(len(self)), self.starts)


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """The name and labels of the next `len(labels)` columns."""

    name: str
    labels: Labels


@dataclass(frozen=True, eq=False)
class ConeBlock:
    """Cone k is `norm(body[j] for j with owner[j] == k) <= head[k]`. `owner` is sorted and skips no cone."""

    head: Affine
    body: Affine
    owner: Ints

    def __len__(self) -> int:
        return len(self.head)

    def norms(self, point: Floats) -> Floats:
        return np.sqrt(total(self.owner, self.body.at(point) ** 2, len(self)))


NO_CONES = ConeBlock(Affine.of_constants(NO_FLOATS), Affine.of_constants(NO_FLOATS), NO_INTS)


@dataclass(frozen=True)
class Size:
    columns: int
    rows: int
    nonzeros: int
    integers: int
    cones: int

    @property
    def model_class(self) -> str:
        return ("MI" if self.integers else "") + ("SOCP" if self.cones else "LP")


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + offset`. The spec's objective is `scale` times that, so `scale` is negative to maximise.

    Block names are distinct among columns and among rows. There is at least one column.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    cost: Floats
    offset: float = 0.0
    scale: float = 1.0
    rows: tuple[RowBlock, ...] = ()
    cones: ConeBlock = NO_CONES
    column_blocks: tuple[ColumnBlock, ...] = field(default=())

    @property
    def size(self) -> Size:
        nonzeros = sum(len(block.values) for block in self.rows)
        return Size(len(self.cost), sum(map(len, self.rows)), nonzeros, int(self.integer.sum()), len(self.cones))

    def all_rows(self) -> RowBlock:
        """Every row in one block, which may mix kinds."""
        firsts = np.cumsum([0, *(len(block.values) for block in self.rows)])
        starts = np.concatenate([[0], *(block.starts[1:] + first for block, first in zip(self.rows, firsts))])
        return RowBlock(
            "rows",
            unlabelled(len(starts) - 1),
            starts.astype(np.int64),
            np.concatenate([NO_INTS, *(block.columns for block in self.rows)]),
            np.concatenate([NO_FLOATS, *(block.values for block in self.rows)]),
            np.concatenate([NO_FLOATS, *(block.lower for block in self.rows)]),
            np.concatenate([NO_FLOATS, *(block.upper for block in self.rows)]),
        )

    def with_rows(self, block: RowBlock) -> Program:
        if not len(block):
            return self
        if any(block.name == other.name for other in self.rows):
            block = replace(block, name=f"{block.name}.{len(self.rows)}")
        return replace(self, rows=(*self.rows, block))

    def with_integers_fixed(self, point: Floats) -> Program:
        lower, upper = (np.where(self.integer, np.rint(point), end) for end in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def violation(self, point: Floats) -> float:
        """The most by which a point misses a bound, row or cone."""
        misses = [self.lower - point, point - self.upper, self.cones.norms(point) - self.cones.head.at(point)]
        for block in self.rows:
            activity = block.left_side().at(point)
            misses += [block.lower - activity, activity - block.upper]
        return max(float(miss.max(initial=0)) for miss in misses)

    def value(self, point: Floats) -> float:
        return float(self.cost @ point + self.offset)
