"""A Program as a CVXPY problem. Fixed columns are put in as numbers, as an interior-point solver needs room."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, flagged, offsets
from evdsl.ir.program import Program

_TOLERANCE = 1e-7


class CvxpyModel:
    """`broken` is set if a row or cone without free columns fails: CVXPY would skip it with some solvers."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._free = program.lower != program.upper
        self._free |= program.integer & (program.lower != np.rint(program.lower))
        self._free[0] |= not self._free.any()
        self._fixed = np.where(self._free, 0, program.lower)
        self._position = np.cumsum(self._free) - 1
        integers = np.flatnonzero(program.integer[self._free])
        self.x: Any = cp.Variable(int(self._free.sum()), name="x", integer=(integers,) if len(integers) else False)  # type: ignore[arg-type]
        self.broken = bool((program.lower > program.upper).any())
        self._constraints: list[Any] = []
        self._rows: list[tuple[Any, Ints, float]] = []
        self._add_bounds()
        self._add_rows()
        self._add_cones()
        self.constant = program.value(self._fixed)
        self.problem: Any = cp.Problem(cp.Minimize(program.cost[self._free] @ self.x), self._constraints)

    def _reduced(self, body: Affine) -> Affine:
        if self._free.all():
            return body.tidy()
        kept = body.terms_where(self._free[body.column])
        return Affine(kept.row, self._position[kept.column], kept.value, body.at(self._fixed)).tidy()

    def _expression(self, body: Affine) -> Any:
        return body.matrix(self.x.size) @ self.x + body.constant

    def _add_bounds(self) -> None:
        for sign, bounds in ((-1.0, self.program.lower[self._free]), (1.0, self.program.upper[self._free])):
            if len(columns := np.flatnonzero(np.isfinite(bounds))):
                self._constraints.append(self._expression((Affine.of_columns(columns) - bounds[columns]) * sign) <= 0)

    def _add_rows(self) -> None:
        rows = self.program.all_rows()
        body, equal = self._reduced(rows.left_side()), rows.lower == rows.upper
        empty = body.counts() == 0
        miss = np.maximum(rows.lower - body.constant, body.constant - rows.upper)
        self.broken |= bool((empty & (miss > _TOLERANCE)).any())
        for chosen, sign, side in ((equal, 1.0, rows.upper), (~equal, 1.0, rows.upper), (~equal, -1.0, rows.lower)):
            if len(picked := np.flatnonzero(chosen & ~empty & np.isfinite(side))):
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
            matrix = cp.reshape(self._expression(padded.take(entries)), (width, len(batch)), order="F")
            self._constraints.append(cp.SOC(self._expression(head.take(batch)), matrix, axis=0))

    def point(self) -> Floats | None:
        if self.x.value is None:
            return None
        point = self._fixed.copy()
        point[self._free] = self.x.value
        return point

    def duals(self) -> Floats | None:
        duals = np.zeros(self.program.size.rows)
        for constraint, rows, sign in self._rows:
            if constraint.dual_value is None:
                return None
            duals[rows] += sign * np.ravel(constraint.dual_value)
        return duals
