"""A program held as a linopy model."""

from __future__ import annotations

from dataclasses import replace

import linopy
import numpy as np

from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.backend import Backend, Limits, Outcome, Session
from evdsl.ir.program import Program, RowBlock

from .. import commercial, highs
from . import solvers
from .model import LinopyModel, allow_extension, build

_DIRECT: dict[str, Backend] = {"highs": highs.BACKEND, **commercial.SOLVERS}


class LinopySession(Session):
    """A solver in `_DIRECT` gets the model's matrices once, and then each edit. The model is rebuilt on demand."""

    def __init__(self, program: Program, solver: str) -> None:
        super().__init__(program, solver)
        if solver in commercial.SOLVERS:
            commercial.SOLVERS[solver].require_installed()
        elif solver not in _DIRECT:
            solvers.require(solver, bool(program.integer.any()))
        self._built: LinopyModel | None = build(program)
        self._lent: linopy.Model | None = None
        self._direct: Session | None = None

    @property
    def native(self) -> linopy.Model:
        """The caller's to extend and solve: changes to it don't reach this session."""
        if self._lent is None:
            self._lent, self._built = self._current().model, None
        allow_extension()
        return self._lent

    def _current(self) -> LinopyModel:
        self._built = self._built or build(self.program)
        return self._built

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        if self.solver not in _DIRECT:
            return solvers.solve(self._current(), self.program, self.solver, limits)
        self._direct = self._direct or _DIRECT[self.solver].load(_from_matrices(self._current(), self.program))
        return self._direct.solve(limits, start)

    def add_rows(self, block: RowBlock) -> None:
        if self._direct:
            self._direct.add_rows(block)
        super().add_rows(block)
        self._built = self._lent = None

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        if self._direct:
            self._direct.set_bounds(lower, upper)
        super().set_bounds(lower, upper)
        self._built = self._lent = None

    def set_integer(self, integer: Bools) -> None:
        if self._direct:
            self._direct.set_integer(integer)
            # An integer's fractional bounds were rounded in the model, and count again once it is relaxed.
            self._direct.set_bounds(self.program.lower, self.program.upper)
        super().set_integer(integer)
        self._built = self._lent = None

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        if self._direct:
            self._direct.set_cost(cost, offset)
        super().set_cost(cost, offset)
        self._built = self._lent = None


def _from_matrices(built: LinopyModel, program: Program) -> Program:
    """What linopy would hand a solver, in the program's order of columns and with its names for messages."""
    matrices = built.model.matrices
    position = np.searchsorted(matrices.vlabels, built.labels)
    column = np.zeros(len(matrices.vlabels), np.int64)
    column[position] = np.arange(len(position))
    blocks = []
    first = 0
    for block in filter(len, program.rows):
        assert matrices.A is not None
        span = slice(first, first + len(block))
        first = span.stop
        rows, side, sense = matrices.A[span], matrices.b[span], matrices.sense[span]
        lower, upper = np.where(sense == "<", -np.inf, side), np.where(sense == ">", np.inf, side)
        starts = rows.indptr.astype(np.int64)
        blocks.append(RowBlock(block.name, block.labels, starts, column[rows.indices], rows.data, lower, upper))
    return replace(
        program,
        lower=matrices.lb[position],
        upper=matrices.ub[position],
        integer=matrices.vtypes[position] != "C",
        cost=matrices.c[position] * np.sign(program.scale),
        rows=tuple(blocks),
    )
