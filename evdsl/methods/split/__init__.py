"""Split a long model along time, the set `over`.

A linear program is solved exactly, stretch by stretch and then whole (`linear`). With integers, the model without
their rows gives a bound and a relaxed plan. The guides, or a pass through time, turn that into a plan (`integers`), and
further passes improve it. A model that is small, or not linear, is solved whole.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl import plugins
from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome, is_closed, with_grace
from evdsl.ir.expressions import Axis, Ref, Symbol
from evdsl.ir.keys import Keys
from evdsl.ir.problem import Goal, Problem
from evdsl.ir.traversal import Along
from evdsl.methods.split.integers import Sweep, completed, relaxed
from evdsl.methods.split.linear import LEAST_COLUMNS, solve_linear
from evdsl.methods.split.timeline import TimedProgram
from evdsl.plugins import Method
from evdsl.solving.answer import Answer, plan_of
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import Guide, guides_of
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

# A model with no more integers than this goes to the solver whole, once it has a start.
_PROVABLE = 5000
# Without a time limit, the search goes on for this long after its first plan.
_SEARCH_SECONDS = 30.0
# The shares of the time that is left for the guides' proposals, and for a pass, whose plan needs a last solve.
_GUIDES_SHARE, _PASS_SHARE = 0.5, 0.7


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
    outcome = solve_in_order(problem, split.solve, job.limits)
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
        factor = timed.program.scale / goal.scale
        if is_linear:
            outcome = solve_linear(timed, limits)
            duals = None if outcome.duals is None else outcome.duals * factor
            return replace(outcome, bound=outcome.bound * factor, duals=duals)

        search = _Search(problem, timed, limits, start)
        if search.relax().ending == "infeasible":
            return Outcome("infeasible")
        is_whole = problem.integer.sum() <= _PROVABLE or self.is_solver_chosen
        if search.base is not None:
            plan = plan_of(problem, search.base)
            search.begin(guides_of(self.job.evaluator.at(plan), self.warnings.append), in_windows=not is_whole)
        if search.best is not None and math.isinf(limits.deadline):
            search.limits = limits.within(_SEARCH_SECONDS)
        search.improve()
        bound = search.bound * factor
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

    def _period_of_columns(self, problem: Problem, keys: Keys) -> Ints:
        along, period = Along(self.job.evaluator.model, self.periods), np.full(problem.width, -1)
        for family in problem.columns:
            labels = family.origin.labels
            for axis, column in list(zip(labels.axes, labels.keys.columns))[::-1]:
                if isinstance(axis, Axis) and axis in along:
                    period[family.place] = keys.find(Keys.of(column))
        return period


class _Search:
    """`base` is the relaxed plan, and `best` the best one that meets every row."""

    def __init__(self, problem: Problem, timed: TimedProgram, limits: Limits, start: Floats | None) -> None:
        self.timed = timed
        self.limits = limits
        self.places: dict[Symbol, slice] = {
            family.variable: family.place for family in problem.columns if family.variable
        }
        self.integer = timed.program.integer
        self.base: Floats | None = None
        self.best = start
        self.bound = -math.inf
        self.guides: list[Guide] = []

    @property
    def is_closed(self) -> bool:
        return self.best is not None and is_closed(self.timed.program.value(self.best), self.bound, self.limits.gap)

    def offer(self, point: Floats | None) -> bool:
        """Keep a plan if it is the best so far. True if it gains more than the gap."""
        value = self.timed.program.value
        if point is None or (self.best is not None and value(point) >= value(self.best)):
            return False
        gains = self.best is None or not is_closed(value(self.best), value(point), self.limits.gap)
        self.best = point
        self.limits.monitor.progress(f"split: best {value(point) * self.timed.program.scale:.6g}")
        return gains

    def relax(self) -> Outcome:
        outcome = relaxed(self.timed, np.zeros_like(self.integer), np.zeros(len(self.integer)), self.limits)
        if outcome.ending == "optimal":
            self.base, self.bound = outcome.point, outcome.bound
        return outcome

    def begin(self, guides: list[Guide], in_windows: bool) -> None:
        """Find a first plan: from each of the guides' proposals in turn, or else from the relaxed plan alone."""
        assert self.base is not None
        self.guides = [guide for guide in guides if guide.parts]
        program, limits = self.timed.program, self.limits.share(_GUIDES_SHARE)
        costs, uppers = (
            {one: values[place] for one, place in self.places.items()} for values in (program.cost, program.upper)
        )
        for proposals in zip(*(guide.proposals(costs, uppers, limits, 1.0) for guide in self.guides)):
            values = self.base.copy()
            for guide, proposal in zip(self.guides, proposals):
                values[self.places[guide.choice]] = proposal
            self._complete(self._choices(), relaxed(self.timed, self._choices(), values, self.limits).point, in_windows)
            if self.is_closed or (self.best is not None and limits.over):
                return
        if self.best is None:
            self._complete(np.zeros_like(self.integer), self.base, in_windows)

    def _choices(self) -> Bools:
        chosen = np.zeros_like(self.integer)
        for guide in self.guides:
            chosen[self.places[guide.choice]] = True
        return chosen

    def _complete(self, decided: Bools, point: Floats | None, in_windows: bool) -> None:
        if point is None:
            return
        plan = completed(self.timed, decided, point, with_grace(self.limits))
        if plan is None and in_windows:
            plan = self._polished(Sweep(self.timed, self.integer & ~decided).run(point, None, self.limits))
        self.offer(plan)

    def _polished(self, plan: Floats | None) -> Floats | None:
        """The best plan with the same integers."""
        point = None if plan is None else relaxed(self.timed, self.integer, plan, self.limits).point
        return plan if point is None else point

    def improve(self) -> None:
        """Pass through time for as long as that gains. Of a guide's choices, only its variants may change."""
        gains = True
        while gains and self.base is not None and self.best is not None and not (self.is_closed or self.limits.over):
            movable = self.integer.copy()
            for guide in self.guides:
                place = self.places[guide.choice]
                movable[place] = guide.variants(self.best[place] > 0.5)
            sweep = Sweep(self.timed, movable, movable & self._choices() if self.guides else None)
            gains = self.offer(self._polished(sweep.run(self.base, self.best, self.limits.share(_PASS_SHARE))))


METHOD = Method(solve, check)
