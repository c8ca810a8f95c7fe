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
from evdsl.ir.assembly import size_of
from evdsl.ir.backend import Limits, Outcome, Session
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Variable
from evdsl.ir.problem import Problem
from evdsl.ir.program import Program
from evdsl.ir.result import Series
from evdsl.ir.traversal import uses
from evdsl.passes.chain import applied, reformulate
from evdsl.passes.compaction import compact
from evdsl.solving.backends import open_quick
from evdsl.solving.cones.cuts import CutSession
from evdsl.solving.goals import Opener, solve_goal
from evdsl.solving.job import Answer, Job, Plan
from evdsl.solving.priorities import solve_in_order
from evdsl.solving.subproblems import solve_held

# The gap of a window's start, and of a window that has used up its time.
_ROUGH = 0.05
# Of the points at which a window made cone cuts, the next one cuts at this many, the latest.
_CARRIED = 2


def check(job: Job) -> Problem:
    Rolling(job)
    return job.reformulated


def solve(job: Job) -> Answer:
    return Rolling(job).run()


@dataclass(frozen=True)
class Built:
    """A window as it was grounded, and as the solver sees it. It is `exact` unless a reformulation shrinks it."""

    window: Window
    grounded: Problem
    problem: Problem
    exact: bool

    def _places(self) -> Iterator[tuple[Variable, Ints, slice]]:
        for family in self.problem.columns:
            # A variable's further families hold entries after the window.
            if family.variable is not None and family.name == family.variable.name:
                yield family.variable, self.window.rows[family.variable], family.place

    def point_of(self, plan: Plan) -> Floats:
        point = np.full(self.problem.width, np.nan)
        for variable, rows, place in self._places():
            point[place] = plan[variable][rows]
        return point

    def write(self, point: Floats, plan: Plan) -> None:
        for variable, rows, place in self._places():
            plan[variable][rows] = point[place]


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
        self.job, self.length, self.step = job, options.window, options.step or 1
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
        self._before, self._cut_points = Problem(), list[Floats]()

    def run(self) -> Answer:
        for done, first in enumerate(self.firsts):
            self.job.limits.monitor.progress(f"rolling: window {done + 1} of {len(self.firsts)}")
            # Under a time limit the windows share what is left, less a share kept back for those that overrun.
            spare = done + 1 < len(self.firsts)
            began, built = time.monotonic(), self.build(first)
            outcome = self.solve(built, self.job.limits.quiet().share(1 / (len(self.firsts) - done + spare)))
            if outcome.point is None:
                return self._failed(built, outcome)
            built.write(outcome.point, self.horizon.values)
            self.log.append((first, outcome.ending == "optimal", time.monotonic() - began))
        return Answer(
            "feasible", self.horizon.values, notes=(*self._notes(),), tables={"rolling.windows": self._table()}
        )

    def build(self, first: int) -> Built:
        job = self.job
        with job.compiling():
            window = Window(self.horizon, first, min(first + self.length, self.timeline.count) - 1)
            grounded = window.run()
            reformulated = reformulate(grounded)
            problem, made = compact(reformulated), applied(reformulated)
        if size_of(problem).nonzeros >= job.size.nonzeros:
            job.size, job.reformulations = size_of(problem), made
        return Built(window, grounded, problem, all(item.kind != "safe" for item in made))

    def solve(self, built: Built, limits: Limits) -> Outcome:
        problem, job, sessions = built.problem, self.job, list[tuple[CutSession, int]]()

        def open_with_cuts(program: Program) -> Session:
            session = self._opener(problem)(program)
            if isinstance(session, CutSession) and len(program.cost) == problem.width:
                for point in self._cut_points:
                    session.cut_at(np.append(point, np.nan)[_counterparts(problem, self._before)])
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
        points = [point for session, inherited in sessions for point in session.cut_points[inherited:]]
        self._before, self._cut_points = problem, points[-_CARRIED:]
        return outcome

    def _opener(self, problem: Problem) -> Opener:
        job = self.job
        if job.options.backend is not None or job.options.solver is not None:
            return job.open
        conic = problem.cones and not problem.integer.any()
        job.backend_name, job.solver_name = ("cvxpy", "clarabel") if conic else ("highs", "highs")
        return open_quick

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
        answer = Answer("no_solution", notes=(note, *built.grounded.contradictions, *self._notes()), decided=decided)
        # The first window relaxes the whole spec, unless its data is a forecast.
        relaxes = first == 0 and not self.learns
        if outcome.ending == "infeasible":
            return replace(
                answer, status="infeasible" if relaxes and built.exact else "no_solution", infeasible=built.grounded
            )
        return replace(answer, status="unbounded") if outcome.ending == "unbounded" and relaxes and whole else answer

    def _table(self) -> dict[str, Series]:
        first, proven, seconds = map(np.array, zip(*self.log))
        labels = Labels(("first",), Keys.of(self.timeline.codes[first]))
        return {"proven": Series(labels, proven), "seconds": Series(labels, seconds, "s")}
