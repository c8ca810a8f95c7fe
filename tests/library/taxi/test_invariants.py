"""Generated days, replayed from their logs in minutes and kWh with NetworkX's paths."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.taxi_days import STEPS, generated_town

from evdsl.library.taxi.simulation.audit import audit
from evdsl.library.taxi.simulation.log import Drive, RiderStop
from evdsl.library.taxi.simulation.reports import Day

EPSILON = 1e-7


def charged(town, energy, power, hours):
    """Full power up to 80 %, then half."""
    stored, knee = 0.9 * min(power, 25), 0.8 * town.battery
    at_full_power = min(hours, max(knee - energy, 0) / stored)
    return min(energy + stored * at_full_power + stored / 2 * (hours - at_full_power), town.battery)


def assert_requests_kept(town, log, node):
    rejected = [rejection.request for rejection in log.rejections]
    boarded, left = ([call for call in log.calls if call.boards == boards] for boards in (True, False))
    for calls in (boarded, left):
        assert sorted(rejected + [call.request for call in calls]) == list(range(len(log.draw.requests)))
    ends = {call.request: call for call in left}
    for start in boarded:
        request, end = log.draw.requests[start.request], ends[start.request]
        assert (start.place, end.place, end.taxi) == (request.origin, request.destination, start.taxi)
        assert 0 <= 60 * (start.time - request.time) <= town.wait + EPSILON
        direct = town.legs[node[request.origin], node[request.destination]][0]
        assert 0 < 60 * (end.time - start.time) - town.dwell <= town.detour * direct + EPSILON


def replayed(town, log, node, taxi):
    """Asserts that the taxi's day is possible. Gives its km, its last energy and its most riders."""
    stations = [station for station in town.stations if station[1]]
    place, clock, energy = node[log.draw.starts[taxi]], 0, town.battery * town.start / 100
    riders, most, driven = set(), 0, 0
    for event in sorted(
        (one for one in (*log.drives, *log.calls, *log.sessions) if one.taxi == taxi), key=lambda e: e[0]
    ):
        if isinstance(event, Drive):
            minutes, km = town.legs[place, node[event.destination]]
            assert node[event.origin] == place and event.start >= clock - EPSILON
            assert 60 * (event.end - event.start) == pytest.approx(minutes)
            assert event.purpose == "tour" or not riders
            place, clock, driven = node[event.destination], event.end, driven + km
            energy -= 0.2 * km + minutes / 60
            assert energy >= 0.05 * town.battery - EPSILON
        elif isinstance(event, RiderStop):
            assert node[event.place] == place and event.time >= clock - EPSILON
            (riders.add if event.boards else riders.remove)(event.request)
            clock, most = event.time + town.dwell / 60, max(most, len(riders))
        else:
            at, _, power = stations[event.station]
            assert at == place and not riders and clock - EPSILON <= event.arrival <= event.start <= event.end
            assert event.before * town.battery == pytest.approx(energy)
            clock, energy = event.end, charged(town, energy, power, event.end - event.start)
            assert event.after * town.battery == pytest.approx(energy)
    assert not riders and most <= town.seats
    assert log.charges[taxi] * town.battery == pytest.approx(energy)
    return driven, energy, most


def assert_plugs_kept(town, log):
    for number, (_, plugs, _) in enumerate(station for station in town.stations if station[1]):
        own = [session for session in log.sessions if session.station == number]
        for session in own:
            assert sum(other.start <= session.start < other.end for other in own) <= plugs
            if session.start > session.arrival:
                assert sum(other.start <= session.arrival < other.end for other in own) == plugs


LAZY = [("lazy", seed, form) for seed in range(6) for form in ("file", "matrix")]


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "seed", "form"), [*LAZY, ("smart", 0, "file"), ("smart", 3, "matrix")])
def test_a_generated_day_keeps_every_limit(tmp_path, policy, seed, form):
    town = generated_town(tmp_path, seed, form)
    day = town.run(seed, policy=policy)
    log, node = day.log, day.case.city.names.decoded()[0].tolist()
    assert_requests_kept(town, log, node)
    assert_plugs_kept(town, log)
    km, energy, most = zip(*(replayed(town, log, node, taxi) for taxi in range(town.taxis)))
    assert audit(day.case, log).passed

    # The limits were really at stake.
    assert log.sessions and any(rejection.for_charge for rejection in log.rejections)
    assert max(most) >= min(town.seats, 2)

    reports = Day(day.case, log)
    totals = {name: series.values.item() for name, series in reports.totals().items()}
    by_step = {name: series.values for name, series in reports.by_step(day.planned).items()}
    gained = totals["slow_batteries_gained"] + totals["fast_batteries_gained"]
    used = 0.2 * totals["distance"] + totals["driving_time"]
    assert totals["distance"] == pytest.approx(sum(km))
    assert (town.taxis * town.start / 100 + gained) * town.battery - used == pytest.approx(sum(energy))
    assert totals["accepted_share"] == pytest.approx(len(log.calls) / 2 / len(log.draw.requests))
    assert totals["stranded"] == 0
    assert 100 * gained <= totals["electricity_cost"] + EPSILON <= 200 * gained + 2 * EPSILON
    steps = Counter(int(2 * request.time) for request in log.draw.requests)
    assert by_step["requested_in"].tolist() == [steps[step] for step in range(STEPS)]
    assert by_step["accepted_in"].sum() == totals["accepted"]
    assert by_step["fast_charging"].sum() / 2 == pytest.approx(totals["fast_charging_time"])


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lazy", "smart"])
def test_the_same_seed_gives_the_same_day(tmp_path, policy):
    town = generated_town(tmp_path, 1)
    first, second = (town.run(7, policy=policy, decide_every="30 min", plan_every="4 h").log for _ in range(2))
    assert first.sessions and replace(first, draw=None) == replace(second, draw=None)
    assert town.run(7).log.draw.requests == first.draw.requests != town.run(8).log.draw.requests


def test_demand_departs_from_the_forecast_by_the_stated_share(tmp_path):
    from evdsl.library.taxi.simulation.requests import actual_day, forecast_day

    case = generated_town(tmp_path, 1).run(demand_error="-27 %").case
    case = replace(case, settings=replace(case.settings, requests=40_000))
    assert len(actual_day(case, 0).requests) == pytest.approx(29_200, abs=4 * np.sqrt(29_200))
    assert len(forecast_day(case, 0, 0).requests) == pytest.approx(40_000, abs=STEPS)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return generated_town(tmp_path_factory.mktemp("town"), 0).run()


def with_first(log, name, **changes):
    first, *others = getattr(log, name)
    return replace(log, **{name: [first._replace(**changes), *others]})


FAULTS = {
    "served or rejected once": lambda case, log: (case, replace(log, rejections=log.rejections * 2)),
    "a wait": lambda case, log: (replace(case, settings=replace(case.settings, longest_wait=0.01)), log),
    "a detour": lambda case, log: (replace(case, settings=replace(case.settings, longest_detour=1)), log),
    "a seat": lambda case, log: (replace(case, fleet=replace(case.fleet, seats=1)), log),
    "its reserve": lambda case, log: (replace(case, fleet=replace(case.fleet, reserve=0.4)), log),
    "a plug": lambda case, log: (replace(case, stations=replace(case.stations, plugs=0 * case.stations.plugs)), log),
    "energy balances": lambda case, log: (case, with_first(log, "sessions", after=1.5)),
    "takes its time": lambda case, log: (case, with_first(log, "drives", end=log.drives[0].start)),
    "from where it is": lambda case, log: (case, replace(log, drives=log.drives[1:])),
    "one thing at a time": lambda case, log: (case, with_first(log, "drives", end=9.0)),
}


@pytest.mark.parametrize("rule", FAULTS)
def test_the_check_names_a_broken_rule(day, rule):
    check = audit(*FAULTS[rule](day.case, day.log))
    assert not check.passed and any(rule in violation.message for violation in check.violations)


def test_a_taxi_that_ran_empty_counts_as_stranded(day):
    assert Day(day.case, with_first(day.log, "sessions", before=-0.01)).totals()["stranded"].values.item() == 1
