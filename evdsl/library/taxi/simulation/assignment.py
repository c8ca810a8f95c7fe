"""Algorithm C as the simulation calls it. The spec numbers taxis, zones and stations from 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.library.taxi.simulation.case import KINDS, DayCase
from evdsl.library.taxi.simulation.choice import Metric
from evdsl.library.taxi.simulation.snapshot import Snapshot, SpecTable, table
from evdsl.library.taxi.simulation.tiers import Entries, Tier, clock
from evdsl.library.taxi.simulation.zone_flows import Flows, exit_place

Orders = list[tuple[int, int]]


def assign(tier: Tier, case: DayCase, fleet: Snapshot, flows: Flows, metric: Metric, drain: float) -> list[Orders]:
    """Solve algorithm C, and give three lists of orders, numbered from 0.

    They are the taxis that relocate, each with its zone; those that go to charge, each with its station; and those that
    unplug now, each with the zone that it drives to.
    """
    values = {
        **_free_taxis(case, fleet, flows, metric, drain),
        **_stations(case, fleet, flows),
        "plan": table(
            "kind charging leaving_charge",
            ((kind, flows.charging.get((kind,), 0), 100 * flows.leaving_charge[k]) for k, kind in enumerate(KINDS)),
        ),
        "relocations": _flow_table("origin destination taxis", flows.relocations),
        "to_station": _flow_table("zone station taxis", flows.to_station),
        "from_station": _flow_table("zone station taxis", flows.from_station),
    }
    reports = {"relocated": "move", "sent": "visit", "unplugged_now": "exit"}
    answers = tier.solve(values, fleet.now, *((name, 2) for name in reports))
    orders = []
    ordered = set()
    for (name, source), answer in zip(reports.items(), answers):
        # An edited spec may not order a drive that strands a taxi, or two at once.
        offered = set(zip(*list(values[source].values())[:2]))
        chosen: list[Any] = [pair for pair, value in answer.items() if value > 0.5]
        for taxi, place in chosen:
            if (taxi, place) not in offered or taxi in ordered:
                fault = "a second order" if taxi in ordered else f"the drive to {place}, which is not in `{source}`"
                raise SpecError(f"at {clock(fleet.now)}, the report `{name}` gives taxi {taxi} {fault}", tier.span)
            ordered.add(taxi)
        orders.append([(taxi - 1, place - 1) for taxi, place in chosen])
    return orders


def _flow_table(headings: str, flows: Entries) -> SpecTable:
    return table(headings, ((*pair, taxis) for pair, taxis in flows.items()))


def _free_taxis(case: DayCase, fleet: Snapshot, flows: Flows, metric: Metric, drain: float) -> dict[str, SpecTable]:
    """The tables of the free taxis and their possible drives.

    A drive is offered only if algorithm B asks for it, and if it leaves the taxi enough charge to reach a station.
    """
    use = case.city.use
    last = int(case.settings.periods_per_step)
    period = case.settings.step / last
    moves: list[tuple[Any, ...]] = []
    visits: list[tuple[Any, ...]] = []
    taxis = []
    favour = metric.of(fleet.charge)
    for v in np.flatnonzero(fleet.orderable).tolist():
        place = fleet.place[v]
        spare = fleet.charge[v] - case.fleet.reserve
        zone = int(case.zone[place]) + 1
        before = len(moves) + len(visits)
        for j, centre in enumerate(case.centres, 1):
            if (zone, j) in flows.relocations and spare >= use[place, centre] + max(drain, case.to_station[centre]):
                moves.append((v + 1, j, 100 * use[place, centre]))
        for n, site in enumerate(case.stations.place, 1):
            if (zone, n) in flows.to_station and flows.chargeable[v] and spare >= use[place, site] - 1e-12:
                arrival = min((fleet.wait[v] + case.city.time[place, site]) // period + 1, last)
                visits.append((v + 1, n, 100 * use[place, site], arrival))
        if len(moves) + len(visits) > before:
            taxis.append((v + 1, zone, 100 * fleet.charge[v], favour[v]))
    return {
        "taxi": table("name zone charge metric", taxis),
        "move": table("taxi zone cost", moves),
        "visit": table("taxi station cost arrival", visits),
    }


def _stations(case: DayCase, fleet: Snapshot, flows: Flows) -> dict[str, SpecTable]:
    """The tables of the stations, the taxis on their plugs, and the taxis on their way to them."""
    stations = case.stations
    last = int(case.settings.periods_per_step)
    period = case.settings.step / last
    plugged, levels, exits = [], [], []
    for v in np.flatnonzero(fleet.plugged).tolist():
        n = int(fleet.station[v])
        spare = fleet.charge[v] - case.fleet.reserve
        plugged.append((v + 1, n + 1))
        charges = case.fleet.charged(fleet.charge[v], stations.rate[n] * period * np.arange(last))
        levels += [(v + 1, t, 100 * charge) for t, charge in enumerate(charges.tolist(), 1)]
        for j in range(len(case.centres)):
            place = exit_place(case, n, j)
            cost = case.city.use[stations.place[n], place]
            stays = case.zone[stations.place[n]] == j
            if stays or ((j + 1, n + 1) in flows.from_station and spare >= cost + case.to_station[place]):
                exits.append((v + 1, j + 1, 100 * cost))
    arrival = np.where(fleet.plugged, np.inf, np.minimum(fleet.wait // period + 1, last))
    numbers = range(len(stations.place))
    periods = range(1, last + 1)
    return {
        "plugged": table("name station", plugged),
        "level": table("taxi period charge", levels),
        "exit": table("taxi zone cost", exits),
        "station": table("name kind plugs", ((n + 1, KINDS[stations.kind[n]], stations.plugs[n]) for n in numbers)),
        "inbound": table(
            "station period expected",
            ((n + 1, t, np.sum((fleet.station == n) & (arrival <= t))) for n in numbers for t in periods),
        ),
    }
