"""The restricted master of column generation: how many members follow each known plan.

Plans with the same integers form a pattern. Any mean of them is a plan too, so only a pattern's count is an integer.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, smallest, total
from evdsl.ir.backend import Ending, Limits
from evdsl.ir.program import Program, RowBlock
from evdsl.methods.columns.blocks import Decomposition
from evdsl.methods.columns.pricing import Sparse
from evdsl.solving.backends import open_quick
from evdsl.solving.integrality import solve_exactly

NEGLIGIBLE = 1e-7
# The LP keeps this many plans for each of its rows. The others wait until their reduced cost calls them back.
_PLANS_PER_ROW = 2
# The least count of each pattern.
Settled = Mapping[int, int]


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """Values for the shared columns, and a count for each of `plans`. An LP's has the duals of links and blocks."""

    value: float
    shared: Floats
    plans: Ints
    counts: Floats
    duals: Floats


class RestrictedMaster:
    def __init__(self, parts: Decomposition) -> None:
        self.parts, self.links = parts, len(parts.lower)
        self.counts = np.array([block.count for block in parts.blocks], float)
        self.plans: list[Sparse] = []
        self.first_plan: dict[int, int] = {}  # of each pattern
        self.cost, self.block, self.pattern = NO_FLOATS, NO_INTS, NO_INTS
        # An entry for each plan: its part in the linking rows, and then a 1 in its block's row.
        self.uses = Affine.of_constants(NO_FLOATS)
        self._active, self._pruned_at = NO_INTS, np.inf
        self._known: set[tuple[int, bytes, bytes]] = set()
        self._patterns: dict[tuple[int, bytes, bytes], int] = {}

    def add(self, position: int, plans: Sequence[Sparse], solution: MasterSolution | None, costed: bool) -> bool:
        """Keep those plans of a block that are new and would improve the solution. Says whether there were any."""
        block, count = self.parts.blocks[position], len(plans)
        owner = np.repeat(np.arange(count), [len(columns) for columns, _ in plans])
        columns, values = (np.concatenate(side) for side in zip(*plans))
        cost = total(owner, block.program.cost[columns] * values, count)
        uses = (block.links.take(columns) * values).gathered(owner, count)
        uses = (uses + Affine.of_columns(np.full(count, self.links + position))).tidy()
        wanted = np.ones(count, bool) if solution is None else _gains(cost * costed, uses, solution.duals)
        kept: list[int] = []
        patterns: list[int] = []
        for row in np.flatnonzero(wanted).tolist():
            columns, values = plans[row]
            key, integral = (position, columns.tobytes(), values.round(9).tobytes()), block.program.integer[columns]
            if key not in self._known:
                self._known.add(key)
                key = (position, columns[integral].tobytes(), values[integral].tobytes())
                patterns.append(self._patterns.setdefault(key, len(self._patterns)))
                self.first_plan.setdefault(patterns[-1], len(self.plans) + len(kept))
                kept.append(row)
        if kept:
            self._active = np.append(self._active, len(self.plans) + np.arange(len(kept)))
            self.plans += [plans[row] for row in kept]
            self.cost = np.append(self.cost, cost[kept])
            self.uses = Affine.stack([self.uses, uses.take(np.array(kept))])
            self.block, self.pattern = np.append(self.block, [position] * len(kept)), np.append(self.pattern, patterns)
        return bool(kept)

    def relax(self, settled: Settled, costed: bool, limits: Limits) -> MasterSolution | Ending:
        """The LP over the active plans. Unless `costed`, it minimises how far the linking rows are broken."""
        self._active = np.union1d(self._active, np.flatnonzero(np.isin(self.pattern, list(settled))))
        program = self._program(self._active, settled)
        program = program if costed else self._elastic(program)
        outcome = open_quick(program).solve(limits)
        if outcome.duals is not None and outcome.point is not None:
            return self._solution(program, outcome.point, self._active, outcome.duals[: self.links + len(self.counts)])
        if not outcome.ending.startswith("infeasible") or len(self._active) == len(self.plans):
            return outcome.ending
        self._active = np.arange(len(self.plans))
        return self.relax(settled, costed, limits)

    def review(self, solution: MasterSolution, costed: bool) -> bool:
        """Call back the waiting plans that would improve the solution, and say whether there are any."""
        called = np.setdiff1d(np.flatnonzero(_gains(self.cost * costed, self.uses, solution.duals)), self._active)
        # Plans leave only after a change in value, or they could leave and return without end.
        if costed and abs(solution.value - self._pruned_at) > NEGLIGIBLE * max(1.0, abs(solution.value)):
            self._active, self._pruned_at = (
                self.promising(solution, _PLANS_PER_ROW * len(solution.duals)),
                solution.value,
            )
        else:
            self._active = np.union1d(self._active, called)
        return bool(len(called))

    def promising(self, solution: MasterSolution, count: int) -> Ints:
        """The solution's plans, and the `count` with the least reduced costs."""
        return np.union1d(solution.plans, np.argsort(self.cost - self.uses.at(solution.duals), kind="stable")[:count])

    def least_costs(self, prices: Floats, costed: bool) -> Floats:
        """For each pattern, the cost of its best known plan once the linking rows are paid for."""
        costs = self.cost * costed - self.uses.at(np.append(prices, np.zeros(len(self.counts))))
        return smallest(self.pattern, costs, len(self.first_plan))

    def choose(
        self, plans: Ints, settled: Settled, limits: Limits, start: MasterSolution | None = None
    ) -> MasterSolution | None:
        """The best solution over these plans with an integer count of each pattern, as far as the limits allow."""
        plans = plans if start is None else np.union1d(plans, start.plans)
        program, shared = self._program(plans, settled), len(self.parts.shared)
        patterns, row = np.unique(self.pattern[plans], return_inverse=True)
        size, width = len(patterns), len(program.cost)
        sums = Affine(row, shared + np.arange(len(plans)), np.ones(len(plans)), np.zeros(size))
        program = replace(
            _widened(program, np.zeros(size)),
            integer=np.concatenate([self.parts.master.integer, np.zeros(len(plans), bool), np.ones(size, bool)]),
        ).with_rows(RowBlock.of("patterns", sums - Affine.of_columns(width + np.arange(size)), "=="))
        point = None
        if start is not None:
            point = np.append(start.shared, total(np.searchsorted(plans, start.plans), start.counts, len(plans)))
            point = np.append(point, np.rint(sums.at(point)))
        point = solve_exactly(open_quick(program), limits, point).point
        return None if point is None else self._solution(program, point, plans, NO_FLOATS)

    def _solution(self, program: Program, point: Floats, plans: Ints, duals: Floats) -> MasterSolution:
        shared, counts, _ = np.split(point, np.cumsum([len(self.parts.shared), len(plans)]))
        return MasterSolution(program.value(point), shared, plans[counts > 1e-11], counts[counts > 1e-11], duals)

    def _program(self, plans: Ints, settled: Settled) -> Program:
        parts, uses, first = self.parts, self.uses.take(plans), len(self.parts.shared)
        none = np.zeros(self.links + len(self.counts))
        body = Affine.joined([parts.links, Affine(uses.column, first + uses.row, uses.value, none)], none)
        sides = np.append(parts.lower, self.counts), np.append(parts.upper, self.counts)
        program = _widened(parts.master, self.cost[plans])
        program = program.with_rows(RowBlock.between("links", replace(body, starts=None), *sides))
        patterns = np.array(sorted(settled), np.int64)
        held = np.flatnonzero(np.isin(self.pattern[plans], patterns))
        least = np.array([settled[pattern] for pattern in patterns.tolist()], float)
        sums = Affine(np.searchsorted(patterns, self.pattern[plans[held]]), first + held, np.ones(len(held)), -least)
        return program.with_rows(RowBlock.of("settled", sums, ">="))

    def _elastic(self, program: Program) -> Program:
        rows, width, extra = program.all_rows(), len(program.cost), np.arange(2 * self.links)
        signs = np.resize([1.0, -1.0], len(extra))
        body = rows.left_side() + Affine(extra // 2, width + extra, signs, np.zeros(len(rows)))
        program = _widened(replace(program, cost=np.zeros(width), offset=0.0), np.ones(len(extra)))
        return replace(program, rows=(RowBlock.between("links", body, rows.lower, rows.upper),))


def _gains(cost: Floats, uses: Affine, duals: Floats) -> Bools:
    return uses.at(duals) - cost > NEGLIGIBLE * np.maximum(1.0, 1e-2 * np.abs(cost))


def _widened(program: Program, cost: Floats) -> Program:
    """With further columns from 0 up, and no column an integer."""
    return replace(
        program,
        lower=np.append(program.lower, np.zeros(len(cost))),
        upper=np.append(program.upper, np.full(len(cost), np.inf)),
        integer=np.zeros(len(program.cost) + len(cost), bool),
        cost=np.append(program.cost, cost),
    )
