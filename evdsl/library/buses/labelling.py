"""The cheapest blocks at given prices of the trips: a shortest path with the charge as a resource.

A label is a way to reach the end of a trip. It is kept unless another of its pool is as cheap and has as much charge.
The plugs and the night are not among the resources, so the least cost is a bound, and blocks are tested afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Floats, Ints, offsets, runs, smallest
from evdsl.ir.keys import Keys
from evdsl.library.buses.case import DIRECT, ROUNDING, Case
from evdsl.library.buses.links import Links, ways_of

# Only a block that costs less than this is worth adding.
GAIN = -1e-6
# The most blocks that one search returns.
_MOST_BLOCKS = 120
# A block lists its links from the pull-in back to the pull-out.
Block = tuple[int, ...]


def undominated(case: Case, links: Links) -> Links:
    """Without the links by a charger that another between the same trips beats in every way."""
    ways, pair = ways_of(case, links), Keys.of(links.before, links.after, links.pool).first_occurrence()
    totals = ways.distance_there + ways.distance_on, ways.time_there + ways.time_on
    measures = np.array([ways.energy_there, ways.energy_on, *totals, -ways.power * ways.stay])
    is_kept = np.ones(len(pair), bool)
    for via in range(DIRECT + 1, case.vias):
        rival = np.full(len(pair), -1)
        rival[pair[(links.via == via) & is_kept]] = np.flatnonzero((links.via == via) & is_kept)
        rows = np.flatnonzero((rival[pair] >= 0) & (links.via != via) & (links.via != DIRECT))
        is_kept[rows[(measures[:, rival[pair[rows]]] <= measures[:, rows]).all(axis=0)]] = False
    return links.take(is_kept)


@dataclass(frozen=True)
class Priced:
    """The least cost of a block of each pool, or `GAIN` if that is less; and the links of some cheap blocks."""

    least: Floats
    blocks: list[Block]


class Labelling:
    def __init__(self, case: Case, links: Links) -> None:
        self.case = case
        self.links = links = links.take(np.argsort(links.after, kind="stable"))
        self.ways = ways_of(case, links)
        self.effort = self.ways.power * self.ways.stay
        self.into = offsets(links.after, case.size + 1)
        # Labels are filed under their trip and pool.
        self.source, self.target = (end * case.pools.size + links.pool for end in (links.before, links.after))
        self.by_source = np.argsort(links.before, kind="stable")
        self.out_of = offsets(links.before, case.size + 1)

    def _least_to_end(self, costs: Floats) -> Floats:
        """For each link, the least cost from its start to the depot, whatever the charge."""
        count = self.case.pools.size
        rest, onward = np.zeros((self.case.size + 1) * count), costs.copy()
        for trip in (*range(self.case.size - 1, -1, -1), self.case.size):
            rows = self.by_source[self.out_of[trip] : self.out_of[trip + 1]]
            onward[rows] += rest[self.target[rows]]
            if trip < self.case.size:
                rest[trip * count : (trip + 1) * count] = smallest(self.links.pool[rows], onward[rows], count)
        return onward

    def cheapest(self, costs: Floats, of_bus: Floats) -> Priced:
        """`costs` are those of each link with the trip that it leads to, and `of_bus` that of a block of each pool."""
        case, pools, ways = self.case, self.case.pools, self.ways
        count, onward = pools.size, self._least_to_end(costs)
        first, number = np.zeros((2, (case.size + 1) * count), np.int64)
        cheapest = np.full(len(first), np.inf)
        first[-count:], number[-count:], cheapest[-count:] = np.arange(count), 1, of_bus
        # A label has its cost, its charge, the time of its pull-out, its last link and the label before that.
        labels, filled = np.zeros((5, 4096)), count
        labels[0, :count], labels[1, :count] = of_bus, pools.starting
        for trip in range(case.size + 1):
            rows = np.arange(self.into[trip], self.into[trip + 1])
            rows = rows[cheapest[self.source[rows]] + onward[rows] < GAIN]
            if not len(rows) and trip < case.size:
                continue
            owner, parent = runs(first[self.source[rows]], number[self.source[rows]])
            link = rows[owner]
            pool, charge = self.links.pool[link], labels[1, parent] - ways.energy_there[link]
            lowest = (pools.lowest - ROUNDING * pools.usable)[pool]
            is_kept = (charge >= lowest) & (labels[0, parent] + onward[link] < GAIN)
            charge = case.charged(pool, charge, self.effort[link]) - ways.energy_on[link] - case.trip_energy[pool, trip]
            kept = np.flatnonzero(is_kept & (charge >= lowest))
            link, parent, pool, charge = link[kept], parent[kept], pool[kept], charge[kept]
            cost = labels[0, parent] + costs[link]
            leaves = np.where(parent < count, ways.leaves[link], labels[2, parent])
            if trip == case.size:
                break
            order = np.lexsort((cost, pool))
            level = (charge / pools.full[pool] + 2 * pool)[order]
            order = order[level > np.maximum.accumulate(np.append(-1.0, level[:-1]))[: len(level)]]
            if filled + len(order) > labels.shape[1]:
                labels = np.hstack([labels, np.zeros((5, filled + len(order)))])
            labels[:, filled : filled + len(order)] = [one[order] for one in (cost, charge, leaves, link, parent)]
            own, starts = slice(trip * count, (trip + 1) * count), offsets(pool[order], count)
            first[own], number[own] = filled + starts[:-1], np.diff(starts)
            cheapest[own] = smallest(pool[order], cost[order], count)
            filled += len(order)

        lacks = case.lacks_overnight(pool, charge, leaves, ways.arrives[link]) * pools.electric[pool]
        order = np.argsort(cost)
        order = order[lacks[order] <= ROUNDING]
        # The best for each last trip and pool, so that the blocks differ.
        order = order[np.sort(np.unique(self.source[link[order]], return_index=True)[1])][:_MOST_BLOCKS]
        steps: Ints = labels[3:, :filled].astype(np.int64)
        blocks = []
        for last, label in zip(link[order].tolist(), parent[order].tolist()):
            block = [last]
            while label >= count:
                block.append(int(steps[0, label]))
                label = steps[1, label]
            blocks.append(tuple(block))
        return Priced(np.minimum(smallest(pool, cost, count), GAIN), blocks)
