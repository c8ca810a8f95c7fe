"""One run of Xpress, through the interface of its version 9.8 and later."""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import xpress

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Ending

from .form import INFINITY, squares
from .run import Report, Run, Tolerances

# These are proofs only where the solve was completed.
_ENDINGS: dict[Any, Ending] = {
    xpress.SolStatus.OPTIMAL: "optimal",
    xpress.SolStatus.INFEASIBLE: "infeasible",
    xpress.SolStatus.UNBOUNDED: "unbounded",
}
_INTERRUPTED = (xpress.StopType.CTRLC, xpress.StopType.USER)
_LIMITS = (xpress.StopType.TIMELIMIT, xpress.StopType.MEMORYERROR)


class XpressRun(Run):
    title, errors, smallest = (
        "Xpress",
        (xpress.SolverError, xpress.ModelError, xpress.InterfaceError, RuntimeError),
        0.0,
    )
    _model: Any = None

    def solve(self, tolerances: Tolerances, start: Floats | None) -> Report:
        with warnings.catch_warnings():
            # The free licence announces itself.
            warnings.simplefilter("ignore", xpress.LicenseWarning)
            model = xpress.problem()
        model.setOutputEnabled(False)
        model.addMessageCallback(self._hear_line)
        # Xpress drops coefficients up to `matrixtol`. At 0 it keeps noise of its own, which can cut off every plan.
        sizes = np.abs(self.form.matrix.data)
        model.controls.matrixtol = float(min(model.controls.matrixtol, sizes[sizes > 0].min(initial=1) / 2))
        self._load(model)
        if start is not None:
            model.addMipSol(start)
        if self.integer:
            model.addIntsolCallback(self._hear_plan)
            model.addMiplogCallback(self._hear_bound)
        gap = self.limits.gap
        controls = {
            "timelimit": self.seconds,
            # Its gap is relative to the larger of the plan and the bound.
            "miprelstop": gap / (1 + gap),
            # By default it prunes nodes that could improve a little, and leaves them out of its bound.
            "miprelcutoff": 0.0,
            "mipaddcutoff": 0.0,
            "randomseed": self.seed,
            "feastol": tolerances.feasibility,
            "miptol": tolerances.integrality,
            **dict.fromkeys(("bargapstop", "barprimalstop", "bardualstop"), tolerances.barrier or 0.0),
            **({} if tolerances.presolve else {"presolve": 0}),
        }
        model.setControl(controls)
        self._model = model
        try:
            model.optimize()
            return self._report(model)
        finally:
            # The callbacks refer to this run, so the model would never be freed.
            self._model = None

    def interrupt(self) -> None:
        if (model := self._model) is not None:
            model.interrupt(xpress.StopType.USER)

    def _load(self, model: Any) -> None:
        form, matrix = self.form, self.form.matrix.tocsc()
        lower, upper, sides = (side.clip(-INFINITY, INFINITY) for side in (form.lower, form.upper, form.sides))
        model.loadLP(
            probname="",
            rowtype=form.senses.tolist(),
            rhs=sides,
            objcoef=form.cost,
            start=matrix.indptr.astype(np.int64),
            rowind=matrix.indices.astype(np.int64),
            rowcoef=matrix.data,
            lb=lower,
            ub=upper,
        )
        if self.integer:
            integers = np.flatnonzero(form.integer)
            model.chgColType(integers, ["I"] * len(integers))
        # Column -1 is the objective's right side, which is minus its constant.
        model.chgObj([-1], [-float(form.program.offset)])
        if count := len(form.cones):
            model.addRows(rowtype=["L"] * count, rhs=[0.0] * count, start=[0] * (count + 1), colind=[], rowcoef=[])
        for row, cone in enumerate(form.cones, len(sides)):
            model.addQMatrix(row, cone, cone, squares(cone))

    def _hear_line(self, model: Any, _: object, line: str | None, kind: int) -> None:
        # The first line comes at the very start of a solve.
        self.restore_ctrl_c()
        if line is not None and self.limits.monitor.log:
            print(line, file=sys.stderr)

    def _hear_plan(self, model: Any, _: object) -> None:
        self.found(model.getCallbackSolution())

    def _hear_bound(self, model: Any, _: object) -> None:
        self.proved(model.attributes.bestbound)

    def _report(self, model: Any) -> Report:
        said = model.attributes
        stop, found = xpress.StopType(said.stopstatus), xpress.SolStatus(said.solstatus)
        ending = _ENDINGS.get(found) if said.solvestatus == xpress.SolveStatus.COMPLETED else None
        if ending is None and stop in (*_INTERRUPTED, *_LIMITS):
            ending = "stopped"
        values = model.getSolution() if found in (xpress.SolStatus.OPTIMAL, xpress.SolStatus.FEASIBLE) else None
        bound, duals = said.bestbound if self.integer else -np.inf, None
        if ending == "optimal" and not self.integer:
            with suppress(*self.errors):
                duals = model.getDuals() if said.rows else []
        status = f"{xpress.SolveStatus(said.solvestatus).name}, {found.name}, {stop.name}".lower()
        return Report(ending, status, stop in _INTERRUPTED, values, bound, duals)


RUN = XpressRun
