"""A rolling horizon: solve a window, keep its first periods, move on. It proves nothing, so it claims no bound."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.timeline import Timeline
from evdsl.ground.window import Horizon, Window
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import size_of
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.problem import Problem
from evdsl.ir.result import Series
from evdsl.ir.traversal import uses
from evdsl.methods.backends import open_quick
from evdsl.methods.job import Answer, Job
from evdsl.methods.levels import solve_level
from evdsl.methods.priorities import solve_in_order
from evdsl.methods.subproblems import solve_held
from evdsl.passes.chain import applied, reformulate
from evdsl.passes.compaction import compact

# A window may take this many times its even share of the time that is left.
_SHARES = 3


def check(job: Job) -> Problem:
    _Rolling(job)
    return job.reformulated


def solve(job: Job) -> Answer:
    return _Rolling(job).run()


class _Rolling:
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
        self.timeline = Timeline(job.data, options.over)
        self.horizon = Horizon(job.data, self.timeline)
        by_period = [self.horizon.by_period(variable) for variable in job.data.model.variables]
        if self.timeline.count == 0 or not any(by_period):
            message = f"there is nothing to roll: `{options.over.name}` is empty, or no variable has it as an index"
            raise SpecError(message, options.spans.get("over"))
        self.learns = uses(job.data.model.expressions(), "now")
        self.log: list[tuple[int, float, float]] = []

    def run(self) -> Answer:
        job, count = self.job, self.timeline.count
        for first in range(0, count, self.step):
            last, began = min(first + self.length, count) - 1, time.monotonic()
            job.limits.monitor.progress(f"rolling: window {first // self.step + 1} of {-(-count // self.step)}")
            with job.compiling():
                window = Window(self.horizon, first, last)
                grounded = window.run()
                reformulated = reformulate(grounded)
                problem = compact(reformulated)
            if size_of(problem).nonzeros >= job.size.nonzeros:
                job.size, job.reformulations = size_of(problem), applied(reformulated)
            outcome = self._solve(window, problem, -(-(count - first) // self.step))
            if outcome.point is None:
                return self._failed(window, grounded, outcome)
            for family in problem.columns:
                if family.variable is not None and family.name == family.variable.name:
                    self.horizon.values[family.variable][window.rows[family.variable]] = outcome.point[family.place]
            self.log.append((first, float(outcome.ending == "optimal"), time.monotonic() - began))
            if last == count - 1 and not self.learns:
                # No later window would see anything new.
                break
        return Answer("feasible", self.horizon.values, tables={"rolling.windows": self._table()})

    def _solve(self, window: Window, problem: Problem, windows_left: int) -> Outcome:
        job, chosen = self.job, self.job.options.backend is not None or self.job.options.solver is not None
        solve_one = partial(solve_level, job.open if chosen else open_quick)
        if not chosen:
            conic = problem.cones and not problem.integer.any()
            job.backend_name, job.solver_name = ("cvxpy", "clarabel") if conic else ("highs", "highs")
        limits = job.limits.quiet().share(min(1, _SHARES / windows_left))
        outcome = solve_in_order(problem, solve_one, limits, self._start(window, problem, limits))
        if outcome.point is None and outcome.ending == "stopped" and not job.limits.over:
            return solve_in_order(problem, solve_one, job.limits.quiet())
        return outcome

    def _start(self, window: Window, problem: Problem, limits: Limits) -> Floats | None:
        """The last plan's integers, carried on into the new periods. Cone cuts are then made at this point too."""
        earlier = np.full(problem.width, np.nan)
        for family in problem.columns:
            if family.variable is not None and family.name == family.variable.name:
                earlier[family.place] = self.horizon.values[family.variable][window.rows[family.variable]]
        held = problem.integer & (earlier >= problem.lower) & (earlier <= problem.upper)
        if not held.any() or problem.contradictions:
            return None
        return solve_held(problem, problem.goals[0], held, earlier, replace(limits, gap=0.05).share(0.1)).point

    def _failed(self, window: Window, grounded: Problem, outcome: Outcome) -> Answer:
        timeline, first = self.timeline, window.first
        name = f"the window {timeline.label(first)}..{timeline.label(window.last)} of `{timeline.name}`"
        cause = {"infeasible": "has no plan", "unbounded": "is unbounded"}.get(
            outcome.ending, "was stopped without a plan"
        )
        kept = f"; the periods before {timeline.label(first)} are decided, and are in the result" if first else ""
        hint = "a longer `window` sees trouble sooner" if first and outcome.ending == "infeasible" else ""
        notes = (
            Diagnostic(f"{name} {cause}{kept}", self.job.options.spans.get("window"), hint),
            *grounded.contradictions,
        )
        decided = {}
        for variable, values in self.horizon.values.items():
            by_period = self.horizon.by_period(variable)
            decided[variable] = np.where(by_period is not None and by_period.period < first, values, np.nan)
        # The first window relaxes the whole spec, unless its data is a forecast.
        proven = outcome.ending == "infeasible" and first == 0 and not self.learns
        infeasible = grounded if outcome.ending == "infeasible" else None
        return Answer("infeasible" if proven else "no_solution", notes=notes, decided=decided, infeasible=infeasible)

    def _table(self) -> dict[str, Series]:
        first, proven, seconds = map(np.array, zip(*self.log))
        labels = Labels(("first",), Keys.of(self.timeline.codes[first]))
        return {"proven": Series(labels, proven > 0), "seconds": Series(labels, seconds, "s")}
