"""A rolling horizon: solve a window, keep its first periods, move on. It proves nothing, so it claims no bound."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError, counted
from evdsl.ground.timeline import Timeline
from evdsl.ground.window import Horizon, Window
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.magnitudes import without_noise
from evdsl.ir.model import Variable
from evdsl.ir.problem import Columns, Problem
from evdsl.ir.program import Program
from evdsl.ir.result import Series
from evdsl.ir.traversal import uses
from evdsl.plugins import Method
from evdsl.solving.answer import Answer, Plan
from evdsl.solving.cones.cuts import CutSession
from evdsl.solving.formulation import Formulation
from evdsl.solving.goals import solve_goal
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order
from evdsl.solving.subproblems import solve_held

# The gap of a window's start, and of a window that has used up its time.
_ROUGH = 0.05
# Of the points at which a window made cone cuts, the next one cuts at this many, the latest.
_CARRIED = 2


def check(job: Job) -> Problem:
    Rolling(job)
    return job.formulation.reformulated


def solve(job: Job) -> Answer:
    return Rolling(job).run()


@dataclass(frozen=True)
class Built:
    """A window, and the problem that was made of it."""

    window: Window
    formulation: Formulation

    @property
    def problem(self) -> Problem:
        return self.formulation.problem

    def _places(self) -> Iterator[tuple[Variable, Ints, Columns]]:
        for family in self.problem.columns:
            # A variable's further families hold entries after the window.
            if family.variable is not None and family.name == family.variable.name:
                yield family.variable, self.window.rows[family.variable], family

    def point_of(self, plan: Plan) -> Floats:
        point = np.full(self.problem.width, np.nan)
        for variable, rows, family in self._places():
            point[family.place] = plan[variable][rows] / family.unit
        return point

    def write(self, point: Floats, plan: Plan) -> None:
        for variable, rows, family in self._places():
            plan[variable][rows] = family.values(without_noise(point))


def _counterparts(problem: Problem, before: Problem) -> Ints:
    """For each column, the one of that name and index in the window before, or -1. A cut is valid at any point."""
    found, families = np.full(problem.width, -1), {family.name: family for family in before.columns}
    for family in problem.columns:
        if (other := families.get(family.name)) and other.origin.labels.names == family.origin.labels.names != ():
            rows = other.origin.labels.keys.find(family.origin.labels.keys)
            found[family.place] = np.where(rows < 0, -1, other.start + rows)
    return found


class Rolling:
    def __init__(self, job: Job) -> None:
        options, span = job.options, job.options.spans.get("method")
        if options.over is None or options.window is None:
            hint = 'name them in the spec: `solve { method = "rolling", over = T, window = 6 }`'
            raise SpecError("`rolling` needs the time set, `over`, and the number of periods in a `window`", span, hint)
        self.job = job
        self.length, self.step = options.window, options.step or 1
        if self.step > self.length:
            raise SpecError(
                f"a step of {self.step} would skip periods that a window of {self.length} never sees",
                options.spans.get("step"),
            )
        self.timeline = Timeline(job.evaluator, options.over)
        self.horizon = Horizon(job.evaluator, self.timeline)
        by_period = [self.horizon.by_period(variable) for variable in job.evaluator.model.variables]
        if self.timeline.count == 0 or not any(by_period):
            message = f"there is nothing to roll: `{options.over.name}` is empty, or no variable has it as an index"
            raise SpecError(message, options.spans.get("over"))
        self.learns = uses(job.evaluator.model.expressions(), "now")
        # Where no data depends on `now`, no window after the first to reach the end would see anything new.
        end = self.timeline.count if self.learns else max(self.timeline.count - self.length, 0) + self.step
        self.firsts = range(0, end, self.step)
        self.log: list[tuple[int, bool, float]] = []
        self._largest: Formulation | None = None
        # The last window's problem, and the points at which it made cone cuts.
        self._before, self._cut_points = Problem(), list[Floats]()

    def run(self) -> Answer:
        for done, first in enumerate(self.firsts):
            self.job.limits.monitor.progress(f"rolling: window {done + 1} of {len(self.firsts)}")
            # Under a time limit the windows share what is left, less a share kept back for those that overrun.
            spare = done + 1 < len(self.firsts)
            began = time.monotonic()
            built = self.build(first)
            outcome = self.solve(built, self.job.limits.quiet().share(1 / (len(self.firsts) - done + spare)))
            if outcome.point is None:
                return self._failed(built, outcome)
            built.write(outcome.point, self.horizon.values)
            self.log.append((first, outcome.ending == "optimal", time.monotonic() - began))
        assert self._largest is not None
        tables = {"rolling.windows": self._table()}
        return Answer("feasible", self._largest, self.horizon.values, notes=(*self._notes(),), tables=tables)

    def build(self, first: int) -> Built:
        job = self.job
        with job.compiler.timed():
            window = Window(self.horizon, first, min(first + self.length, self.timeline.count) - 1)
            formulation = job.compiler.formulate(window.run())
            if self._largest is None or formulation.size.nonzeros >= self._largest.size.nonzeros:
                self._largest = formulation
        return Built(window, formulation)

    def solve(self, built: Built, limits: Limits) -> Outcome:
        problem, job = built.problem, self.job
        sessions: list[tuple[CutSession, int]] = []

        def open_with_cuts(program: Program) -> Session:
            session = job.solvers.open_preferring_quick(program)
            if isinstance(session, CutSession) and len(program.cost) == problem.width:
                session.rounds_first = True
                for point in self._cut_points:
                    session.cut_at(np.append(point, np.nan)[_counterparts(problem, self._before)] / problem.units)
                sessions.append((session, len(session.cut_points)))
            return session

        solve_one = partial(solve_goal, open_with_cuts)
        outcome = solve_in_order(problem, solve_one, limits, self.start(built, limits))
        if outcome.point is None and outcome.ending == "stopped" and not job.limits.over:
            # Any plan will do, as the time that it takes is the later windows'.
            rest = replace(job.limits.quiet(), gap=max(limits.gap, _ROUGH))
            point = self.start(built, rest)
            outcome = solve_in_order(problem, solve_one, rest) if point is None else Outcome("stopped", point)
            outcome = outcome if outcome.point is None else Outcome("stopped", outcome.point)
        points = [point * problem.units for session, inherited in sessions for point in session.cut_points[inherited:]]
        self._before, self._cut_points = problem, points[-_CARRIED:]
        return outcome

    def start(self, built: Built, limits: Limits) -> Floats | None:
        """The last plan's integers, carried on into the new periods."""
        problem, earlier = built.problem, built.point_of(self.horizon.values)
        held = problem.integer & (earlier >= problem.lower) & (earlier <= problem.upper)
        if not held.any() or problem.contradictions:
            return None
        return solve_held(problem, problem.goals[0], held, earlier, replace(limits, gap=max(limits.gap, _ROUGH))).point

    def _notes(self) -> Iterator[Diagnostic]:
        if unproven := sum(not proven for _, proven, _ in self.log):
            yield Diagnostic(f"{counted(unproven, 'window')} of {len(self.log)} ended before reaching the gap")
        if self.learns and self.step > 1 and self.log:
            message = f"a step of {self.step} fixes periods after `now` on forecasts, but the check uses actual data"
            yield Diagnostic(message, self.job.options.spans.get("step"), "with `step = 1`, only `now` is fixed")

    def _failed(self, built: Built, outcome: Outcome) -> Answer:
        timeline, first = self.timeline, built.window.first
        name = f"the window {timeline.label(first)}..{timeline.label(built.window.last)} of `{timeline.name}`"
        whole = first == 0 and built.window.last == timeline.count - 1
        cause, hint = {
            "infeasible": ("has no plan", "a longer `window` sees trouble sooner" if first else ""),
            "unbounded": (
                "is unbounded",
                "" if whole else "a window has no rows of later periods, so give its variables bounds of their own",
            ),
        }.get(outcome.ending, ("was stopped without a plan", ""))
        kept = f"; the periods before {timeline.label(first)} are decided, and are in the result" if first else ""
        note = Diagnostic(f"{name} {cause}{kept}", self.job.options.spans.get("window"), hint)
        decided = {}
        for variable, values in self.horizon.values.items():
            by_period = self.horizon.by_period(variable)
            decided[variable] = np.where(by_period is not None and by_period.period < first, values, np.nan)
        answer = Answer(
            "no_solution",
            self._largest or built.formulation,
            notes=(note, *built.formulation.grounded.contradictions, *self._notes()),
            decided=decided,
        )
        # The first window relaxes the whole spec, unless its data is a forecast.
        relaxes = first == 0 and not self.learns
        if outcome.ending == "infeasible":
            return replace(
                answer,
                status="infeasible" if relaxes and built.formulation.exact else "no_solution",
                infeasible=built.formulation.grounded,
            )
        return replace(answer, status="unbounded") if outcome.ending == "unbounded" and relaxes and whole else answer

    def _table(self) -> dict[str, Series]:
        first, proven, seconds = map(np.array, zip(*self.log))
        labels = Labels(("first",), Keys.of(self.timeline.codes[first]))
        return {"proven": Series(labels, proven), "seconds": Series(labels, seconds, "s")}


METHOD = Method(solve, check)
