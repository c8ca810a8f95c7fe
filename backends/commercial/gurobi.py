"""One run of Gurobi."""

from __future__ import annotations

import sys
import threading
from contextlib import suppress
from typing import Any

import gurobipy
import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Ending

from .form import squares
from .run import Report, Run, Tolerances

GRB: Any = gurobipy.GRB
_ENDINGS: dict[int, Ending] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "infeasible_or_unbounded",
    GRB.TIME_LIMIT: "stopped",
    GRB.INTERRUPTED: "stopped",
    GRB.MEM_LIMIT: "stopped",
}
_STATUSES = {getattr(GRB.Status, name): name.lower() for name in dir(GRB.Status) if name.isupper()}
# Some errors come with a number alone.
_ERRORS = {GRB.Error.SIZE_LIMIT_EXCEEDED: "license size limit exceeded", GRB.Error.NO_LICENSE: "no license"}
_SENSES = {"E": "=", "L": "<", "G": ">"}
_thread = threading.local()


def _environment() -> Any:
    """One for each thread, as threads can't share one, and starting one may mean asking a licence server."""
    if not hasattr(_thread, "environment"):
        _thread.environment = gurobipy.Env(params={"OutputFlag": 0})
    return _thread.environment


class GurobiRun(Run):
    title, errors, smallest = "Gurobi", (gurobipy.GurobiError,), 1e-13
    _model: Any = None

    def solve(self, tolerances: Tolerances, start: Floats | None) -> Report:
        model = self._load()
        if start is not None:
            model.setAttr("Start", self._columns, start.tolist())
        parameters = {
            "TimeLimit": self.seconds,
            "MIPGap": self.limits.gap,
            "Seed": self.seed,
            "FeasibilityTol": tolerances.feasibility,
            "IntFeasTol": tolerances.integrality,
            "QCPDual": int(not self.integer),
            **({"BarQCPConvTol": tolerances.barrier} if tolerances.barrier else {}),
            **({} if tolerances.presolve else {"Presolve": 0}),
            "LogToConsole": 0,
            "OutputFlag": int(self.limits.monitor.log),
        }
        for name, value in parameters.items():
            model.setParam(name, value)
        self._model = model
        model.optimize(self._hear if self.integer or self.limits.monitor.log else None)
        values = model.getAttr("X", self._columns) if model.SolCount else None
        bound, duals = -np.inf, None
        # Gurobi raises for an attribute that it has no value of.
        with suppress(AttributeError, gurobipy.GurobiError):
            if self.integer:
                bound = model.ObjBound
            else:
                duals = model.getAttr("Pi", model.getConstrs())
        status = model.Status
        return Report(_ENDINGS.get(status), _STATUSES[status], status == GRB.INTERRUPTED, values, bound, duals)

    def interrupt(self) -> None:
        if self._model is not None:
            self._model.terminate()

    def words(self, error: Any) -> str:
        return str(error) or _ERRORS.get(error.errno, f"error {error.errno}")

    def _load(self) -> Any:
        form = self.form
        model: Any = gurobipy.Model(env=_environment())
        x = model.addMVar(len(form.cost), form.lower, form.upper, form.cost, np.where(form.integer, "I", "C"))
        model.ObjCon = form.program.offset
        model.addMConstr(form.matrix, x, np.array([_SENSES[sense] for sense in form.senses], "U1"), form.sides)
        self._columns = x.tolist()
        for cone in form.cones:
            columns, row = [self._columns[column] for column in cone], gurobipy.QuadExpr()
            row.addTerms(squares(cone), columns, columns)
            model.addQConstr(row, "<", 0.0)
        model.update()
        return model

    def _hear(self, model: Any, where: int) -> None:
        if where == GRB.Callback.MESSAGE and self.limits.monitor.log:
            sys.stderr.write(model.cbGet(GRB.Callback.MSG_STRING))
        elif where == GRB.Callback.MIPSOL:
            self.found(model.cbGetSolution(self._columns))
        elif where == GRB.Callback.MIP:
            self.proved(model.cbGet(GRB.Callback.MIP_OBJBND))


RUN = GurobiRun
