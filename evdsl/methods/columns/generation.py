"""Column generation: pricers add plans to the master until none improves it, and a dive makes the counts integers.

Prices are taken between the master's and those of the best bound so far, which damps their swings (Wentges).
The bound is Lagrangian, so it holds at any prices and at any round.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Floats, total
from evdsl.ir.backend import Ending, Limits, is_closed, with_grace
from evdsl.methods.columns.blocks import Block, Decomposition
from evdsl.methods.columns.master import NEGLIGIBLE, MasterSolution, RestrictedMaster, Settled
from evdsl.methods.columns.pricing import Pricer, ProgramPricer

# The weight of the best prices so far, against the master's.
_SMOOTHING = 0.8
# Asked of a single block; with more blocks, each is asked for fewer.
_PLANS_PER_ROUND = 16
# Linking rows that must be missed by more than this in all have no solution.
_BROKEN = 1e-6
# Rounds of pricing after each step of a dive, which gives up after so many infeasible steps.
_DIVING_ROUNDS = 10
_MOST_REFUSALS = 20
# A last MILP over the known plans gets this long, and this many plans for each of the master's rows.
_FINISH_SECONDS = 8.0
_FINISH_PLANS_PER_ROW = 8


class Unbounded(Exception):
    """A block's own cost can fall without end, so its plans are not enough to describe it."""


class Generation:
    def __init__(self, parts: Decomposition, pricers: Sequence[Pricer], limits: Limits) -> None:
        self.parts = parts
        self.pricers = pricers
        self.limits = limits
        self.master = RestrictedMaster(parts)
        self.bound, self.rounds = -math.inf, 0
        # Why there is no plan: a block that has none of its own, or the links that have a price in the proof.
        self.empty_block: int | None = None
        self.blocking = NO_INTS
        self._pattern_pricers: dict[int, Pricer] = {}

    def run(self) -> MasterSolution | Ending:
        """A solution with integer counts, or why there is none."""
        master, limits = self.master, self.limits.quiet()
        self.bound = self._price(np.zeros(master.links), None, {}, True, limits)[0]
        if self.bound == math.inf:
            return "infeasible"
        if len(set(master.block.tolist())) < len(master.counts):
            return "stopped"
        root = self._relax({}, limits.gap / 4, math.inf, limits.share(0.6))
        if not isinstance(root, MasterSolution):
            return root
        best = self._dive(root, limits.gap / 2, limits.share(0.7))
        if not self._proven(best) and not limits.over:
            # The quick way was not enough: finish the bound, and spare no pricing in a second dive.
            again = self._relax({}, 0, math.inf, limits.share(0.3))
            root = again if isinstance(again, MasterSolution) else root
            best = best if self._proven(best) else _better(best, self._dive(root, 0, limits.share(0.7)))
        if best is None or not (self._proven(best) or limits.over):
            count = len(master.plans) if best is None else _FINISH_PLANS_PER_ROW * len(root.duals)
            plans = master.promising(root, count)
            self._tell(f"choosing among {len(plans):,} plans")
            best = _better(best, master.choose(plans, {}, with_grace(limits).within(_FINISH_SECONDS), best))
        return best or "stopped"

    @property
    def proven_bound(self) -> float:
        """The bound, rounded up if every plan's cost is an integer."""
        programs, offset = [self.parts.master, *(b.program for b in self.parts.blocks)], self.parts.master.offset
        integral = all((p.cost == np.where(p.integer, np.rint(p.cost), 0)).all() for p in programs)
        if not (integral and math.isfinite(self.bound)):
            return self.bound
        return max(self.bound, offset + math.ceil(self.bound - offset - 1e-6 * max(1.0, abs(self.bound))))

    def _proven(self, solution: MasterSolution | None) -> bool:
        return solution is not None and is_closed(solution.value, self.proven_bound, self.limits.gap)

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
        bound, centre, last = self.bound if costed else 0.0, None, self.rounds + rounds
        at_centre = -math.inf
        while True:
            solution = self.master.relax(settled, costed, with_grace(limits))
            if not isinstance(solution, MasterSolution) or self.rounds >= last or limits.over:
                return solution, bound
            if costed and not settled:
                value, proven = (number * self.parts.master.scale for number in (solution.value, bound))
                self._tell(
                    f"round {self.rounds}, {len(self.master.plans):,} plans, relaxed {value:.7g}, bound {proven:.7g}"
                )
            if is_closed(solution.value, bound, gap) if costed else solution.value < 1e-9 or bound > _BROKEN:
                return solution, bound
            self.rounds += 1
            prices, improves, recalled = (
                solution.duals[: self.master.links],
                False,
                self.master.review(solution, costed),
            )
            for share in (0.0,) if centre is None else (_SMOOTHING, _SMOOTHING / 2, 0.0):
                trial = prices if centre is None else share * centre + (1 - share) * prices
                reached, improves = self._price(trial, solution, settled, costed, limits)
                if reached > at_centre:
                    at_centre, centre, bound = reached, trial, max(bound, reached)
                improves |= recalled
                if improves:
                    break
            if costed and not settled:
                self.bound = bound
            if not improves:
                return solution, bound

    def _price(
        self, prices: Floats, solution: MasterSolution | None, settled: Settled, costed: bool, limits: Limits
    ) -> tuple[float, bool]:
        """The Lagrangian bound at these prices, and whether a plan was found that improves the solution."""
        parts, master, improves = self.parts, self.master, False
        prices = np.where(np.isinf(np.where(prices > 0, parts.lower, parts.upper)), 0, prices)
        reduced = parts.master.cost * costed - total(
            parts.links.column, parts.links.value * prices[parts.links.row], len(parts.shared)
        )
        reduced[np.abs(reduced) < NEGLIGIBLE] = 0
        bound = _least(prices, parts.lower, parts.upper) + _least(reduced, parts.master.lower, parts.master.upper)
        bound += parts.master.offset * costed
        free, known = master.counts.copy(), master.least_costs(prices, costed) if settled else NO_FLOATS
        for pattern, count in settled.items():
            first = master.first_plan[pattern]
            position, least = int(master.block[first]), known[pattern]
            free[position] -= count
            block = parts.blocks[position]
            if not block.program.integer.all():
                # Members whose integers are settled may still need other values for the rest.
                priced = self._pricer_within(block, first).price(block.costs(prices, costed), 1, limits)
                if priced.plans and priced.bound < least - NEGLIGIBLE * max(1.0, abs(least)):
                    improves |= master.add(position, priced.plans, None, costed)
                least = priced.bound
            bound += count * least
        priced_blocks = np.flatnonzero(free > 0).tolist()
        for position in priced_blocks:
            block, wanted = parts.blocks[position], math.ceil(_PLANS_PER_ROUND / math.sqrt(len(priced_blocks)))
            priced = self.pricers[position].price(block.costs(prices, costed), wanted, limits)
            if priced.ending in ("unbounded", "infeasible_or_unbounded"):
                raise Unbounded
            if priced.ending == "infeasible":
                self.empty_block = position
                return math.inf, False
            bound += free[position] * priced.bound
            improves |= bool(priced.plans) and master.add(position, priced.plans, solution, costed)
        if not costed and bound > _BROKEN:
            self.blocking = np.flatnonzero(np.abs(prices) > NEGLIGIBLE)
        return float(bound), improves

    def _pricer_within(self, block: Block, plan: int) -> Pricer:
        if plan not in self._pattern_pricers:
            values = total(*self.master.plans[plan], len(block.columns))
            self._pattern_pricers[plan] = ProgramPricer(block.program.with_integers_fixed(values))
        return self._pattern_pricers[plan]

    def _dive(self, solution: MasterSolution, gap: float, limits: Limits) -> MasterSolution | None:
        """Keep the integer part of each count, round the nearest one up, and find new plans for the members left."""
        master, overtime = self.master, None
        refused: list[int] = []
        while True:
            counts = total(master.pattern[solution.plans], solution.counts, len(master.plans))
            integral = np.floor(counts + 1e-6)
            settled = {pattern: int(integral[pattern]) for pattern in np.flatnonzero(integral).tolist()}
            fraction = counts - integral
            if integral.sum() == master.counts.sum():
                plans = np.flatnonzero(np.isin(master.pattern, list(settled)))
                return master.choose(plans, settled, with_grace(self.limits.quiet()))
            overtime = overtime or (with_grace(self.limits.quiet()) if self.limits.over else None)
            fraction[refused] = 0
            if fraction.max() < 1e-6 or len(refused) > _MOST_REFUSALS or (overtime and overtime.over):
                return None
            chosen = int(np.argmax(fraction))
            settled[chosen] = settled.get(chosen, 0) + 1
            self._tell(f"{sum(settled.values()):,} of {master.counts.sum():,.0f} members have a plan")
            deeper = self._relax(settled, gap, _DIVING_ROUNDS, limits)
            if isinstance(deeper, MasterSolution):
                solution = deeper
            else:
                refused.append(chosen)


def _better(one: MasterSolution | None, other: MasterSolution | None) -> MasterSolution | None:
    return other if one is None or (other is not None and other.value < one.value) else one


def _least(slope: Floats, lower: Floats, upper: Floats) -> float:
    """The least value of `slope @ x` over a box."""
    return float(slope[slope > 0] @ lower[slope > 0] + slope[slope < 0] @ upper[slope < 0])
