"""A program held as a CVXPY problem: which solver takes it, and what is tried where that fails."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers import defines

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.ir.program import Program

from .. import commercial
from ..common.points import stopped_at
from . import direct
from .model import CvxpyModel
from .run import run

_DEFAULTS = {"LP": "HIGHS", "MILP": "HIGHS", "SOCP": "CLARABEL", "MISOCP": "SCIP"}
# Tried in turn: the check needs more digits than the defaults give, but not every model has them.
_PRECISIONS = (1e-10, 1e-8)
_WIDEST = 1e5
_SECOND_OPINION_SECONDS = 2.0


def _able(program: Program) -> list[str]:
    size = program.size
    conic = {name: solver for name, solver in defines.SOLVER_MAP_CONIC.items() if name in defines.INSTALLED_SOLVERS}

    def takes(solver: Any) -> bool:
        supported = getattr(solver, "MI_SUPPORTED_CONSTRAINTS", ()) if size.integers else solver.SUPPORTED_CONSTRAINTS
        return (solver.MIP_CAPABLE or not size.integers) and (not size.cones or cp.SOC in supported)

    return [name for name, solver in conic.items() if takes(solver)]


class CvxpySession(Session):
    def __init__(self, program: Program, solver: str | None) -> None:
        self._named = solver and solver.upper()
        if solver and solver.lower() in commercial.SOLVERS:
            commercial.SOLVERS[solver.lower()].require_installed()
        elif self._named and self._named not in _able(program):
            others = ", ".join(f"`{name.lower()}`" for name in _able(program))
            kind = program.size.model_class
            message = f"CVXPY has no solver `{solver}` for this {kind}; those that can solve it are {others}"
            raise SpecError(message, help="choose one with `--solver`, or leave it open")
        super().__init__(program, (self._named or _DEFAULTS[program.size.model_class]).lower())
        self._model = CvxpyModel(program)

    @property
    def native(self) -> object:
        return self._current().problem

    def _current(self) -> CvxpyModel:
        if self._model.program is not self.program:
            self._model = CvxpyModel(self.program)
        return self._model

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        model, solver = self._current(), self._named or _DEFAULTS[self.program.size.model_class]
        if model.broken:
            return Outcome("infeasible")
        if limits.over:
            return stopped_at(self.program, start)
        if solver in direct.SOLVERS:
            return direct.solve(model, solver, limits, start)
        outcome = self._by_tries(solver, limits)
        if limits.over:
            # A solver that was left behind still holds the model.
            self._model = CvxpyModel(self.program)
            return outcome or stopped_at(self.program, start)
        if (outcome is None or outcome.ending == "stopped") and not self._named:
            return self._by_scip(outcome, limits, start)
        if outcome is None:
            raise SolverError(f"{solver.lower()} ended with neither a plan nor a proof; try `--backend scip`")
        return outcome

    def _by_tries(self, solver: str, limits: Limits) -> Outcome | None:
        """Far bounds ruin an interior-point solve, so it goes first without them, and its point is tested."""
        if solver not in ("CLARABEL", "SCS"):
            return run(self._model, solver, limits, _PRECISIONS[-1])
        near, best = CvxpyModel(self.program, _WIDEST), None
        for model in (near, self._model) if near.left_out else (self._model,):
            for precision in _PRECISIONS:
                if limits.over:
                    return best
                outcome = run(model, solver, limits, precision)
                if outcome is None:
                    continue
                if outcome.ending == "stopped":
                    best = best or outcome
                elif (
                    outcome.point is not None or not near.left_out or (model is near and outcome.ending == "infeasible")
                ):
                    return outcome
                elif model is near or not self._named:
                    # With far bounds in it, a model is often called infeasible or unbounded wrongly.
                    break
                else:
                    return best or outcome
        return best

    def _by_scip(self, unproven: Outcome | None, limits: Limits, start: Floats | None) -> Outcome:
        if unproven is None:
            return direct.solve(self._model, "SCIP", limits.quiet(), start)
        with suppress(SolverError):
            # On badly scaled cones SCIP may never end, while the caller can rescale them from the point in hand.
            brief = limits.quiet().within(_SECOND_OPINION_SECONDS)
            outcome = direct.solve(self._model, "SCIP", brief, unproven.point)
            if outcome.ending == "optimal":
                return outcome
        return unproven
