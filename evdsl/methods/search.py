"""A heuristic start, then large neighbourhood search.

Each step fixes most integer variables and re-optimises the rest. If that is quick, the next step frees more, and a step
that frees the whole model proves the optimum. Guides supply the start and the neighbourhoods. Without one, the start is
the solver's first plan, and a neighbourhood is a group of integers that share rows.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, flagged
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import WIDE_GAP, Limits, Outcome, is_closed, spelled, standing, with_grace
from evdsl.ir.problem import Goal, Problem
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.backends import open_quick
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import guides_of
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order
from evdsl.solving.starts import Guided
from evdsl.solving.subproblems import blended, is_better, solve_held

# Which columns to hold at a point, when so many parts are set free.
Neighbourhoods = Callable[[Floats, int, np.random.Generator], Bools]

# The shares of the time that is left for the guides' start: if they see every row, if not, and for a trial before that.
_START_SHARE, _START_SHARE_WITH_UNSEEN, _TRIAL_SHARE = 0.9, 0.65, 0.1
_TRIAL_BUDGET = 0.1
# Likewise for the guides' bound, for that of the relaxation, and for mending a start.
_GUIDES_BOUND_SHARE, _BOUND_SHARE, _MENDING_SHARE = 0.6, 0.3, 0.3
# A first bound is worth overrunning the time limit by this many seconds.
_BOUND_GRACE = 0.5
# The most of a start's time that is set aside for grounding a widened model.
_REGROUNDING_SHARE = 0.1
# A neighbourhood frees this many parts at first. It grows after a quick try that gains nothing, and shrinks after a
# try that runs out of time.
_FIRST_SIZE, _GROWTH, _SHRINKING = 5, 1.1, 0.8
# A model with no more integers than this is worth a try at a proof, even if its neighbourhoods were hard.
_PROVABLE = 2500
_PART_SECONDS, _PROOF_SECONDS = 3.0, 10.0
# A round ends when it has gained nothing for this many tries, this long, and this share of the time so far.
_PATIENCE_TRIES, _PATIENCE_SECONDS, _PATIENCE_SHARE = 4, 4.0, 0.25
# Every so many tries, a guide's plan keeps its outline and may change in every detail.
_OUTLINE_EVERY = 8
# Without a guide, a neighbourhood spreads along rows for at most this many steps, or until it has a choice of this
# many integers for each that it frees.
_MOST_STEPS, _CANDIDATES = 20, 3


def solve(job: Job) -> Answer:
    began, warnings = time.monotonic(), list[Diagnostic]()
    notes = job.solvers.only_quick(job.formulation.size)
    search = _started(_Search(job, warnings.append, began))
    outcome = search.run()
    answer = Answer.of(search.job.formulation, outcome, job.limits).noting(*notes, *search.notes)
    if answer.status == "no_solution":
        answer = answer.noting(*search.troubles, *search.problem.contradictions)
    if answer.status == "infeasible" and search.shortlisted and not search.problem.contradictions:
        answer = replace(answer, certified=True)
    if search.job is not job:
        job.compiler.seconds = search.job.compiler.seconds
        answer = replace(answer, evaluator=search.job.evaluator)
    return replace(answer, warnings=tuple(warnings), beyond_shortlists=True)


def _started(search: _Search) -> _Search:
    """The search with the guides' best start. If a quick one breaks rows that they don't see, it takes over early."""
    if search.guided is None:
        return search
    if not search.guided.unseen:
        return search.started(1.0, _START_SHARE).mended(1.0)
    trial = search.started(_TRIAL_BUDGET, _TRIAL_SHARE)
    if trial.best is None and trial.proposal is not None:
        return trial.mended(1.0)
    full = trial.started(1.0, _START_SHARE_WITH_UNSEEN).mended(1.0 if trial.best is None else _MENDING_SHARE)
    return full if full.score <= trial.score else trial


class _Search:
    def __init__(self, job: Job, warn: Callable[[Diagnostic], None], began: float) -> None:
        self.job = job
        self.problem = job.problem
        self.limits = job.limits
        self.warn = warn
        self.began = began
        self.ready = time.monotonic()
        self.generator = np.random.default_rng(self.limits.seed)
        self.shortlisted = bool(job.evaluator.shortlists)
        guides = [guide for guide in guides_of(job.evaluator, warn) if guide.parts]
        self.guided = Guided(self.problem, guides, self.shortlisted) if guides else None
        self.parts = self.guided.parts if self.guided else int(self.problem.integer.sum())
        self.goal = self.guided.goal if self.guided else blended(self.problem, self.parts)
        self.neighbourhoods: Neighbourhoods = self.guided.held if self.guided else _connected_integers(self.problem)
        self.proposal: Floats | None = None
        self.best: Floats | None = None
        # On the last goal, over all plans of the spec.
        self.bound = -math.inf
        # For each priority, its sum with those above it, and a bound on that.
        self.blends: list[tuple[Goal, float]] = []
        # Each round gives its solves twice the time of the round before.
        self.effort = 1.0
        # Whether a shortlist has been searched to the end.
        self.spent = False
        self.notes: list[Diagnostic] = []
        # What to say if no plan is found.
        self.troubles: list[Diagnostic] = []

    @property
    def score(self) -> list[float]:
        best = self.best
        goals = self.problem.goals
        return [math.inf if best is None else float(goal.body.at(best)[0]) * abs(goal.scale) for goal in goals]

    def started(self, budget: float, share: float) -> _Search:
        """Another search, from the guides' proposal. A model with shortlists is first grounded anew to hold it."""
        assert self.guided is not None
        job, limits = self.job, self.limits.share(share)
        if self.shortlisted:
            # The second model takes at most as long to build as the first did.
            spare = min(self.ready - self.began, limits.seconds * _REGROUNDING_SHARE)
            evaluator = self.guided.widened(job.evaluator, replace(limits, deadline=limits.deadline - spare), budget)
            if evaluator is not job.evaluator:
                job = replace(Job.of(evaluator, job.options, job.limits, job.compiler.seconds), solvers=job.solvers)
        search = _Search(job, self.warn, self.began)
        if search.guided and not search.problem.contradictions:
            search.proposal = search.guided.propose(limits, budget)
            search.troubles = search.guided.troubles or self.guided.troubles
            if search.proposal is not None:
                search.best = search.guided.complete(search.proposal, self.limits)
        return search

    def mended(self, share: float) -> _Search:
        """Where the proposal breaks constraints that its guides don't see, search for a plan that breaks them less."""
        if self.best is not None or self.proposal is None or self.guided is None:
            return self
        limits = self.limits.share(share)
        loose, point = self.guided.loosened(self.proposal, with_grace(limits.share(_MENDING_SHARE)))
        if point is not None:
            excess = loose.goals[0]
            point, _ = self._improve(loose, excess, point, lambda one: bool(excess.body.at(one)[0] < 1e-7), limits)
            is_plan = bool(excess.body.at(point)[0] < 1e-9)
            self.best = self.guided.complete(point[: self.problem.width], self.limits, is_plan)
            self.troubles = self.guided.broken_at(point)
        return self

    def run(self) -> Outcome:
        if self.problem.contradictions or self.parts == 0:
            return self._whole(self.limits, None)
        best, seconds = self.best, _PART_SECONDS
        if best is None and self.shortlisted and self.guided and self.guided.bound(self.limits.within(0)) == math.inf:
            self.notes += self.troubles
            return Outcome("infeasible")
        while best is None:
            outcome = self._whole(self.limits.within(seconds), None)
            gives_up = self.shortlisted and self.limits.deadline == math.inf and seconds > _PROOF_SECONDS
            if outcome.ending != "stopped" or self.limits.over or (outcome.point is None and (gives_up or self.spent)):
                return outcome
            best, self.bound = outcome.point, outcome.bound
            seconds *= 4
        while True:
            outcome = self._round(best)
            if outcome.ending != "stopped" or outcome.point is None or self.limits.over:
                return outcome
            best = outcome.point
            if reason := self._why_stop(best):
                self.notes.append(reason)
                return outcome
            self.effort *= 2

    def _round(self, best: Floats) -> Outcome:
        """Improve a plan until the gains cease, and then try for a proof if one is within reach."""
        problem = self.problem
        if self.effort == 1 or self.bound == -math.inf:
            self._find_bound(best)
        exhausted = self.guided is not None and self.guided.is_forced(best) and not self._is_proven(best)
        if not exhausted:
            best, exhausted = self._improve(problem, self.goal, best, self._is_proven, self.limits)
        if exhausted or (problem.integer.sum() <= _PROVABLE and not self._is_proven(best) and not self.limits.over):
            outcome = self._whole(self.limits.within(self.effort * _PROOF_SECONDS), best)
            if outcome.ending in ("optimal", "unbounded"):
                return outcome
            self.bound = max(self.bound, outcome.bound)
            best = outcome.point if outcome.point is not None and is_better(problem, outcome.point, best) else best
        return Outcome("optimal" if self._is_proven(best) else "stopped", best, self._bounds(best)[-1])

    def _why_stop(self, best: Floats) -> Diagnostic | None:
        """The reason to end after a round that proved nothing, or None to go on."""
        if self.spent:
            return Diagnostic("the search stopped early, as no better plan is among the choices that the model holds")
        stalled = "the search stopped early, as it no longer found better plans"
        if self._is_within(best, WIDE_GAP):
            hint = "" if self.shortlisted else "the method `direct` goes on to a proof, which may take long"
            return Diagnostic(f"{stalled} and the gap is at most {WIDE_GAP:.0%}", None, hint)
        if self.limits.deadline == math.inf:
            hint = "with a `time_limit`, it goes on until then for as long as the gap is wide"
            return Diagnostic(f"{stalled} and has no time limit to use up", None, hint)
        return None

    def _whole(self, limits: Limits, start: Floats | None) -> Outcome:
        """Solve the whole model. What that proves of a shortlist is not true of the spec."""
        outcome = solve_in_order(self.problem, partial(solve_goal, open_quick), limits, start)
        if not self.shortlisted or outcome.ending == "unbounded":
            return outcome
        self.spent = outcome.ending != "stopped"
        return Outcome("stopped", outcome.point, self.bound)

    def _is_proven(self, point: Floats) -> bool:
        return self._is_within(point, self.limits.gap)

    def _is_within(self, point: Floats, gap: float) -> bool:
        values = (float(goal.body.at(point)[0]) for goal in self.problem.goals)
        return all(is_closed(value, bound, gap) for value, bound in zip(values, self._bounds(point)))

    def _bounds(self, point: Floats) -> list[float]:
        """A bound on each priority, over the plans that are no worse than this one in those above it."""
        goals = self.problem.goals
        bounds = [-math.inf] * len(goals)
        for level, (blend, bound) in enumerate(self.blends):
            bounds[level] = bound - float(blend.body.at(point)[0] - goals[level].body.at(point)[0])
        return [*bounds[:-1], max(bounds[-1], self.bound)]

    def _find_bound(self, best: Floats) -> None:
        """The guides' bound, and the linear relaxation's if it comes quickly. The latter needs a single priority."""
        self.limits.monitor.progress("search: finding a bound")
        if self.guided and not self.limits.monitor.stop.is_set():
            limits = self.limits.quiet().share(_GUIDES_BOUND_SHARE).within(self.effort * _PROOF_SECONDS)
            limits = replace(limits, deadline=limits.deadline + _BOUND_GRACE)
            self.blends = self.blends or [(blend, self.guided.bound(limits, blend)) for blend in self.guided.blends()]
            # A blend says little unless the first priority is proven.
            first = float(self.problem.goals[0].body.at(best)[0])
            if not self.blends or not is_closed(first, self.blends[0][1], self.limits.gap):
                self.bound = max(self.bound, self.guided.bound(limits))
        if len(self.problem.goals) == 1 and not self.limits.over and not self.shortlisted:
            program = assemble(self.problem, self.problem.goals[0])
            session = open_quick(replace(program, integer=np.zeros_like(program.integer)))
            outcome = session.solve(self.limits.quiet().share(_BOUND_SHARE).within(self.effort * _PROOF_SECONDS))
            self.bound = max(self.bound, outcome.bound)

    def _improve(
        self, problem: Problem, goal: Goal, best: Floats, enough: Callable[[Floats], bool], limits: Limits
    ) -> tuple[Floats, bool]:
        """The best point, and whether the neighbourhoods grew to take in every part."""
        size = float(_FIRST_SIZE)
        gained, tries = time.monotonic(), 0  # of the last gain, and since then
        while not limits.over and not enough(best):
            now = time.monotonic()
            patience = max(_PATIENCE_SECONDS, _PATIENCE_SHARE * (now - self.began))
            if size >= self.parts:
                return best, True
            if tries >= _PATIENCE_TRIES and now - gained > patience:
                break
            outline = self.guided is not None and tries % _OUTLINE_EVERY == 0
            held = self.neighbourhoods(best, 0 if outline else round(size), self.generator)
            if problem is self.problem and not held.any():
                return best, True
            outcome = solve_held(problem, goal, held, best, limits.within(self.effort * _PART_SECONDS), best)
            tries += 1
            if outcome.point is not None and is_better(problem, outcome.point, best):
                best, gained, tries = outcome.point, time.monotonic(), 1
            elif not outline:
                size = max(2.0, size * (_SHRINKING if outcome.ending == "stopped" else _GROWTH))
            news = self._standing(problem, best)
            self.limits.monitor.progress(f"search: {news}, freeing {round(size)} of {self.parts:,}")
        return best, False

    def _standing(self, problem: Problem, best: Floats) -> str:
        if problem is self.problem and len(problem.goals) == 1:
            return standing(float(problem.goals[0].body.at(best)[0]), self.bound, problem.goals[0].scale)
        values = " then ".join(spelled(one.body.at(best)[0] * one.scale) for one in problem.goals)
        return f"best {values}" if problem is self.problem else f"breaking constraints by {values}"


def _connected_integers(problem: Problem) -> Neighbourhoods:
    links = Affine.stack([rows.body for rows in problem.rows])
    integers = np.flatnonzero(problem.integer)

    def held(point: Floats, size: int, generator: np.random.Generator) -> Bools:
        reached = flagged(generator.choice(integers, 1), problem.width)
        # Later steps rank after earlier ones, and an integer in use before an idle one.
        rank = np.where(reached, 0.0, 5.0 * _MOST_STEPS)
        for step in range(1, _MOST_STEPS):
            rows = flagged(links.row[reached[links.column]], len(links))
            fresh = flagged(links.column[rows[links.row]], problem.width) & ~reached
            rank[fresh], reached = step, reached | fresh
            if not fresh.any() or reached[integers].sum() >= _CANDIDATES * size:
                break
        order = (rank + 2 * generator.random(problem.width) - (np.abs(point) > 0.5))[integers]
        return problem.integer & ~flagged(integers[np.argsort(order)[:size]], problem.width)

    return held


METHOD = Method(solve)
