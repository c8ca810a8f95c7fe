"""From guides' proposals to a plan that meets every constraint of the spec, the user's own included."""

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


class Guided:
    """Guides, with their variables' places among a problem's columns."""

    def __init__(self, problem: Problem, guides: Sequence[Guide]) -> None:
        self.problem, self.guides = problem, guides
        self._places: dict[Symbol, slice] = {
            family.variable: family.place for family in problem.columns if family.variable
        }
        self.parts = sum(guide.parts for guide in guides)
        self.goal: Goal = blended(problem, 2 * self.parts + 10)

    def propose(self, limits: Limits, budget: float) -> Floats | None:
        """A point in which only the guides' own variables have values."""
        cost, upper = (
            total(self.goal.body.column, self.goal.body.value, self.problem.width),
            implied_bounds(self.problem).upper,
        )
        costs, uppers = ({symbol: values[place] for symbol, place in self._places.items()} for values in (cost, upper))
        point = np.zeros(self.problem.width)
        for done, guide in enumerate(self.guides):
            values = next(guide.proposals(costs, uppers, limits.share(1 / (len(self.guides) - done)), budget), None)
            if values is None:
                return None
            point[self._places[guide.choice]] = values
        return point

    def held(self, point: Floats, size: int | None = None, generator: np.random.Generator | None = None) -> Bools:
        """The guides' choices, less their variants if `size` is 0, or less a neighbourhood of one of them."""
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
        rough = replace(limits, gap=max(limits.gap, 1e-3))
        for size, allowed in ((None, with_grace(rough)), (0, rough.share(0.3))):
            point = solve_held(self.problem, self.goal, self.held(proposal, size), proposal, allowed).point
            if point is not None:
                return point
        return None
