"""One call of a solver through CVXPY. Its statuses mix "why it stopped" with "is there a point", so both are tested."""

from __future__ import annotations

import math
import warnings
from contextlib import nullcontext
from typing import Any

import cvxpy as cp
import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import DEFAULT_GAP, Ending, Limits, Outcome, is_closed

from ..common.background import run_watched
from ..common.failures import failure
from ..common.logs import output_diverted
from ..common.points import is_feasible
from .model import CvxpyModel

# CVXPY calls a model unbounded where only its dual is infeasible. Its "inaccurate" verdicts are guesses, which some
# solvers get for running out of time, so they count for nothing.
_VERDICTS: dict[str, Ending] = {
    "infeasible": "infeasible",
    "unbounded": "infeasible_or_unbounded",
    "infeasible_or_unbounded": "infeasible_or_unbounded",
}
# CVXPY gives these for a stall in Knitro, and for a status that Cbc never set.
_MISREAD = {("KNITRO", "infeasible"), ("CBC", "unbounded")}
# No interior-point solver closes a gap of 0.
_LEAST_GAP = 1e-7


def run(model: CvxpyModel, solver: str, limits: Limits, precision: float) -> Outcome | None:
    """None if the solver failed. The point is tested against the whole program, whatever the model left out."""
    with warnings.catch_warnings(), output_diverted(True) if limits.monitor.log else nullcontext():
        warnings.simplefilter("ignore")
        outcome = run_watched(lambda: _call(model, solver, limits, precision), limits)
        if outcome is None and solver == "CLARABEL" and not limits.over:
            # On a long, dense cone Clarabel picks a quicker factorisation that breaks down, where this one doesn't.
            again = run_watched(lambda: _call(model, solver, limits, precision, direct_solve_method="qdldl"), limits)
            # Anything short of an optimum leaves the caller to try its other means.
            return again if again is not None and again.ending == "optimal" else None
        return outcome


def _options(solver: str, limits: Limits, gap: float, precision: float) -> dict[str, Any]:
    seconds = min(max(limits.seconds, 1e-3), 1e9)
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds, "tol_feas": precision, "tol_gap_abs": precision, "tol_gap_rel": precision},
        "SCS": {"time_limit_secs": seconds, "eps_abs": precision, "eps_rel": precision},
        "SCIPY": {"scipy_options": {"method": "highs", "time_limit": seconds, "mip_rel_gap": gap}},
        "MOSEK": {
            "mosek_params": {
                "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds,
                "MSK_DPAR_MIO_TOL_REL_GAP": float(gap),
                "MSK_IPAR_MIO_SEED": limits.seed % 2**31,
            }
        },
    }
    return options.get(solver, {})


def _call(model: CvxpyModel, solver: str, limits: Limits, precision: float, **more: str) -> Outcome | None:
    program, problem = model.program, model.problem
    # These solvers never see the constant, so a relative gap would be of the wrong number.
    gap = 0.0 if model.constant else limits.gap
    options = _options(solver, limits, gap, precision) | more
    gap = gap if options else DEFAULT_GAP
    try:
        matrices, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
        answer = chain.solve_via_data(problem, matrices, verbose=limits.monitor.log, solver_opts=options)
        problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return None
    except Exception as error:  # Each solver has classes of its own.
        raise failure(f"`{solver.lower()}`", str(error), program) from error
    if problem.status in _VERDICTS:
        return Outcome(_VERDICTS[problem.status]) if _was_said(solver, problem.status, answer) else None
    if model.x.value is None or not is_feasible(program, point := model.point(model.x.value)):
        return None
    value, solved, integer = program.value(point), problem.status == cp.OPTIMAL, program.integer.any()
    if solver == "CLARABEL":
        converged = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        bound = model.constant + _dual_bound(model, matrices, np.array(answer.z), converged)
    else:
        bound = value - (gap * abs(value - model.constant) if integer else 0.0) if solved else -math.inf
    proven = is_closed(value, bound, max(limits.gap, _LEAST_GAP))
    duals = model.duals() if proven and not integer else None
    return Outcome("optimal" if proven else "stopped", point, min(bound, value), duals)


def _was_said(solver: str, verdict: str, answer: Any) -> bool:
    """Whether the verdict is the solver's own. SciPy has one code for an infeasible model and for a refused one."""
    return verdict in answer["message"].lower() if solver == "SCIPY" else (solver, verdict) not in _MISREAD


def _dual_bound(model: CvxpyModel, matrices: Any, duals: Floats, converged: bool) -> float:
    """Weak duality, less what the duals' residual may be worth: near a converged point, or else anywhere in the box."""
    residual = matrices["c"] + matrices["A"].T @ duals
    if converged:
        worth = -np.abs(residual) @ np.maximum(np.abs(model.x.value), 1)
    else:
        worth = residual[residual != 0] @ np.where(residual > 0, model.lower, model.upper)[residual != 0]
    return float(worth - matrices["b"] @ duals)
