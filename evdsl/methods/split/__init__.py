"""Split a long model along time, the set `over`.

A linear program is solved exactly, stretch by stretch and then whole (`linear`). With integers, a
relaxation gives a bound and a relaxed plan. The guides, or a pass through time, turn that into a plan (`integers`), and
further passes improve it. A model that is small, or not linear, is solved whole.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from evdsl import plugins
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome
from evdsl.ir.expressions import Axis, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Goal, Problem
from evdsl.ir.traversal import Along
from evdsl.methods.split.integers import NoPlan
from evdsl.methods.split.linear import LEAST_COLUMNS, solve_linear
from evdsl.methods.split.search import Search
from evdsl.methods.split.timeline import TimedProgram
from evdsl.plugins import Method
from evdsl.solving.answer import Answer, plan_of
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import Guide, guides_of
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

# A model of one stretch with no more integers than this goes to the solver whole, once it has a start.
_PROVABLE = 5000


def _periods(job: Job) -> Symbol:
    if job.options.over is None:
        hint = 'name it in the spec: `solve { method = "split", over = T }`'
        raise SpecError("`split` needs the time set, `over`", job.options.spans.get("method"), hint)
    return job.options.over


def check(job: Job) -> Problem:
    _periods(job)
    return job.formulation.reformulated


def solve(job: Job) -> Answer:
    split, problem = _Split(job, _periods(job)), job.problem
    if problem.atoms or problem.cones:
        return plugins.method("direct").solve(job)
    job.solvers.require_able(job.formulation.size)
    try:
        outcome = solve_in_order(problem, split.solve, job.limits)
    except NoPlan:
        job.solvers.only_quick(job.formulation.size)
        return replace(Answer.of(job.formulation, Outcome("infeasible"), job.limits), certified=True)
    notes = [*split.notes, *(() if job.solvers.backend else job.solvers.only_quick(job.formulation.size))]
    answer = Answer.of(job.formulation, outcome, job.limits)
    return replace(answer, warnings=(*answer.warnings, *split.warnings)).noting(*notes)


class _Split:
    def __init__(self, job: Job, periods: Symbol) -> None:
        self.job = job
        self.periods = periods
        self.notes: list[Diagnostic] = []
        self.warnings: list[Diagnostic] = []
        self.whole = partial(solve_goal, job.solvers.open_preferring_quick)
        self.is_solver_chosen = bool({job.options.backend, job.options.solver} - {None, "highs"})

    def solve(self, problem: Problem, goal: Goal, limits: Limits, start: Floats | None) -> Outcome:
        is_linear = not problem.integer.any()
        if is_linear and (self.is_solver_chosen or problem.width < 2 * LEAST_COLUMNS):
            return self.whole(problem, goal, limits, start)
        keys = self.job.evaluator.keys(Ref(self.periods.span, self.periods.type, self.periods))
        timed = TimedProgram(assemble(problem, goal), self._period_of_columns(problem, keys), max(keys.size, 1))
        if is_linear:
            return solve_linear(timed, limits)

        search = Search(problem, timed, limits, start)
        if search.relax().ending == "infeasible":
            return Outcome("infeasible")
        is_small = problem.integer.sum() <= _PROVABLE and problem.width < LEAST_COLUMNS
        is_whole = is_small or self.is_solver_chosen
        if search.base is not None:
            search.begin(partial(self._guides_at, problem), in_windows=not is_small)
        search.improve()
        bound = search.bound
        if not search.is_closed and (is_whole or search.best is None) and not search.limits.over:
            outcome = self.whole(problem, goal, search.limits, search.best)
            if outcome.ending != "stopped":
                return outcome
            search.offer(outcome.point)
            bound = max(bound, outcome.bound)
        if search.best is not None and not search.is_closed and not limits.over:
            hint = "a `time_limit` lets it search for longer" if search.limits.over else ""
            self.notes.append(
                Diagnostic("the search has ended, and the bound may be well below the optimum", None, hint)
            )
        return Outcome("optimal" if search.is_closed else "stopped", search.best, bound)

    def _guides_at(self, problem: Problem, point: Floats) -> list[Guide]:
        guides = guides_of(self.job.evaluator.at(plan_of(problem, point)), self.warnings.append)
        return [guide for guide in guides if guide.parts]

    def _period_of_columns(self, problem: Problem, keys: Keys) -> Ints:
        along, period = Along(self.job.evaluator.model, self.periods), np.full(problem.width, -1)
        for family in problem.columns:
            labels = family.origin.labels
            for axis, column in list(zip(labels.axes, labels.keys.columns))[::-1]:
                if isinstance(axis, Axis) and axis in along:
                    period[family.place] = keys.find(Keys.of(column))
        return period


METHOD = Method(solve, check, priced_up_to=100_000)
