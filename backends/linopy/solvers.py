"""Solve a linopy model with a solver that evdsl doesn't load itself, through linopy's own interface."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import linopy
import numpy as np
from linopy import solvers

from evdsl.diagnostics import SolverError, SpecError, nearest
from evdsl.ir.arrays import Floats, total
from evdsl.ir.backend import Ending, Limits, Outcome
from evdsl.ir.program import Program

from ..common.failures import failure
from ..common.logs import output_diverted
from ..common.points import is_feasible
from .model import LinopyModel

# Each solver's names for its time limit, relative gap and seed.
_OPTIONS = {
    "cbc": ("sec", "ratioGap", "randomCbcSeed"),
    "copt": ("TimeLimit", "RelGap", None),
    "cuopt": ("time_limit", "mip_relative_gap", None),
    "glpk": ("tmlim", "mipgap", None),
    "knitro": ("maxtime", "mip_opt_gap_rel", None),
    "mindopt": ("MaxTime", "MIP/GapRel", None),
    "mosek": ("MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP", "MSK_IPAR_MIO_SEED"),
    "scip": ("limits/time", "limits/gap", "randomization/randomseedshift"),
}
_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasible_or_unbounded": "infeasible_or_unbounded",
    "time_limit": "stopped",
    "iteration_limit": "stopped",
    "terminated_by_limit": "stopped",
    "suboptimal": "stopped",
    "imprecise": "stopped",
    "user_interrupt": "stopped",
    "resource_interrupt": "stopped",
}
# linopy passes on these solvers' verdicts as they gave them. It reads GLPK's "undefined", which a time limit gives
# too, as infeasible or unbounded, and some of Knitro's feasible endings as infeasible.
_VERDICTS_KEPT = ("cbc", "copt", "cuopt", "cupdlpx", "mindopt", "mosek", "scip")
_TOLERANCE = 1e-6


def require(solver: str, integers: bool) -> None:
    available = list(linopy.available_solvers)
    if solver not in available:
        raise SpecError(
            f"the solver `{solver}` is not installed; linopy finds {', '.join(f'`{name}`' for name in available)}",
            help=nearest(solver, available),
        )
    interface = getattr(solvers, solvers.SolverName(solver).name)
    if integers and not interface.supports(solvers.SolverFeature.INTEGER_VARIABLES):
        raise SpecError(f"the solver `{solver}` can't solve a model with integers", help="use `--solver highs`")


def solve(built: LinopyModel, program: Program, solver: str, limits: Limits) -> Outcome:
    if limits.over:
        return Outcome("stopped")
    if (program.lower > program.upper + _TOLERANCE).any():
        return Outcome("infeasible")
    result = _run(built.model, program, solver, limits)
    if result is None:
        return Outcome("stopped")
    ending = _ending(result.status, solver)
    if ending in ("infeasible", "unbounded", "infeasible_or_unbounded"):
        return Outcome(ending)
    solved = result.solution is not None and len(result.solution.primal)
    point = result.solution.primal[built.labels] if solved else None
    if point is None or (ending != "optimal" and not is_feasible(program, point)):
        if ending == "stopped" or limits.over:
            return Outcome("stopped")
        said = result.status.legacy_status or result.status.termination_condition.value
        raise SolverError(f"`{solver}` ended with neither a plan nor a proof: its status is `{said}`")
    if ending is None:
        return Outcome("stopped", point)
    if program.integer.any():
        return Outcome(ending, point, _bound(result, program, point, limits.gap))
    if ending == "stopped":
        return Outcome(ending, point)
    duals = result.solution.dual * np.sign(program.scale)
    return Outcome(ending, point, program.value(point), duals if _proves(duals, program, point) else None)


def _ending(status: Any, solver: str) -> Ending | None:
    """None for a status that is neither a proof nor a limit."""
    ending = _ENDINGS.get(status.termination_condition.value)
    if ending in ("optimal", "stopped"):
        return ending
    if solver not in _VERDICTS_KEPT:
        return None
    # To linopy, a dual that is infeasible in cuOpt is an unbounded model.
    return "infeasible_or_unbounded" if ending == "unbounded" and solver == "cuopt" else ending


def _run(model: linopy.Model, program: Program, solver: str, limits: Limits) -> Any:
    """linopy's result, or None where the solver was stopped with nothing to read."""
    options = _options(solver, limits)
    with TemporaryDirectory() as folder, _output_diverted(limits.monitor.log):
        try:
            run = solvers.Solver.from_name(
                solver, model=model, options=options, problem_fn=Path(folder, "model.lp"), progress=False
            )
            return run.solve(solution_fn=Path(folder, "model.sol"))
        except Exception as error:
            # linopy reads a solution after any limit or interrupt, and fails where there is none.
            if limits.over or _raised_in(error, "safe_get_solution"):
                return None
            raise failure(f"`{solver}`", str(error), program) from error


def _raised_in(error: Exception, function: str) -> bool:
    from traceback import walk_tb

    return any(frame.f_code.co_name == function for frame, _ in walk_tb(error.__traceback__))


def _options(solver: str, limits: Limits) -> dict[str, float]:
    time_limit, gap, seed = _OPTIONS.get(solver, (None, None, None))
    options: dict[str, float] = {gap: limits.gap} if gap else {}
    if math.isfinite(limits.deadline):
        if time_limit is None:
            raise SpecError(f"evdsl can't give the solver `{solver}` a time limit", help="leave out `--time-limit`")
        options[time_limit] = math.ceil(limits.seconds) if solver == "glpk" else limits.seconds
    if seed and limits.seed:
        options[seed] = limits.seed % 2**31
    return options


@contextmanager
def _output_diverted(log: bool) -> Iterator[None]:
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(level if log else logging.CRITICAL)
    try:
        with output_diverted(log):
            yield
    finally:
        logger.setLevel(level)


def _bound(result: Any, program: Program, point: Floats, gap: float) -> float:
    sign = math.copysign(1.0, program.scale)
    if result.report is not None and result.report.dual_bound is not None:
        return sign * float(result.report.dual_bound)
    if result.solver_name == "scip":
        bound = float(result.solver_model.getDualbound())
        return -math.inf if result.solver_model.isInfinity(abs(bound)) else sign * bound
    if result.status.termination_condition != "optimal":
        return -math.inf
    return program.value(point) - gap * abs(program.value(point))


def _proves(duals: Floats, program: Program, point: Floats) -> bool:
    """Whether the duals' bound meets the optimum. SCIP's don't once it has presolved."""
    rows = program.all_rows()
    if len(duals) != len(rows) or not np.isfinite(duals).all():
        return False
    terms = rows.left_side()
    slopes = np.append(program.cost - total(terms.column, terms.value * duals[terms.row], len(point)), duals)
    sides = np.where(slopes > 0, np.append(program.lower, rows.lower), np.append(program.upper, rows.upper))
    counted = np.isfinite(sides) | (np.abs(slopes) > _TOLERANCE)
    bound = float(slopes[counted] @ sides[counted])
    return math.isclose(bound, float(program.cost @ point), rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
