"""Benders' master: the first stage, an estimate of each batch's cost, and a pool of cuts.

The LP holds only the cuts that were tight of late. The others wait in the pool until a point breaks them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from evdsl.ir.arrays import NO_INTS, Bools, Floats, Ints
from evdsl.ir.backend import Limits, Outcome, Unbounded
from evdsl.ir.program import Program, RowBlock
from evdsl.methods.benders.pool import Pool
from evdsl.methods.benders.recourse import Reply
from evdsl.solving.backends import open_quick
from evdsl.solving.integrality import solve_exactly

# An unbounded master is solved in a box that doubles, up to this size.
_WIDEST_BOX = 1e9
# A cut is tight, or broken, within this distance.
_TIGHT = 1e-7


class Master:
    def __init__(self, first: Program, floors: Floats) -> None:
        self.size, count = len(first.cost), len(floors)
        self.program = replace(
            first,
            lower=np.append(first.lower, floors),
            upper=np.append(first.upper, np.full(count, np.inf)),
            integer=np.append(first.integer, np.zeros(count, bool)),
            cost=np.append(first.cost, np.ones(count)),
        )
        self.pool = Pool(self.size, count)
        self.last_tight: Ints = NO_INTS
        self.solves, self.box, self.room = 0, 1e3, 3 * count + self.size
        self._load(np.zeros(0, bool))

    def _load(self, chosen: Bools) -> None:
        self.loaded = chosen
        relaxed = replace(self.program, integer=np.zeros_like(self.program.integer))
        self.session = open_quick(relaxed.with_rows(self._rows(np.flatnonzero(chosen))))

    def _rows(self, cuts: Ints) -> RowBlock:
        return RowBlock.of("benders.cut", self.pool.take(cuts), "<=")

    def estimates(self, first: Floats) -> Floats:
        """What each batch costs at least, as far as is known."""
        return np.maximum(self.pool.estimates(first), self.program.lower[self.size :])

    def add_cuts(self, trial: Floats, replies: Mapping[int, Reply], point: Floats) -> bool:
        """Whether any of the replies to `trial` cuts off the master's `point`."""
        known = len(self.pool)
        for batch, reply in replies.items():
            for value, slope in reply.breaches:
                size = max(np.abs(slope).max(initial=0), 1e-9)
                self._add(None, value / size, slope / size, trial, point[: self.size], 0.0)
            if reply.slope is not None:
                self._add(batch, reply.value, reply.slope, trial, point[: self.size], point[self.size + batch])
        new = np.arange(known, len(self.pool))
        if len(new):
            self.loaded = np.append(self.loaded, np.ones(len(new), bool))
            self.last_tight = np.append(self.last_tight, np.full(len(new), self.solves))
            self.session.add_rows(self._rows(new))
        return bool(len(new))

    def _add(self, batch: int | None, value: float, slope: Floats, trial: Floats, at: Floats, estimate: float) -> None:
        slope = np.where(np.abs(slope) > 1e-12 * np.abs(slope).max(initial=0), slope, 0)
        constant = value - float(slope @ trial)
        if constant + slope @ at - estimate > 2 * _TIGHT + 1e-9 * abs(constant):
            self.pool.add(batch, constant, slope)

    def solve_relaxed(self, lower: Floats, upper: Floats, limits: Limits) -> Outcome:
        """Within these bounds, without integrality."""
        if self.loaded.sum() > 2 * self.room:
            self._load(self.last_tight >= np.sort(self.last_tight)[-self.room])
        self.solves += 1
        while True:
            outcome = self._solve_bounded(lower, upper, limits)
            if outcome.point is None:
                return outcome
            excess = self.pool.excess(outcome.point)
            broken = np.flatnonzero((excess > _TIGHT) & ~self.loaded)
            if not len(broken):
                self.last_tight[excess > -_TIGHT - 1e-8 * np.abs(self.pool.constants)] = self.solves
                return outcome
            broken = broken[np.argsort(-excess[broken], kind="stable")[: self.room // 4 + 1]]
            self.loaded[broken] = True
            self.session.add_rows(self._rows(broken))

    def _solve_bounded(self, lower: Floats, upper: Floats, limits: Limits) -> Outcome:
        self.session.set_bounds(lower, upper)
        outcome = self.session.solve(limits)
        while outcome.ending in ("unbounded", "infeasible_or_unbounded"):
            # Too few cuts yet. A point from within a box gives more, but no bound.
            if self.box > _WIDEST_BOX:
                raise Unbounded
            self.session.set_bounds(
                np.where(np.isinf(lower), np.minimum(upper, 0) - self.box, lower),
                np.where(np.isinf(upper), np.maximum(lower, 0) + self.box, upper),
            )
            boxed = self.session.solve(limits)
            self.box *= 2
            if boxed.ending != "infeasible":
                return Outcome(boxed.ending, boxed.point)
        return outcome

    def solve_with_integers(self, limits: Limits, start: Floats | None) -> Outcome:
        """With integrality, and with every cut."""
        program = self.program.with_rows(self._rows(np.arange(len(self.pool))))
        outcome = solve_exactly(open_quick(program), limits, start)
        if outcome.ending in ("unbounded", "infeasible_or_unbounded"):
            raise Unbounded
        return outcome
