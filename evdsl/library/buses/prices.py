"""What the spec's objective charges for a plan of blocks, and what its constraints allow, as far as bounds tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ground.view import View
from evdsl.ir.arrays import Array, Bools, Floats, Ints
from evdsl.library.buses.case import Case
from evdsl.library.buses.links import Ways
from evdsl.solving.guides import Terms

# The variables whose costs these prices stand for.
PRICED = (
    *(f"links.{name}" for name in ("buses", "empty_distance", "empty_time", "trip_distance", "trip_time")),
    *("used_of", "serves", "plugs", "open"),
)
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices for each pool, of a bus, of empty running and of each trip; and for each station.

    Attributes:
        barred: The trips that a pool may not drive.
        most: The most buses of each pool, and `most_of_kind` of each kind.
        opening: The price of a station that is used. `fixed` is what stations cost in any plan.
    """

    bus: Floats
    per_km: Floats
    per_hour: Floats
    trip: Floats
    barred: Bools
    most: Ints
    most_of_kind: Ints
    opening: Floats
    per_plug: Floats
    most_plugs: Ints
    most_stations: float
    fixed: float

    @classmethod
    def of(cls, blocks: View, case: Case, terms: Terms) -> Prices:
        kind, stations = case.pools.kind, len(case.stations)

        def read(part: str, name: str, otherwise: Array) -> Floats:
            is_there = blocks.has(name) and blocks.symbol(name) in terms.costs
            return np.asarray(getattr(terms, part)[blocks.symbol(name)] if is_there else otherwise, float)

        def cost(name: str, size: int = 0) -> Floats:
            return read("costs", name, np.zeros(size))

        def most(name: str, otherwise: Array) -> Ints:
            return np.floor(np.minimum(read("upper", name, otherwise), otherwise) + _SLACK).astype(np.int64).clip(0)

        def by_trip(part: str, otherwise: float) -> Floats:
            """The entries of `serves`, for each kind and trip."""
            values = read(part, "serves", np.full(case.size * len(case.kinds), otherwise))
            return np.column_stack([values.reshape(case.size, len(case.kinds)).T, np.full(len(case.kinds), otherwise)])

        trip = by_trip("costs", 0.0)[kind] + cost("links.trip_distance")[:, None] * case.length
        trip += cost("links.trip_time")[:, None] * (case.end - case.start)
        is_owed = by_trip("lower", 0.0) > _SLACK
        barred = (by_trip("upper", 1.0) < 1 - _SLACK) | (is_owed.any(axis=0) & ~is_owed)
        opening, per_plug = cost("open", stations), cost("plugs", stations)
        is_open = (read("lower", "open", np.zeros(stations)) > _SLACK) | (opening < 0)
        return cls(
            cost("links.buses") + cost("used_of")[kind],
            cost("links.empty_distance"),
            cost("links.empty_time"),
            trip,
            barred[kind],
            most("links.buses", case.numbers[kind]),
            most("used_of", case.numbers),
            np.where(is_open, 0.0, opening),
            per_plug.clip(0),
            most("plugs", case.plugs) * most("open", np.ones(stations)),
            blocks.scalar("most_stations"),
            float(opening[is_open].sum() + per_plug.clip(max=0) @ case.plugs),
        )

    @property
    def charges_empty_runs(self) -> bool:
        return bool(self.per_km.any() or self.per_hour.any())

    def of_ways(self, pool: Array, ways: Ways) -> Floats:
        distance, time = ways.distance_there + ways.distance_on, ways.time_there + ways.time_on
        return np.asarray(self.per_km[pool] * distance + self.per_hour[pool] * time)

    def of_stations(self, plugs: Ints) -> float:
        return float(self.opening @ (plugs > 0) + self.per_plug @ plugs) + self.fixed

    def cheapest_fleet(self, case: Case, costs: Floats, fewest: int) -> Ints | None:
        """The buses of each pool in the cheapest fleet of at least `fewest`, or None if there are not so many."""
        counts, left = np.zeros(len(costs), np.int64), self.most_of_kind.copy()
        for pool in np.argsort(costs, kind="stable").tolist():
            wanted = (case.size if costs[pool] < 0 else fewest) - counts.sum()
            counts[pool] = max(min(self.most[pool], left[case.pools.kind[pool]], wanted), 0)
            left[case.pools.kind[pool]] -= counts[pool]
        return counts if counts.sum() >= fewest else None

    def least_for_fleet(self, case: Case, costs: Floats, fewest: int) -> float:
        counts = self.cheapest_fleet(case, costs, fewest)
        return np.inf if counts is None else float(costs @ counts)
