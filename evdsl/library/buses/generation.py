"""Column generation for a small timetable: its master chooses among blocks, and labelling prices them.

The stations' plugs and prices are left out, so its bounds hold, but its plans may need mending.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import NO_INTS, Floats, total
from evdsl.ir.backend import Limits
from evdsl.ir.program import Program, RowBlock
from evdsl.library.buses.case import Case
from evdsl.library.buses.labelling import Block, Labelling, undominated
from evdsl.library.buses.links import Links
from evdsl.library.buses.plans import Plan
from evdsl.library.buses.prices import Prices
from evdsl.solving.columns.generation import Generation
from evdsl.solving.columns.master import NEGLIGIBLE, Columns, MasterSolution, RestrictedMaster, Settled

# A bus costs at most this many usual links for each trip. More would only harm the program's precision.
_DEAREST_BUS = 5
# Leaving a trip out costs as much as this many of the dearest blocks.
_UNCOVERED = 3.0


class BlockPricing:
    """The master's links are the trips. Then come the most buses of each pool and of each kind, and the fewest of all.

    Its costs are in a `unit` of the spec's, and without the `constant` that every plan pays.
    """

    is_integral, smoothing = False, (0.6, 0.0)

    def __init__(self, labelling: Labelling, prices: Prices, fewest: int) -> None:
        self.labelling, self.prices, self.fewest = labelling, prices, fewest
        links, size = labelling.links, labelling.case.size
        costs = prices.of_ways(links.pool, labelling.ways)
        costs += (prices.trip - prices.trip.min(axis=0))[links.pool, links.after]
        self.unit = float(np.abs(costs).mean() or np.abs(prices.bus).max() or 1.0)
        self.constant = float(prices.trip.min(axis=0).sum() + prices.bus.min() * fewest)
        self.costs = np.where(prices.barred[links.pool, links.after], np.inf, costs / self.unit)
        self.bus = prices.bus / self.unit - max(prices.bus.min() / self.unit - _DEAREST_BUS * size, 0)

        most, ones = np.append(prices.most, prices.most_of_kind), np.ones(size)
        lower, upper = np.concatenate([ones, most - np.inf, [fewest]]), np.concatenate([ones, most, [np.inf]])
        # Each trip has a column for leaving it out, which counts as a bus. So the master always has a solution.
        rows = np.append(np.arange(size), np.full(size, len(lower) - 1))
        body = Affine(rows, np.tile(np.arange(size), 2), np.ones(2 * size), np.zeros(len(lower)))
        cost = ones * _UNCOVERED * (np.abs(self.bus).max() + size + 1)
        shared = Program(0 * ones, ones * np.inf, ones < 0, cost, -self.bus.min() * fewest, self.unit)
        self.master = RestrictedMaster[Block](shared.with_rows(RowBlock.between("trips", body, lower, upper)), size)

    def columns(self, blocks: Sequence[Block]) -> Columns[Block]:
        case, links, count = self.labelling.case, self.labelling.links, len(blocks)
        owner = np.repeat(np.arange(count), [len(block) for block in blocks])
        link = np.concatenate([NO_INTS, *blocks])
        is_trip = links.after[link] < case.size
        pool = links.pool[link[~is_trip]]
        counted_in = case.size + pool, case.size + case.pools.size + case.pools.kind[pool]
        uses = Affine(owner[is_trip], links.after[link[is_trip]], np.ones(is_trip.sum()), np.zeros(count))
        uses = Affine.sum([uses, *map(Affine.of_columns, (*counted_in, np.full(count, len(self.master.rows) - 1)))])
        return Columns(blocks, self.bus[pool] + total(owner, self.costs[link], count), uses)

    def price(
        self, duals: Floats, costed: bool, settled: Settled, limits: Limits
    ) -> tuple[float, list[Columns[Block]]]:
        case, links, size = self.labelling.case, self.labelling.links, self.labelling.case.size
        of_trip = np.append(np.where(self.master.is_full, -np.inf, duals)[:size], 0.0)
        of_pool = duals[size:][: case.pools.size] + duals[size + case.pools.size + case.pools.kind] + duals[-1]
        costs = self.costs if costed else np.where(np.isinf(self.costs), np.inf, 0.0)
        priced = self.labelling.cheapest(costs - of_trip[links.after], self.bus * costed - of_pool)
        least = sum(cost for _, cost in self.master.cheapest_of(settled, duals, costed))
        least += self.prices.least_for_fleet(case, priced.least + of_pool, max(self.fewest - len(settled), 0))
        return least, [self.columns(priced.blocks)]


class Relaxation:
    """Keeps its blocks from one set of prices to the next. `fewest` is its bound on the buses."""

    def __init__(self, case: Case, links: Links, fewest: int) -> None:
        self.case, self.fewest = case, fewest
        self.labelling = Labelling(case, undominated(case, links))
        self._blocks: list[Block] = []

    def learn(self, plan: Plan) -> None:
        """Add the blocks of a plan whose links are all here."""
        links = plan.links(self.case)
        rows = self.labelling.links.keys.find(links.keys)
        block = np.append(plan.block, plan.block[links.before[self.case.size :]])
        owns = (rows[block == number][::-1] for number in range(plan.buses))
        self._blocks = [*self._blocks, *(tuple(own.tolist()) for own in owns if own.min() >= 0)]

    def solve(self, prices: Prices, limits: Limits, share: float = 1.0) -> tuple[float, Iterator[Plan]]:
        """A bound on the cost of buses, trips and empty runs, within a share of the time; and plans, one by one."""
        bound, for_bound = -math.inf, limits.share(share)
        while True:
            fewest = self.fewest
            generation, root, least = self._root(prices, limits, for_bound)
            bound = max(bound, least)
            if (
                root
                and root.counts.sum() - 1e-6 > fewest == self.fewest
                and prices.charges_empty_runs
                and not for_bound.over
            ):
                # Duals that have no other costs in them may prove that the further buses are needed.
                free = np.zeros(self.case.pools.size)
                by_count = replace(prices, bus=free + 1, per_km=free, per_hour=free, trip=0 * prices.trip)
                self._root(by_count, limits, for_bound)
            if self.fewest == fewest or for_bound.over:
                return bound, self._plans(generation, root) if root else iter(())

    def _root(
        self, prices: Prices, limits: Limits, within: Limits
    ) -> tuple[Generation[Block], MasterSolution | None, float]:
        pricing = BlockPricing(self.labelling, prices, self.fewest)
        pricing.master.add(pricing.columns([one for one in self._blocks if pricing.costs[list(one)].max() < np.inf]))
        generation = Generation(pricing, limits.quiet())
        root, self._blocks = generation.root(NEGLIGIBLE, within), pricing.master.plans
        self._raise_fewest(generation.centre)
        return generation, None if isinstance(root, str) else root, generation.bound * pricing.unit + pricing.constant

    def _plans(self, generation: Generation[Block], root: MasterSolution) -> Iterator[Plan]:
        for found in generation.tries(root):
            if found is not None and found.shared.max() < 0.5:
                rows = np.concatenate([generation.master.plans[one] for one in found.plans])
                yield Plan.of_links(self.case.size, self.labelling.links.take(rows))

    def _raise_fewest(self, duals: Floats) -> None:
        """No block holds more than some sum of any weights on the trips, which bounds their number (Farley, 1990)."""
        weights = np.append(duals[: self.case.size], 0.0) / (np.abs(duals).max() or 1.0)
        if weights.sum() > 0:
            # Only blocks that hold more than their share matter, and the others are cut off early.
            share = weights.sum() / (self.fewest + 1)
            priced = self.labelling.cheapest(-weights[self.labelling.links.after], np.full(self.case.pools.size, share))
            self.fewest = max(self.fewest, math.ceil(weights.sum() / (share - priced.least.min()) - 1e-6))
