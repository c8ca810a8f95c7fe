"""Solving through CVXPY. Its statuses mix "why it stopped" with "is there a point", so points are tested here."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers import defines

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.arrays import Floats, largest
from evdsl.ir.backend import Ending, Limits, Outcome, Session, is_closed
from evdsl.ir.program import Program

from .background import run_watched
from .cvxpy_model import CvxpyModel

_DEFAULTS = {"LP": "HIGHS", "MILP": "HIGHS", "SOCP": "CLARABEL", "MISOCP": "SCIP"}
_WITHOUT_A_POINT: dict[str, Ending] = {
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasible_or_unbounded": "infeasible_or_unbounded",
    "unbounded_inaccurate": "infeasible_or_unbounded",
}
# Tried in turn: the check needs more digits than the defaults give, but not every model has them.
_PRECISIONS = (1e-10, 1e-8)
_FEASIBLE = 5e-7


def _able(program: Program) -> list[str]:
    size = program.size
    conic = {name: solver for name, solver in defines.SOLVER_MAP_CONIC.items() if name in defines.INSTALLED_SOLVERS}

    def takes(solver: Any) -> bool:
        supported = getattr(solver, "MI_SUPPORTED_CONSTRAINTS", ()) if size.integers else solver.SUPPORTED_CONSTRAINTS
        return (solver.MIP_CAPABLE or not size.integers) and (not size.cones or cp.SOC in supported)

    return [name for name, solver in conic.items() if takes(solver)]


def _options(solver: str, limits: Limits, precision: float) -> dict[str, Any]:
    seconds = min(max(limits.seconds, 1e-3), 1e9)
    scip = {"limits/time": seconds, "limits/gap": limits.gap, "randomization/randomseedshift": limits.seed}
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds, "tol_feas": precision, "tol_gap_abs": precision, "tol_gap_rel": precision},
        "HIGHS": {"time_limit": seconds, "mip_rel_gap": limits.gap, "random_seed": limits.seed, "mip_feasibility_tolerance": 1e-8},
        "SCIP": {"scip_params": {**scip, "misc/catchctrlc": False, "numerics/feastol": 1e-8}},
        "SCS": {"time_limit_secs": seconds, "eps": precision},
        "GUROBI": {"TimeLimit": seconds, "MIPGap": limits.gap, "Seed": limits.seed},
    }
    return options.get(solver, {})


@dataclass(frozen=True)
class _Raw:
    status: str
    dual_bound: float | None


class CvxpySession(Session):
    def __init__(self, program: Program, solver: str | None) -> None:
        self._named = solver and solver.upper()
        if self._named and self._named not in _able(program):
            others = ", ".join(name.lower() for name in _able(program))
            message = f"CVXPY has no solver `{solver}` for this {program.size.model_class}; those that can solve it are {others}"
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
        outcome = None
        for precision in _PRECISIONS if solver in ("CLARABEL", "SCS") else _PRECISIONS[-1:]:
            # CVXPY never sees the constant, so a relative gap would be of the wrong number.
            allowed = Limits(limits.deadline, 0.0 if model.constant else limits.gap, limits.seed, limits.monitor)
            raw = None if limits.over else run_watched(lambda p=precision, a=allowed: _run(model, solver, a, p), limits)  # type: ignore[misc]
            if raw is None:
                self._model = CvxpyModel(self.program)
                return outcome or Outcome("stopped")
            outcome = self._outcome(model, raw, limits) or outcome
            if outcome and outcome.ending != "stopped":
                break
        if outcome is None and not limits.over:
            raise SolverError(f"{solver.lower()} failed through CVXPY; try `--backend scip`, or scale the model's numbers")
        return outcome or Outcome("stopped")

    def _outcome(self, model: CvxpyModel, raw: _Raw, limits: Limits) -> Outcome | None:
        if raw.status in _WITHOUT_A_POINT:
            return Outcome(_WITHOUT_A_POINT[raw.status])
        point = None if raw.status == "solver_error" else model.point()
        bound = -math.inf if raw.dual_bound is None else raw.dual_bound + model.constant
        if point is None or not (raw.status == "optimal" or _is_feasible(self.program, point)):
            return Outcome("stopped", None, bound) if raw.status == "user_limit" else None
        value = self.program.value(point)
        if raw.status == "optimal" and raw.dual_bound is None:
            bound = value
        proven = raw.status == "optimal" or is_closed(value, bound, limits.gap)
        duals = model.duals() if proven and not self.program.integer.any() else None
        return Outcome("optimal" if proven else "stopped", point, min(bound, value), duals)


def _run(model: CvxpyModel, solver: str, limits: Limits, precision: float) -> _Raw:
    problem, options = model.problem, _options(solver, limits, precision)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
            answer = chain.solve_via_data(problem, data, verbose=limits.monitor.log, solver_opts=options)
            bound = _dual_bound(solver, answer, bool(model.program.integer.any()))
            problem.unpack_results(answer, chain, inverse)
        except cp.SolverError:
            return _Raw("solver_error", None)
    status = str(problem.status)
    if solver == "SCIP" and status == "optimal_inaccurate":
        status = "user_limit"
    return _Raw(status, bound)


def _dual_bound(solver: str, answer: Any, integer: bool) -> float | None:
    if solver == "CLARABEL":
        return float(answer.obj_val_dual) if answer.r_dual < 1e-7 else None
    if solver == "SCIP":
        bound = float(answer["model"].getDualbound())
        return bound if abs(bound) < 1e19 else None
    if solver == "HIGHS" and integer and answer["info"].mip_node_count >= 0:
        return float(answer["info"].mip_dual_bound)
    return None


def _is_feasible(program: Program, point: Floats) -> bool:
    if not np.isfinite(point).all() or (np.abs(point - np.rint(point))[program.integer] > 1e-6).any():
        return False
    rows, cones = program.all_rows(), program.cones
    body = rows.left_side()
    activity, size = body.at(point), largest(body.row, np.abs(body.value * point[body.column]), len(body), 1.0)
    misses = (
        np.maximum(program.lower - point, point - program.upper) / np.maximum(np.abs(point), 1),
        np.maximum(rows.lower - activity, activity - rows.upper) / size,
        (cones.norms(point) - cones.head.at(point)) / np.maximum(cones.norms(point), 1),
    )
    return all(miss.max(initial=0) <= _FEASIBLE for miss in misses)
