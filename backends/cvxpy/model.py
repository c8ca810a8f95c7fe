"""A Program as a CVXPY problem. Fixed columns are put in as numbers, as an interior-point solver needs room."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints, flagged, largest, offsets
from evdsl.ir.program import Program

from ..common.points import integral_bounds

_TOLERANCE = 1e-7


class CvxpyModel:
    """`broken` is set if a row or cone without free columns fails: CVXPY would skip it with some solvers."""

    def __init__(self, program: Program, widest: float = math.inf) -> None:
        """Bounds and inequalities further than `widest` from the origin are left out, and counted in `left_out`."""
        self.program, self._widest, self.left_out = program, widest, 0
        self.free = program.lower != program.upper
        self.free |= program.integer & (program.lower != np.rint(program.lower))
        self.free[0] |= not self.free.any()
        self._fixed = np.where(self.free, 0, program.lower)
        self._position = np.cumsum(self.free) - 1
        integers = np.flatnonzero(program.integer[self.free])
        lower, upper = integral_bounds(program)
        self.broken = bool((lower > upper).any())
        self.lower, self.upper = np.minimum(lower, upper)[self.free], upper[self.free]
        bounds = [
            np.where(self._near(-self.lower), self.lower, -np.inf),
            np.where(self._near(self.upper), self.upper, np.inf),
        ]
        self.x: Any = cp.Variable(
            len(self.lower), name="x", integer=(integers,) if len(integers) else False, bounds=bounds
        )
        self._constraints: list[Any] = []
        self._rows: list[tuple[Any, Ints, float]] = []
        self._add_rows()
        self._add_cones()
        self.constant = program.value(self._fixed)
        self.problem: Any = cp.Problem(cp.Minimize(program.cost[self.free] @ self.x), self._constraints)

    def _reduced(self, body: Affine) -> Affine:
        if self.free.all():
            return body.tidy()
        kept = body.terms_where(self.free[body.column])
        return Affine(kept.row, self._position[kept.column], kept.value, body.at(self._fixed)).tidy()

    def _expression(self, body: Affine) -> Any:
        return body.matrix(self.x.size) @ self.x + body.constant

    def _near(self, room: Floats) -> Bools:
        far = np.isfinite(room) & (room > self._widest)
        self.left_out += int(far.sum())
        return np.isfinite(room) & ~far

    def _add_rows(self) -> None:
        rows = self.program.all_rows()
        body, equal = self._reduced(rows.left_side()), rows.lower == rows.upper
        empty = body.counts() == 0
        sizes = largest(body.row, np.abs(body.value), len(body), 1e-100)
        miss = np.maximum(rows.lower - body.constant, body.constant - rows.upper)
        self.broken |= bool((empty & (miss > _TOLERANCE)).any())
        for chosen, sign, side in ((equal, 1.0, rows.upper), (~equal, 1.0, rows.upper), (~equal, -1.0, rows.lower)):
            picked = np.flatnonzero(chosen & ~empty & np.isfinite(side))
            if chosen is not equal:
                picked = picked[self._near((sign * (side - body.constant) / sizes)[picked])]
            if len(picked):
                expression = self._expression((body.take(picked) - side[picked]) * sign)
                self._constraints.append(expression == 0 if chosen is equal else expression <= 0)
                self._rows.append((self._constraints[-1], picked, -sign))

    def _add_cones(self) -> None:
        cones = self.program.cones
        head, body = self._reduced(cones.head), self._reduced(cones.body)
        live = (head.counts() > 0) | flagged(cones.owner[body.row], len(cones))
        self.broken |= bool((~live & (cones.norms(self._fixed) > head.constant + _TOLERANCE)).any())
        starts = offsets(cones.owner, len(cones))
        counts = np.diff(starts)
        # Long cones are padded with zeros to a power of two, so that there are few batches.
        widths = np.where(counts > 8, 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(np.int64), counts)
        padded = Affine.stack([body, Affine.of_constants(np.zeros(1))]).tidy()
        for width in np.unique(widths[live]).tolist():
            batch, step = np.flatnonzero(live & (widths == width)), np.arange(width)
            entries = np.where(step < counts[batch, None], starts[batch, None] + step, len(body)).ravel()
            matrix = self._expression(padded.take(entries)).reshape((width, len(batch)), order="F")
            self._constraints.append(cp.SOC(self._expression(head.take(batch)), matrix, axis=0))

    def point(self, values: Floats) -> Floats:
        """The program's point for these values of `x`."""
        point = self._fixed.copy()
        point[self.free] = values
        return point

    def row_duals(self, slopes: Floats) -> Floats:
        """The program's duals, from the objective's slope in the side of each of CVXPY's rows."""
        duals, first = np.zeros(self.program.size.rows), 0
        for _, rows, sign in self._rows:
            duals[rows] -= sign * slopes[first : first + len(rows)]
            first += len(rows)
        return duals

    def duals(self) -> Floats | None:
        values = [constraint.dual_value for constraint, _, _ in self._rows]
        if any(value is None for value in values):
            return None
        return self.row_duals(-np.concatenate([np.zeros(0), *map(np.ravel, values)]))
