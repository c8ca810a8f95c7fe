"""Algorithm B as the simulation calls it. The spec numbers zones, stations and steps from 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evdsl.ir.arrays import Bools, Floats
from evdsl.library.taxi.simulation.case import KINDS, DayCase
from evdsl.library.taxi.simulation.day_plan import DayPlan
from evdsl.library.taxi.simulation.forecast import Forecast
from evdsl.library.taxi.simulation.snapshot import NO_STATION, Snapshot, SpecTable, table
from evdsl.library.taxi.simulation.tiers import Entries, Tier


@dataclass(frozen=True, eq=False)
class Flows:
    """What algorithm B asks of algorithm C. `chargeable` and `available` are by taxi, and `leaving_charge` by kind."""

    relocations: Entries
    to_station: Entries
    from_station: Entries
    charging: Entries
    chargeable: Bools
    available: Bools
    leaving_charge: Floats


class ZoneFlows:
    """Builds algorithm B's tables from the fleet's state, and reads the flows from its plan."""

    def __init__(self, case: DayCase) -> None:
        self.case = case
        trips = case.trips
        use = case.city.use
        zones = len(case.centres)
        self.leaving = np.bincount(case.zone[trips.spots], trips.by_spot(trips.origin), zones)
        self.arriving = np.bincount(case.zone[trips.spots], trips.by_spot(trips.destination), zones)
        # A taxi sets off from wherever it stopped in its zone, and drives to a centre or a station.
        stops = np.union1d(trips.spots, case.stations.place)
        members = np.array([case.zone[stops] == zone for zone in range(zones)], float)
        members /= np.maximum(members.sum(axis=1, keepdims=True), 1)
        self.zones = [zone for zone in range(zones) if members[zone].any()]
        moves, there = (members @ use[np.ix_(stops, ends)] for ends in (case.centres, case.stations.place))
        self.fixed = {
            "move": table(
                "origin destination cost",
                ((i + 1, j + 1, 100 * moves[i, j]) for i in self.zones for j in self.zones if i != j),
            ),
            "access": table(
                "zone station there back",
                (
                    (i + 1, n + 1, 100 * there[i, n], 100 * use[place, exit_place(case, n, i)])
                    for i in self.zones
                    for n, place in enumerate(case.stations.place)
                ),
            ),
        }

    def solve(self, tier: Tier, fleet: Snapshot, forecast: Forecast, plan: DayPlan, sent: Floats) -> Flows:
        """`sent` counts by kind the taxis sent to charge since the plan was made."""
        case, settings = self.case, self.case.settings
        # A taxi that is sent now arrives later, so the window starts as far ahead as orders reach.
        first = int(case.step_at(fleet.now + settings.look_ahead))
        steps = range(first, min(first + int(settings.horizon), case.steps))
        available = (fleet.station == NO_STATION) & (fleet.charge - case.fleet.reserve >= forecast.drain)
        wanted = plan.starting[:, plan.first_step : first + 1].sum(axis=1) > 0
        highest = np.where(wanted, plan.starting_charge[:, first] + settings.sending_margin, 0).max()
        chargeable = fleet.orderable & (fleet.charge < min(highest, 1))
        leaving_charge = plan.leaving_charge[:, min(first + 1, case.steps - 1)]
        due = np.cumsum(plan.starting, axis=1) - sent[:, None]
        values = {
            **self.fixed,
            **self._zones(fleet, forecast.working, steps, chargeable, available),
            **self._stations(fleet, len(steps), leaving_charge, plan.starting_charge[:, first]),
            "plan": table(
                "kind step charging sent",
                (
                    (kind, t, plan.charging[k, step], max(due[k, step], 0))
                    for k, kind in enumerate(KINDS)
                    for t, step in enumerate(steps, 1)
                ),
            ),
        }
        reports = ("relocations", 2), ("to_station", 2), ("from_station", 2), ("charging", 1)
        relocations, to_station, from_station, charging = tier.solve(values, fleet.now, *reports)
        return Flows(relocations, to_station, from_station, charging, chargeable, available, leaving_charge)

    def _zones(
        self, fleet: Snapshot, working: Floats, steps: range, chargeable: Bools, available: Bools
    ) -> dict[str, SpecTable]:
        zone = self.case.zone[fleet.place]
        turn = np.floor(fleet.wait / self.case.settings.step) + 1

        def count(i: int, taxis: Bools) -> int:
            return int(np.count_nonzero(taxis & (zone == i)))

        free = fleet.station == NO_STATION
        rows = (
            (i + 1, t, count(i, free & (turn == t)), working[step] * self.leaving[i], working[step] * self.arriving[i])
            for i in self.zones
            for t, step in enumerate(steps, 1)
        )
        states = ((i + 1, count(i, chargeable), count(i, available & (turn == 1))) for i in self.zones)
        return {
            "zone": table("name chargeable available", states),
            "forecast": table("zone step joining pickups dropoffs", rows),
        }

    def _stations(self, fleet: Snapshot, steps: int, leaving: Floats, starting: Floats) -> dict[str, SpecTable]:
        case, settings = self.case, self.case.settings
        stations = []
        releases = []
        step, fill_time = case.settings.step, case.fleet.fill_time
        for n, (kind, rate) in enumerate(zip(case.stations.kind, case.stations.rate)):
            least = max(leaving[kind] - settings.leaving_margin, settings.least_leaving)
            most = min(leaving[kind] + settings.leaving_margin, 1)
            here = fleet.station == n
            shortest = max(np.ceil((fill_time(least) - fill_time(starting[kind])) / (rate * step)), 1)
            stations.append((n + 1, KINDS[kind], case.stations.plugs[n], np.count_nonzero(here), shortest))
            for t in range(1, steps + 1):
                # Only a taxi that is on a plug now can be told to leave in the first step.
                known = here & (fleet.plugged | (t > 1))
                charge = case.fleet.charged(fleet.charge[known], rate * np.maximum(t * step - fleet.wait[known], 0))
                releases.append((n + 1, t, np.sum(charge >= least), np.sum(charge >= max(least, most))))
        return {
            "station": table("name kind plugs taxis shortest_stay", stations),
            "release": table("station step may must", releases),
        }


def exit_place(case: DayCase, station: int, zone: int) -> int:
    """Where a taxi goes that leaves a station for a zone: its centre, or nowhere new if the station is in that zone."""
    place = case.stations.place[station]
    return int(place if case.zone[place] == zone else case.centres[zone])
