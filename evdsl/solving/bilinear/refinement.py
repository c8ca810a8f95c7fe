"""Continuous products to proven optimality.

The relaxation gives a bound, and a true plan is recovered from it. Planes on the products' convex sides tighten it for
as long as they gain. SCIP's spatial branch and bound then closes what is left.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evdsl import plugins
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome, is_closed, standing, with_grace
from evdsl.ir.problem import Goal, Problem
from evdsl.solving.bilinear.products import with_factor_columns
from evdsl.solving.bilinear.recovery import EXACT, recover
from evdsl.solving.bilinear.tangents import Tangents

# The backend that solves products as they are.
_GLOBAL = "scip"
# Rounds of planes go on while each leaves at most this share of the gap.
_LEFT = 0.7


def refine(
    problem: Problem,
    goal: Goal,
    limits: Limits,
    start: Floats | None,
    solve: Callable[[Problem, Goal, Limits], Outcome],
) -> Outcome:
    """`solve` minimises a goal over rows and cones. `start`, if given, satisfies the true products."""
    search, quiet = _Search(problem, goal, limits), limits.quiet()
    if start is not None:
        search.begin_with(start)
    gains = True
    while gains:
        # The first rounds need only a rough answer, and must leave time to find a plan.
        before = search.value - search.bound
        distance = before / max(abs(search.value), 1e-9) if math.isfinite(before) else 0.0
        gap = max(limits.gap / 2, min(distance / 10, 0.01))
        part = replace(quiet, gap=gap).share(0.8)
        outcome = solve(search.relaxation(), goal, part)
        if ended := search.learn(outcome):
            return ended
        gains = outcome.point is not None and bool(search.tangents.cut_at(outcome.point).any())
        gains &= search.value - search.bound <= _LEFT * before and math.isfinite(search.value)
        # Where even the relaxation takes all the time, the model itself would get nowhere.
        gains |= outcome.ending == "stopped" and part.over

    products = search.products
    session = plugins.backend(_GLOBAL).load(assemble(search.relaxation(), goal))
    session.add_products(products.result, products.factors[products.left], products.factors[products.right])
    limits.monitor.progress(f"branching on the products with {_GLOBAL}")
    outcome = session.solve(replace(limits, gap=limits.gap / 2).share(0.95), search.best)
    return search.learn(outcome) or search.outcome


class _Search:
    """The best true plan, with its `value`, and a `bound`."""

    def __init__(self, problem: Problem, goal: Goal, limits: Limits) -> None:
        self._width, self._goal, self._limits = problem.width, goal, limits
        self._problem, self.products, self._sums = with_factor_columns(problem)
        self._program = assemble(self._problem, goal)
        self.tangents = Tangents(self._problem, self.products)
        self.best: Floats | None = None
        self.value, self.bound = math.inf, -math.inf

    def begin_with(self, start: Floats) -> None:
        plan = np.append(start, self._sums.at(start))
        if self.products.errors(plan).max() <= 1e-6 and self._program.violation(plan) <= 1e-5:
            self.best, self.value = plan, self._program.value(plan)

    def relaxation(self) -> Problem:
        return self.tangents.added_to(self._problem)

    def learn(self, outcome: Outcome) -> Outcome | None:
        """Take a solve's bound, and the plans near its point. Gives the final outcome, if that is known by now."""
        if outcome.ending == "infeasible" and self.best is not None:
            self.bound = self.value
        elif outcome.point is None and outcome.ending != "stopped":
            return Outcome(outcome.ending)
        self.bound = max(self.bound, min(outcome.bound, self.value))
        if outcome.point is not None and not self._closed:
            self._improve_from(outcome.point)
        scale = self._goal.scale
        self._limits.monitor.progress(f"refining products: {standing(self.value, self.bound, scale)}")
        return self.outcome if self._closed or self._limits.over else None

    def _improve_from(self, point: Floats) -> None:
        products, program, quiet = self.products, self._program, self._limits.quiet()
        widths = (program.upper - program.lower)[products.factors]
        hurry = with_grace(quiet) if self.best is None else quiet
        is_plan = products.errors(point).max() <= EXACT and not (point[program.integer] % 1).any()
        for plan in [point] if is_plan else recover(program, products, point, widths, hurry):
            if program.value(plan) < self.value:
                self.best, self.value = plan, program.value(plan)
                self.tangents.cut_at(plan, touching=True)

    @property
    def _closed(self) -> bool:
        return is_closed(self.value, self.bound, self._limits.gap)

    @property
    def outcome(self) -> Outcome:
        point = None if self.best is None else self.best[: self._width]
        return Outcome("optimal" if self._closed else "stopped", point, min(self.bound, self.value))
