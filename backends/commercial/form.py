"""The form that all three solvers take: one-sided rows, and cones over columns of their own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Array, Bools, Floats, Ints, offsets, total
from evdsl.ir.program import Program

from ..common.points import integral_bounds

# The solvers read a number of this size as infinite.
INFINITY = 1e20
_DUALITY_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Form:
    """The program's columns come first. `senses` holds `E`, `L` or `G`, and `origins` the program's row for each.

    Each of `cones` lists columns, of which the first is at least the norm of the rest. The rows that define these
    columns come last, and have no origin.
    """

    program: Program
    lower: Floats
    upper: Floats
    integer: Bools
    cost: Floats
    matrix: Any
    senses: Array
    sides: Floats
    origins: Ints
    cones: list[list[int]]

    @classmethod
    def of(cls, program: Program) -> Form:
        rows, cones, width = program.all_rows(), program.cones, len(program.cost)
        equal = rows.lower == rows.upper
        kinds = [
            np.flatnonzero(kind) for kind in (equal, ~equal & (rows.upper < np.inf), ~equal & (rows.lower > -np.inf))
        ]
        origins = np.concatenate(kinds)
        parts = Affine.stack([cones.head, cones.body]).tidy()
        added = len(parts)
        definitions = (parts - Affine.of_columns(width + np.arange(added))).tidy()
        matrix = Affine.stack([rows.left_side().take(origins), definitions]).tidy().matrix(width + added)
        entries = (width + len(cones) + offsets(cones.owner, len(cones))).tolist()
        lower, upper = integral_bounds(program)
        return cls(
            program,
            np.concatenate([lower, np.zeros(len(cones)), np.full(len(cones.body), -np.inf)]),
            np.append(upper, np.full(added, np.inf)),
            np.append(program.integer, np.zeros(added, bool)),
            np.append(program.cost, np.zeros(added)),
            sparse.csr_array(matrix),
            np.repeat(list("ELGE"), [*map(len, kinds), added]),
            np.concatenate([rows.upper[kinds[0]], rows.upper[kinds[1]], rows.lower[kinds[2]], -parts.constant]),
            origins,
            [[width + k, *range(entries[k], entries[k + 1])] for k in range(len(cones))],
        )

    def extended(self, point: Floats) -> Floats:
        """A point of the program, with the values of the cones' columns."""
        cones = self.program.cones
        return np.concatenate([point, cones.head.at(point), cones.body.at(point)])

    def point(self, values: Any) -> Floats:
        return np.array(values, np.float64)[: len(self.program.cost)]

    def duals(self, values: Any) -> Floats:
        return total(self.origins, np.array(values, np.float64)[: len(self.origins)], self.program.size.rows)

    def proves(self, values: Any, duals: Any) -> bool:
        """Whether the duals meet the optimum. At a cone's tip its square has no slope, and Gurobi's may be far off."""
        x, y, width = np.array(values), np.array(duals)[: len(self.sides)], len(self.program.cost)
        slopes = self.cost - self.matrix.T @ y
        room = np.abs(x - np.where(slopes > 0, self.lower, self.upper))
        # A bound that is far away, or absent, takes no slope, so any there is an error of the size of the column.
        gap = np.abs(slopes[:width]) @ np.minimum(room, np.maximum(np.abs(x), 1))[:width]
        gap += np.abs(y) @ np.abs(self.matrix @ x - self.sides)
        for cone in self.cones:
            outside = max(0.0, float(np.linalg.norm(slopes[cone[1:]]) - slopes[cone[0]]))
            gap += abs(slopes[cone] @ x[cone]) + outside * max(x[cone[0]], 1)
        return bool(gap <= _DUALITY_GAP * max(np.abs(self.cost) @ np.abs(x), 1))


def squares(cone: list[int]) -> list[float]:
    """The coefficient of each column's square, in the row that keeps their sum at most 0."""
    return [-1.0] + [1.0] * (len(cone) - 1)
