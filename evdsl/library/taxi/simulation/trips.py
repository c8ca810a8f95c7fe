"""Where requests start and end: the demand's pairs, perhaps scattered within zones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ground.view import View
from evdsl.ir.arrays import Floats, Ints, offsets
from evdsl.library.taxi.simulation.city import TravelTables


@dataclass(frozen=True, eq=False)
class Trips:
    """The pairs of the demand's places that requests are drawn from, with the probability of each.

    `spots` are the places where riders get in and out. Each lies in the zone of the demand's place `home[spot]`, and
    they are sorted by that.
    """

    origin: Ints
    destination: Ints
    share: Floats
    spots: Ints
    home: Ints

    def spot_near(self, places: Ints, generator: np.random.Generator) -> Ints:
        """A random spot in the zone of each place."""
        starts = offsets(self.home, int(self.home.max()) + 1)
        return self.spots[generator.integers(starts[places], starts[places + 1])]

    def by_spot(self, ends: Ints) -> Floats:
        """The share of the trips that have this end, `origin` or `destination`, at each spot."""
        sizes = np.bincount(self.home)
        return np.asarray((np.bincount(ends, self.share, len(sizes)) / np.maximum(sizes, 1))[self.home])


def read_trips(view: View, city: TravelTables, stations: Ints) -> tuple[Trips, tuple[Diagnostic, ...]]:
    demand, span = view.part("demand"), view.instance.span
    origin, destination = (city.places(ends, demand) for ends in demand.keys("trips").columns)
    weight = demand.values("trips")
    kept = (origin != destination) & (weight > 0)
    lost = weight[~kept].sum() / weight.sum()
    message = f"{100 * lost:.3g} % of the trips start and end at one node, so no request is drawn from them"
    warnings = (Diagnostic(message, demand.instance.span),) if lost else ()
    places = np.union1d(origin[kept], destination[kept])
    _require_paths(city, np.union1d(places, stations), span)
    trips = Trips(origin[kept], destination[kept], weight[kept] / weight[kept].sum(), places, places)
    if view.scalar("scatter"):
        trips = _scattered(trips, city, stations)
        _require_paths(city, np.union1d(trips.spots, stations), span)
    return trips, warnings


def _scattered(trips: Trips, city: TravelTables, stations: Ints) -> Trips:
    """Each node joins the demand's place with the quickest round trip, unless it is cut off from one or a station."""
    places = trips.spots
    both_ways = (city.time + city.time.T)[: city.nowhere]
    spots = np.flatnonzero(np.isfinite(both_ways[:, np.union1d(places, stations)]).all(axis=1))
    home = np.where(np.isin(spots, places), spots, places[both_ways[np.ix_(spots, places)].argmin(axis=1)])
    order = np.argsort(home, kind="stable")
    return replace(trips, spots=spots[order], home=home[order])


def _require_paths(city: TravelTables, places: Ints, span: Span) -> None:
    cut_off = np.argwhere(~np.isfinite(city.use[np.ix_(places, places)]))
    if len(cut_off):
        origin, destination = (city.names.show(int(place)) for place in places[cut_off[0]])
        message = f"no path leads from {origin} to {destination}, but taxis must drive between all stops and stations"
        raise SpecError(message, span, "if roads are listed one way only, add `two_way = true` to the network")
