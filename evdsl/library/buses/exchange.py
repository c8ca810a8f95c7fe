"""One step of the search: cut some blocks at two moments, and deal their middles out again in the best way.

That is an assignment problem. With the second cut at the end of the day it exchanges tails, and with the first at the
start too it gives whole blocks to other pools. The charger on each link at a cut is chosen anew. A block may lack
charge, at a price; the plugs are always enough.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from evdsl.ir.arrays import Bools, Floats, Ints, flagged, smallest
from evdsl.library.buses import stretches
from evdsl.library.buses.case import BY_DEPOT, DIRECT, FIRST_STATION, ROUNDING, Case
from evdsl.library.buses.links import Links, Ways, ends_of, or_direct, ways_of
from evdsl.library.buses.plans import Plan, Sessions, held_between
from evdsl.library.buses.prices import Prices

_HEAD, _MIDDLE, _TAIL = range(3)
# A large lack costs more than its parts, so that it spreads to blocks which have charge to spare.
_SPREADING = 2.0
# Drives to stations are scaled by a random factor up to this, so that not only the nearest is tried.
_STATION_NOISE = 1.6


class _Options(NamedTuple):
    """The ways to make one link of each pair: a row for each choice of charger. `is_new` ones need a further plug."""

    via: Ints
    stretches: Floats
    possible: Bools
    is_new: Bools


@dataclass(frozen=True, eq=False)
class Exchange:
    """`plugs` are those that each station may use, and `per_session` keeps buses from needless charging."""

    case: Case
    prices: Prices
    per_session: float
    plugs: Ints
    trips: Floats
    generator: np.random.Generator

    def _stretches(self, links: Links) -> Floats:
        links = or_direct(self.case, links)
        return stretches.of_links(self.case, self.prices, self.per_session, links, ways_of(self.case, links))

    def measure(self, plan: Plan) -> tuple[Floats, Floats]:
        """What each block costs, and what it lacks."""
        size, links = self.case.size, plan.links(self.case)
        steps = self._stretches(links)
        steps[:, :size] = stretches.joined(steps[:, :size], self.trips[:, links.pool[:size], np.arange(size)])
        block = np.append(plan.block, plan.block[links.before[size:]])
        order = np.argsort(block, kind="stable")
        blocks = stretches.folded(steps[:, order], block[order])
        return blocks[stretches.COST], stretches.lacking(self.case, plan.pool, blocks)

    def step(
        self, plan: Plan, lack: Floats, blocks: Ints, spares: Ints, cuts: tuple[int, int], penalty: float, noise: float
    ) -> tuple[Plan, Floats]:
        """Another plan and what its blocks lack. `spares` are the pools of further buses that it may use."""
        case, pool = self.case, np.append(plan.pool[blocks], spares)
        count, row_of = len(pool), np.full(plan.buses, -1)
        row_of[blocks] = np.arange(len(blocks))
        trips = np.flatnonzero(row_of[plan.block] >= 0)
        trips = trips[np.argsort(row_of[plan.block[trips]], kind="stable")]
        owner, part = row_of[plan.block[trips]], (trips >= cuts[0]).astype(np.int64) + (trips >= cuts[1])
        pools, own = np.unique(pool, return_inverse=True)
        parts, first, last = self._parts(plan, trips, owner, part, pools, count)

        # Without a middle, the first link leads to the tail, and the second is nothing.
        has_middle = first[_MIDDLE] < case.size
        onto = np.where(has_middle, first[_MIDDLE], first[_TAIL][:, None])
        fits = case.follows(last[_HEAD][:, None], onto)
        fits &= ~has_middle | case.follows(last[_MIDDLE], first[_TAIL][:, None])
        row, column = np.nonzero(fits)
        joints = (
            (last[_HEAD][row], onto[row, column]),
            (last[_MIDDLE][column], np.where(has_middle[column], first[_TAIL][row], case.size)),
        )
        sessions = self._sessions(plan)
        inward, onward = (self._options(plan, sessions, before, after, pool[row]) for before, after in joints)
        one, other, pair = np.nonzero(inward.possible[:, None] & onward.possible)
        rows, columns = row[pair], column[pair]
        whole = parts[:, own[rows], _HEAD, rows]
        for further in (
            inward.stretches[:, one, pair],
            parts[:, own[rows], _MIDDLE, columns],
            onward.stretches[:, other, pair],
            parts[:, own[rows], _TAIL, rows],
        ):
            whole = stretches.joined(whole, further)
        lacks = stretches.lacking(case, pool[rows], whole)
        costs = whole[stretches.COST] + noise * self.generator.random(len(row))[pair]
        short = np.flatnonzero(lacks > ROUNDING)
        costs[short] += penalty * lacks[short] * (1 + _SPREADING * lacks[short])

        is_new = inward.is_new[one, pair] | onward.is_new[other, pair]
        for attempt in range(3):
            if (chosen := _assigned(rows, columns, costs, count)) is None:
                break
            block, via_before, via_home = plan.block.copy(), plan.via_before.copy(), plan.via_home.copy()
            numbers = np.append(blocks, plan.buses + np.arange(len(spares)))
            block[trips[part == _MIDDLE]] = numbers[np.argsort(columns[chosen])[owner[part == _MIDDLE]]]
            for (before, after), options, choice in zip(joints, (inward, onward), (one, other)):
                before, after, via = (
                    before[pair[chosen]],
                    after[pair[chosen]],
                    options.via[choice[chosen], pair[chosen]],
                )
                is_home = (after == case.size) & (before < case.size)
                via_before[after[after < case.size]], via_home[before[is_home]] = via[after < case.size], via[is_home]
            is_used = flagged(block, plan.buses + len(spares))
            renumbered = np.cumsum(is_used) - 1
            changed = Plan(renumbered[block], np.append(plan.pool, spares)[is_used], via_before, via_home)
            held = self._sessions(changed)
            if held is None or not (excess := held.in_excess(self.plugs)).any():
                lack = np.append(lack, np.zeros(len(spares)))
                lack[numbers] = lacks[chosen]
                return changed, lack[is_used]
            # Several have taken one free plug. At first one of them may keep it, and then nobody gets a new one.
            ends = np.where(held.links.before == case.size, held.links.after, held.links.before)
            rivals = np.flatnonzero(np.isin(numbers, block[ends[excess]]) & is_new[chosen])
            is_rival = np.isin(rows, self.generator.permutation(rivals)[1:]) | (attempt > 0)
            costs = np.where(is_new & is_rival, np.inf, costs)
        return plan, lack

    def _parts(
        self, plan: Plan, trips: Ints, owner: Ints, part: Ints, pools: Ints, count: int
    ) -> tuple[Floats, Ints, Ints]:
        """The stretch of each part of each block, for each of the pools; and the parts' first and last trips."""
        size, run = self.case.size, owner * 3 + part
        opens, closes = np.diff(run, prepend=-1) > 0, np.diff(run, append=3 * count) > 0
        before = np.where(np.diff(owner, prepend=-1) > 0, size, np.roll(trips, 1))
        steps = self._stretches(Links(before, trips, plan.via_before[trips], pools[:, None]))
        steps[:, :, opens & (part != _HEAD)] = stretches.NOTHING[:, None, None]
        steps = stretches.joined(steps, self.trips[:, pools[:, None], trips])
        if len(ends := np.flatnonzero(closes & (part == _TAIL))):
            home = self._stretches(Links(trips[ends], np.array(size), plan.via_home[trips[ends]], pools[:, None]))
            steps[..., ends] = stretches.joined(steps[..., ends], home)
        parts, (first, last) = stretches.nothing(len(pools), 3, count), np.full((2, 3, count), size)
        place = part[opens], owner[opens]
        parts[:, :, *place], first[place], last[place] = stretches.folded(steps, run), trips[opens], trips[closes]
        return parts, first, last

    def _sessions(self, plan: Plan) -> Sessions | None:
        """None if no station can run out of plugs."""
        is_tight = (self.plugs < self.case.size).any()
        return Sessions.of(self.case, plan.links(self.case)) if is_tight else None

    def _options(self, plan: Plan, sessions: Sessions | None, before: Ints, after: Ints, pool: Ints) -> _Options:
        """Direct, by the depot, by a station near either end, or by the charger that the later trip has now."""
        case, vias = self.case, [np.full(len(pool), DIRECT)]
        if case.pools.power[:, BY_DEPOT].any() and (after < case.size).any():
            vias.append(np.full(len(pool), BY_DEPOT))
        if case.has_chargers and self.plugs.any():
            sites, time = case.pools.site[0, FIRST_STATION:], case.places.time
            noise = self.generator.uniform(1, _STATION_NOISE, len(sites))
            source, target = ends_of(case, Links(before, after, vias[0], pool))
            for drives, end in ((time[:, sites], source), (time[sites].T, target)):
                # The second added to each drive lets stations at one stop take turns.
                nearest = np.where(self.plugs > 0, (drives + 1 / 3600) * noise, np.inf).argmin(axis=1)
                vias.append(FIRST_STATION + nearest[end])
            vias.append(
                np.where(after < case.size, plan.via_before[after % case.size], plan.via_home[before % case.size])
            )
        links = Links(before, after, np.array(vias), pool)
        ways = ways_of(case, links)
        possible, is_new = ways.possible.copy(), np.zeros(ways.possible.shape, bool)
        for later in range(1, len(vias)):
            possible[later] &= (links.via[later] != links.via[:later]).all(axis=0)
        if sessions is not None:
            self._keep_to_plugs(sessions, links, ways, possible, is_new)
        return _Options(
            links.via, stretches.of_links(case, self.prices, self.per_session, links, ways), possible, is_new
        )

    def _keep_to_plugs(self, sessions: Sessions, links: Links, ways: Ways, possible: Bools, is_new: Bools) -> None:
        """A bus may keep the plug that it has after the same trip, and needs a free one only for longer than that."""
        size = self.case.size

        def holder(one: Links) -> Ints:
            return np.where(one.before == size, size + one.after, one.before)

        where = np.nonzero(possible & (links.via >= FIRST_STATION))
        own_begins, own_ends = np.full((2, 2 * size + 1), -np.inf)
        own_begins[holder(sessions.links)], own_ends[holder(sessions.links)] = sessions.begins, sessions.ends
        begins, ends = (one[where] for one in held_between(links.via, ways))
        own = holder(links)[where[1]]
        begins = np.where(own_begins[own] == begins, own_ends[own], begins)
        possible[where] = sessions.have_room(self.plugs, links.via[where], begins, ends)
        is_new[where] = begins < ends


def _assigned(rows: Ints, columns: Ints, costs: Floats, count: int) -> Ints | None:
    """For each row, which of the candidates it gets in the cheapest assignment. None if all are barred."""
    cells = rows * count + columns
    matrix = smallest(cells, costs, count * count)
    try:
        taken = linear_sum_assignment(matrix.reshape(count, count))[1]
    except ValueError:
        return None
    best = np.flatnonzero((columns == taken[rows]) & (costs == matrix[cells]))
    chosen = np.zeros(count, np.int64)
    chosen[rows[best]] = best
    return chosen
