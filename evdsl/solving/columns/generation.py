"""Column generation: pricing adds plans to the master until none improves it, and dives make the counts integers.

Prices are taken between the master's and those of the best bound so far, which damps their swings (Wentges, 1997).
The bound is Lagrangian, so it holds at any prices and at any round.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol

import numpy as np

from evdsl.ir.arrays import NO_INTS, Floats, total
from evdsl.ir.backend import WIDE_GAP, Ending, Limits, Unbounded, is_closed, spelled, with_grace
from evdsl.solving.columns.master import NEGLIGIBLE, Columns, MasterSolution, Plan, RestrictedMaster, Settled

# Links that must be missed by more than this in all have no solution.
_BROKEN = 1e-6
# Rounds of pricing after each step of a dive, which gives up after so many infeasible steps.
_DIVING_ROUNDS = 10
_MOST_REFUSALS = 20
# A MILP over the known plans gets this long, and this many plans for each of the master's rows.
_FINISH_SECONDS = 8.0
_FINISH_PLANS_PER_ROW = 8
# Further dives weigh each fraction by a random number from this up to 1. They end after so many without a gain.
_LEAST_WEIGHT, _FRUITLESS_DIVES = 0.5, 6


class Pricing(Protocol[Plan]):
    """The part that differs from one problem to another.

    Attributes:
        is_integral: Whether every solution's cost is whole.
        smoothing: The weight of the best prices so far, against the master's: at the root, and in a dive.
    """

    master: RestrictedMaster[Plan]
    is_integral: bool
    smoothing: tuple[float, float]

    def price(
        self, duals: Floats, costed: bool, settled: Settled, limits: Limits
    ) -> tuple[float, Sequence[Columns[Plan]]]:
        """The least that all the plans in use can cost once the links are paid for, and some cheap plans.

        The former is infinite if there are none. A plan's own cost counts only if `costed`.
        """


class Generation(Generic[Plan]):
    """`bound` is proven by the duals `centre`. If there is no solution, `blocking` has the links in the proof."""

    def __init__(self, pricing: Pricing[Plan], limits: Limits) -> None:
        self.pricing, self.master = pricing, pricing.master
        self.limits = limits
        self.bound, self.centre, self.blocking = -math.inf, np.zeros(len(self.master.rows)), NO_INTS
        self.best: MasterSolution | None = None
        self._rounds = 0

    def run(self) -> MasterSolution | Ending:
        """A solution with integer counts, or why there is none."""
        root = self.root(self.limits.gap / 4, self.limits.share(0.6))
        if not isinstance(root, MasterSolution):
            return root
        for _ in self.tries(root):
            if self.best is not None and is_closed(self.best.value, self.proven_bound, self.limits.gap):
                break
        return self.best or "stopped"

    def root(self, gap: float, limits: Limits) -> MasterSolution | Ending:
        """The linear relaxation over all plans, to within a gap."""
        self.bound = self._price(self.centre, None, {}, True, self.limits.quiet())[0]
        if self.bound == math.inf:
            return "infeasible"
        is_empty = not (self.master.plans or len(self.master.shared.cost))
        return "stopped" if is_empty else self._relax({}, gap, math.inf, limits.quiet())

    def tries(self, root: MasterSolution) -> Iterator[MasterSolution | None]:
        """What each try at integer counts gives. They take ever more effort, so stop when the `best` is good enough."""
        master, limits = self.master, self.limits.quiet()
        yield self._kept(self._dive(root, limits.gap / 2, limits.share(0.7)))
        if not (limits.over or is_closed(root.value, self.bound, NEGLIGIBLE)):
            master.return_to(root)
            # The quick way was not enough: finish the bound, and spare no pricing in a second dive.
            again = self._relax({}, 0, math.inf, limits.share(0.3))
            root = again if isinstance(again, MasterSolution) else root
            yield None
            yield self._kept(self._dive(root, 0, limits.share(0.7)))
        generator, fruitless = np.random.default_rng(limits.seed), 0
        # Without the time to finish the bound, what is left is better spent on the MILP.
        among, is_finished = limits.share(0.7), is_closed(root.value, self.bound, WIDE_GAP)
        while is_finished and fruitless < _FRUITLESS_DIVES and not among.over:
            before = self.best
            yield self._kept(self._dive(root, 0, among, generator))
            fruitless = fruitless + 1 if self.best is before else 0
        if self.best is None or not limits.over:
            master.return_to(root)
            count = len(master.plans) if self.best is None else _FINISH_PLANS_PER_ROW * len(master.rows)
            plans = master.promising(root, count)
            self._tell(f"choosing among {len(plans):,} plans")
            yield self._kept(master.choose(plans, {}, with_grace(limits).within(_FINISH_SECONDS), self.best))

    @property
    def proven_bound(self) -> float:
        """The bound, rounded up if every solution's cost is an integer."""
        if not (self.pricing.is_integral and math.isfinite(self.bound)):
            return self.bound
        offset = self.master.shared.offset
        return max(self.bound, offset + math.ceil(self.bound - offset - 1e-6 * max(1.0, abs(self.bound))))

    def _kept(self, solution: MasterSolution | None) -> MasterSolution | None:
        if solution is not None and (self.best is None or not is_closed(self.best.value, solution.value, 0)):
            self.best = solution
        return solution

    def _tell(self, news: str) -> None:
        self.limits.monitor.progress(f"columns: {news}")

    def _relax(self, settled: Settled, gap: float, rounds: float, limits: Limits) -> MasterSolution | Ending:
        """Generate plans for the cost; and first for the links, if the known plans can't meet them."""
        solution = self._generate(settled, True, gap, rounds, limits)[0]
        if solution in ("infeasible", "infeasible_or_unbounded"):
            if self._generate(settled, False, 0, rounds, limits)[1] > _BROKEN:
                return "infeasible"
            solution = self._generate(settled, True, gap, rounds, limits)[0]
        if solution in ("unbounded", "infeasible_or_unbounded"):
            raise Unbounded
        return solution if isinstance(solution, MasterSolution) else "stopped"

    def _generate(
        self, settled: Settled, costed: bool, gap: float, rounds: float, limits: Limits
    ) -> tuple[MasterSolution | Ending, float]:
        """The master's last solution, and the bound that the prices prove."""
        master, is_root, last = self.master, costed and not settled, self._rounds + rounds
        smoothing = self.pricing.smoothing[bool(settled)]
        bound, centre, at_centre = self.bound if costed else 0.0, None, -math.inf
        while True:
            solution = master.relax(settled, costed, with_grace(limits))
            if not isinstance(solution, MasterSolution) or self._rounds >= last or limits.over:
                return solution, bound
            if is_root:
                value, proven = (spelled(number * master.shared.scale) for number in (solution.value, bound))
                self._tell(f"round {self._rounds}, {len(master.plans):,} plans, relaxed {value}, bound {proven}")
            if is_closed(solution.value, bound, gap) if costed else solution.value < 1e-9 or bound > _BROKEN:
                return solution, bound
            self._rounds += 1
            improves, recalled = False, master.review(solution, costed)
            for share in (0.0,) if centre is None or not smoothing else (smoothing, smoothing / 2, 0.0):
                trial = solution.duals if centre is None else share * centre + (1 - share) * solution.duals
                reached, improves = self._price(trial, solution, settled, costed, limits)
                if reached > at_centre:
                    at_centre, centre, bound = reached, trial, max(bound, reached)
                if is_root and reached > self.bound:
                    self.bound, self.centre = reached, trial
                if improves or recalled:
                    break
            else:
                return solution, bound

    def _price(
        self, duals: Floats, solution: MasterSolution | None, settled: Settled, costed: bool, limits: Limits
    ) -> tuple[float, bool]:
        """The Lagrangian bound at these duals, and whether a plan was found that improves the solution."""
        master, shared, rows = self.master, self.master.shared, self.master.rows
        duals = np.where(np.isinf(np.where(duals > 0, rows.lower, rows.upper)), 0, duals)
        # A high price keeps new plans off the links that are full, and the bound holds at any price.
        duals[master.is_full & master.is_link] -= np.abs(master.cost).max(initial=1.0)
        prices, terms = duals * master.is_link, rows.left_side()
        reduced = shared.cost * costed - total(terms.column, terms.value * prices[terms.row], len(shared.cost))
        reduced[np.abs(reduced) < NEGLIGIBLE] = 0
        least, found = self.pricing.price(duals, costed, settled, limits)
        if least == math.inf:
            return least, False
        bound = _least(prices, rows.lower, rows.upper) + _least(reduced, shared.lower, shared.upper)
        bound += shared.offset * costed + least
        if not costed and bound > _BROKEN:
            self.blocking = np.flatnonzero(np.abs(prices) > NEGLIGIBLE)
        added = [master.add(columns, solution, costed) for columns in found]
        return bound, any(added)

    def _dive(
        self, solution: MasterSolution, gap: float, limits: Limits, generator: np.random.Generator | None = None
    ) -> MasterSolution | None:
        """Keep the integer part of each count, round the nearest one up, and find new plans for what is left."""
        master, overtime = self.master, None
        refused: list[int] = []
        master.return_to(solution)
        while True:
            counts = total(master.pattern[solution.plans], solution.counts, len(master.plans))
            integral = np.floor(counts + 1e-6)
            settled = {pattern: int(integral[pattern]) for pattern in np.flatnonzero(integral).tolist()}
            fraction = np.where(counts - integral < 1e-6, 0, counts - integral)
            if not fraction.any():
                plans = np.flatnonzero(np.isin(master.pattern, list(settled)))
                return master.choose(plans, settled, with_grace(self.limits.quiet()))
            overtime = overtime or (with_grace(self.limits.quiet()) if self.limits.over else None)
            fraction[refused] = 0
            if not fraction.any() or len(refused) > _MOST_REFUSALS or (overtime and overtime.over):
                return None
            chosen = int(np.argmax(fraction * (generator.uniform(_LEAST_WEIGHT, 1, len(counts)) if generator else 1)))
            settled[chosen] = settled.get(chosen, 0) + 1
            self._tell(f"{sum(settled.values()):,} of {counts.sum():,.0f} plans are chosen")
            deeper = self._relax(settled, gap, _DIVING_ROUNDS, limits)
            if isinstance(deeper, MasterSolution):
                solution = deeper
            else:
                refused.append(chosen)


def _least(slope: Floats, lower: Floats, upper: Floats) -> float:
    """The least value of `slope @ x` over a box."""
    return float(slope[slope > 0] @ lower[slope > 0] + slope[slope < 0] @ upper[slope < 0])
