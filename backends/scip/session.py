"""A Program in SCIP. PySCIPOpt takes one row at a time, so loading is a Python loop, but a linear one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, offsets
from evdsl.ir.backend import ABSOLUTE_GAP, Ending, Limits, Outcome, Session
from evdsl.ir.program import Program

from ..common.background import run_watched
from ..common.logs import output_diverted
from ..common.points import integral_bounds, is_feasible, stopped_at
from ..common.progress import Incumbent
from ..highs import coefficients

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
# SCIP drops coefficients up to its epsilon of 1e-9.
_SMALLEST = 2e-9
_INTERRUPTIBLE = (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class _Loaded:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.model: Any = pyscipopt.Model()
        self.model.hideOutput()
        # Below 1e-7, SCIP asks its LP solver for more digits than that has, and each refusal is printed.
        self.model.setParams({"numerics/feastol": 1e-7, "misc/catchctrlc": False})
        with suppress(KeyError):  # SCIP may be built without Ipopt.
            self.model.setParam("nlpi/ipopt/optfile", str(Path(__file__).with_name("ipopt.opt")))
        rows = replace(
            program, rows=tuple(coefficients.fit(block, "SCIP", _SMALLEST).block for block in program.rows)
        ).all_rows()
        numbers = np.abs(np.concatenate([program.lower, program.upper, program.cost, rows.lower, rows.upper]))
        if (greatest := numbers[np.isfinite(numbers)].max(initial=0)) >= _INFINITY:
            self.model.setParam("numerics/infinity", min(greatest * 1e10, 1e98))
        lower, upper = integral_bounds(program)
        columns = zip(lower.tolist(), upper.tolist(), program.integer.tolist(), program.cost.tolist())
        self.columns = [
            self.model.addVar("", "I" if integral else "C", _finite(low), _finite(high), cost)
            for low, high, integral, cost in columns
        ]
        self._terms = [Term(column) for column in self.columns]
        self.model.addObjoffset(program.offset)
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

    def add_products(self, products: Sequence[tuple[int, int, int]]) -> None:
        for result, left, right in products:
            self.model.addCons(self.columns[result] == self.columns[left] * self.columns[right])
            # Spatial branching only approaches an optimum of 0, which no relative gap would accept.
            self.model.setParam("limits/absgap", ABSOLUTE_GAP / 2)

    def suggest(self, start: Floats) -> None:
        solution, cones = self.model.createSol(), self.program.cones
        values = np.concatenate([start, cones.head.at(start), cones.body.at(start)])
        for variable, value in zip((*self.columns, *self.heads, *self.entries), values.tolist()):
            self.model.setSolVal(solution, variable, value)
        self.model.addSol(solution)

    def point(self) -> Floats | None:
        if not self.model.getNSols():
            return None
        best = self.model.getBestSol()
        return np.array([self.model.getSolVal(best, column) for column in self.columns])

    def bound(self) -> float:
        bound = float(self.model.getDualbound())
        return -math.inf if self.model.isInfinity(abs(bound)) else bound

    def interrupt(self) -> None:
        # The stage may change at any moment, and SCIP refuses in some.
        if self.model.getStage() in _INTERRUPTIBLE:
            with suppress(Exception):
                self.model.interruptSolve()

    def run(self, limits: Limits, progress: Incumbent) -> bool:
        """False if SCIP ignored its stop, and is still at work."""

        def hear(_: object, event: Any) -> None:
            if event.getType() != pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND:
                progress.bound = self.bound()
            elif (point := self.point()) is not None:
                progress.point, progress.best = point, self.program.value(point)

        events = [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, pyscipopt.SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
        self.model.attachEventHandlerCallback(hear, events)
        self.model.hideOutput(not limits.monitor.log)
        self.model.setParam("limits/time", min(limits.seconds, _INFINITY))
        self.model.setParams({"limits/gap": limits.gap, "randomization/randomseedshift": limits.seed % 2**31})
        with output_diverted(True) if limits.monitor.log else nullcontext():
            return run_watched(self._optimize, limits, self.interrupt, progress.tell) is not None

    def _optimize(self) -> bool:
        try:
            self.model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises the bare class.
            raise SolverError(f"SCIP failed: {error}") from error
        return True


class ScipSession(Session):
    def __init__(self, program: Program, solver: str | None) -> None:
        if solver is not None and solver.lower() != "scip":
            message = f"the backend `scip` has no solver `{solver}`; its only solver is `scip`"
            raise SpecError(message, help="use `--backend linopy` or `cvxpy` for other solvers")
        super().__init__(program, "scip")
        self._products: list[tuple[int, int, int]] = []
        self._loaded: _Loaded | None = _Loaded(program)

    def add_products(self, result: Ints, left: Ints, right: Ints) -> None:
        added = list(zip(result.tolist(), left.tolist(), right.tolist()))
        self._current().add_products(added)
        self._products += added

    def _current(self) -> _Loaded:
        if self._loaded is None or self._loaded.program is not self.program:
            self._loaded = _Loaded(self.program)
            self._loaded.add_products(self._products)
        return self._loaded

    @property
    def native(self) -> object:
        return self._current().model

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        if np.greater(*integral_bounds(self.program)).any():
            return Outcome("infeasible")
        if limits.over:
            return stopped_at(self.program, start)
        loaded, self._loaded = self._current(), None
        progress = Incumbent(limits, self.program.scale)
        if start is not None and is_feasible(self.program, start):
            loaded.suggest(start)
            progress.point, progress.best = start, self.program.value(start)
        if not loaded.run(limits, progress):
            return Outcome("stopped", progress.point, progress.bound)
        status = loaded.model.getStatus()
        if status not in _ENDINGS:
            raise SolverError(f"SCIP failed: its status is {status}")
        ending, point = _ENDINGS[status], loaded.point()
        if ending not in ("optimal", "stopped"):
            return Outcome(ending)
        return Outcome(ending, progress.point if point is None else point, loaded.bound())
