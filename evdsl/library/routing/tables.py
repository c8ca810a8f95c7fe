"""The readers `routing_legs`, `routing_visits` and `routing_clusters`, which hand the library its tables."""

from __future__ import annotations

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import Cells, TableData, TableSpec
from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ground.view import View
from evdsl.ir import members
from evdsl.ir.arrays import Array, flagged
from evdsl.ir.keys import Keys
from evdsl.library.routing.case import RoutingCase, case_of
from evdsl.library.routing.clusters import find_clusters
from evdsl.library.routing.legs import Legs, Pruning, Reach, charge_on_arrival, find_legs, shortest_paths
from evdsl.library.signatures import (
    Signature,
    instance_of,
    view_of,
)

# An error names at most this many stops.
_MOST_NAMED = 10
_TAKES = {"task": instance_of("routing_task")}
_LEG = ("origin", "destination", "via", "kind")


def legs_of(task: View) -> Legs:
    """The task's legs, which are found only once. Raises an error that names each stop which no vehicle can serve."""
    return task.cached("legs", "Places", lambda: _find(task))


def _find(task: View) -> Legs:
    case = case_of(task)
    span = task.instance.span
    # A spec that uses `sessions_at`, `energy_at` or `charge` may want a session that no battery needs.
    # The three share an `on_demand` block, so one of them tells for all.
    asked = any(owner.is_stated("sessions_at") for owner in _owners(task))
    pruning = Pruning(task.scalar("prune"), not (asked or task.scalar("stations_differ")), not asked)
    _refuse_impossible_stops(case, span)
    legs = find_legs(case, pruning, span)
    linked = flagged(legs.origin, case.size) & flagged(legs.destination, case.size)
    _refuse(case, span, {stop: _NO_LEG for stop in np.flatnonzero(~linked).tolist() if stop})
    return legs


def _owners(task: View) -> list[View]:
    """The instances that hold this very task: its `routing`, and the parts that it is passed to."""
    return [
        View(task.evaluator, instance)
        for instance in task.evaluator.model.instances
        if any(member is task.instance for member in instance.members.values())
    ]


_NO_LEG = (
    "has no way in or no way out that is short enough, in range and in time",
    "see to its time window, the stations near it, `longest_leg`, `detours` and `stations_in_a_row`",
)


def _refuse_impossible_stops(case: RoutingCase, span: Span) -> None:
    quickest = shortest_paths(case.time)
    size = case.size
    with np.errstate(invalid="ignore"):
        reaches = [Reach(case, kind, quickest) for kind in case.kinds if kind.number]
    faults = {}
    for stop in range(1, size):
        there = quickest[0, stop]
        back = quickest[stop, 0]
        if not reaches:
            faults[stop] = "has no vehicle to serve it", "give the fleet at least one"
        elif not np.isfinite(there + back):
            way = "from the depot to it" if np.isinf(there) else "from it back to the depot"
            faults[stop] = f"can't be reached: no road leads {way}", "add the road, or leave the stop out"
        elif not any(reach.carries[stop] for reach in reaches):
            load = max(case.dropoff[stop], case.pickup[stop] + np.sqrt(case.squared_margin[stop]))
            share = load / max(kind.capacity for kind in case.kinds if kind.number)
            fault = f"has more than any vehicle can carry: {100 * share:.4g} % of the largest, with any margin for risk"
            faults[stop] = fault, "split it into two stops, or add a larger vehicle"
        elif not reaches[0].in_time[stop]:
            earliest, latest = 60 * reaches[0].earliest[stop], 60 * reaches[0].latest[stop]
            fault = f"can't be served in its time window: reached at {earliest:.6g} min, but due by {latest:.6g} min"
            faults[stop] = fault, "widen its window or the depot's"
        elif there + back > case.longest_tour * (1 + 1e-9):
            faults[stop] = f"takes {60 * (there + back):.6g} min there and back", "raise `longest_tour`"
        elif not any(reach.in_range[stop] and reach.carries[stop] for reach in reaches):
            fault = "is out of range: no battery can reach it and then a station or the depot"
            faults[stop] = fault, "add a station nearer to it, or a larger battery"
    _refuse(case, span, faults)


def _refuse(case: RoutingCase, span: Span, faults: dict[int, tuple[str, str]]) -> None:
    named = [
        Diagnostic(f"the stop {members.show(members.member(int(case.places[stop])))} {fault}", span, remedy).for_user()
        for stop, (fault, remedy) in faults.items()
    ]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [Diagnostic(f"{len(named) - _MOST_NAMED} more stops can't be served", span).for_user()]
    if named:
        raise SpecError.of(named)


def _keys(case: RoutingCase, legs: Legs) -> Keys:
    names = [str(members.member(code)) for code in case.stations.tolist()]
    written = {
        via: " > ".join(["via", *(names[point - case.size] for point in via)]).replace("via >", "via", 1)
        for via in set(legs.via)
    }
    via = members.encode([written[via] if via else "direct" for via in legs.via])
    return Keys.of(case.places[legs.origin], case.places[legs.destination], via, case.kind_names[legs.kind])


def _table(keys: Keys, **columns: Array) -> TableData:
    present = np.ones(keys.size, bool)
    return TableData(keys, {name: Cells(values, present) for name, values in columns.items()}, lambda row, column: None)


@Signature(takes=_TAKES, keys=_LEG, numbers=("time", "distance", "energy", "least_left", "most_left", "sessions"))
def read_legs(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row per leg, with its totals and the least and most charge that a vehicle can arrive with."""
    task = view_of(arguments[0])
    case, legs = case_of(task), legs_of(task)
    sessions = np.array(list(map(len, legs.via)), float)
    least, most = charge_on_arrival(case, legs)
    measures = {"time": legs.time, "distance": legs.distance, "energy": legs.energy}
    return _table(_keys(case, legs), sessions=sessions, least_left=least, most_left=most, **measures)


@Signature(takes=_TAKES, keys=("number", "stop"))
def read_clusters(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row per cluster and stop in it."""
    task = view_of(arguments[0])
    case = case_of(task)
    number, stop = np.nonzero(find_clusters(case, legs_of(task)))
    return _table(Keys.of(number + 1, case.places[stop]))


@Signature(takes=_TAKES, keys=(*_LEG, "step"), numbers=("remaining",), texts=("station",))
def read_visits(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row per leg and station on it, numbered from 1, with the energy that the rest of the leg takes."""
    task = view_of(arguments[0])
    case, legs = case_of(task), legs_of(task)
    leg, step, point, remaining = [], [], [], []
    for position, via in enumerate(legs.via):
        energy = case.kinds[legs.kind[position]].energy
        left = legs.since_charge[position]
        for number in range(len(via), 0, -1):
            leg.append(position)
            step.append(number)
            point.append(via[number - 1])
            remaining.append(left)
            left += energy[via[number - 2], via[number - 1]]
    keys = Keys.of(*_keys(case, legs).take(np.array(leg, np.int64)).columns, np.array(step, np.int64))
    return _table(
        keys, station=case.stations[np.array(point, np.int64) - case.size], remaining=np.array(remaining, float)
    )
