"""A plan of blocks, and the plugs that it holds at the stations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.ir.arrays import Array, Bools, Floats, Ints, largest
from evdsl.library.buses.case import FIRST_STATION, Case
from evdsl.library.buses.links import Links, Ways, or_direct, ways_of

# Times at each station are shifted by this many hours more, so that one sorted array holds them all.
_APART = 1000.0
# A plug is free this many hours before its session ends, which covers rounding.
_HANDOVER = 1e-8


@dataclass(frozen=True, eq=False)
class Plan:
    """Each trip's block, and each block's pool. A block drives its trips in the order of their numbers.

    `via_before` is the charger on the link to each trip, and `via_home` that on the pull-in if the trip is a last one.
    A charger that is not possible on its link stands for none.
    """

    block: Ints
    pool: Ints
    via_before: Ints
    via_home: Ints

    @classmethod
    def of_successors(cls, successor: Ints) -> Plan:
        """With the blocks in the order of their first trips, all of the first pool, and without charging."""
        size = len(successor)
        first = np.arange(size + 1)
        first[successor] = np.arange(size)
        first = first[:-1]
        while ((earlier := first[first]) != first).any():
            first = earlier
        firsts, block = np.unique(first, return_inverse=True)
        return cls(block, np.zeros(len(firsts), np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64))

    @classmethod
    def of_links(cls, size: int, links: Links) -> Plan:
        inward, outward = (links.take(np.argsort(ends)[:size]) for ends in (links.after, links.before))
        plan = cls.of_successors(outward.after)
        plan.pool[plan.block] = inward.pool
        return replace(plan, via_before=inward.via, via_home=outward.via * (outward.after == size))

    @property
    def buses(self) -> int:
        return len(self.pool)

    def neighbours(self) -> tuple[Ints, Ints]:
        """Each trip's predecessor and successor."""
        size, order = len(self.block), np.argsort(self.block, kind="stable")
        linked = np.flatnonzero(np.diff(self.block[order]) == 0)
        before, after = np.full((2, size), size)
        before[order[linked + 1]], after[order[linked]] = order[linked], order[linked + 1]
        return before, after

    def links(self, case: Case) -> Links:
        """The link to each trip, and then the pull-ins."""
        before, after = self.neighbours()
        lasts = np.flatnonzero(after == case.size)
        links = Links(
            np.append(before, lasts),
            np.append(np.arange(case.size), after[lasts]),
            np.append(self.via_before, self.via_home[lasts]),
            self.pool[np.append(self.block, self.block[lasts])],
        )
        return or_direct(case, links)

    def relinked(self, successor: Ints) -> Plan:
        """With other links. A block keeps the pool of its first trip, and a link that stays keeps its charger."""
        plan = Plan.of_successors(successor)
        before = plan.neighbours()[0]
        firsts = np.flatnonzero(before == len(before))
        plan.pool[plan.block[firsts]] = self.pool[self.block[firsts]]
        stays = before == self.neighbours()[0]
        return replace(
            plan, via_before=self.via_before * stays, via_home=self.via_home * (successor == self.neighbours()[1])
        )


@dataclass(frozen=True, eq=False)
class Sessions:
    """The links that charge at stations, and when each holds its plug."""

    links: Links
    begins: Floats
    ends: Floats

    @classmethod
    def of(cls, case: Case, links: Links) -> Sessions:
        links = links.take(links.via >= FIRST_STATION)
        return cls(links, *held_between(links.via, ways_of(case, links)))

    @property
    def station(self) -> Ints:
        return self.links.via - FIRST_STATION

    def held_at(self, moments: Floats) -> Ints:
        begun, ended = (np.searchsorted(np.sort(one), moments, "right") for one in (self.begins, self.ends))
        return np.asarray(begun - ended)

    def peaks(self, stations: int) -> Ints:
        return largest(self.station, self.held_at(self.begins).astype(float), stations, 0.0).astype(np.int64)

    def in_excess(self, plugs: Ints) -> Bools:
        """The sessions that are under way at some moment with too few plugs."""
        return _any_within(self.begins[self.held_at(self.begins) > plugs[self.station]], self.begins, self.ends)

    def have_room(self, plugs: Ints, via: Ints, begins: Floats, ends: Floats) -> Bools:
        """Whether each of some further sessions would find a free plug."""
        crowded = self.begins[self.held_at(self.begins) >= plugs[self.station]]
        is_free = (self.held_at(begins) < plugs[via - FIRST_STATION]) & ~_any_within(crowded, begins, ends)
        return np.asarray(is_free | (ends <= begins))


def held_between(via: Array, ways: Ways) -> tuple[Floats, Floats]:
    begins = via * _APART + ways.plugs_in
    return begins, begins + np.maximum(ways.stay - _HANDOVER, _HANDOVER)


def _any_within(moments: Floats, begins: Floats, ends: Floats) -> Bools:
    moments = np.sort(moments)
    return np.asarray(np.searchsorted(moments, ends) > np.searchsorted(moments, begins))
