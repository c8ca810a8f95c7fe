"""A program solved by Gurobi, CPLEX or Xpress: what their reports prove, and what they would misread."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.arrays import Floats, largest
from evdsl.ir.backend import DEFAULT_GAP, Limits, Outcome, Session, is_closed
from evdsl.ir.program import Program

from ..common.background import run_watched
from ..common.failures import failure
from ..common.points import integral_bounds, integrality_tolerance, is_feasible
from ..common.progress import Incumbent
from .form import INFINITY, Form
from .run import Report, Run, Tolerances, finite_bound

# The check needs more digits than the defaults give. Cones are held as squares, which halves their digits.
_FEASIBILITY, _CONE_FEASIBILITY = 1e-7, 1e-9
_BARRIER = 1e-10


class CommercialSession(Session):
    """The solver's model is built anew for each solve."""

    def __init__(self, program: Program, solver: str) -> None:
        super().__init__(program, solver)
        try:
            self._run: type[Run] = import_module(f"{__package__}.{solver}").RUN
        except (ImportError, AttributeError) as error:
            hint = "it may be too old or damaged: install it again"
            raise SpecError(f"the solver `{solver}` can't be loaded: {error}", help=hint) from error
        self._require_readable()

    @property
    def native(self) -> Form:
        return Form.of(self.program)

    def solve(self, limits: Limits, start: Floats | None = None) -> Outcome:
        program = self.program
        if np.greater(*integral_bounds(program)).any():
            return Outcome("infeasible")
        self._require_readable()
        if self._relaxation_is_unbounded(limits):
            return Outcome("infeasible_or_unbounded")
        form, progress = Form.of(program), Incumbent(limits, program.scale)
        if start is not None and is_feasible(program, start):
            progress.point, progress.best = start, program.value(start)
        return self._by_tries(form, limits, progress)

    def _by_tries(self, form: Form, limits: Limits, progress: Incumbent) -> Outcome:
        status = ""
        unpriced: Outcome | None = None
        for tolerances in self._tolerances():
            if limits.over:
                break
            if (report := self._watched(self._run(form, limits, progress), tolerances)) is None:
                break
            if report.interrupted and not limits.over:
                # The solver took a Ctrl-C before its handler was put aside, so the caller has not heard of it.
                limits.monitor.stop.set()
            outcome, status = self._outcome(report, form, progress), report.status
            if unpriced:
                return _reconciled(unpriced, outcome)
            if outcome and (outcome.ending != "optimal" or outcome.duals is not None or form.integer.any()):
                return outcome
            # An optimum that its duals don't prove may be presolve's mistake, so the next try tests it.
            unpriced = outcome
        if unpriced:
            return unpriced
        if progress.point is None and not limits.over:
            raise SolverError(f"{self._run.title} ended with neither a plan nor a proof: its status is `{status}`")
        return Outcome("stopped", progress.point, min(progress.bound, progress.best))

    def _relaxation_is_unbounded(self, limits: Limits) -> bool:
        """Where it is, Gurobi may branch for ever, or call a plan optimal. Only an open-ended objective is tested."""
        program = self.program
        far_ends = np.where(program.cost > 0, program.lower, program.upper)[program.cost != 0]
        if self.solver != "gurobi" or not program.integer.any() or np.isfinite(far_ends).all():
            return False
        relaxed = CommercialSession(replace(program, integer=np.zeros_like(program.integer)), self.solver)
        with suppress(SolverError):
            return relaxed.solve(limits.quiet()).ending in ("unbounded", "infeasible_or_unbounded")
        return False

    def _tolerances(self) -> list[Tolerances]:
        """To try in turn, as not every cone program has the digits for the first."""
        program, integrality = self.program, integrality_tolerance(self.program)
        if not len(program.cones):
            return [Tolerances(_FEASIBILITY, integrality, None)]
        tight = Tolerances(_CONE_FEASIBILITY, integrality, _BARRIER)
        return [tight, Tolerances(_FEASIBILITY, integrality, None, presolve=bool(program.integer.any()))]

    def _watched(self, run: Run, tolerances: Tolerances) -> Report | None:
        """None if the solver ignored its stop."""
        best = run.progress.point
        start = run.form.extended(best) if best is not None and run.integer else None
        try:
            return run_watched(partial(run.solve, tolerances, start), run.limits, run.interrupt, run.attend)
        except run.errors as error:
            raise failure(run.title, run.words(error), self.program) from error

    def _outcome(self, report: Report, form: Form, progress: Incumbent) -> Outcome | None:
        """None if the run proved nothing. Its point, if feasible, is then left in `progress`."""
        program, integer = self.program, self.program.integer.any()
        point = None if report.values is None else form.point(report.values)
        if report.ending == "optimal" and point is not None:
            value = program.value(point)
            if integer:
                return Outcome("optimal", point, min(finite_bound(report.bound), value))
            priced = report.duals is not None and (not form.cones or form.proves(report.values, report.duals))
            return Outcome("optimal", point, value, form.duals(report.duals) if priced else None)
        if report.ending in ("infeasible", "unbounded", "infeasible_or_unbounded"):
            self._require_finite_sides()
            return Outcome(report.ending)
        if point is not None and program.value(point) <= progress.best and is_feasible(program, point):
            progress.point, progress.best = point, program.value(point)
        # A search that ended in numerical trouble may have cut off the optimum.
        progress.bound = finite_bound(report.bound) if report.ending == "stopped" else -np.inf
        if report.ending != "stopped":
            return None
        return Outcome("stopped", progress.point, min(progress.bound, progress.best))

    def _require_readable(self) -> None:
        """Refuse a coefficient that the solver would read as infinite, or drop although it counts."""
        program, hint = self.program, "state it in other units"
        if not (np.abs(program.cost) < INFINITY).all():
            raise SpecError(f"the objective has a coefficient too large for {self._run.title}", help=hint)
        bounds = np.abs([program.lower, program.upper])
        reach = np.where(np.isfinite(bounds), bounds, 0).max(axis=0)
        for block in program.rows:
            sizes, row = np.abs(block.values), block.left_side().row
            beside = largest(row, sizes, len(block))[row]
            counts = (sizes * reach[block.columns] > _FEASIBILITY) | (sizes > _FEASIBILITY * beside)
            if (lost := ~(sizes < INFINITY) | (counts & (sizes < self._run.smallest))).any():
                term = int(np.argmax(lost))
                name = block.labels.show(block.name, int(row[term]))
                message = f"`{name}` has a coefficient of {sizes[term]:g}, which {self._run.title} can't hold"
                raise SpecError(message, help=hint)

    def _require_finite_sides(self) -> None:
        """A verdict on a model that has lost a huge bound is none on this one."""
        program = self.program
        sides = [program.lower, program.upper, *(side for rows in program.rows for side in (rows.lower, rows.upper))]
        sizes = np.abs(np.concatenate(sides))
        if (greatest := sizes[np.isfinite(sizes)].max(initial=0)) >= INFINITY:
            message = f"this model has a bound of {greatest:g}, which {self._run.title} reads as infinite"
            raise SpecError(message, help="state it in other units, or leave it out")


def _reconciled(unpriced: Outcome, second: Outcome | None) -> Outcome:
    """An optimum without duals, in the light of a second solve without presolve."""
    if second is None or second.ending == "stopped":
        return unpriced
    if second.ending == "infeasible":
        return Outcome("stopped", unpriced.point)
    if second.ending == "optimal" and is_closed(unpriced.bound, second.bound, DEFAULT_GAP):
        return replace(unpriced, duals=second.duals)
    return second
