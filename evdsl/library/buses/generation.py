"""Column generation for a small timetable: a linear program chooses among blocks, and labelling finds better ones.

Its duals bound the cost and the number of buses. A dive fixes one block after another, which gives a plan.
The stations' plugs and prices are left out, so such a plan may need mending.
"""

from __future__ import annotations

import math
from dataclasses import replace

import highspy
import numpy as np

from evdsl.ir.arrays import NO_FLOATS, NO_INTS, Bools, Floats
from evdsl.ir.backend import Limits, is_closed
from evdsl.library.buses.case import Case
from evdsl.library.buses.labelling import Labelling, Priced, undominated
from evdsl.library.buses.links import Links
from evdsl.library.buses.plans import Plan
from evdsl.library.buses.prices import Prices

# A bus costs at most this many usual links for each trip. More would only harm the program's precision.
_DEAREST_BUS = 5
# Leaving a trip out costs as much as this many of the dearest blocks.
_UNCOVERED = 3.0
# The share of the duals with the best bound so far in those that are priced. It damps their swings (Wentges, 1997).
_SMOOTHING = 0.7
_ROUNDS_PER_DIVE_STEP = 8
_WHOLE, _GAP = 1 - 1e-6, 1e-6


class Generation:
    """Keeps its blocks from one set of prices to the next. `fewest` is its bound on the buses."""

    def __init__(self, case: Case, links: Links, fewest: int) -> None:
        self.case, self.fewest = case, fewest
        self.labelling = Labelling(case, undominated(case, links))
        self.links = self.labelling.links
        self.blocks: dict[tuple[int, ...], None] = {}

    def learn(self, plan: Plan) -> None:
        """Add the blocks of a plan whose links are all here."""
        links = plan.links(self.case)
        rows, block = (
            self.links.keys.find(links.keys),
            np.append(plan.block, plan.block[links.before[self.case.size :]]),
        )
        for number in range(plan.buses):
            if (own := rows[block == number][::-1]).min() >= 0:
                self.blocks[tuple(own.tolist())] = None

    def relax(self, prices: Prices, limits: Limits) -> float:
        """A bound on the cost of buses, trips and empty runs."""
        self._build(prices)
        bound = -math.inf
        while True:
            bound = max(bound, self._generate(limits))
            before = self.fewest
            if self._centre is not None:
                self._raise_fewest(self._centre)
            if self.fewest == before or limits.over:
                return bound * self._unit
            self._master.changeRowBounds(self._rows - 1, self.fewest, highspy.kHighsInf)

    def dive(self, limits: Limits, generator: np.random.Generator | None) -> Plan | None:
        """A plan at the prices of the last `relax`. With a generator, the block to fix is drawn among the most used."""
        size, fixed, plan = self.case.size, list[int](), None
        self._is_covered[:] = False
        while not limits.over and self._solve():
            blocks, values = list(self.blocks), np.array(self._master.getSolution().col_value)
            shares = values[size:]
            if not (fractional := np.flatnonzero((shares > 1 - _WHOLE) & (shares < _WHOLE))).size:
                if values[:size].max() < 1 - _WHOLE:
                    rows = np.concatenate([blocks[one] for one in np.flatnonzero(shares > 0.5)])
                    plan = Plan.of_links(size, self.links.take(rows))
                break
            weights = shares[fractional] * (generator.uniform(0.5, 1, len(fractional)) if generator else 1)
            for column in {*np.flatnonzero(shares >= _WHOLE).tolist(), int(fractional[weights.argmax()])} - {*fixed}:
                self._master.changeColBounds(size + column, 1, highspy.kHighsInf)
                self._is_covered[self.links.after[list(blocks[column][1:])]] = True
                fixed.append(column)
            self._generate(limits, _ROUNDS_PER_DIVE_STEP)
        for column in fixed:
            self._master.changeColBounds(size + column, 0, highspy.kHighsInf)
        return plan

    def _build(self, prices: Prices) -> None:
        """The rows are the trips, the most buses of each pool and of each kind, and the fewest of all."""
        links, size = self.links, self.case.size
        empty = prices.of_ways(links.pool, self.labelling.ways)
        trip = prices.trip - prices.trip.min(axis=0)
        costs = empty + trip[links.pool, links.after]
        self._unit = float(np.abs(costs).mean() or np.abs(prices.bus).max() or 1.0)
        self._constant = prices.trip.min(axis=0).sum() / self._unit
        self._costs = np.where(prices.barred[links.pool, links.after], np.inf, costs / self._unit)
        self._prices = replace(prices, bus=prices.bus / self._unit)
        self._bus = self._prices.bus - max(self._prices.bus.min() - _DEAREST_BUS * size, 0)
        self._is_covered: Bools = np.zeros(size + 1, bool)
        self._centre: Floats | None = None

        self._master = master = highspy.Highs()  # type: ignore[no-untyped-call]
        master.setOptionValue("output_flag", False)
        master.setOptionValue("presolve", "off")
        # New columns leave the basis feasible for the primal method.
        master.setOptionValue("simplex_strategy", 4)
        most = np.append(prices.most, prices.most_of_kind)
        lower = np.concatenate([np.ones(size), np.full(len(most), -highspy.kHighsInf), [self.fewest]])
        self._rows = len(lower)
        master.addRows(
            self._rows,
            lower,
            np.concatenate([np.ones(size), most, [highspy.kHighsInf]]),
            0,
            NO_INTS,
            NO_INTS,
            NO_FLOATS,
        )
        uncovered = _UNCOVERED * (np.abs(self._bus).max() + size * np.abs(costs).mean() / self._unit + 1)
        self._add_columns([uncovered] * size, [[row, self._rows - 1] for row in range(size)])
        known, self.blocks = self.blocks, {}
        self._add([block for block in known if np.isfinite(self._costs[list(block)]).all()])

    def _add_columns(self, costs: list[float], rows: list[list[int]]) -> None:
        count, entries = len(costs), np.array([row for own in rows for row in own], np.int32)
        starts = np.cumsum([0, *map(len, rows[:-1])], dtype=np.int32)
        upper = np.full(count, highspy.kHighsInf)
        self._master.addCols(
            count, np.array(costs), np.zeros(count), upper, len(entries), starts, entries, np.ones(len(entries))
        )

    def _add(self, blocks: list[tuple[int, ...]]) -> int:
        """A block lists its links from the pull-in back to the pull-out."""
        case, costs, rows = self.case, [], []
        for block in blocks:
            if block not in self.blocks:
                self.blocks[block] = None
                pool = int(self.links.pool[block[0]])
                costs.append(float(self._bus[pool] + self._costs[list(block)].sum()))
                of_kind = case.size + case.pools.size + int(case.pools.kind[pool])
                rows.append([*self.links.after[list(block[1:])].tolist(), case.size + pool, of_kind, self._rows - 1])
        if costs:
            self._add_columns(costs, rows)
        return len(costs)

    def _solve(self) -> bool:
        self._master.run()
        return bool(self._master.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _priced(self, duals: Floats) -> tuple[Priced, float]:
        """Cheap blocks at these duals, and the Lagrangian bound that they give with the buses at their true prices."""
        case, size = self.case, self.case.size
        of_trip = np.where(self._is_covered, -np.inf, np.append(duals[:size], 0.0))
        of_pool = duals[size:][: case.pools.size] + duals[size + case.pools.size + case.pools.kind] + duals[-1]
        priced = self.labelling.cheapest(self._costs - of_trip[self.links.after], self._bus - of_pool)
        blocks = priced.least + of_pool + self._prices.bus - self._bus
        return priced, self._constant + duals[:size].sum() + self._prices.least_for_fleet(case, blocks, self.fewest)

    def _generate(self, limits: Limits, rounds: float = math.inf) -> float:
        """Add blocks until none is cheaper, and give the best bound. That holds only while no block is fixed."""
        best, is_root = -math.inf, rounds == math.inf
        shift = (self._prices.bus - self._bus).min() * self.fewest + self._constant
        centre: Floats | None = None
        while rounds > 0 and not limits.over and self._solve():
            rounds -= 1
            duals, value = (
                np.array(self._master.getSolution().row_dual),
                self._master.getInfo().objective_function_value,
            )
            tries = [duals] if centre is None else [_SMOOTHING * centre + (1 - _SMOOTHING) * duals, duals]
            for tried in tries:
                priced, bound = self._priced(tried)
                if is_root and bound > best:
                    best, centre, self._centre = bound, tried, tried
                if added := self._add(priced.blocks):
                    break
            if not added or is_closed(value, best - shift, _GAP / max(self._bus.max(), 1.0)):
                break
        return best

    def _raise_fewest(self, duals: Floats) -> None:
        """No block holds more than some sum of any weights on the trips, which bounds their number (Farley, 1990)."""
        weights = np.append(duals[: self.case.size], 0.0) / (np.abs(duals).max() or 1.0)
        if weights.sum() > 0:
            # Only blocks that hold more than their share matter, and the others are cut off early.
            share = weights.sum() / (self.fewest + 1)
            priced = self.labelling.cheapest(-weights[self.links.after], np.full(self.case.pools.size, share))
            self.fewest = max(self.fewest, math.ceil(weights.sum() / (share - priced.least.min()) - 1e-6))
