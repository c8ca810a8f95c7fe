"""A program held in HiGHS, and edited in place."""

from __future__ import annotations

import math
from dataclasses import replace

import highspy
import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.arrays import NO_FLOATS, Bools, Floats
from evdsl.ir.backend import Basis, Limits, Outcome, Session
from evdsl.ir.program import Program, RowBlock

from ..common.points import LEAK, LOOSEST_INTEGRALITY, integrality_tolerance
from . import coefficients
from .run import Runner

_SMALL = 100_000
_DEVEX = 1


class HighsSession(Session):
    def __init__(self, program: Program) -> None:
        super().__init__(program, "highs")
        self._load(program)
        # Callers may change their arrays in place, so edits are found by comparing with copies. Made now, these fill
        # the memory that HiGHS has just let go of.
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._cost, self._integer = program.cost.copy(), program.integer.copy()

    @property
    def native(self) -> highspy.Highs:
        return self._highs

    @property
    def _runner(self) -> Runner:
        if self._loaded.abandoned:
            self._load(
                replace(self.program, lower=self._lower, upper=self._upper, cost=self._cost, integer=self._integer)
            )
        return self._loaded

    @property
    def _highs(self) -> highspy.Highs:
        return self._runner.highs

    def _load(self, program: Program) -> None:
        self._loaded: Runner = Runner()
        self._row_factors: list[tuple[slice, Floats]] = []
        self._greatest = 1.0
        # By default HiGHS reads 1e20 as infinity.
        self._runner.set(infinite_bound=math.inf, infinite_cost=math.inf)
        _require_numbers(program.cost, program.lower, program.upper)
        firsts = np.cumsum([0, *map(len, program.rows)])
        blocks = [self._fitted(block, int(first)) for block, first in zip(program.rows, firsts)]
        none = np.zeros(0, np.int32)
        status = self._highs.passModel(
            len(program.cost),
            0,
            0,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            program.offset,
            program.cost,
            program.lower,
            program.upper,
            NO_FLOATS,
            NO_FLOATS,
            np.zeros(1, np.int32),
            none,
            NO_FLOATS,
            program.integer.astype(np.int32),
        )
        _accepted(status, "the model")
        # Rows that are added load in half the time of rows that are passed. Small families aren't worth a call each.
        is_small = len(blocks) > 1 and program.size.nonzeros < _SMALL
        for block in [replace(program, rows=tuple(blocks)).all_rows()] if is_small else blocks:
            self._append(block)

    def _append(self, rows: RowBlock) -> None:
        starts, columns = rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32)
        status = self._highs.addRows(len(rows), rows.lower, rows.upper, len(columns), starts, columns, rows.values)
        _accepted(status, f"the rows `{rows.name}`")

    def _fitted(self, block: RowBlock, first: int) -> RowBlock:
        fitted = coefficients.fit(block)
        if fitted.factors is not None:
            self._row_factors.append((slice(first, first + len(block)), fitted.factors))
        if fitted.least <= coefficients.USUAL_SMALLEST:
            self._runner.set(small_matrix_value=coefficients.SMALLEST)
        self._greatest = max(self._greatest, fitted.greatest)
        return fitted.block

    def basis(self) -> Basis | None:
        found = self._highs.getBasis()
        columns, rows = (np.fromiter(map(int, places), np.int64) for places in (found.col_status, found.row_status))
        return Basis(columns, rows) if found.valid else None

    def set_basis(self, basis: Basis) -> None:
        # HiGHS numbers the places as `Place` does, and it mends a basis that is marked as alien.
        places = [highspy.HighsBasisStatus(number) for number in range(len(highspy.HighsBasisStatus.__members__))]
        given = highspy.HighsBasis()
        given.col_status, given.row_status = ([places[k] for k in one.tolist()] for one in (basis.columns, basis.rows))
        given.alien = True
        # Steepest-edge weights for a given basis take a solve per row, so it prices by Devex.
        self._runner.set(simplex_dual_edge_weight_strategy=_DEVEX)
        _accepted(self._highs.setBasis(given), "the basis")

    def add_rows(self, block: RowBlock) -> None:
        self._append(self._fitted(block, self._highs.getNumRow()))
        super().add_rows(block)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        if len(changed):
            low, high = lower[changed], upper[changed]
            _require_numbers(NO_FLOATS, low, high)
            _accepted(self._highs.changeColsBounds(len(changed), changed, low, high), "the bounds")
            self._lower[changed], self._upper[changed] = low, high
        super().set_bounds(lower, upper)

    def set_sides(self, lower: Floats, upper: Floats) -> None:
        self._runner.set(simplex_dual_edge_weight_strategy=_DEVEX)
        rows = self.program.all_rows()
        changed = np.flatnonzero((lower != rows.lower) | (upper != rows.upper)).astype(np.int32)
        if len(changed):
            low, high = (self._fitted_alike(side)[changed] for side in (lower, upper))
            _require_numbers(NO_FLOATS, low, high)
            status = self._highs.changeRowsBounds(len(changed), changed, low, high)  # type: ignore[attr-defined]
            _accepted(status, "the rows' sides")
        self.program = replace(self.program, rows=(replace(rows, lower=lower, upper=upper),))

    def keep_rows(self, kept: Bools) -> None:
        dropped = np.flatnonzero(~kept).astype(np.int32)
        _accepted(self._highs.deleteRows(len(dropped), dropped), "to delete rows")
        if self._row_factors:
            self._row_factors = [(slice(0, int(kept.sum())), self._fitted_alike(np.ones(len(kept)))[kept])]
        super().keep_rows(kept)

    def _fitted_alike(self, by_row: Floats) -> Floats:
        """Multiplied as the rows were when they were loaded."""
        by_row = by_row.copy()
        for rows, factors in self._row_factors:
            by_row[rows] *= factors
        return by_row

    def set_integer(self, integer: Bools) -> None:
        changed = np.flatnonzero(integer != self._integer).astype(np.int32)
        if len(changed):
            kinds = integer[changed].astype(np.uint8)
            _accepted(self._highs.changeColsIntegrality(len(changed), changed, kinds), "the integer columns")
            self._integer[changed] = kinds
        super().set_integer(integer)

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        changed = np.flatnonzero(cost != self._cost).astype(np.int32)
        if len(changed):
            _require_numbers(cost[changed])
            _accepted(self._highs.changeColsCost(len(changed), changed, cost[changed]), "the costs")
            self._cost[changed] = cost[changed]
        _accepted(self._highs.changeObjectiveOffset(offset), "the objective's constant")
        super().set_cost(cost, offset)

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        integer = bool(self._integer.any())
        if limits.over and (start is None or not integer):
            return Outcome("stopped")
        if integer:
            self._runner.set(mip_feasibility_tolerance=self._integrality_tolerance())
        # An LP's kept basis is a better start than a point.
        if start is not None and (integer or not self._highs.getBasis().valid):
            solution = highspy.HighsSolution()
            solution.col_value = start.tolist()
            _accepted(self._highs.setSolution(solution), "the starting point")
        outcome = self._runner.solve(limits, integer, self.program.scale)
        if outcome.duals is None or not self._row_factors:
            return outcome
        return replace(outcome, duals=self._fitted_alike(outcome.duals))

    def _integrality_tolerance(self) -> float:
        if self._greatest * LOOSEST_INTEGRALITY <= LEAK:
            return LOOSEST_INTEGRALITY
        return integrality_tolerance(replace(self.program, integer=self._integer))


def _require_numbers(cost: Floats, *bounds: Floats) -> None:
    if not np.isfinite(cost).all():
        raise SolverError("the objective has a coefficient that is not finite")
    if any(np.isnan(side).any() for side in bounds):
        raise SolverError("a variable has a bound that is not a number")


def _accepted(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")
