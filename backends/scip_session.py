"""A Program in SCIP. PySCIPOpt takes one row at a time, so loading is a Python loop, but a linear one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, offsets
from evdsl.ir.backend import Ending, Limits, Outcome, Session
from evdsl.ir.program import Program

from .background import run_watched

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "infeasible_or_unbounded",
    "timelimit": "stopped",
    "userinterrupt": "stopped",
    "memlimit": "stopped",
}
_INFINITY = 1e20


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class _Loaded:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.model: Any = pyscipopt.Model()
        self.model.hideOutput()
        self.model.setParams({"misc/catchctrlc": False, "numerics/feastol": 1e-8})
        columns = zip(program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), program.cost.tolist())
        self.columns = [self.model.addVar("", "I" if whole else "C", _finite(low), _finite(high), cost) for low, high, whole, cost in columns]
        self._terms = [Term(column) for column in self.columns]
        self.model.addObjoffset(program.offset)
        rows = program.all_rows()
        for terms, low, high in zip(self._sums(rows.left_side()), rows.lower.tolist(), rows.upper.tolist()):
            self.model.addCons(ExprCons(Expr(terms), _finite(low), _finite(high)))
        # Each part of a cone gets a variable, which is the form that SCIP recognises as convex.
        self.heads, self.entries = self._named(program.cones.head, 0.0), self._named(program.cones.body, None)
        for head, (first, last) in zip(self.heads, pairwise(offsets(program.cones.owner, len(self.heads)).tolist())):
            squares = pyscipopt.quicksum(entry * entry for entry in self.entries[first:last])
            self.model.addCons(pyscipopt.sqrt(squares) <= head)

    def _sums(self, body: Affine) -> Iterator[dict[Any, float]]:
        body = body.tidy()
        assert body.starts is not None
        terms, values = [self._terms[column] for column in body.column.tolist()], body.value.tolist()
        return (dict(zip(terms[first:last], values[first:last])) for first, last in pairwise(body.starts.tolist()))

    def _named(self, body: Affine, lower: float | None) -> list[Any]:
        variables = [self.model.addVar("", "C", lower) for _ in range(len(body))]
        for variable, terms, constant in zip(variables, self._sums(body), body.constant.tolist()):
            self.model.addCons(ExprCons(Expr({**terms, Term(variable): -1.0}), -constant, -constant))
        return variables

    def suggest(self, start: Floats) -> None:
        solution, cones = self.model.createSol(), self.program.cones
        values = np.concatenate([start, cones.head.at(start), cones.body.at(start)])
        for variable, value in zip((*self.columns, *self.heads, *self.entries), values.tolist()):
            self.model.setSolVal(solution, variable, value)
        self.model.addSol(solution)


class ScipSession(Session):
    def __init__(self, program: Program, solver: str | None) -> None:
        if solver is not None and solver.lower() != "scip":
            message = f"the backend `scip` has no solver `{solver}`; its only solver is `scip`"
            raise SpecError(message, help="use `--backend linopy` or `cvxpy` for other solvers")
        super().__init__(program, "scip")
        self._loaded: _Loaded | None = _Loaded(program)

    def _current(self) -> _Loaded:
        if self._loaded is None or self._loaded.program is not self.program:
            self._loaded = _Loaded(self.program)
        return self._loaded

    @property
    def native(self) -> object:
        return self._current().model

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        if (self.program.lower > self.program.upper).any():
            return Outcome("infeasible")
        loaded, self._loaded = self._current(), None
        model = loaded.model
        if limits.over:
            return Outcome("stopped")
        model.hideOutput(not limits.monitor.log)
        model.setParams({"limits/time": min(limits.seconds, _INFINITY), "limits/gap": limits.gap, "randomization/randomseedshift": limits.seed})
        if start is not None:
            loaded.suggest(start)
        try:
            finished = run_watched(lambda: model.optimizeNogil() or True, limits, model.interruptSolve)
        except Exception as error:  # PySCIPOpt raises the bare class.
            raise SolverError(f"SCIP failed: {error}") from error
        if finished is None:
            return Outcome("stopped")
        if model.getStatus() not in _ENDINGS:
            raise SolverError(f"SCIP failed: its status is {model.getStatus()}")
        ending = _ENDINGS[model.getStatus()]
        if ending not in ("optimal", "stopped"):
            return Outcome(ending)
        best, bound = model.getBestSol() if model.getNSols() else None, model.getDualbound()
        point = None if best is None else np.array([model.getSolVal(best, column) for column in loaded.columns])
        return Outcome(ending, point, bound if abs(bound) < _INFINITY else -math.inf)
