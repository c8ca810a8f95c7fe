"""Stops that no vehicle can serve, each told once with the field that causes it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from evdsl.diagnostics import Diagnostic, Span, SpecError
from evdsl.ir import members
from evdsl.ir.arrays import flagged
from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.routing.legs import Legs
from evdsl.library.routing.reach import ROUNDING, Reach
from evdsl.library.transport.paths import least_from

# An error names at most this many stops.
_MOST_NAMED = 10
# What is wrong with a stop, and the remedy.
Fault = tuple[str, str]
_NO_LEG = (
    "has no way in or no way out that is short enough, in range and in time",
    "see to its time window, the stations near it, `longest_leg`, `detours` and `stations_in_a_row`",
)


def minutes(hours: float) -> str:
    return f"{60 * hours:.6g} min"


class Faults:
    """`show` writes a time of day. `closes` is the field of that name, which a depot's row may narrow."""

    def __init__(self, case: RoutingCase, span: Span, show: Callable[[float], str], closes: float) -> None:
        self._case = case
        self._span = span
        self._show = show
        self._closes = closes

    def refuse_impossible_stops(self) -> None:
        case = self._case
        reaches = [(kind, Reach(case, kind)) for kind in case.kinds if kind.number]
        faults: dict[int, Fault] = {}
        for stop in case.stops[~case.optional[case.stops]].tolist():
            found = [self._fault(stop, kind, reach) for kind, reach in reaches]
            if all(found) and case.partner[stop] not in faults:
                # The vehicle that comes nearest to serving it has the fault that is tested last.
                last = max(filter(None, found), key=lambda fault: fault[0], default=None)
                faults[stop] = last[1:] if last else ("has no vehicle to serve it", "give the fleet at least one")
        self._refuse(faults)

    def refuse_unlinked_stops(self, legs: Legs) -> None:
        case = self._case
        linked = (flagged(legs.tail, len(case.point_of)) & flagged(legs.head, len(case.point_of)))[case.stops]
        self._refuse(dict.fromkeys(case.stops[~linked & ~case.optional[case.stops]].tolist(), _NO_LEG))

    def _fault(self, stop: int, kind: Kind, reach: Reach) -> tuple[int, str, str] | None:
        """Why this kind can't serve the stop, after the rank of the test that it fails."""
        case, show, depot = self._case, self._show, kind.depot
        there, back = reach.there[stop], reach.back[stop]
        shift = case.service[depot] + there + case.service[stop] + back
        if not np.isfinite(there + back):
            way = "from the depot to it" if np.isinf(there) else "from it back to the depot"
            return 0, f"can't be reached: no road leads {way}", "add the road, or leave the stop out"
        if not reach.carries[stop]:
            share = reach.load[stop] / max(one.capacity for one in case.kinds if one.number)
            fault = f"has more than any vehicle can carry: {100 * share:.4g} % of the largest, with any margin for risk"
            return 1, fault, "split it into two rows, or raise the fleet's `seats` or `payload`"
        if reach.earliest[stop] > case.closes[stop] + ROUNDING:
            fault = f"reached at {show(reach.earliest[stop])}, but due by {show(case.closes[stop])}"
            loading = f", or shorten the depot's `service` of {minutes(case.service[depot])}" * bool(
                case.service[depot]
            )
            return (
                2,
                f"can't be served in its time window: {fault}",
                f"make its `closes` later, or `opens` earlier{loading}",
            )
        if not reach.in_time[stop]:
            home = show(reach.earliest[stop] + case.service[stop] + back)
            field = "the field `closes`" if case.closes[depot] == self._closes else "`closes` in the depot's row"
            fault = f"a vehicle that serves it at {show(reach.earliest[stop])} is back at {home}"
            fault += f", but {field} is {show(case.closes[depot])}"
            return 3, f"can't be served within the depot's time window: {fault}", f"make {field} later"
        if there + back > case.longest_tour + ROUNDING:
            return 4, f"takes {minutes(there + back)} there and back", "raise `longest_tour`"
        if shift > case.longest_shift + ROUNDING:
            return 5, f"takes {minutes(shift)} there and back, with loading and service", "raise `longest_shift`"
        if not reach.in_range[stop]:
            fault = "is out of range: no battery can reach it and then a station or the depot"
            return 6, fault, "add a station nearer to it, raise the fleet's `battery`, or lower its `reserve`"
        return self._fault_of_ride(stop, reach) if case.is_origin[stop] else None

    def _fault_of_ride(self, origin: int, reach: Reach) -> tuple[int, str, str] | None:
        case = self._case
        end = case.partner[origin]
        leaves = reach.earliest[origin] + case.service[origin]
        ride = case.time[origin, end]
        if ride > min(case.longest_ride[origin], case.closes[end] - leaves):
            ride = least_from(case.time, [origin])[end]
        if leaves + ride > case.closes[end] + ROUNDING:
            fault = f"reached at {self._show(leaves + ride)}, but due by {self._show(case.closes[end])}"
            return 7, f"starts a ride whose destination is {fault}", "make its `dropoff_closes` later"
        least = max(ride, case.opens[end] - case.closes[origin] - case.service[origin])
        if least > case.longest_ride[origin] + ROUNDING:
            return 8, f"starts a ride of at least {minutes(least)}", "raise `longest_ride`, or widen the windows"
        return None

    def _refuse(self, faults: dict[int, Fault]) -> None:
        named = [
            Diagnostic(
                f"the stop {members.show(members.member(int(self._case.places[stop])))} {fault}", self._span, remedy
            )
            for stop, (fault, remedy) in faults.items()
        ]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED:] = [Diagnostic(f"{len(named) - _MOST_NAMED} more stops can't be served", self._span)]
        if named:
            raise SpecError.of(fault.for_user() for fault in named)
