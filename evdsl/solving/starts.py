"""Warm starts: from guides' proposals to a plan that meets every constraint of the spec, the user's own included."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ground.evaluator import Evaluator
from evdsl.ir.arrays import Bools, Floats, total
from evdsl.ir.backend import Limits, with_grace
from evdsl.ir.expressions import Symbol
from evdsl.ir.problem import Box, Goal, Problem
from evdsl.passes.bounds.propagation import implied_bounds
from evdsl.solving.guides import FullGuide, Guide, PriorityGuide, Terms, proposal_of
from evdsl.solving.subproblems import blended, elastic, solve_held

# A plan pays a lower priority's typical cost at most about this often, which sets the weight of a higher priority.
_STEPS_PER_PART, _SPARE_STEPS = 2, 10
# That is too few where a lower priority is a sum of long distances, so guides that can bear a high weight get this.
_LEAST_STEPS_IF_BOUNDED = 2000
# A start needs no better gap than this, and may take this share of the time if the proposal itself is infeasible.
_ROUGH_GAP, _VARIANTS_SHARE = 1e-3, 0.3
# A scaled row that misses by more than this is broken.
_BROKEN = 1e-6
# A start with products that is not found in this time is left to the mending.
_LOCAL_SECONDS = 3.0


class Guided:
    """Guides, with their variables' places among a problem's columns.

    `shortlisted` says that the problem holds only some of the spec's choices.
    """

    def __init__(self, problem: Problem, guides: Sequence[Guide], shortlisted: bool = False) -> None:
        self.problem = problem
        self.guides = guides
        self._shortlisted = shortlisted
        self._places: dict[Symbol, slice] = {
            family.variable: family.place for family in problem.columns if family.variable
        }
        self.parts = sum(guide.parts for guide in guides)
        self._bounds_priorities = all(isinstance(one, PriorityGuide) and one.bounds_priorities for one in guides)
        self._steps = max(
            _STEPS_PER_PART * self.parts + _SPARE_STEPS, _LEAST_STEPS_IF_BOUNDED * self._bounds_priorities
        )
        self.goal: Goal = blended(problem, self._steps)
        self.prefixes = tuple(guide.prefix for guide in guides)
        self.unseen = tuple(rows for rows in problem.rows if not rows.origin.statement.startswith(self.prefixes))

    @cached_property
    def _box(self) -> Box:
        """A shortlist's own rows may imply bounds that the spec doesn't."""
        return implied_bounds(replace(self.problem, rows=self.unseen, box=None) if self._shortlisted else self.problem)

    def _terms(self, goal: Goal) -> Terms:
        cost = total(goal.body.column, goal.body.value, self.problem.width)
        return Terms.of(self._places, self.problem.units, cost, self._box.lower, self._box.upper)

    def _shares(self, limits: Limits) -> Iterator[tuple[Guide, Limits]]:
        for done, guide in enumerate(self.guides):
            yield guide, limits.share(1 / (len(self.guides) - done))

    def widened(self, evaluator: Evaluator, limits: Limits, budget: float) -> Evaluator:
        """An evaluator whose shortlists also hold the choices of the guides' own plans."""
        for guide, share in self._shares(limits):
            if isinstance(guide, FullGuide):
                evaluator = guide.widened(evaluator, self._terms(self.goal), share, budget)
        return evaluator

    def propose(self, limits: Limits, budget: float) -> Floats | None:
        """A point in which only the guides' own variables have values."""
        point = np.zeros(self.problem.width)
        for guide, share in self._shares(limits):
            values = proposal_of(guide, self._terms(self.goal), share, budget)
            if values is None:
                return None
            point[self._places[guide.choice]] = values
        return point

    @property
    def troubles(self) -> list[Diagnostic]:
        return [guide.trouble for guide in self.guides if isinstance(guide, FullGuide) and guide.trouble]

    def is_forced(self, point: Floats) -> bool:
        """Whether a plan takes every choice that the model holds, so that no neighbourhood has another."""
        return all((point[self._places[guide.choice]] > 0.5).all() for guide in self.guides)

    def blends(self) -> list[Goal]:
        """Each priority with those above it weighted in, if there are several and the guides can bound such sums."""
        goals = self.problem.goals
        if len(goals) == 1 or not self._bounds_priorities:
            return []
        return [blended(replace(self.problem, goals=goals[: level + 1]), self._steps) for level in range(len(goals))]

    def bound(self, limits: Limits, goal: Goal | None = None) -> float:
        """A bound on a goal, by default the last, over all plans: the guides' own, and the other columns' bounds."""
        problem, goal = self.problem, goal or self.problem.goals[-1]
        least, covered = 0.0, np.zeros(problem.width, bool)
        for guide, share in self._shares(limits):
            value, variables = guide.bound(self._terms(goal), share) if isinstance(guide, FullGuide) else (0.0, ())
            least += value
            for variable in variables:
                covered[self._places[variable]] = True
        if least == math.inf:
            return least
        rest = goal.body.terms_where(~covered[goal.body.column])
        # The compiler's own columns have bounds that it drew from the rows.
        if self._shortlisted and not problem.stated[rest.column].all():
            return -math.inf
        return least + float(rest.range(problem.lower, problem.upper)[0][0])

    def broken_at(self, point: Floats) -> list[Diagnostic]:
        """A note for each statement that the guides don't see, and that a point of the elastic problem breaks."""
        notes: dict[str, Diagnostic] = {}
        for rows in self.unseen:
            excess = np.max([sign * rows.body.at(point[: self.problem.width]) for sign in rows.signs], axis=0)
            if count := int((excess > _BROKEN).sum()):
                name = rows.origin.labels.show(rows.origin.statement, int(excess.argmax()))
                message = f"the best tries still break `{name}`" + f", and {count - 1:,} more of its rows" * (count > 1)
                notes.setdefault(rows.origin.statement, Diagnostic(message, rows.origin.span).for_user())
        return list(notes.values())

    def loosened(self, proposal: Floats, limits: Limits) -> tuple[Problem, Floats | None]:
        """The problem with the unseen rows elastic, and its point that breaks them least at the proposal."""
        loose = elastic(self.problem, self.prefixes)
        proposal = np.pad(proposal, (0, loose.width - self.problem.width))
        return loose, solve_held(loose, loose.goals[0], self.held(proposal), proposal, limits).point

    def held(self, point: Floats, size: int | None = None, generator: np.random.Generator | None = None) -> Bools:
        """Which columns to fix at `point`: those of the guides' choice variables.

        If `size` is 0, each guide's variants are left free. If it is more, so is a neighbourhood of one guide's.
        """
        held = np.zeros(len(point), bool)
        loosened = generator.integers(len(self.guides)) if generator else -1
        for position, guide in enumerate(self.guides):
            place = self._places[guide.choice]
            chosen = point[place] > 0.5
            held[place] = True
            if size == 0:
                held[place] = ~guide.variants(chosen)
            elif size and generator and position == loosened and guide.parts:
                held[place] = ~guide.neighbourhood(chosen, size, generator)
        return held

    def complete(self, proposal: Floats, limits: Limits, is_plan: bool = False) -> Floats | None:
        """Solve for the other variables: with the proposal as it is, or else with its variants open.

        `is_plan` says that the proposal has feasible values for those already, which are then only improved.
        """
        rough = replace(limits, gap=max(limits.gap, _ROUGH_GAP))
        # Products get a local optimum, and no proof.
        as_it_is = replace(limits, gap=1.0).within(_LOCAL_SECONDS) if self.problem.atoms else rough
        point = solve_held(self.problem, self.goal, self.held(proposal), proposal, with_grace(as_it_is)).point
        if point is not None or is_plan:
            return proposal if point is None else point
        if np.array_equal(held := self.held(proposal, 0), self.held(proposal)):
            return None
        varied = rough.share(_VARIANTS_SHARE).within(_LOCAL_SECONDS if self.problem.atoms else math.inf)
        return solve_held(self.problem, self.goal, held, proposal, varied).point
