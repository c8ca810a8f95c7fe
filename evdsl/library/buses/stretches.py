"""Stretches: any run of trips and links, summed up in seven numbers, so that joining two takes constant time.

Charge is a share of the usable battery. A bus that enters with x leaves with min(TOP, max(x, NEED) + GAIN). It is lent
what it would lack on the way, which is SHORT + max(NEED - x, 0). This is the time warp of routing with time windows
(Vidal, Crainic, Gendreau and Prins, 2013), with charge in place of time. The first axis of an array has the numbers.
"""

from __future__ import annotations

import numpy as np

from evdsl.ir.arrays import Array, Floats, Ints
from evdsl.library.buses.case import DIRECT, Case
from evdsl.library.buses.links import Links, Ways
from evdsl.library.buses.prices import Prices

COST, NEED, GAIN, TOP, SHORT, LEAVES, ARRIVES = range(7)
# Hours beyond any pull-out or pull-in.
_NEVER = 1e6
NOTHING = np.array([0.0, 0.0, 0.0, 1.0, 0.0, _NEVER, -_NEVER])


def nothing(*shape: int) -> Floats:
    return np.broadcast_to(NOTHING.reshape(-1, *[1] * len(shape)), (len(NOTHING), *shape)).copy()


def joined(first: Floats, second: Floats) -> Floats:
    beyond = np.maximum(second[NEED] - first[TOP], 0)
    gain, both = second[GAIN] + beyond, first + second
    np.maximum(first[NEED], second[NEED] - beyond - first[GAIN], out=both[NEED])
    both[GAIN] += beyond
    np.minimum(second[TOP], first[TOP] + gain, out=both[TOP])
    both[SHORT] += beyond
    np.minimum(first[LEAVES], second[LEAVES], out=both[LEAVES])
    np.maximum(first[ARRIVES], second[ARRIVES], out=both[ARRIVES])
    return both


def folded(stretches: Floats, run: Ints) -> Floats:
    """Join the stretches of each run along the last axis. The runs' numbers are sorted."""
    rank = np.arange(len(run)) - np.searchsorted(run, run)
    while len(odd := np.flatnonzero(rank & 1)):
        stretches[..., odd - 1] = joined(stretches[..., odd - 1], stretches[..., odd])
        even = np.flatnonzero(~rank & 1)
        stretches, rank = stretches[..., even], rank[even] >> 1
    return stretches


def of_trips(case: Case, prices: Prices) -> Floats:
    """For each pool and trip. One that is barred counts as a whole battery that is lacking."""
    stretches = nothing(*prices.trip.shape)
    share = case.trip_energy / case.pools.usable[:, None]
    stretches[COST], stretches[NEED], stretches[GAIN], stretches[SHORT] = prices.trip, share, -share, prices.barred
    return stretches


def of_links(case: Case, prices: Prices, per_session: float, links: Links, ways: Ways) -> Floats:
    """A pull-out has the price of its bus. A link from the depot to the depot is nothing."""
    usable, out, home = case.pools.usable[links.pool], links.before == case.size, links.after == case.size
    there, on = ways.energy_there / usable, ways.energy_on / usable
    gain, top = _sure_gain(case, links, ways.power * ways.stay / usable)
    stretches = np.empty((len(NOTHING), *there.shape))
    stretches[COST] = prices.of_ways(links.pool, ways) + per_session * (links.via != DIRECT)
    stretches[COST] += prices.bus[links.pool] * (out & ~home)
    stretches[SHORT] = beyond = np.maximum(on - top, 0)
    stretches[NEED] = there + np.maximum(on - beyond - gain, 0)
    stretches[GAIN] = gain - there - on + beyond
    stretches[TOP] = top - on + beyond
    stretches[LEAVES] = np.where(out & ~home, ways.leaves, _NEVER)
    stretches[ARRIVES] = np.where(home & ~out, ways.arrives, -_NEVER)
    return stretches


def _sure_gain(case: Case, links: Links, effort: Floats) -> tuple[Floats, Floats | float]:
    """A gain that the curve gives from any charge, up to a top: the slowest rate below whichever knot gives most."""
    charges, efforts = case.curve
    if not case.has_curve:
        return effort, 1.0
    pools, pool = case.pools, links.pool
    gain, top = np.zeros(effort.shape), np.ones(effort.shape)
    for knot, rate in zip(charges[1:], np.minimum.accumulate(np.diff(charges) / np.diff(efforts))):
        own_top = (knot * pools.full[pool] - pools.lowest[pool]) / pools.usable[pool]
        is_more = np.minimum(rate * effort, own_top) > np.minimum(gain, top)
        gain, top = np.where(is_more, rate * effort, gain), np.where(is_more, own_top, top)
    return gain, top


def lacking(case: Case, pool: Array, blocks: Floats) -> Floats:
    """How many batteries whole blocks lack, by day and for the next morning."""
    pools = case.pools
    usable, lowest = pools.usable[pool], pools.lowest[pool]
    first = (pools.starting[pool] - lowest) / usable
    last = np.minimum(blocks[TOP], np.maximum(first, blocks[NEED]) + blocks[GAIN])
    at_night = case.lacks_overnight(pool, lowest + last * usable, blocks[LEAVES], blocks[ARRIVES])
    return np.asarray(blocks[SHORT] + np.maximum(blocks[NEED] - first, 0) + at_night * pools.electric[pool] / usable)
