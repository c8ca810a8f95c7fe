"""A routing's part of a conflict, in terms of stops, windows and vehicles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import counted
from evdsl.ground.view import View
from evdsl.ir import members, times
from evdsl.ir.keys import Keys
from evdsl.ir.members import Member
from evdsl.ir.result import Culprit
from evdsl.library.routing.tables import is_on_clock

# What each inner part stands for. Its rows are flows, whose amounts would mean nothing to a planner.
_RULES = {
    "legs.driving": "no tour drives for longer than `longest_tour`",
    "legs.driven": "no tour drives for longer than `longest_tour`",
    "legs.tour_limit": "no tour drives for longer than `longest_tour`",
    "legs": "a tour goes only between stops that one vehicle can serve in turn, given its load, time and range",
    "loads.requests": "each request rides in one vehicle, from its origin to its destination",
    "loads": "each vehicle carries its stops' loads from and to the depot, and they must fit",
    "clock": "driving and service take their time, within the windows and any limit on shifts or rides",
    "battery": "no battery falls below its reserve",
}


def reworded(tours: View, culprits: Sequence[Culprit]) -> Iterator[Culprit]:
    overload = _overload(tours.part("task"))
    for culprit in culprits:
        part = culprit.name.removeprefix(f"{tours.instance.name}.")
        member = next(iter(culprit.index.values()), "")
        rule = next((text for name, text in _RULES.items() if f"{part}.".startswith(f"{name}.")), "")
        if (part in ("legs.tours", "legs.vehicles") and culprit.kind == "upper bound") or part == "legs.available":
            yield replace(culprit, description=_fleet(tours, part, member))
        elif part == "clock.start":
            yield replace(culprit, description=_window(tours.part("task"), member, culprit.kind == "lower bound"))
        elif rule:
            text = f"the stop {members.show(member)} must be served" if part == "legs.served" else rule
            text += overload * (rule == _RULES["loads"])
            yield replace(culprit, description=text, move=None, unit="", enough=False)
        else:
            yield culprit


def _fleet(tours: View, part: str, member: Member) -> str:
    if part == "legs.vehicles" or not tours.scalar("fleet.mixed"):
        return f"the fleet has only {counted(tours.keys('fleet.vehicles').size, 'vehicle')}"
    key = Keys.of(members.encode([member]))
    kind = Keys.of(tours.values("task.model", key)) if part == "legs.tours" else key
    return f"the fleet has only {tours.values('fleet.number', kind)[0]:g} of the kind {kind.show(0)}"


def _overload(task: View) -> str:
    """The totals, where they alone show that the fleet is too small."""
    if task.scalar("reloading") or task.scalar("has_requests"):
        return ""
    stops, kinds = task.keys("Stops"), task.keys("fleet.kinds")
    needed = stops.take(np.flatnonzero(task.keys("Optional").find(stops) < 0))
    load = task.scalar("load_step") * max(task.values(name, needed).sum() for name in ("pickup", "dropoff"))
    number = task.values("fleet.number", kinds)
    room = task.values("fleet.capacity", kinds, np.inf)[number > 0] @ number[number > 0]
    unit = " kg" * task.scalar("fleet.by_mass")
    return f": they add up to {load:,.6g}{unit}, and the whole fleet carries {room:,.6g}{unit}" * bool(load > room)


def _window(task: View, stop: Member, opening: bool) -> str:
    hours = float(task.values("opens" if opening else "closes", Keys.of(members.encode([stop])))[0])
    if hours == float("inf"):
        return _RULES["clock"]
    time = times.on_clock(hours) if is_on_clock(task) else f"{60 * hours:.6g} min"
    return f"service at {members.show(stop)} starts no {'earlier' if opening else 'later'} than {time}"
