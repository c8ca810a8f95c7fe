"""Bounds that follow from the constraints.

From `a x + rest <= 0` comes `a x <= -(least value of rest)`. Rows are revisited only when one of their columns
has moved, so a chain such as `level[t] <= level[t - 1] + 5` costs its length. Atoms pass bounds both ways.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Array, Bools, Floats, Ints, distinct, flagged, offsets, runs
from evdsl.ir.atoms import Conditional, Function, Origin
from evdsl.ir.problem import Box, Problem
from evdsl.passes.bounds.intervals import (
    BLOCK,
    Tightened,
    end_to_end,
    implied_by_rows,
    implied_by_switches,
    operand_limits,
    result_range,
    tightened_by_rows,
)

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
        self.limit, self.lower = np.empty(2 * width), np.empty(width)
        for family in problem.columns:
            self.limit[family.place], self.limit[width:][family.place] = family.upper, -family.lower
        self.reason: Array = np.full(2 * width, -1, np.int32)
        self.reasons: list[Origin] = []
        if earlier := problem.box:
            known = len(earlier.lower)
            self.limit[:known], self.limit[width : width + known] = earlier.upper, -earlier.lower
            self.reason[:known], self.reason[width : width + known] = earlier.upper_reason, earlier.lower_reason
            self.reasons = list(earlier.reasons)
        self.upper, self.negated_lower = self.limit[:width], self.limit[width:]
        np.negative(self.negated_lower, out=self.lower)
        self.integral = np.tile(problem.integral, 2)
        # The step at which each column last moved, and each atom was last visited.
        self.steps = 0
        self.moved_at = np.zeros(width, np.int32)
        self._seen: dict[Function, int] = {}
        sides = [(rows, sign) for rows in problem.rows if rows.propagate for sign in rows.signs]
        self.sides = [(rows.body, sign) for rows, sign in sides]
        self.terms = sum(len(body.column) for body, _ in self.sides)
        # The reasons of the rows are numbered in order from `first_reason`, and `row_ends` tells them apart.
        self.first_reason = len(self.reasons)
        self.reasons += [rows.origin for rows, _ in sides]
        self.row_ends = np.cumsum([len(rows.body) for rows, _ in sides])
        self.work = max(_LEAST_WORK, _SWEEPS * self.terms)
        self._by_column: tuple[Ints, Ints] | None = None

    def run(self) -> Box:
        atom_reasons = [self._reason(atom.origin) for atom in self.problem.atoms]
        # Where the operands have declared bounds, this gives the rows more to go on in their first scan.
        self._through_atoms(atom_reasons)
        self._through_rows(None)
        while len(moved := self._through_atoms(atom_reasons)):
            self._through_rows(moved)
        width = self.problem.width
        # This turns each -0.0 into 0.0.
        self.lower += 0.0
        self.upper += 0.0
        return Box(self.lower, self.upper, self.reason[width:], self.reason[:width], tuple(self.reasons))

    def _reason(self, origin: Origin) -> int:
        self.reasons.append(origin)
        return len(self.reasons) - 1

    @cached_property
    def rows(self) -> Affine:
        """All the rows, as `... <= 0`."""
        return Affine.stack([body * sign for body, sign in self.sides]).tidy()

    def _through_rows(self, moved: Ints | None) -> None:
        while moved is None or len(moved):
            # One scan is quicker than an index while many columns move at once.
            if moved is None or 16 * len(moved) > self.terms + self.problem.width:
                places, values, sources = self._scanned(None if moved is None else flagged(moved, self.problem.width))
                self.work -= self.terms - len(places)
            else:
                active = self._rows_of(moved)
                rows = self.rows.take(active)
                places, values = implied_by_rows(rows, self.limit)
                sources = active[rows.row]
            moved = self._tighten(places, values, self.first_reason + np.searchsorted(self.row_ends, sources, "right"))

    def _scanned(self, moved: Bools | None) -> Tightened:
        """Large families are read where they are, which spares a copy of them all."""
        if self.terms <= BLOCK * len(self.sides):
            return tightened_by_rows(self.rows, [1], self.limit, moved)[0]
        families = [rows for rows in self.problem.rows if rows.propagate]
        found = [side for rows in families for side in tightened_by_rows(rows.body, rows.signs, self.limit, moved)]
        for (_, _, sources), first in zip(found[1:], self.row_ends):
            sources += first
        return end_to_end(found)

    def _rows_of(self, columns: Ints) -> Ints:
        if self._by_column is None:
            self._by_column = offsets(self.rows.column, self.problem.width), self.rows.row[np.argsort(self.rows.column)]
        starts, rows = self._by_column
        return distinct(rows[runs(starts[columns], starts[columns + 1] - starts[columns])[1]])

    def _through_atoms(self, reasons: list[int]) -> Ints:
        moved = [NO_INTS]
        width = self.problem.width
        for atom, reason in zip(self.problem.atoms, reasons):
            if isinstance(atom, Function) and self._has_news(atom):
                low, high = result_range(atom, self.lower, self.upper)
                places = np.concatenate([atom.result, atom.result + width])
                moved.append(self._tighten(places, np.concatenate([high, -low]), reason))
                self._seen[atom] = self.steps
                # A result that has just the range of its operands says nothing new of them.
                if (self.lower[atom.result] > low).any() or (self.upper[atom.result] < high).any():
                    for rows in operand_limits(atom, self.lower, self.upper):
                        moved.append(self._tighten(*implied_by_rows(rows, self.limit), reason))
        switched = [
            (atom, reason) for atom, reason in zip(self.problem.atoms, reasons) if isinstance(atom, Conditional)
        ]
        if switched:
            places, values, source = implied_by_switches([atom for atom, _ in switched], self.problem, self.limit)
            moved.append(self._tighten(places, values, np.array([reason for _, reason in switched])[source]))
        return self._each_once(moved)

    def _has_news(self, atom: Function) -> bool:
        """Whether a bound on an operand or on a result has moved since the atom was last visited."""
        columns = [atom.result, *(operand.column for operand in atom.operands.values())]
        return atom not in self._seen or any((self.moved_at[part] > self._seen[atom]).any() for part in columns)

    def _tighten(self, places: Ints, values: Floats, reasons: Ints | int) -> Ints:
        """Lower the limits at `places`, and give the columns worth following up."""
        self.work -= len(places) + _STEP
        self.steps += 1
        moved = [NO_INTS]
        for first in range(0, len(places), BLOCK):
            part = slice(first, first + BLOCK)
            moved.append(
                self._lower(places[part], values[part], reasons if isinstance(reasons, int) else reasons[part])
            )
        return self._each_once(moved)

    def _lower(self, places: Ints, values: Floats, reasons: Ints | int) -> Ints:
        width = self.problem.width
        better = np.flatnonzero((values < self.limit[places]) & (np.abs(values) < _NO_BOUND))
        if not len(better):
            return NO_INTS
        if len(better) < len(places):
            places, values = places[better], values[better]
        values = np.where(self.integral[places], np.floor(values + 1e-6), np.where(np.abs(values) < _ZERO, 0, values))
        # Crossing bounds mean that there is no feasible point, which the solver will find for itself.
        opposite = np.where(places < width, places + width, places - width)
        values = np.maximum(values, -self.limit[opposite])
        before = self.limit[places]
        real = values < before - _ROUNDING * np.abs(values)
        np.minimum.at(self.limit, places[real], values[real])
        won = real & (self.limit[places] == values)
        self.reason[places[won]] = reasons if isinstance(reasons, int) else reasons[better][won]
        columns = np.minimum(places, opposite)
        self.lower[columns] = lower = -self.negated_lower[columns]
        self.upper[columns] = np.maximum(self.upper[columns], lower)
        self.moved_at[columns[real]] = self.steps
        worthwhile = np.isinf(before) | ((self.work > 0) & (before - values > _PROGRESS * np.abs(values)))
        return np.asarray(columns[won & worthwhile])

    def _each_once(self, parts: list[Ints]) -> Ints:
        columns, width = np.concatenate(parts), self.problem.width
        return np.flatnonzero(flagged(columns, width)) if 16 * len(columns) > width else distinct(columns)
