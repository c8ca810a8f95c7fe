"""Bounds that follow from the constraints.

From `a x + rest <= 0` comes `a x <= -(least value of rest)`. Rows are revisited only when one of their columns
has moved, so a chain such as `level[t] <= level[t - 1] + 5` costs its length. Atoms pass bounds both ways.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Floats, Ints, distinct, flagged, offsets, runs
from evdsl.ir.atoms import Conditional, Function, Origin
from evdsl.ir.problem import Box, Problem
from evdsl.passes.bounds.intervals import implied_by_rows, implied_by_switches, operand_limits, result_range

# A bound that only creeps, as in x <= 0.999 y and y <= x, is followed for this much work. Each step has a fixed
# cost worth `_STEP` terms. A bound where there was none is always followed.
_SWEEPS = 20
_LEAST_WORK = 3_000_000
_STEP = 2_000
# A bound that moves by less than this, relatively, is not followed up.
_PROGRESS = 1e-6
# A bound that moves by less than this share of its size has not moved.
_ROUNDING = 1e-9
# A bound this large is of no use to a solver.
# No quantity in any unit lies outside this range, so a bound that has crept past it is 0, or none.
_ZERO, _NO_BOUND = 1e-40, 1e40


def propagate(problem: Problem) -> Problem:
    """Set the Problem's `box`, if it has atoms that may need one."""
    return replace(problem, box=implied_bounds(problem)) if problem.atoms else problem


def implied_bounds(problem: Problem) -> Box:
    """Tighten the declared bounds through the rows and atoms until they stop moving."""
    with np.errstate(all="ignore"):
        return _Propagation(problem).run()


class _Propagation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        width = problem.width
        # Column c's upper bound is `limit[c]` and its lower bound is `-limit[width + c]`, so both only ever fall.
        self.limit = np.concatenate([problem.upper, -problem.lower])
        self.reason = np.full(2 * width, -1)
        self.reasons: list[Origin] = []
        if earlier := problem.box:
            known = len(earlier.lower)
            self.limit[:known], self.limit[width : width + known] = earlier.upper, -earlier.lower
            self.reason[:known], self.reason[width : width + known] = earlier.upper_reason, earlier.lower_reason
            self.reasons = list(earlier.reasons)
        self.upper, self.negated_lower = self.limit[:width], self.limit[width:]
        self.integral = np.tile(problem.integral, 2)
        sides = [(rows, sign) for rows in problem.rows if rows.propagate for sign in rows.signs]
        self.rows = Affine.stack([rows.body * sign for rows, sign in sides]).tidy()
        self.row_reason = np.repeat(
            [self._reason(rows.origin) for rows, _ in sides], [len(rows.body) for rows, _ in sides]
        )
        self.work = max(_LEAST_WORK, _SWEEPS * len(self.rows.value))
        self._by_column: tuple[Ints, Ints] | None = None

    def run(self) -> Box:
        atom_reasons = [self._reason(atom.origin) for atom in self.problem.atoms]
        self._through_rows(None)
        while len(moved := self._through_atoms(atom_reasons)):
            self._through_rows(moved)
        width = self.problem.width
        return Box(
            0.0 - self.negated_lower, self.upper + 0.0, self.reason[width:], self.reason[:width], tuple(self.reasons)
        )

    def _reason(self, origin: Origin) -> int:
        self.reasons.append(origin)
        return len(self.reasons) - 1

    def _through_rows(self, moved: Ints | None) -> None:
        while moved is None or len(moved):
            active = None if moved is None else self._rows_of(moved)
            rows = self.rows if active is None else self.rows.take(active)
            reasons = self.row_reason if active is None else self.row_reason[active]
            moved = self._tighten(*implied_by_rows(rows, self.limit), reasons[rows.row])

    def _rows_of(self, columns: Ints) -> Ints:
        # One scan is quicker than an index while many columns move at once.
        if 16 * len(columns) > len(self.rows.column) + self.problem.width:
            touched = flagged(columns, self.problem.width)[self.rows.column]
            return np.flatnonzero(flagged(self.rows.row[touched], len(self.rows)))
        if self._by_column is None:
            self._by_column = offsets(self.rows.column, self.problem.width), self.rows.row[np.argsort(self.rows.column)]
        starts, rows = self._by_column
        return distinct(rows[runs(starts[columns], starts[columns + 1] - starts[columns])[1]])

    def _through_atoms(self, reasons: list[int]) -> Ints:
        moved = [NO_INTS]
        width = self.problem.width
        for atom, reason in zip(self.problem.atoms, reasons):
            if isinstance(atom, Function):
                low, high = result_range(atom, -self.negated_lower, self.upper)
                places = np.concatenate([atom.result, atom.result + width])
                moved.append(self._tighten(places, np.concatenate([high, -low]), reason))
                for rows in operand_limits(atom, -self.negated_lower, self.upper):
                    moved.append(self._tighten(*implied_by_rows(rows, self.limit), reason))
        switched = [
            (atom, reason) for atom, reason in zip(self.problem.atoms, reasons) if isinstance(atom, Conditional)
        ]
        if switched:
            places, values, source = implied_by_switches([atom for atom, _ in switched], self.problem, self.limit)
            moved.append(self._tighten(places, values, np.array([reason for _, reason in switched])[source]))
        return distinct(np.concatenate(moved))

    def _tighten(self, places: Ints, values: Floats, reasons: Ints | int) -> Ints:
        """Lower the limits at `places`, and give the columns worth following up."""
        width = self.problem.width
        self.work -= len(places) + _STEP
        better = np.flatnonzero((values < self.limit[places]) & (np.abs(values) < _NO_BOUND))
        places = places[better]
        values = values[better]
        values = np.where(self.integral[places], np.floor(values + 1e-6), np.where(np.abs(values) < _ZERO, 0, values))
        # Crossing bounds mean that there is no feasible point, which the solver will find for itself.
        values = np.maximum(values, -self.limit[(places + width) % (2 * width)])
        before = self.limit[places]
        real = values < before - _ROUNDING * np.abs(values)
        np.minimum.at(self.limit, places[real], values[real])
        won = real & (self.limit[places] == values)
        self.reason[places[won]] = reasons if isinstance(reasons, int) else reasons[better][won]
        columns = places % width
        self.upper[columns] = np.maximum(self.upper[columns], -self.negated_lower[columns])
        worthwhile = np.isinf(before) | ((self.work > 0) & (before - values > _PROGRESS * np.abs(values)))
        return distinct(columns[won & worthwhile])
