"""The agency's own blocks: which of them a bus with a battery can drive as they stand."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Bools, Floats, Ints, largest, smallest, total
from evdsl.ir.keys import Keys
from evdsl.library.buses.case import ROUNDING, Case, whole_case
from evdsl.library.buses.links import Links, ways_of
from evdsl.library.buses.places import text_column
from evdsl.library.buses.plans import Plan


@dataclass(frozen=True, eq=False)
class Agency:
    """The agency's blocks, each driven alone by each pool, charging wherever that gains most.

    Attributes:
        case: Has only the agency's links, and no layover.
        names: Each block's id, or that of its one trip.
        distance: For each pool and block, with the empty runs and without detours to chargers.
        lacks: The kWh that the bus would have to be lent by day, or can't regain by the next morning.
    """

    case: Case
    plan: Plan
    names: Ints
    distance: Floats
    energy: Floats
    lacks: Floats

    @property
    def drivable(self) -> Bools:
        """Whether some bus of the fleet can drive each block."""
        return np.asarray((self.lacks[self.case.numbers[self.case.pools.kind] > 0] <= ROUNDING).any(axis=0))


def has_blocks(task: View) -> bool:
    return bool(text_column(task, "timetable.trip.block")[1].any())


def agency_of(task: View) -> Agency:
    return task.cached("agency", "layover", lambda: _agency(task))


def _agency(task: View) -> Agency:
    case = whole_case(task)
    rows = task.keys("timetable.trip").find(Keys.of(case.names))
    ids, is_named = text_column(task, "timetable.trip.block")
    ids, is_named = ids[rows], is_named[rows]
    # A trip without a block is one by itself.
    first = Keys.of(ids, np.where(is_named, -1, np.arange(case.size))).first_occurrence()
    firsts, block = np.unique(first, return_inverse=True)
    names, lone = ids[firsts], ~is_named[firsts]
    names[lone] = members.encode([f"trip {name}" for name in members.decode(case.names[firsts[lone]]).tolist()])
    plan = Plan(block, np.zeros(len(firsts), np.int64), *np.zeros((2, case.size), np.int64))
    case = replace(case, layover=0.0, successor=np.append(plan.neighbours()[1], case.size))

    links, pool = plan.links(case), np.arange(case.pools.size)[:, None]
    direct, owner = ways_of(case, links._replace(pool=pool)), np.append(block, block[links.before[case.size :]])

    def by_block(on_links: Floats, on_trips: Floats) -> Floats:
        return total(owner, on_links, plan.buses) + total(block, on_trips[:-1], plan.buses)

    distance = np.array([by_block(own, case.length) for own in direct.distance_there])
    energy = np.array(list(map(by_block, direct.energy_there, case.trip_energy)))
    lacks = np.array([_lacks(case, plan, links, one) for one in range(case.pools.size)]) * case.pools.electric[:, None]
    return Agency(case, plan, names, distance, energy, lacks)


def _lacks(case: Case, plan: Plan, links: Links, pool: int) -> Floats:
    """Drive all blocks side by side. Each way to pull out is followed by itself, as it also shortens the night."""
    pools, own, vias = case.pools, np.array(pool), np.arange(case.vias)[:, None]
    lowest, ways = pools.lowest[pool], ways_of(case, Links(links.before, links.after, vias, own))

    def after(rows: Ints, charge: Floats, lent: Floats) -> tuple[Floats, Floats]:
        """For each way to drive the links and their trips, on a new second axis."""
        there = charge[:, None] - ways.energy_there[:, rows]
        end = case.charged(own, np.maximum(there, lowest), (ways.power * ways.stay)[:, rows].clip(0))
        end = end - ways.energy_on[:, rows] - case.trip_energy[pool, links.after[rows]]
        lent = lent[:, None] + np.maximum(lowest - there, 0) + np.maximum(lowest - end, 0)
        return np.maximum(end, lowest), np.where(ways.possible[:, rows], lent, np.inf)

    assert case.successor is not None
    trips = np.arange(case.size, dtype=float)
    trip = smallest(plan.block, trips, plan.buses).astype(np.int64)
    charge, lent = (one[0] for one in after(trip, np.full((1, plan.buses), pools.starting[pool]), np.zeros((1, 1))))
    leaves = ways.leaves[:, trip]
    while len(going := np.flatnonzero((trip := case.successor[trip]) < case.size)):
        charges, lents = after(trip[going], charge[:, going], lent[:, going])
        # Being lent anything fails the block, so that counts first.
        best = np.lexsort((-charges, lents), axis=1)[:, :1]
        charge[:, going], lent[:, going] = (np.take_along_axis(one, best, 1)[:, 0] for one in (charges, lents))
    lasts = largest(plan.block, trips, plan.buses).astype(np.int64)
    home = case.size + np.searchsorted(links.before[case.size :], lasts)
    charges, lents = after(home, charge, lent)
    return np.asarray(
        (lents + case.lacks_overnight(own, charges, leaves[:, None], ways.arrives[:, home])).min(axis=(0, 1))
    )


def kept_case(task: View) -> Case:
    """The trips of the agency's blocks that some bus of the fleet can drive."""
    span = task.instance.span.user_span
    if not has_blocks(task):
        raise SpecError("the timetable has no `block_id`s for that day", span, "leave out `agency_blocks`")
    agency = agency_of(task)
    case, (before, _) = agency.case, agency.plan.neighbours()
    for trip in np.flatnonzero((before < case.size) & (case.end[before] > case.start[:-1] + ROUNDING))[:1]:
        first, second = (members.show(members.member(int(case.names[one]))) for one in (before[trip], trip))
        block = members.show(members.member(int(agency.names[agency.plan.block[trip]])))
        raise SpecError(f"no bus can drive the block {block}, as its trips {first} and {second} overlap", span)
    return case.only(agency.drivable[agency.plan.block])
