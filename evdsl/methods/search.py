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
from evdsl.ir.backend import WIDE_GAP, Limits, Outcome, is_closed, standing
from evdsl.ir.problem import Goal, Problem
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.backends import open_quick
from evdsl.solving.goals import solve_goal
from evdsl.solving.guides import Guide, guides_of
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order
from evdsl.solving.starts import Guided
from evdsl.solving.subproblems import blended, elastic, is_better, solve_held

# Which columns to hold at a point, when so many parts are set free.
Neighbourhoods = Callable[[Floats, int, np.random.Generator], Bools]

# The shares of the time that is left for the guides' start, for the first bound, and for mending a start.
_START_SHARE, _BOUND_SHARE, _MENDING_SHARE = 0.75, 0.3, 0.3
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
    notes, warnings = job.solvers.only_quick(job.formulation.size), list[Diagnostic]()
    guides = [guide for guide in guides_of(job.evaluator, warnings.append) if guide.parts]
    search = _Search(job.problem, guides, job.limits)
    answer = Answer.of(job.formulation, search.run(), job.limits)
    return replace(answer, warnings=tuple(warnings)).noting(*notes, *search.notes)


class _Search:
    def __init__(self, problem: Problem, guides: list[Guide], limits: Limits) -> None:
        self.problem = problem
        self.limits = limits
        self.began = time.monotonic()
        self.generator = np.random.default_rng(limits.seed)
        self.guided = Guided(self.problem, guides) if guides else None
        self.parts = self.guided.parts if self.guided else int(self.problem.integer.sum())
        self.goal = self.guided.goal if self.guided else blended(self.problem, self.parts)
        self.neighbourhoods: Neighbourhoods = self.guided.held if self.guided else _connected_integers(self.problem)
        self.bound = -math.inf
        # Each round gives its solves twice the time of the round before.
        self.effort = 1.0
        self.notes: list[Diagnostic] = []

    def run(self) -> Outcome:
        problem = self.problem
        if problem.contradictions or self.parts == 0:
            return self._whole(self.limits, None)
        best = self._guided_start(self.guided) if self.guided else None
        seconds = _PART_SECONDS
        while best is None:
            outcome = self._whole(self.limits.within(seconds), None)
            if outcome.ending != "stopped" or self.limits.over:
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
            self._find_bound()
        best, exhausted = self._improve(problem, self.goal, best, self._is_proven)
        if exhausted or (problem.integer.sum() <= _PROVABLE and not self._is_proven(best) and not self.limits.over):
            outcome = self._whole(self.limits.within(self.effort * _PROOF_SECONDS), best)
            if outcome.ending in ("optimal", "unbounded"):
                return outcome
            self.bound = max(self.bound, outcome.bound)
            best = outcome.point if outcome.point is not None and is_better(problem, outcome.point, best) else best
        return Outcome("optimal" if self._is_proven(best) else "stopped", best, self.bound)

    def _why_stop(self, best: Floats) -> Diagnostic | None:
        """The reason to end after a round that proved nothing, or None to go on."""
        stalled = "the search stopped early, as it no longer found better plans"
        if self._is_within(best, WIDE_GAP):
            hint = "the method `direct` goes on to a proof, which may take long"
            return Diagnostic(f"{stalled} and the gap is at most {WIDE_GAP:.0%}", None, hint)
        if self.limits.deadline == math.inf:
            hint = "with a `time_limit`, it goes on until then for as long as the gap is wide"
            return Diagnostic(f"{stalled} and has no time limit to use up", None, hint)
        return None

    def _whole(self, limits: Limits, start: Floats | None) -> Outcome:
        return solve_in_order(self.problem, partial(solve_goal, open_quick), limits, start)

    def _is_proven(self, point: Floats) -> bool:
        return self._is_within(point, self.limits.gap)

    def _is_within(self, point: Floats, gap: float) -> bool:
        goals = self.problem.goals
        return len(goals) == 1 and is_closed(float(goals[0].body.at(point)[0]), self.bound, gap)

    def _guided_start(self, guided: Guided) -> Floats | None:
        proposal = guided.propose(self.limits.share(_START_SHARE), 1.0)
        if proposal is None:
            return None
        point = guided.complete(proposal, self.limits)
        if point is not None:
            return point
        # The proposal breaks a constraint that its guide knows nothing of, so first search for one that doesn't.
        loose = elastic(self.problem, tuple(guide.prefix for guide in guided.guides))
        excess, proposal = loose.goals[0], np.pad(proposal, (0, loose.width - self.problem.width))
        point = solve_held(loose, excess, guided.held(proposal), proposal, self.limits.share(_MENDING_SHARE)).point
        if point is None:
            return None
        point, _ = self._improve(loose, excess, point, lambda found: bool(excess.body.at(found)[0] < 1e-7))
        return guided.complete(point[: self.problem.width], self.limits)

    def _find_bound(self) -> None:
        """The linear relaxation's, if it comes quickly. A later priority has none until the others are proven."""
        if len(self.problem.goals) == 1 and not self.limits.over:
            self.limits.monitor.progress("search: finding a bound")
            program = assemble(self.problem, self.problem.goals[0])
            session = open_quick(replace(program, integer=np.zeros_like(program.integer)))
            outcome = session.solve(self.limits.quiet().share(_BOUND_SHARE).within(self.effort * _PROOF_SECONDS))
            self.bound = max(self.bound, outcome.bound)

    def _improve(
        self, problem: Problem, goal: Goal, best: Floats, enough: Callable[[Floats], bool]
    ) -> tuple[Floats, bool]:
        """The best point, and whether the neighbourhoods grew to take in every part."""
        size = float(_FIRST_SIZE)
        gained, tries = time.monotonic(), 0  # of the last gain, and since then
        while not self.limits.over and not enough(best):
            now = time.monotonic()
            patience = max(_PATIENCE_SECONDS, _PATIENCE_SHARE * (now - self.began))
            if size >= self.parts:
                return best, True
            if tries >= _PATIENCE_TRIES and now - gained > patience:
                break
            outline = self.guided is not None and tries % _OUTLINE_EVERY == 0
            held = self.neighbourhoods(best, 0 if outline else round(size), self.generator)
            outcome = solve_held(problem, goal, held, best, self.limits.within(self.effort * _PART_SECONDS), best)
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
        values = " then ".join(f"{one.body.at(best)[0] * one.scale:.6g}" for one in problem.goals)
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
