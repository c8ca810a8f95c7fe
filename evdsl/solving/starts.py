"""Warm starts: from guides' proposals to a plan that meets every constraint of the spec, the user's own included."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import Bools, Floats, total
from evdsl.ir.backend import Limits, with_grace
from evdsl.ir.expressions import Symbol
from evdsl.ir.problem import Goal, Problem
from evdsl.passes.bounds.propagation import implied_bounds
from evdsl.solving.guides import Guide
from evdsl.solving.subproblems import blended, solve_held

# A plan pays a lower priority's typical cost at most about this often, which sets the weight of a higher priority.
_STEPS_PER_PART, _SPARE_STEPS = 2, 10
# A start needs no better gap than this, and may take this share of the time if the proposal itself is infeasible.
_ROUGH_GAP, _VARIANTS_SHARE = 1e-3, 0.3


class Guided:
    """Guides, with their variables' places among a problem's columns."""

    def __init__(self, problem: Problem, guides: Sequence[Guide]) -> None:
        self.problem = problem
        self.guides = guides
        self._places: dict[Symbol, slice] = {
            family.variable: family.place for family in problem.columns if family.variable
        }
        self.parts = sum(guide.parts for guide in guides)
        self.goal: Goal = blended(problem, _STEPS_PER_PART * self.parts + _SPARE_STEPS)

    def propose(self, limits: Limits, budget: float) -> Floats | None:
        """A point in which only the guides' own variables have values."""
        cost, upper = (
            total(self.goal.body.column, self.goal.body.value, self.problem.width),
            implied_bounds(self.problem).upper,
        )
        units = self.problem.units
        costs, uppers = (
            {symbol: values[place] for symbol, place in self._places.items()}
            for values in (cost / units, upper * units)
        )
        point = np.zeros(self.problem.width)
        for done, guide in enumerate(self.guides):
            values = next(guide.proposals(costs, uppers, limits.share(1 / (len(self.guides) - done)), budget), None)
            if values is None:
                return None
            point[self._places[guide.choice]] = values
        return point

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

    def complete(self, proposal: Floats, limits: Limits) -> Floats | None:
        """Solve for the other variables: with the proposal as it is, or else with its variants open."""
        rough = replace(limits, gap=max(limits.gap, _ROUGH_GAP))
        for size, allowed in ((None, with_grace(rough)), (0, rough.share(_VARIANTS_SHARE))):
            point = solve_held(self.problem, self.goal, self.held(proposal, size), proposal, allowed).point
            if point is not None:
                return point
        return None
