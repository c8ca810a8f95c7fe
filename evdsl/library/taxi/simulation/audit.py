"""Check a simulated day's log against the spec's limits, without using the simulator's own code."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import accumulate

from evdsl.diagnostics import Diagnostic
from evdsl.ir.result import Check
from evdsl.library.taxi.simulation.case import DayCase
from evdsl.library.taxi.simulation.log import ChargingSession, Drive, Log, RiderStop

# A rule that is exceeded by no more than this holds, up to rounding.
_TOLERANCE = 1e-6
# A rule, by how much it is broken (hours, batteries or a count), and for whom.
RuleExcess = tuple[str, float, str]


def audit(case: DayCase, log: Log) -> Check:
    """The check of a day, with the worst breach of each rule."""
    worst: dict[str, tuple[float, str]] = {}
    for rule, excess, subject in (*_requests(case, log), *_taxis(case, log), *_plugs(case, log)):
        if not excess <= worst.get(rule, (0.0, ""))[0]:
            worst[rule] = float(excess), subject
    broken = tuple(
        Diagnostic(f"the day breaks the rule that {rule}: by {excess:.3g}, for {subject}", case.span)
        for rule, (excess, subject) in worst.items()
        if not excess <= _TOLERANCE
    )
    return Check(not broken, max((excess for excess, _ in worst.values()), default=0.0), broken)


def _requests(case: DayCase, log: Log) -> Iterator[RuleExcess]:
    calls = {(call.request, call.boards): call for call in log.calls}
    counts = Counter((call.request, call.boards) for call in log.calls)
    rejected = Counter(rejection.request for rejection in log.rejections)
    for number, time, origin, destination in log.draw.requests:
        subject = f"request {number + 1}"
        due = int(time < log.ending)
        miscount = max(abs(counts[number, boards] + rejected[number] - due) for boards in (True, False))
        yield "each request is served or rejected once", miscount, subject
        if (start := calls.get((number, True))) and (end := calls.get((number, False))):
            astray = (start.place, end.place, start.taxi) != (origin, destination, end.taxi)
            yield "one taxi takes a rider from origin to destination", astray or end.time < start.time, subject
            wait = start.time - time
            ride = end.time - start.time - case.dwell[origin]
            yield "a wait is within its limit", max(-wait, wait - case.settings.longest_wait), subject
            longest = case.settings.longest_detour * case.city.time[origin, destination]
            yield "a detour is within its limit", ride - longest, subject


def _taxis(case: DayCase, log: Log) -> Iterator[RuleExcess]:
    city, fleet = case.city, case.fleet
    days: list[list[tuple[float, float, Drive | RiderStop | ChargingSession]]] = [[] for _ in log.draw.starts]
    for drive in log.drives:
        days[drive.taxi].append((drive.start, drive.end, drive))
    for call in log.calls:
        days[call.taxi].append((call.time, call.time + case.dwell[call.place], call))
    for session in log.sessions:
        days[session.taxi].append((session.arrival, session.end, session))
    for taxi, day in enumerate(days):
        subject = f"taxi {taxi + 1}"
        place = log.draw.starts[taxi]
        free = 0.0
        charge = fleet.start
        riders = 0
        for start, end, event in sorted(day, key=lambda entry: entry[2].order):
            yield "a taxi does one thing at a time", free - start, subject
            if isinstance(event, Drive):
                leg = event.origin, event.destination
                here = event.origin
                onward = event.destination
                charge = charge - city.use[leg]
                yield "a drive takes its time", city.time[leg] - (end - start), subject
                yield "a battery keeps its reserve", fleet.reserve - charge, subject
                yield "only an empty taxi relocates or charges", riders * (event.purpose != "tour"), subject
            elif isinstance(event, RiderStop):
                here = onward = event.place
                riders += 1 if event.boards else -1
                yield "a taxi has a seat for each rider", riders - fleet.seats, subject
            else:
                here = onward = case.stations.place[event.station]
                after = fleet.charged(charge, case.stations.rate[event.station] * (end - event.start))
                yield "energy balances", max(abs(charge - event.before), abs(after - event.after)), subject
                charge = after
            yield "a taxi goes on from where it is", here != place, subject
            place, free = onward, end
        yield "energy balances", abs(charge - log.charges[taxi]), subject


def _plugs(case: DayCase, log: Log) -> Iterator[RuleExcess]:
    for station, plugs in enumerate(case.stations.plugs):
        own = [session for session in log.sessions if session.station == station]
        changes = sorted(change for session in own for change in ((session.start, 1), (session.end, -1)))
        most = max(accumulate(change for _, change in changes), default=0)
        node = case.city.names.show(int(case.stations.place[station]))
        yield "a station has a plug for each taxi on charge", most - plugs, f"the station at {node}"
