"""What a backend sees: columns, linear rows, integrality and cones, as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, total
from evdsl.ir.keys import Labels, unlabelled


@dataclass(frozen=True, eq=False)
class RowBlock:
    """A family of rows `lower <= A x <= upper`, with A in compressed-row form. Every row has a variable.

    Unless the block comes from `between` or `all_rows`, its rows are all of one kind: at most, at least, or equal.

    Attributes:
        name: The family's name.
        labels: The index of each row.
        starts: Where each row's terms begin in `columns` and `values`, with their total at the end.
        columns: The column of each term.
        values: The coefficient of each term.
        lower: Each row's lower side, or minus infinity.
        upper: Each row's upper side, or infinity.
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
        """The rows `body <sense> 0`.

        Args:
            name: The family's name.
            body: One expression per row.
            sense: `<=`, `>=` or `==`.
            labels: The index of each row, if they have one.
        """
        body = body.tidy()
        assert body.starts is not None
        side = 0.0 - body.constant
        lower = np.full(len(body), -np.inf) if sense == "<=" else side
        upper = np.full(len(body), np.inf) if sense == ">=" else side
        return cls(name, labels or unlabelled(len(body)), body.starts, body.column, body.value, lower, upper)

    @classmethod
    def between(cls, name: str, body: Affine, lower: Floats, upper: Floats) -> RowBlock:
        """Rows of mixed kinds, for a method's own programs.

        Args:
            name: The family's name.
            body: One expression per row. Its constants are ignored.
            lower: Each row's lower side.
            upper: Each row's upper side.
        """
        return replace(cls.of(name, body, "=="), lower=lower, upper=upper)

    def __len__(self) -> int:
        return len(self.lower)

    def left_side(self) -> Affine:
        """`A x`, as one expression per row."""
        row = np.repeat(np.arange(len(self)), np.diff(self.starts))
        return Affine(row, self.columns, self.values, np.zeros(len(self)), self.starts)


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """A family of columns, which follow those of the block before it.

    Attributes:
        name: The family's name.
        labels: The index of each column.
    """

    name: str
    labels: Labels


@dataclass(frozen=True, eq=False)
class ConeBlock:
    """Second-order cones. Cone k is `norm(body[j] for j with owner[j] == k) <= head[k]`.

    Attributes:
        head: The right side of each cone.
        body: The expressions inside all the norms.
        owner: The cone of each expression in `body`. It is sorted and skips no cone.
    """

    head: Affine
    body: Affine
    owner: Ints

    def __len__(self) -> int:
        return len(self.head)

    def norms(self, point: Floats) -> Floats:
        """The left side of each cone.

        Args:
            point: A value for each column.
        """
        return np.sqrt(total(self.owner, self.body.at(point) ** 2, len(self)))


NO_CONES = ConeBlock(Affine.of_constants(NO_FLOATS), Affine.of_constants(NO_FLOATS), NO_INTS)


@dataclass(frozen=True)
class Size:
    """The size of a compiled model.

    Attributes:
        columns: The number of variables, those that the compiler added included.
        rows: The number of linear rows.
        nonzeros: The number of coefficients in those rows.
        integers: How many of the columns are integer or binary.
        cones: The number of second-order cones.
    """

    columns: int
    rows: int
    nonzeros: int
    integers: int
    cones: int

    @property
    def model_class(self) -> str:
        """LP, MILP, SOCP or MISOCP."""
        return ("MI" if self.integers else "") + ("SOCP" if self.cones else "LP")


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + offset`, subject to bounds, rows, cones and integrality. There is at least one column.

    Attributes:
        lower: Each column's lower bound.
        upper: Each column's upper bound.
        integer: Which columns must be integers.
        cost: Each column's coefficient in the objective.
        offset: The objective's constant.
        scale: The spec's objective is this times the program's, so it is negative where the spec maximises.
        rows: The linear rows, in blocks with distinct names.
        cones: The second-order cones.
        column_blocks: The names and indices of the columns, in blocks with distinct names.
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
        if len(self.rows) == 1 and self.rows[0].name == "rows":
            return self.rows[0]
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
        """A copy with more rows.

        Args:
            block: The rows to add. It is renamed if its name is taken.
        """
        if not len(block):
            return self
        if any(block.name == other.name for other in self.rows):
            block = replace(block, name=f"{block.name}.{len(self.rows)}")
        return replace(self, rows=(*self.rows, block))

    def with_integers_fixed(self, point: Floats) -> Program:
        """The continuous program that is left when every integer column is fixed.

        Args:
            point: A value for each column. Those of the integer columns are rounded and used.
        """
        lower, upper = (np.where(self.integer, np.rint(point), end) for end in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))

    def violation(self, point: Floats) -> float:
        """The most by which a point misses a bound, row or cone. Integrality is not tested.

        Args:
            point: A value for each column.
        """
        misses = [self.lower - point, point - self.upper, self.cones.norms(point) - self.cones.head.at(point)]
        for block in self.rows:
            activity = block.left_side().at(point)
            misses += [block.lower - activity, activity - block.upper]
        return max(float(miss.max(initial=0)) for miss in misses)

    def value(self, point: Floats) -> float:
        """The program's objective, before `scale`.

        Args:
            point: A value for each column.
        """
        return float(self.cost @ point + self.offset)
