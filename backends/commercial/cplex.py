"""One run of CPLEX."""

from __future__ import annotations

import sys
from contextlib import suppress
from itertools import pairwise
from typing import Any

import cplex
import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Ending

from .form import INFINITY, squares
from .run import Report, Run, Tolerances

# In the names of CPLEX's limits, "infeasible" only means that no plan was found in time.
_INTERRUPTED = ("abort_user", "MIP_abort_feasible", "MIP_abort_infeasible")
_LIMITS = (
    "abort_time_limit",
    "MIP_time_limit_feasible",
    "MIP_time_limit_infeasible",
    "mem_limit_feasible",
    "mem_limit_infeasible",
)
_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "MIP_optimal": "optimal",
    "optimal_tolerance": "optimal",
    "infeasible": "infeasible",
    "MIP_infeasible": "infeasible",
    "unbounded": "unbounded",
    "MIP_unbounded": "unbounded",
    "infeasible_or_unbounded": "infeasible_or_unbounded",
    "MIP_infeasible_or_unbounded": "infeasible_or_unbounded",
    **dict.fromkeys((*_INTERRUPTED, *_LIMITS), "stopped"),
}


class CplexRun(Run):
    title, errors, smallest = "CPLEX", (cplex.exceptions.CplexError,), 0.0
    _aborter: Any = None

    def solve(self, tolerances: Tolerances, start: Floats | None) -> Report:
        with cplex.Cplex() as model:
            stream = sys.stderr if self.limits.monitor.log else None
            for kind in ("log", "results", "warning", "error"):
                getattr(model, f"set_{kind}_stream")(stream)
            self._load(model)
            if start is not None:
                model.MIP_starts.add([list(range(len(start))), start.tolist()], model.MIP_starts.effort_level.auto)
            if self.integer:
                model.set_callback(self, cplex.callbacks.Context.id.global_progress)
            parameters = model.parameters
            parameters.timelimit.set(self.seconds)
            parameters.mip.tolerances.mipgap.set(self.limits.gap)
            parameters.randomseed.set(self.seed)
            parameters.simplex.tolerances.feasibility.set(tolerances.feasibility)
            parameters.mip.tolerances.integrality.set(tolerances.integrality)
            parameters.preprocessing.presolve.set(int(tolerances.presolve))
            if tolerances.barrier:
                parameters.barrier.qcpconvergetol.set(tolerances.barrier)
            self._aborter = model.use_aborter(cplex.Aborter())
            model.solve()
            return self._report(model.solution)

    def interrupt(self) -> None:
        if self._aborter is not None:
            self._aborter.abort()

    def invoke(self, context: Any) -> None:
        """CPLEX's callback."""
        if context.get_int_info(context.info.feasible) and context.get_incumbent_objective() < self.progress.best:
            self.found(context.get_incumbent())
        self.proved(context.get_double_info(context.info.best_bound))

    def _load(self, model: Any) -> None:
        form = self.form
        lower, upper, sides = (side.clip(-INFINITY, INFINITY).tolist() for side in (form.lower, form.upper, form.sides))
        # Any types at all, even continuous ones, make it a MIP, which has no duals.
        types = "".join(np.where(form.integer, "I", "C")) if self.integer else ""
        model.variables.add(form.cost.tolist(), lower, upper, types)
        model.objective.set_offset(float(form.program.offset))
        columns, values = form.matrix.indices.tolist(), form.matrix.data.tolist()
        rows = [[columns[first:last], values[first:last]] for first, last in pairwise(form.matrix.indptr.tolist())]
        model.linear_constraints.add(rows, "".join(form.senses), sides)
        for cone in form.cones:
            model.quadratic_constraints.add(quad_expr=[cone, cone, squares(cone)])

    def _report(self, solution: Any) -> Report:
        status, values, bound, duals = solution.status[solution.get_status()], None, -np.inf, None
        # CPLEX raises for what it has no value of.
        with suppress(cplex.exceptions.CplexSolverError):
            values = solution.get_values()
        with suppress(cplex.exceptions.CplexSolverError):
            if self.integer:
                bound = solution.MIP.get_best_objective()
            else:
                duals = solution.get_dual_values()
        return Report(_ENDINGS.get(status), solution.get_status_string(), status in _INTERRUPTED, values, bound, duals)


RUN = CplexRun
