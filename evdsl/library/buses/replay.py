"""A solved `blocks` component as tables: each bus's day, and which of the agency's blocks can go electric."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from evdsl.diagnostics import Diagnostic, counted
from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.arrays import Array
from evdsl.ir.keys import Keys, Labels
from evdsl.ir.model import Table
from evdsl.ir.result import Baseline, Series
from evdsl.library.buses.agency import Agency, agency_of, has_blocks
from evdsl.library.buses.case import BY_DEPOT, DIRECT, FIRST_STATION, ROUNDING
from evdsl.library.buses.duties import Duties
from evdsl.library.buses.links import ends_of
from evdsl.library.buses.places import UNREACHABLE
from evdsl.verify.replays import Findings

# An energy in kWh below this is the solver's noise.
_NOISE = 1e-4


def duties_of(blocks: View) -> Duties:
    battery = blocks.part("battery") if blocks.has("battery") else None
    return blocks.cached("duties", "links.use", lambda: Duties(blocks.part("links"), battery))


def replay(blocks: View) -> Findings:
    """The tables `blocks` and `agency_blocks`, and the reports `vehicles_used` and `fleet_bound`."""
    findings = Findings(tables={"blocks": _events(duties_of(blocks))})
    titles = {"vehicles_used": "buses used", "fleet_bound": "lower bound on buses"}
    findings.reports = {name: replace(_single(blocks.scalar(name)), title=title) for name, title in titles.items()}
    if blocks.has("battery") and has_blocks(blocks.part("task")):
        _screen(blocks, findings)
    for instance in blocks.evaluator.model.instances:
        visits = instance.members.get("visits")
        is_ours = isinstance(visits, Table) and blocks.instance.members.get("battery") in visits.source.arguments
        if instance.original == "depot" and is_ours:
            _compare(blocks, View(blocks.evaluator, instance), findings)
    return findings


def _single(value: float) -> Series:
    return Series(Labels((), Keys.of()), np.array([float(round(value))]))


def _events(duties: Duties) -> dict[str, Series]:
    """Each link gives up to four rows: the drive there, the charge, the drive on, and the trip that it leads to."""
    case, links, ways = duties.case, duties.links, duties.ways
    out, home, charges = links.before == case.size, links.after == case.size, links.via != DIRECT
    source, target = ends_of(case, links)
    site = np.where(charges, case.pools.site[links.pool, links.via], target)
    start, end = case.start[links.after], case.end[links.after]
    # An agency's own link may leave less time than the empty run takes at our speed.
    plugs_in = np.where(home, ways.plugs_in, np.minimum(ways.plugs_in, start))
    unplugs = plugs_in + np.where(links.via == BY_DEPOT, ways.stay, duties.charging_time)
    drives_on = plugs_in + ways.stay
    gained, none = duties.gets_there_with + duties.gain, np.zeros(len(out))
    first = np.where(out, "pull_out", np.where(home & ~charges, "pull_in", "empty"))
    # A bus that waits where a charger stands may turn out to need nothing from it.
    plugged = charges & ((duties.gain > _NOISE) | (source != site) | (site != target))
    is_shown = np.column_stack(
        [(first != "empty") | (source != site), plugged, charges & (home | (site != target)), ~home]
    )

    def rows(*parts: Array | str) -> Array:
        return np.asarray(np.column_stack([np.broadcast_to(part, len(out)) for part in parts])[is_shown])

    def named(codes: Array) -> Array:
        return members.decode(codes).astype(object)

    vehicle, pool = rows(*[duties.vehicle] * 4), rows(*[links.pool] * 4)
    labels = Labels(
        ("vehicle", "step"), Keys.of(vehicle, np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle) + 1)
    )
    blank, places = members.code(""), case.places.names.columns[0]
    starts, ends = rows(ways.leaves, plugs_in, drives_on, start), rows(plugs_in, unplugs, drives_on + ways.time_on, end)
    table = {
        "kind": Series(labels, named(case.kinds[case.pools.kind[pool]]), aside=len(case.kinds) == 1),
        "depot": Series(labels, named(case.depots[case.pools.depot[pool]]), aside=len(case.depots) == 1),
        "event": Series(labels, rows(first, "charge", np.where(home, "pull_in", "empty"), "trip").astype(object)),
        "trip": Series(labels, named(rows(*[np.array(blank)] * 3, np.append(case.names, blank)[links.after]))),
        "origin": Series(labels, named(places[rows(source, site, site, target)])),
        "destination": Series(labels, named(places[rows(site, site, target, case.destination[links.after])])),
        "start": Series(labels, starts * 60, "min", aside=True),
        "end": Series(labels, ends * 60, "min", aside=True),
        "starts": Series(labels, np.array(list(map(_on_clock, starts.tolist())), object)),
        "ends": Series(labels, np.array(list(map(_on_clock, ends.tolist())), object)),
        "distance": Series(labels, rows(ways.distance_there, none, ways.distance_on, case.length[links.after]), "km"),
    }
    after_trip = duties.ends_with - case.trip_energy[links.pool, links.after]
    charge, has_none = rows(duties.gets_there_with, gained, duties.ends_with, after_trip), not case.pools.electric.any()
    table["charge"] = Series(labels, charge, "kWh", aside=has_none)
    table["gained"] = Series(labels, rows(none, duties.gain, none, none), "kWh", aside=not case.has_chargers)
    if len(case.stations):
        station = np.append(np.full(FIRST_STATION, blank), case.stations)[links.via]
        table["station"] = Series(labels, named(rows(np.array(blank), station, np.array(blank), np.array(blank))))
    return table


def _on_clock(hours: float) -> str:
    """A pull-out may leave before the service day begins."""
    return "-" * (round(hours * 3600) < 0) + times.on_clock(abs(hours))


def _screen(blocks: View, findings: Findings) -> None:
    """Each of the agency's blocks with the electric bus and depot that suit it best."""
    agency = agency_of(blocks.part("task"))
    case, every = agency.case, np.arange(agency.plan.buses)
    pools = np.flatnonzero(case.pools.electric)
    pool = pools[np.lexsort((agency.energy[pools], agency.lacks[pools]), axis=0)[0]]
    lacks, labels = agency.lacks[pool, every], Labels(("block",), Keys.of(agency.names))
    is_kept = blocks.scalar("agency_blocks")
    findings.tables["agency_blocks"] = {
        "electric": Series(labels, lacks <= ROUNDING),
        "kind": Series(labels, members.decode(case.kinds[case.pools.kind[pool]]).astype(object)),
        "depot": Series(labels, members.decode(case.depots[case.pools.depot[pool]]).astype(object)),
        "trips": Series(labels, np.bincount(agency.plan.block).astype(float)),
        "distance": Series(labels, agency.distance[pool, every], "km"),
        "energy": Series(labels, agency.energy[pool, every], "kWh"),
        "lacks": Series(labels, lacks, "kWh"),
    }
    findings.reports["electric_blocks"] = replace(_single((lacks <= ROUNDING).sum()), aside=not is_kept)
    if is_kept:
        _warn_of_idle_buses(blocks, findings)
    else:
        findings.baselines.append(_baseline(findings, agency))
    if is_kept and (left_out := ~agency.drivable).any():
        message = (
            f"no bus of the fleet can drive {int(left_out.sum()):,} of the agency's {counted(len(every), 'block')}, "
            f"so the plan leaves out {counted(int(left_out[agency.plan.block].sum()), 'trip')}"
        )
        hint = (
            f"the table `{blocks.instance.name}.agency_blocks` says which; add a kind without a battery to drive them"
        )
        findings.warnings.append(Diagnostic(message, blocks.instance.span, hint))


def _baseline(findings: Findings, agency: Agency) -> Baseline:
    measures = {"blocks": (float(findings.reports["vehicles_used"].values[0]), float(agency.plan.buses), "")}
    if (distances := agency.distance.min(axis=0)).max(initial=0) < UNREACHABLE:
        measures["distance"] = (float(findings.tables["blocks"]["distance"].values.sum()), float(distances.sum()), "km")
    note = (
        "The agency's own blocks, each from its nearest depot and with no charging. "
        "The agency may give a bus several blocks."
    )
    return Baseline("agency", measures, note)


def _warn_of_idle_buses(blocks: View, findings: Findings) -> None:
    """Agencies often give one bus several blocks in a day, and a feed doesn't say so."""
    duties = duties_of(blocks)
    leaves = np.sort(duties.ways.leaves[duties.links.before == duties.case.size])
    arrives = np.sort(duties.ways.arrives[duties.links.after == duties.case.size])
    peak = int((np.arange(len(leaves)) + 1 - np.searchsorted(arrives, leaves, "right")).max(initial=0))
    if peak < len(leaves):
        message = f"each of the {len(leaves):,} blocks has a bus of its own, though at most {peak:,} are out at once"
        hint = "the agency may give a bus several blocks; without `agency_blocks`, the plan shares buses freely"
        findings.warnings.append(Diagnostic(message, blocks.instance.span, hint))


def _compare(blocks: View, depot: View, findings: Findings) -> None:
    """The blocks count on charging that a depot with other settings may not give."""
    name, span = depot.instance.name, depot.instance.span
    if (short := depot.scalar("shortfall")) > _NOISE:
        message = f"`{name}` gives the buses {short:.6g} kWh less than their blocks count on"
        hint = f"give `{blocks.instance.name}` the depot's `power`, and the fleet its `efficiency` and `curve`"
        findings.faults.append(Diagnostic(message, span, hint))
        findings.headline = "the depot can't charge the buses in time"
    efficiency = blocks.values("fleet.charging_efficiency", blocks.keys("fleet.Electric"))
    for field, is_lost in (
        ("curve", blocks.scalar("battery.has_curve") and not depot.has("curve")),
        ("efficiency", efficiency.max() < depot.scalar("efficiency")),
    ):
        if is_lost:
            message = f"`{name}` charges the buses more easily than the fleet's `{field}` allows"
            findings.warnings.append(Diagnostic(message, span, f"give it the same `{field}`"))
