"""Column generation: a master that chooses how many members follow each known plan, and pricers that find more.

Prices are taken between the master's and those of the best bound so far, which damps their swings (Wentges).
The bound is Lagrangian, so it holds at any prices and at any round.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints, total
from evdsl.ir.backend import Limits, Outcome, is_closed, with_grace
from evdsl.ir.program import Program, RowBlock
from evdsl.methods.backends import open_quick
from evdsl.methods.blocks import Decomposition
from evdsl.methods.integrality import solve_exactly
from evdsl.methods.pricing import Pricer, Sparse

_SMOOTHING = 0.8
_NEGLIGIBLE = 1e-7
_DIVING_ROUNDS = 12
_FINISH_SECONDS = 8.0


class Unbounded(Exception):
    """A block's own cost can fall without end, so its plans are not enough to describe it."""


@dataclass(frozen=True, eq=False)
class Column:
    block: int
    plan: Sparse
    cost: float
    rows: Ints
    values: Floats


@dataclass(frozen=True)
class Choice:
    """The shared columns' values, and how many members follow each plan."""

    shared: Floats
    followers: list[tuple[Column, float]]
    value: float


class Generation:
    def __init__(self, parts: Decomposition, pricers: Sequence[Pricer], limits: Limits) -> None:
        self.parts, self.pricers, self.limits = parts, pricers, limits
        self.columns: list[Column] = []
        self._known: set[tuple[int, bytes, bytes]] = set()
        self._by_column = [
            Affine(b.links.column, b.links.row, b.links.value, np.zeros(len(b.columns))).tidy() for b in parts.blocks
        ]
        self.counts = np.array([block.count for block in parts.blocks], float)
        self.shared, self.links = len(parts.shared), len(parts.lower)
        self.bound, self.rounds = -math.inf, 0
        # While diving: the least number that follows each plan.
        self._settled: dict[int, float] = {}

    def _master(self, feasibility: bool = False, whole: bool = False) -> Program:
        """With `feasibility`, the cost is the total by which linking rows are broken."""
        parts, columns, count = self.parts, self.columns, len(self.columns)
        extra = 2 * self.links * feasibility
        owner = self.shared + np.repeat(np.arange(count), [len(column.rows) for column in columns])
        blocks = np.array([column.block for column in columns], np.int64)
        body = Affine(
            np.concatenate(
                [parts.links.row, *(column.rows for column in columns), self.links + blocks, np.arange(extra) // 2]
            ),
            np.concatenate([parts.links.column, owner, self.shared + np.arange(count + extra)]).astype(np.int64),
            np.concatenate(
                [
                    parts.links.value,
                    *(column.values for column in columns),
                    np.ones(count),
                    np.resize([1.0, -1.0], extra),
                ]
            ),
            np.zeros(self.links + len(self.counts)),
        )
        least = np.zeros(count + extra)
        least[list(self._settled)] = list(self._settled.values())
        discrete = np.array([block.program.integer.any() for block in parts.blocks], bool)[blocks]
        cost = np.append(parts.master.cost, [column.cost for column in columns])
        return Program(
            np.append(parts.master.lower, least),
            np.append(parts.master.upper, np.full(count + extra, np.inf)),
            np.concatenate([parts.master.integer, discrete, np.zeros(extra, bool)]) & whole,
            np.append(np.zeros(len(cost)), np.ones(extra)) if feasibility else cost,
            0.0 if feasibility else parts.master.offset,
            parts.master.scale,
            (
                RowBlock.between(
                    "links", body, np.append(parts.lower, self.counts), np.append(parts.upper, self.counts)
                ),
            ),
        )

    def _price(self, prices: Floats, duals: Floats | None, feasibility: bool, limits: Limits) -> tuple[float, bool]:
        """The Lagrangian bound at these prices, and whether a plan was found that improves the master."""
        parts, improves = self.parts, False
        prices = np.where(np.isinf(np.where(prices > 0, parts.lower, parts.upper)), 0, prices)
        reduced = parts.master.cost * (not feasibility) - total(
            parts.links.column, parts.links.value * prices[parts.links.row], self.shared
        )
        reduced[np.abs(reduced) < _NEGLIGIBLE] = 0
        bound = _least(prices, parts.lower, parts.upper) + _least(reduced, parts.master.lower, parts.master.upper)
        bound += 0.0 if feasibility else parts.master.offset
        for position, (block, pricer) in enumerate(zip(parts.blocks, self.pricers)):
            priced = pricer.price(block.program.cost * (not feasibility) - self._by_column[position].at(prices), limits)
            if priced.ending in ("unbounded", "infeasible_or_unbounded"):
                raise Unbounded
            bound += math.inf if priced.ending == "infeasible" else block.count * priced.bound
            for plan in priced.plans:
                used = self._by_column[position].take(plan[0])
                links = total(used.column, used.value * plan[1][used.row], self.links)
                cost, key = (
                    float(block.program.cost[plan[0]] @ plan[1]),
                    (position, plan[0].tobytes(), plan[1].round(9).tobytes()),
                )
                gain = (
                    math.inf
                    if duals is None
                    else duals[self.links + position] + duals[: self.links] @ links - cost * (not feasibility)
                )
                if gain > _NEGLIGIBLE * max(1.0, 1e-2 * abs(cost)) and key not in self._known:
                    self._known.add(key)
                    self.columns.append(Column(position, plan, cost, np.flatnonzero(links), links[links != 0]))
                    improves = True
        return bound, improves

    def _generate(self, feasibility: bool, gap: float, rounds: float, limits: Limits) -> Outcome:
        """The master's last outcome, with the bound that the prices prove."""
        bound, centre, last = -math.inf, None, self.rounds + rounds
        while True:
            master = self._master(feasibility)
            outcome = open_quick(master).solve(with_grace(limits))
            if outcome.duals is None or self.rounds >= last or limits.over or (feasibility and outcome.bound < 1e-9):
                return replace(outcome, bound=bound)
            self.rounds += 1
            prices, improves = outcome.duals[: self.links], False
            for share in (_SMOOTHING, _SMOOTHING / 2, 0.0) if centre is not None else (0.0,):
                trial = prices if centre is None else share * centre + (1 - share) * prices
                reached, improves = self._price(trial, outcome.duals, feasibility, limits)
                if reached > bound:
                    bound, centre = reached, trial
                if improves:
                    break
            if not feasibility and not self._settled:
                value, proven = (number * master.scale for number in (outcome.bound, bound))
                self.limits.monitor.progress(
                    f"columns round {self.rounds}: {len(self.columns):,} plans, relaxed {value:.7g}, bound {proven:.7g}"
                )
            if not improves or (bound > 1e-6 if feasibility else is_closed(outcome.bound, bound, gap)):
                outcome = open_quick(self._master(feasibility)).solve(with_grace(limits)) if improves else outcome
                return replace(outcome, bound=bound)

    def _relax(self, gap: float, rounds: float, limits: Limits) -> Outcome:
        outcome = self._generate(False, gap, rounds, limits)
        if outcome.ending in ("infeasible", "infeasible_or_unbounded"):
            if self._generate(True, 0, math.inf, limits).bound > 1e-6:
                return Outcome("infeasible")
            outcome = self._generate(False, gap, rounds, limits)
            return Outcome("stopped") if outcome.ending == "infeasible" else outcome
        return outcome

    def run(self) -> tuple[str, Choice | None]:
        limits = self.limits.quiet()
        if self._price(np.zeros(self.links), None, False, limits)[0] == math.inf:
            return "infeasible", None
        if len({column.block for column in self.columns}) < len(self.counts):
            return "stopped", None
        relaxed = self._relax(limits.gap / 10, math.inf, limits.share(0.6))
        if relaxed.ending in ("unbounded", "infeasible_or_unbounded"):
            raise Unbounded
        self.bound = relaxed.bound
        if relaxed.point is None:
            return relaxed.ending, None
        start = (
            self._dive(relaxed.point, limits.share(0.6)) if self._master(whole=True).integer.any() else relaxed.point
        )
        self._settled = {}
        master = self._master(whole=True)
        start = None if start is None else np.pad(start, (0, len(master.cost) - len(start)))
        if start is None or not is_closed(master.value(start), self.bound, limits.gap):
            self.limits.monitor.progress(f"columns: choosing among {len(self.columns):,} plans")
            point = solve_exactly(
                open_quick(master), limits.within(_FINISH_SECONDS) if start is not None else limits, start
            ).point
            start = (
                point if point is not None and (start is None or master.value(point) < master.value(start)) else start
            )
        if start is None:
            return "stopped", None
        followers = [
            (column, float(count)) for column, count in zip(self.columns, start[self.shared :]) if count > 1e-12
        ]
        closed = is_closed(master.value(start), self.bound, limits.gap)
        return "optimal" if closed else "stopped", Choice(start[: self.shared], followers, master.value(start))

    def _dive(self, point: Floats, limits: Limits) -> Floats | None:
        """Keep the whole part of each count, round the nearest one up, and find new plans for the members left."""
        refused: set[int] = set()
        while True:
            master = self._master(whole=True)
            point = np.pad(point, (0, len(master.cost) - len(point)))
            counts, discrete = point[self.shared :], master.integer[self.shared :]
            fraction = np.where(discrete, counts - np.floor(counts + 1e-6), 0)
            self._settled = {
                k: float(np.floor(counts[k] + 1e-6)) for k in np.flatnonzero(discrete & (counts > 1 - 1e-6)).tolist()
            }
            if fraction.max() < 1e-6:
                return solve_exactly(open_quick(self._master(whole=True)), with_grace(limits)).point
            fraction[list(refused)] = 0
            if fraction.max() < 1e-6 or len(refused) > 20:
                return None
            chosen, before = int(np.argmax(fraction)), dict(self._settled)
            self._settled[chosen] = before.get(chosen, 0.0) + 1
            self.limits.monitor.progress(
                f"columns: {sum(self._settled.values()):,.0f} of {self.counts.sum():,.0f} members have a plan"
            )
            outcome = self._generate(False, 0, _DIVING_ROUNDS, limits)
            if outcome.point is None:
                self._generate(True, 0, _DIVING_ROUNDS, limits)
                outcome = self._generate(False, 0, _DIVING_ROUNDS, limits)
            if outcome.point is None:
                self._settled = before
                refused.add(chosen)
            else:
                point = outcome.point


def _least(slope: Floats, lower: Floats, upper: Floats) -> float:
    """The least value of `slope @ x` over a box."""
    return float(slope[slope > 0] @ lower[slope > 0] + slope[slope < 0] @ upper[slope < 0])
