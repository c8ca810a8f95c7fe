"""Pricing for all the members together. After its links, the master has a row that counts each block's members."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, total
from evdsl.ir.backend import Limits, Unbounded
from evdsl.ir.program import RowBlock
from evdsl.methods.columns.blocks import Decomposition
from evdsl.methods.columns.pricing import Pricer, ProgramPricer, Sparse
from evdsl.solving.columns.master import NEGLIGIBLE, Columns, RestrictedMaster, Settled

# Asked of a single block; with more blocks, each is asked for fewer.
_PLANS_PER_ROUND = 16


@dataclass(frozen=True)
class MemberPlan:
    block: int
    key: bytes
    entries: Sparse = field(compare=False)


class MemberPricing:
    """`empty_block` is one that was found to have no plan, even on its own."""

    smoothing = 0.8, 0.8

    def __init__(self, parts: Decomposition, pricers: Sequence[Pricer]) -> None:
        self.parts, self.pricers = parts, pricers
        self.counts = np.array([block.count for block in parts.blocks], float)
        body = Affine.stack([parts.links, Affine.of_constants(self.counts)])
        rows = RowBlock.between("links", body, np.append(parts.lower, self.counts), np.append(parts.upper, self.counts))
        self.master = RestrictedMaster[MemberPlan](parts.master.with_rows(rows), len(parts.lower))
        programs = (parts.master, *(block.program for block in parts.blocks))
        self.is_integral = all((one.cost == np.where(one.integer, np.rint(one.cost), 0)).all() for one in programs)
        self.empty_block: int | None = None
        self._pattern_pricers: dict[MemberPlan, Pricer] = {}

    def price(
        self, duals: Floats, costed: bool, settled: Settled, limits: Limits
    ) -> tuple[float, list[Columns[MemberPlan]]]:
        master, blocks, free = self.master, self.parts.blocks, self.counts.copy()
        bound, found = 0.0, []
        for (plan, least), count in zip(master.cheapest_of(settled, duals, costed), settled.values()):
            free[plan.block] -= count
            if not blocks[plan.block].program.integer.all():
                # Members whose integers are settled may still need other values for the rest.
                priced = self._pricer_within(plan).price(blocks[plan.block].costs(duals, costed), 1, limits)
                if priced.plans and priced.bound < least - NEGLIGIBLE * max(1.0, abs(least)):
                    found.append(self._columns(plan.block, priced.plans, is_needed=True))
                least = priced.bound
            bound += count * least
        positions = np.flatnonzero(free > 0).tolist()
        for position in positions:
            wanted = math.ceil(_PLANS_PER_ROUND / math.sqrt(len(positions)))
            priced = self.pricers[position].price(blocks[position].costs(duals, costed), wanted, limits)
            if priced.ending in ("unbounded", "infeasible_or_unbounded"):
                raise Unbounded
            if priced.ending == "infeasible":
                self.empty_block = position
                return math.inf, []
            bound += free[position] * priced.bound
            if priced.plans:
                found.append(self._columns(position, priced.plans))
        return float(bound), found

    def _columns(self, position: int, plans: Sequence[Sparse], is_needed: bool = False) -> Columns[MemberPlan]:
        block, count = self.parts.blocks[position], len(plans)
        owner = np.repeat(np.arange(count), [len(columns) for columns, _ in plans])
        columns, values = (np.concatenate(side) for side in zip(*plans))
        uses = (block.links.take(columns) * values).gathered(owner, count)
        integer = block.program.integer
        return Columns(
            [MemberPlan(position, at.tobytes() + own.round(9).tobytes(), (at, own)) for at, own in plans],
            total(owner, block.program.cost[columns] * values, count),
            uses + Affine.of_columns(np.full(count, self.master.links + position)),
            [(position, at[integer[at]].tobytes(), own[integer[at]].tobytes()) for at, own in plans],
            is_needed,
        )

    def _pricer_within(self, plan: MemberPlan) -> Pricer:
        if plan not in self._pattern_pricers:
            program = self.parts.blocks[plan.block].program
            values = total(*plan.entries, len(program.cost))
            self._pattern_pricers[plan] = ProgramPricer(program.with_integers_fixed(values))
        return self._pattern_pricers[plan]
