"""The search for a plan of a long model with integers: a relaxed plan, a first plan, and passes that improve it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.backend import Limits, Outcome, is_closed, spelled, with_grace
from evdsl.ir.expressions import Symbol
from evdsl.ir.problem import Problem
from evdsl.methods.split.integers import Sweep, completed, relaxed
from evdsl.methods.split.timeline import TimedProgram
from evdsl.solving.guides import Guide, Terms

# Without a time limit, the search goes on for this long after its first plan.
_SEARCH_SECONDS = 30.0
# The shares of the time that is left for the guides' proposals, and for a pass, whose plan needs a last solve.
_GUIDES_SHARE, _PASS_SHARE = 0.5, 0.7


class Search:
    """`base` is the relaxed plan, and `best` the best one that meets every row."""

    def __init__(self, problem: Problem, timed: TimedProgram, limits: Limits, start: Floats | None) -> None:
        self.timed = timed
        self.limits = limits
        self.places: dict[Symbol, slice] = {
            family.variable: family.place for family in problem.columns if family.variable
        }
        self.units = problem.units
        self.integer = timed.program.integer
        self.base: Floats | None = None
        self.best: Floats | None = None
        self.bound = -math.inf
        self.guides: list[Guide] = []
        self.start = start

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
        if math.isinf(self.limits.deadline):
            self.limits = self.limits.within(_SEARCH_SECONDS)
        self.limits.monitor.progress(f"split: best {spelled(value(point) * self.timed.program.scale)}")
        return gains

    def relax(self) -> Outcome:
        outcome = relaxed(self.timed, np.zeros_like(self.integer), np.zeros(len(self.integer)), self.limits)
        if outcome.ending == "optimal":
            self.base, self.bound = outcome.point, outcome.bound
        self.offer(self.start)
        return outcome

    def begin(self, guides_at: Callable[[Floats], list[Guide]], in_windows: bool) -> None:
        """Find a first plan: from each of the first guide's proposals, or else from the relaxed plan alone.

        Each further guide follows the relaxed plan that holds the proposals before its own, and its first
        proposal that fits is taken.
        """
        assert self.base is not None
        self.guides = guides_at(self.base)
        limits = self.limits.share(_GUIDES_SHARE)
        for first in self._proposals(self.guides[0], limits) if self.guides else ():
            point = self._with(first, 0, self.base)
            for number in range(1, len(self.guides)):
                if point is not None:
                    tries = (
                        self._with(one, number, point) for one in self._proposals(guides_at(point)[number], limits)
                    )
                    point = next((found for found in tries if found is not None), None)
            self._complete(self._choices(), point, in_windows)
            if self.is_closed or self.limits.over or (self.best is not None and limits.over):
                return
        if self.best is None:
            self._complete(np.zeros_like(self.integer), self.base, in_windows)

    def _proposals(self, guide: Guide, limits: Limits) -> Iterator[Floats]:
        program = self.timed.program
        terms = Terms.of(self.places, self.units, program.cost, program.lower, program.upper)
        return guide.proposals(terms.costs, terms.upper, limits, 1.0)

    def _with(self, proposal: Floats, number: int, point: Floats) -> Floats | None:
        """The relaxed plan that holds one guide's proposal, and those of the guides before it."""
        values = point.copy()
        values[self.places[self.guides[number].choice]] = proposal
        return relaxed(self.timed, self._choices(number + 1), values, self.limits).point

    def _choices(self, count: int | None = None) -> Bools:
        chosen = np.zeros_like(self.integer)
        for guide in self.guides[:count]:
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
            # Against the relaxed plan, each window lowers its own peak, even while other windows' are still as high.
            plans = (sweep.run(base, self.best, self.limits.share(_PASS_SHARE)) for base in (self.base, self.best))
            gains = self.offer(self._polished(next((plan for plan in plans if plan is not None), None)))
