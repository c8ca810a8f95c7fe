"""What a day's fields change: where and when requests come, who relocates, and what the night costs."""

from collections import Counter

import pytest
from support import ROOT
from support.taxi_days import STEPS, generated_town

import evdsl
from evdsl.library.taxi.simulation.case import read_case
from evdsl.library.taxi.simulation.forecast import Forecast
from evdsl.library.taxi.simulation.log import Log
from evdsl.library.taxi.simulation.requests import actual_day
from evdsl.solving.simulation import the_simulation

QUICK = {"decide_every": "30 min", "plan_every": "4 h"}


@pytest.fixture
def town(tmp_path):
    return generated_town(tmp_path, 1)


def case_of(town, **fields):
    return read_case(the_simulation(town.spec(**fields).job()))


def test_riders_are_scattered_evenly_over_the_nodes_nearest_to_their_zone(town):
    (town.folder / "trips.csv").write_text("origin,destination,trips\n0,4,1\n")
    nodes = {a for a, _ in town.legs}
    apart = {pair: town.legs[pair][0] + town.legs[pair[::-1]][0] for pair in town.legs}
    near_0 = {n for n in nodes if apart[n, 0] < apart[n, 4]}
    assert 1 < len(near_0) < len(nodes) - 1
    for scatter, origins, destinations in ((False, {0}, {4}), (True, near_0, nodes - near_0)):
        case = case_of(town, scatter=scatter, requests=20_000)
        requests = actual_day(case, 0).requests
        for end, wanted in ((2, origins), (3, destinations)):
            counts = Counter(int(case.city.names.show(request[end])) for request in requests)
            assert counts == pytest.approx(dict.fromkeys(wanted, 20_000 / len(wanted)), rel=0.08)
    assert town.spec(scatter=True).simulate().check.passed


def by_step(case, seed=0):
    counts = Counter(int(request.time / 0.5) for request in actual_day(case, seed).requests)
    return [counts[t] / (case.settings.requests * case.share[t]) for t in range(STEPS)]


def test_morning_and_evening_depart_from_the_forecast_by_their_own_shares(town):
    case = case_of(town, requests=60_000, demand_error="20 %", morning_error="50 %", evening_error="-25 %")
    assert by_step(case) == pytest.approx([1.8] * 3 + [0.9] * 3, rel=0.05)


def test_noise_has_the_stated_deviation(town):
    case = case_of(town, requests=8000, noise="20 %")
    errors = [ratio - 1 for seed in range(20) for ratio in by_step(case, seed)]
    assert (sum(error**2 for error in errors) / len(errors)) ** 0.5 == pytest.approx(0.2, abs=0.04)


def test_a_forecast_learns_only_from_the_requests_that_have_come(town):
    case = case_of(town, requests=40_000, plan_every="1.5 h", morning_error="100 %", evening_error="-50 %")
    first, log = Forecast(case.share, case.share, 0.1), Log(actual_day(case, 0))
    for now, factor in ((0, 1), (1.5, 2), (3, 0.5)):
        assert first.updated(case, log, now).busy == pytest.approx(factor * case.share, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lazy", "smart"])
@pytest.mark.parametrize("relocate", [False, True])
def test_relocation_is_a_choice_under_either_policy(town, policy, relocate):
    # Taxis gather where the riders go.
    (town.folder / "trips.csv").write_text("origin,destination,trips\n0,4,20\n4,0,1\n")
    town.text = town.text.replace(f"battery = {town.battery} kWh", "battery = 60 kWh")
    day = town.run(policy=policy, relocate=relocate, scatter=policy == "smart", **QUICK)
    assert any(drive.purpose == "relocation" for drive in day.log.drives) == relocate


@pytest.mark.slow
def test_relocation_leaves_lazy_charging_as_it_is(town):
    sessions = town.run(relocate=True, **QUICK).log.sessions
    assert sessions and all(one.before < 0.35 and (one.after == pytest.approx(0.9) or one.end == 3) for one in sessions)


def test_the_night_puts_back_what_the_day_took(town):
    result = town.spec(night_price=0.5).simulate()
    used = (0.2 * result["distance"] + 1 * result["driving_time"]) / town.battery
    gained = result["slow_batteries_gained"] + result["fast_batteries_gained"]
    assert gained > 0 and result["night_batteries"] == pytest.approx(used - gained)
    assert result["charge_left"] == pytest.approx(town.start - 100 * (used - gained) / town.taxis)
    assert result["electricity_cost_with_night"] == pytest.approx(result["electricity_cost"] + 50 * (used - gained))


@pytest.mark.slow
def test_smart_charging_alone_accepts_more_than_lazy_charging_in_the_shipped_city():
    fewer = {"day.relocate": False, "day.decide_every": "30 min", "day.plan_every": "16 h", "day.zones": 4}
    # A fifth of the fleet, the requests and the plugs.
    fewer |= {"taxis": 30, "requests": 1700, "hub_plugs": {1: 1, 2: 0, 3: 1, 4: 1, 5: 1, 6: 1}, "day.charge_classes": 1}
    lazy, smart = (
        evdsl.load(ROOT / "specs/taxi_day.ev", fewer | {"policy": policy}).simulate(seed=1, gap=0.05)
        for policy in ("lazy", "smart")
    )
    assert lazy["mean_request"] == pytest.approx(4, abs=0.2) and smart["requests"] == lazy["requests"]
    assert smart["accepted"] > lazy["accepted"] and smart["queueing_time"] < lazy["queueing_time"] / 10
