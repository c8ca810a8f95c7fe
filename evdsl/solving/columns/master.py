"""The restricted master of column generation: how often each known plan is used.

Plans with the same integers form a pattern. Any mean of them is a plan too, so only a pattern's count is an integer.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, flagged, total
from evdsl.ir.backend import Basis, Ending, Limits, Place, Session
from evdsl.ir.program import Program, RowBlock
from evdsl.solving.backends import open_quick
from evdsl.solving.integrality import solve_exactly

NEGLIGIBLE = 1e-7
# The LP keeps this many plans for each of its rows, or short ones with this many terms in all. The others wait until
# their reduced cost calls them back.
_PLANS_PER_ROW, _TERMS = 2, 20_000
# HiGHS's number for choosing the simplex method by the basis. New plans leave that feasible.
_PRIMAL_IF_FEASIBLE = 0
# The least count of each pattern.
Settled = Mapping[int, int]
Plan = TypeVar("Plan", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Columns(Generic[Plan]):
    """Plans, each with its cost and its terms in the master's rows. By default each is a pattern of its own.

    `is_needed` says to keep them whatever their reduced costs.
    """

    plans: Sequence[Plan]
    cost: Floats
    uses: Affine
    patterns: Sequence[Hashable] = ()
    is_needed: bool = False


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """Values for the shared columns, and a count for each of `plans`. An LP's has the duals of the rows."""

    value: float
    shared: Floats
    plans: Ints
    counts: Floats
    duals: Floats


class RestrictedMaster(Generic[Plan]):
    """`shared` has the columns that are no plans, and all the rows. Pricing itself heeds those after the first `links`.

    `is_full` marks the rows that the settled plans of the last LP filled.
    """

    def __init__(self, shared: Program, links: int) -> None:
        self.shared, self.rows, self.links = replace(shared, rows=()), shared.all_rows(), links
        self.is_link, self.is_full = np.arange(len(self.rows)) < links, np.zeros(len(self.rows), bool)
        self.plans: list[Plan] = []
        self.cost, self.pattern, self.uses = NO_FLOATS, NO_INTS, Affine.of_constants(NO_FLOATS)
        self._active, self._pruned_at = NO_INTS, np.inf
        self._known: set[Plan] = set()
        self._patterns: dict[Hashable, int] = {}
        # The last LP's basis, and the plans in it.
        self._start: tuple[Basis, Ints] | None = None

    def add(self, columns: Columns[Plan], solution: MasterSolution | None = None, costed: bool = True) -> bool:
        """Keep the plans that are new and would improve the solution. Says whether there were any."""
        wanted, uses, kept = np.ones(len(columns.plans), bool), columns.uses.tidy(), list[int]()
        if solution is not None and not columns.is_needed:
            wanted = _gains(columns.cost * costed, uses, solution.duals)
        for row in np.flatnonzero(wanted).tolist():
            if columns.plans[row] not in self._known:
                self._known.add(columns.plans[row])
                kept.append(row)
        if kept:
            keys = columns.patterns or columns.plans
            patterns = [self._patterns.setdefault(keys[row], len(self._patterns)) for row in kept]
            self._active = np.append(self._active, len(self.plans) + np.arange(len(kept)))
            self.plans += [columns.plans[row] for row in kept]
            self.cost, self.pattern = np.append(self.cost, columns.cost[kept]), np.append(self.pattern, patterns)
            self.uses = Affine.stack([self.uses, uses.take(np.array(kept))])
        return bool(kept)

    def relax(self, settled: Settled, costed: bool, limits: Limits) -> MasterSolution | Ending:
        """The LP over the active plans. Unless `costed`, it minimises how far the links are broken."""
        self.is_full = self._filled_by(settled)
        is_usable = ~self._barred()
        self._active = np.union1d(self._active[is_usable[self._active]], self._held(settled))
        program = self._program(self._active, settled)
        session = self._warm(program) if costed else open_quick(self._elastic(program))
        outcome = session.solve(limits)
        if outcome.duals is not None and outcome.point is not None:
            if costed and (basis := session.basis()):
                self._start = basis, self._active[basis.columns[len(self.shared.cost) :] == Place.BASIC]
            return self._solution(session.program, outcome.point, self._active, outcome.duals[: len(self.rows)])
        if not outcome.ending.startswith("infeasible") or is_usable[self._active].sum() == is_usable.sum():
            return outcome.ending
        self._active = np.flatnonzero(is_usable)
        return self.relax(settled, costed, limits)

    def review(self, solution: MasterSolution, costed: bool) -> bool:
        """Call back the waiting plans that would improve the solution, and say whether there are any."""
        gains = _gains(self.cost * costed, self.uses, solution.duals) & ~self._barred()
        called = np.setdiff1d(np.flatnonzero(gains), self._active)
        # Plans leave only after a change in value, or they could leave and return without end.
        if costed and abs(solution.value - self._pruned_at) > NEGLIGIBLE * max(1.0, abs(solution.value)):
            self._prune(solution)
        else:
            self._active = np.union1d(self._active, called)
        return bool(len(called))

    def return_to(self, root: MasterSolution) -> None:
        """Undo a dive."""
        self.is_full[:] = False
        self._prune(root)

    def cheapest_of(self, settled: Settled, duals: Floats, costed: bool) -> list[tuple[Plan, float]]:
        """For each settled pattern, its first plan, and the least that any costs once the links are paid for."""
        held = self._held(settled)
        costs = self.cost[held] * costed - self.uses.take(held).at(duals * self.is_link)
        owns = (self.pattern[held] == pattern for pattern in settled)
        return [(self.plans[held[own.argmax()]], float(costs[own].min())) for own in owns]

    def reduced_costs(self, duals: Floats) -> Floats:
        return np.where(self._barred(), np.inf, self.cost - self.uses.at(duals))

    def promising(self, solution: MasterSolution, count: int) -> Ints:
        """The solution's plans, and the `count` with the least reduced costs."""
        return np.union1d(solution.plans, np.argsort(self.reduced_costs(solution.duals), kind="stable")[:count])

    def choose(
        self, plans: Ints, settled: Settled, limits: Limits, start: MasterSolution | None = None
    ) -> MasterSolution | None:
        """The best solution over these plans with an integer count of each pattern, as far as the limits allow."""
        plans = plans if start is None else np.union1d(plans, start.plans)
        program, shared = self._program(plans, settled), len(self.shared.cost)
        # A pattern with several plans gets a column for their sum.
        _, pattern, sizes = np.unique(self.pattern[plans], return_inverse=True, return_counts=True)
        mixed = np.flatnonzero(sizes[pattern] > 1)
        size, row = int((sizes > 1).sum()), (np.cumsum(sizes > 1) - 1)[pattern[mixed]]
        sums = Affine(row, shared + mixed, np.ones(len(mixed)), np.zeros(size))
        program = replace(
            _widened(program, np.zeros(size)),
            integer=np.concatenate([self.shared.integer, sizes[pattern] == 1, np.ones(size, bool)]),
        ).with_rows(RowBlock.of("patterns", sums - Affine.of_columns(len(program.cost) + np.arange(size)), "=="))
        point = None
        if start is not None:
            point = np.append(start.shared, total(np.searchsorted(plans, start.plans), start.counts, len(plans)))
            point = np.append(point, np.rint(sums.at(point)))
        point = solve_exactly(open_quick(program), limits, point).point
        return None if point is None else self._solution(program, point, plans, NO_FLOATS)

    def _prune(self, solution: MasterSolution) -> None:
        room = max(_PLANS_PER_ROW * len(self.rows), _TERMS * len(self.plans) // max(len(self.uses.row), 1))
        self._active, self._pruned_at = self.promising(solution, room), solution.value

    def _held(self, settled: Settled) -> Ints:
        return np.flatnonzero(np.isin(self.pattern, list(settled)))

    def _filled_by(self, settled: Settled) -> Bools:
        """Of a pattern with several plans it is open which are used, so those fill nothing."""
        uses, size = self.uses, len(self.rows)
        counts = np.zeros(len(self._patterns))
        counts[list(settled)] = list(settled.values())
        counts[np.bincount(self.pattern) > 1] = 0
        taken = total(uses.column, uses.value * counts[self.pattern][uses.row], size)
        room = self.rows.upper - self.rows.left_side().range(self.shared.lower, self.shared.upper)[0]
        return (taken > 0) & (taken >= room - NEGLIGIBLE) & ~flagged(uses.column[uses.value < 0], size)

    def _barred(self) -> Bools:
        return flagged(self.uses.row[self.is_full[self.uses.column]], len(self.plans))

    def _warm(self, program: Program) -> Session:
        """From the last basis. That is quicker, and the duals swing less."""
        session = open_quick(program)
        if self._start is not None:
            basis, basic = self._start
            plans = np.where(np.isin(self._active, basic), Place.BASIC, Place.LOWER)
            rows = np.append(basis.rows[: len(self.rows)], np.full(program.size.rows - len(self.rows), Place.LOWER))
            session.set_basis(Basis(np.append(basis.columns[: len(self.shared.cost)], plans), rows))
            cast(Any, session.native).setOptionValue("simplex_strategy", _PRIMAL_IF_FEASIBLE)
        return session

    def _solution(self, program: Program, point: Floats, plans: Ints, duals: Floats) -> MasterSolution:
        shared, counts, _ = np.split(point, np.cumsum([len(self.shared.cost), len(plans)]))
        return MasterSolution(program.value(point), shared, plans[counts > 1e-11], counts[counts > 1e-11], duals)

    def _program(self, plans: Ints, settled: Settled) -> Program:
        rows, uses, first = self.rows, self.uses.take(plans), len(self.shared.cost)
        body = rows.left_side() + Affine(uses.column, first + uses.row, uses.value, np.zeros(len(rows)))
        program = _widened(self.shared, self.cost[plans])
        program = program.with_rows(RowBlock.between("links", body, rows.lower, rows.upper))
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
