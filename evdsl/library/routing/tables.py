"""The readers that fill the routing components' tables: of legs, station visits, clusters and waits."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from evdsl.data.readers import Arguments
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Diagnostic
from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.arrays import Ints
from evdsl.ir.keys import Keys
from evdsl.ir.traversal import uses
from evdsl.library.routing.case import case_of
from evdsl.library.routing.faults import Faults, minutes
from evdsl.library.routing.menu import Menu, menu_of
from evdsl.library.routing.pruning import uses_of
from evdsl.library.routing.reach import Reach
from evdsl.library.signatures import Signature, instance_of, view_of
from evdsl.library.sources import full_table

_TAKES = {"task": instance_of("routing_task")}
_LEG = ("origin", "destination", "via", "kind")
# The wait that is allowed for, in hours, where the spec's statements don't tell how long a one they may want.
_ASSUMED_WAIT = 30 * 24.0


def is_on_clock(task: View) -> bool:
    """Whether the stops' windows, or the depot's hours, were written as clock times."""
    return task.scalar("calls.clock_times") or uses([task.symbol("depot_opens"), task.symbol("depot_closes")], "clock")


def menu_for(task: View) -> Menu:
    """The task's legs, which are found only once. Raises an error that names each stop which no vehicle can serve."""
    return task.cached("menu", "Places", lambda: _find(task))


def _find(task: View) -> Menu:
    case, span = case_of(task), task.instance.span.user_span
    faults = Faults(case, span, times.on_clock if is_on_clock(task) else minutes, task.scalar("depot_closes"))
    faults.refuse_impossible_stops()
    used, places = uses_of(task), Keys.of(case.places)
    named = [(places.find(Keys.of(tails)), places.find(Keys.of(heads))) for tails, heads in used.named_arcs()]
    menu = menu_of(case, used.pruning(), task.scalar("neighbours") if task.has("neighbours") else None, named, span)
    if menu.complete:
        faults.refuse_unlinked_stops(menu.legs)
    return menu


def call_names(task: View) -> Ints:
    """The names of the places and the reloads, in the order in which legs number them."""
    return np.append(case_of(task).places, task.keys("reload").columns[0])


def _keys(task: View) -> Keys:
    case, legs, calls = case_of(task), menu_for(task).legs, call_names(task)
    names = [str(members.member(code)) for code in case.stations.tolist()]
    written = {via: "via " + " > ".join(names[point - case.size] for point in via) for via in set(legs.via)}
    via = members.encode([written[via] if via else "direct" for via in legs.via])
    return Keys.of(calls[legs.tail], calls[legs.head], via, case.kind_names[legs.kind])


@Signature(takes=_TAKES, keys=_LEG, numbers=("time", "distance", "energy", "least_left", "most_left", "sessions"))
def read_legs(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row per leg, with its totals and the least and most charge that a vehicle can arrive with."""
    task = view_of(arguments[0])
    case, menu = case_of(task), menu_for(task)
    legs, sessions = menu.legs, menu.legs.sessions
    least, most = np.zeros((2, len(legs)))
    for position, kind in enumerate(case.kinds):
        if (own := legs.kind == position).any() and kind.full:
            reach = Reach(case, kind)
            least[own] = reach.least_charge[case.point_of[legs.head[own]]]
            may_be_full = (sessions[own] > 0) | (legs.tail[own] >= case.size)
            most[own] = np.where(may_be_full, kind.full, reach.most_charge[case.point_of[legs.tail[own]]])
    measures = {"time": legs.time, "distance": legs.distance, "energy": legs.energy, "sessions": sessions}
    table = full_table(_keys(task), least_left=least, most_left=most - legs.since_charge, **measures)
    if menu.complete:
        return table
    message = f"the model has only {len(legs):,} of the legs between these stops, so a solver's proofs don't carry over"
    return replace(
        table, shortlist=Diagnostic(message, task.instance.span.user_span, "`neighbours = inf` builds every leg")
    )


@Signature(takes=_TAKES, keys=("number", "stop"))
def read_clusters(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row per cluster and stop in it."""
    from evdsl.library.routing.relaxation import find_clusters

    task = view_of(arguments[0])
    case = case_of(task)
    number, stop = np.nonzero(find_clusters(case, menu_for(task).legs))
    return full_table(Keys.of(number + 1, case.places[case.stops[stop]]))


@Signature(takes=_TAKES, keys=(*_LEG, "step"), numbers=("remaining",), texts=("station",))
def read_visits(spec: TableSpec, arguments: Arguments) -> TableData:
    """A row per leg and station on it, numbered from 1, with the energy that the rest of the leg takes."""
    task = view_of(arguments[0])
    case, legs = case_of(task), menu_for(task).legs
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
    keys = Keys.of(*_keys(task).take(np.array(leg, np.int64)).columns, np.array(step, np.int64))
    return full_table(
        keys, station=case.stations[np.array(point, np.int64) - case.size], remaining=np.array(remaining, float)
    )


@Signature(takes=_TAKES, keys=("row",), numbers=("wait",))
def read_waits(spec: TableSpec, arguments: Arguments) -> TableData:
    """One row, with the most by which the spec's own statements can put off a service."""
    task = view_of(arguments[0])
    case = case_of(task)
    wait = 0.0 if np.isfinite(case.closes[: case.depots]).all() else uses_of(task).longest_wait()
    if wait < math.inf:
        return full_table(Keys.of(np.ones(1, np.int64)), wait=np.array([wait]))
    message = f"later starts may always pay and the depot never closes, so waits end at {_ASSUMED_WAIT / 24:g} days"
    warning = Diagnostic(message, task.instance.span.user_span, "add `closes`, the time by which every vehicle is back")
    return replace(full_table(Keys.of(np.ones(1, np.int64)), wait=np.array([_ASSUMED_WAIT])), warnings=(warning,))
