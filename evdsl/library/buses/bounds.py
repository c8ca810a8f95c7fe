"""Bounds that hold for every plan: on the buses from their energy, and on the cost from an assignment."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from evdsl.ir.arrays import Floats, Ints
from evdsl.library.buses.case import BY_DEPOT, Case
from evdsl.library.buses.prices import Prices

_SLACK = 1e-7


def fewest_by_energy(case: Case) -> int:
    """Without charging by day, each bus has one battery for its trips, a pull-out and a pull-in."""
    pools, places = case.pools, case.places
    charge = pools.starting - pools.lowest
    if case.has_chargers or not pools.electric.all() or not charge.all():
        return 0
    pool, base = np.arange(pools.size)[:, None], pools.site[:, BY_DEPOT, None]
    shares = [
        (pools.energy(pool, places.time[ends], places.distance[ends]) / charge[:, None]).min(axis=0)
        for ends in ((base, case.origin[:-1]), (case.destination[:-1], base))
    ]
    # With k buses, k different trips are first ones, and k are last ones.
    needed = (case.trip_energy / charge[:, None]).min(axis=0).sum() + np.cumsum(np.sort(shares).sum(axis=0))
    return int(np.append(needed <= np.arange(1, case.size + 1) + _SLACK, True).argmax()) + 1


def cheapest_without_batteries(case: Case, prices: Prices) -> tuple[float, Ints]:
    """The least cost of buses and empty runs at the lowest prices of any pool, and each trip's successor at that.

    Each trip is assigned another: its successor, or the first trip of some block, at the price of a pull-in, a bus and
    a pull-out. A bus may so end at another depot than its own.
    """
    places, trips = case.places, np.arange(case.size)
    drive: Floats = prices.per_km.min() * places.distance + prices.per_hour.min() * places.time
    # On a network, the way by a charger may be the shorter.
    for site in np.unique(case.pools.site[case.pools.power > 0]).tolist():
        drive = np.minimum(drive, drive[:, site, None] + drive[site])
    origin, destination = case.origin[:-1], case.destination[:-1]
    out, home = drive[places.depots].min(axis=0)[origin], drive[:, places.depots].min(axis=1)[destination]
    # What a link saves against ending one block and starting another.
    savings = home[:, None] + (max(prices.bus.min(), 0.0) + out) - drive[np.ix_(destination, origin)]
    savings *= case.follows(trips[:, None], trips) & (savings > 0)
    # The solver is quickest if the trips with the fewest choices come first.
    after = linear_sum_assignment(savings[::-1], maximize=True)[1][::-1]
    saved = savings[trips, after]
    least = out.sum() + home.sum() + case.size * max(prices.bus.min(), 0.0) - saved.sum()
    return float(least), np.where(saved > 0, after, case.size)
