"""Solve, run the real system at the plan, correct the model there, and solve again, until the two agree.

The method is a black box. After each solve, the components' own variables get their true values, and the spec is
checked with the corrected model, which is exact at that plan. Only a plan that passes is ever returned. The loop ends
when a relaxation proves the best such plan, or when the model that was corrected at it promises nothing better.

Integers make a solve dear, so between two solves by the method they are held, and only the rest is corrected.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from evdsl.diagnostics import Diagnostic, counted
from evdsl.ground.corrections import Correction, correctable, corrected, correction_of
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR
from evdsl.ground.problem import ground
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Outcome, is_closed, with_grace
from evdsl.ir.model import Variable
from evdsl.solving.answer import Answer, Plan
from evdsl.solving.backends import open_quick
from evdsl.solving.goals import solve_goal
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order
from evdsl.solving.restriction import restrict

_MOST_ROUNDS, _MOST_LATE_ROUNDS = 60, 4
# How often, in all, a model without a plan is made looser or tighter.
_MOST_RETRIES = 10
# An error this small is a solver's own.
AGREED = 1e-6
# A model promises nothing better if its gain is below this share of the gap, or below the least gain.
_SHARE_OF_GAP, _LEAST_GAIN = 0.1, 1e-7
# A solve that runs out of time must leave some for those after it.
_SHARE_OF_TIME = 0.75

Corrections = Mapping[str, Correction]
# The value of each priority level, signed so that less is better.
Score = tuple[float, ...]


def solve_corrected(job: Job, solve: Callable[[Job], Answer], passes: Callable[[Answer], bool]) -> tuple[Job, Answer]:
    """The answer to a job, with the round's job that it came from. `passes` is the check of a plan."""
    return _Loop(job, solve, passes).run()


@dataclass(frozen=True)
class _TruePlan:
    score: Score
    job: Job
    answer: Answer


class _Loop:
    def __init__(self, job: Job, solve: Callable[[Job], Answer], passes: Callable[[Answer], bool]) -> None:
        self.first = self.job = job
        self.solve = solve
        self.passes = passes
        self.model = job.evaluator.model
        self.instances = correctable(self.model)
        self.rounds = self.retries = 0
        # For the next round. The first starts from the components' own.
        self.corrections: Corrections = {}
        self.best: _TruePlan | None = None
        # Whether the next round's model was corrected at a true plan.
        self.at_true_plan = False
        self.bound: float | None = None
        self.proven = False
        # The first round without a plan since the last one with a plan.
        self.failure: tuple[Job, Answer] | None = None
        # What a method that ran out of time had to say of the spec's statements.
        self.broken: list[Diagnostic] = []
        self.tried: set[bytes] = set()

    def run(self) -> tuple[Job, Answer]:
        share = _SHARE_OF_TIME
        while True:
            job = self._next_job(share)
            answer = self.solve(job)
            self.corrections = {one.name: correction_of(job.evaluator, one) for one in self.instances}
            relaxed = all(one.relaxes for one in self.corrections.values())
            if relaxed:
                self._tighten(answer.bound)
            if answer.plan is not None:
                goes_on = self._goes_on(job, answer, answer.plan, relaxed)
            elif answer.status == "no_solution" and job.limits.over:
                self.broken = [note for note in answer.notes if note.span] or self.broken
                goes_on = share < 1 and self.best is None
                share = 1.0
            else:
                goes_on = self._retries(job, answer, relaxed)
            if not goes_on or self._spent:
                return self._outcome(job, answer)

    @property
    def _spent(self) -> bool:
        return self.rounds >= _MOST_ROUNDS or self.first.limits.over

    def _next_job(self, share: float) -> Job:
        limits = self.first.limits.share(share)
        if self.rounds:
            limits.monitor.progress(f"correcting the model: round {self.rounds + 1}")
        elif self.first.method.outlines_cones:
            self.corrections = {one.name: correction_of(self.job.evaluator, one).curved() for one in self.instances}
        if self.corrections:
            evaluator = corrected(self.job.evaluator, self.corrections)
            self.job = Job.of(evaluator, self.first.options, limits, self.job.compiler.seconds)
        else:
            self.job = replace(self.first, limits=limits)
        self.rounds += 1
        return self.job

    def _goes_on(self, job: Job, answer: Answer, plan: Plan, relaxed: bool) -> bool:
        """Correct the model at the method's plan, and say whether the method is needed again."""
        hurried = job.limits.over
        self.failure = None
        promised = self._score((answer.evaluator or job.evaluator).at(plan))
        settled = self._correct(job, answer, plan, relaxed)
        integers = {variable: np.rint(values) for variable, values in plan.items() if variable.integer and len(values)}
        # A method that builds parts of its own may see other data in each, or have no room for the whole.
        if not settled and integers and answer.formulation is job.compiler.built:
            choice = b"".join((values + 0.0).tobytes() for values in integers.values())
            settled = choice in self.tried and self.best is not None
            self.tried.add(choice)
            self._hold(integers, job, answer)
        matched = self._reaches(promised)
        self.proven = relaxed and matched and answer.status == "optimal"
        return not (settled or self._closed or (relaxed and matched) or (hurried and self.best is not None))

    def _hold(self, integers: Plan, by_method: Job, answer: Answer) -> None:
        """Correct until the other variables settle, or turn out to have no true values with these integers."""
        late = 0
        while not self._closed and late < _MOST_LATE_ROUNDS:
            # These solves are quick, so a run that has no true plan yet goes on for a few after its time is up.
            if self._spent and (self.best is not None or self.first.limits.monitor.stop.is_set()):
                break
            late += self._spent
            job = self._next_job(_SHARE_OF_TIME)
            held = _solve_holding(job, integers)
            relaxed = all(one.relaxes for one in self.corrections.values())
            if held.plan is None:
                break
            # The result's size and solver stay those of the method's own solve.
            if self._correct(by_method, replace(answer, plan=held.plan, outcome=None), held.plan, relaxed, job):
                break
        self.corrections = {name: one.undamped() for name, one in self.corrections.items()}

    def _correct(self, job: Job, answer: Answer, plan: Plan, relaxed: bool, solved_by: Job | None = None) -> bool:
        """Correct the model at a plan, keep the plan if it is true and the best, and say whether it has settled."""
        solved = (answer.evaluator or (solved_by or job).evaluator).at(plan)
        instances = correctable(solved.model)
        before = self.corrections
        self.corrections = {one.name: before[one.name].at(View(solved, one)) for one in instances}
        agrees = max(one.error for one in self.corrections.values()) <= AGREED

        promised = self._score(solved)
        stationary = self.at_true_plan and self._reaches(promised)

        exact = corrected(solved, self.corrections)
        true_values: dict[Variable, Floats] = {
            one.members[name]: values for one in instances for name, values in self.corrections[one.name].values.items()
        }
        # Where the two agree, the true values may break a binding constraint by no more than the solver's noise.
        candidates = [replace(answer, plan=one, evaluator=exact) for one in ({**plan, **true_values}, *[plan] * agrees)]
        true = next(filter(self.passes, candidates), None)
        if true is not None:
            score = self._score(exact.at(true.plan))
            if self.best is None or not _gains(self.best.score, score, _LEAST_GAIN):
                self.best = _TruePlan(score, job, true)

        self.at_true_plan = true is not None
        undamped = not any(one.damped for one in before.values())
        return stationary or (relaxed and self._reaches(promised)) or (self.at_true_plan and agrees and undamped)

    def _retries(self, job: Job, answer: Answer, relaxed: bool) -> bool:
        """After a round without a plan, change the model if that may help."""
        unbounded = answer.status == "unbounded"
        lacks_plan = answer.status == "infeasible" or answer.infeasible is not None
        damped = any(one.damped for one in self.corrections.values())
        if not damped:
            self.failure = self.failure or (job, answer)
        self.retries += 1
        self.at_true_plan = False
        if not (unbounded or lacks_plan) or (lacks_plan and relaxed) or self.retries > _MOST_RETRIES:
            return False
        changed = {
            name: one.bounded() if unbounded else one.undamped() if damped else one.eased()
            for name, one in self.corrections.items()
        }
        if unbounded and any(changed.values()):
            self.failure = None
        self.corrections = {name: changed[name] or one for name, one in self.corrections.items()}
        return any(changed.values())

    def _score(self, plan: Evaluator) -> Score:
        return tuple(
            sum(float(plan.numbers(term, SCALAR)[0]) for term in level.terms.values()) * (-1 if level.maximize else 1)
            for level in plan.model.objectives
        )

    def _reaches(self, promised: Score) -> bool:
        """Whether the best true plan is as good as a model's."""
        share = max(_SHARE_OF_GAP * self.first.limits.gap, _LEAST_GAIN)
        return self.best is not None and not _gains(promised, self.best.score, share)

    @property
    def _to_score(self) -> float:
        last = self.model.objectives[-1]
        return -last.unit.factor if last.maximize else last.unit.factor

    def _tighten(self, bound: float | None) -> None:
        """With priorities, a bound holds only at that round's values of the earlier levels, so none is kept."""
        if bound is not None and len(self.model.objectives) == 1:
            known = [bound] if self.bound is None else [bound, self.bound]
            self.bound = max(known, key=lambda one: one * self._to_score)

    @property
    def _closed(self) -> bool:
        if self.best is None or not self.model.objectives:
            return self.best is not None
        gap = self.first.limits.gap
        return self.bound is not None and is_closed(self.best.score[0], self.bound * self._to_score, gap)

    def _outcome(self, job: Job, answer: Answer) -> tuple[Job, Answer]:
        if self.best is not None:
            job, answer = self.best.job, self._with_plan(self.best.answer, answer)
        elif self.failure is not None:
            job, answer = self.failure[0], self._without_plan(*self.failure)
        elif answer.plan is not None or answer.status != "no_solution":
            why = self.first.limits.why_over if self.first.limits.over else "the corrections did not settle"
            note = Diagnostic(f"no plan held in the real system after {counted(self.rounds, 'round')}: {why}")
            answer = Answer("no_solution", answer.formulation, bound=self.bound, notes=(note, *self._troubles()))
        if answer.plan is None:
            answer = answer.noting(*self.broken)
        job.compiler.seconds = self.job.compiler.seconds
        return replace(job, limits=self.first.limits), answer

    def _with_plan(self, answer: Answer, last: Answer) -> Answer:
        if self.proven or self._closed:
            return replace(answer, status="optimal", bound=last.bound if self.bound is None else self.bound)
        answer = replace(answer, status="feasible", bound=self.bound)
        if self._spent:
            why = self.first.limits.why_over if self.first.limits.over else "the corrections did not settle"
            return answer.noting(Diagnostic(why))
        return answer

    def _without_plan(self, job: Job, answer: Answer) -> Answer:
        if all(correction_of(job.evaluator, one).relaxes for one in self.instances):
            return answer
        if answer.status != "infeasible":
            return replace(answer, bound=self.bound)
        message = "this rests on a linear model of the real system, so it is strong evidence but not a proof"
        return answer.noting(Diagnostic(message))

    def _troubles(self) -> list[Diagnostic]:
        return [one.trouble.for_user() for one in self.corrections.values() if one.trouble]


def _gains(one: Score, other: Score, share: float) -> bool:
    """Whether `one` is better by more than a share, at the first level where they differ so much."""
    for mine, theirs in zip(one, other):
        if not is_closed(max(mine, theirs), min(mine, theirs), share):
            return mine < theirs
    return False


def _solve_holding(job: Job, integers: Plan) -> Answer:
    """Solve the whole model with these variables fixed."""
    with job.compiler.timed():
        grounded = ground(job.evaluator)
        columns = tuple(
            replace(family, lower=integers[family.variable], upper=integers[family.variable])
            if family.variable is not None and family.variable in integers
            else family
            for family in grounded.columns
        )
        formulation = job.compiler.formulate(replace(grounded, columns=columns))
    problem, limits = formulation.problem, with_grace(job.limits.quiet())
    if not problem.atoms or problem.contradictions:
        return Answer.of(formulation, solve_in_order(problem, partial(solve_goal, open_quick), limits), job.limits)
    # This proves nothing anyway, so products get a local optimum. Its many solves leave out the fixed columns.
    part = restrict(problem, problem.goals, problem.lower == problem.upper, problem.lower)
    point = None
    if part is not None:
        point = solve_in_order(part.problem, partial(solve_goal, open_quick), replace(limits, gap=1.0)).point
        point = None if point is None else part.widened(point)
    return Answer.of(formulation, Outcome("stopped", point), job.limits)
