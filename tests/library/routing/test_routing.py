"""Plans are replayed by a separate simulator, and optima are compared with enumeration or worked out by hand."""

import math
from dataclasses import replace
from statistics import NormalDist

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import entries, expect_error, solve
from support.routing import (
    Station,
    Stop,
    Town,
    Van,
    assert_agrees,
    busy_towns,
    least_cost,
    on_plane,
    places_of,
    routes_of,
    simulate,
    spec_of,
    towns,
)

import evdsl

# A stop 10 km out with a battery for 14, so the van must gain 6 kWh. The station `near` is on its way.
OUT_AND_BACK = Town(
    on_plane(far=(10, 0), way=(6, 0), aside=(6, 2)),
    {"far": Stop()},
    (Van(battery=14),),
    {"near": Station("way"), "other": Station("aside")},
)
SQUARE = Town(on_plane(a=(0, 3), b=(4, 3), c=(4, 0)), {"a": Stop(), "b": Stop(), "c": Stop()})


def planned(town, method="direct", **parts):
    result = evdsl.loads(spec_of(town, **parts)).solve(backend="highs", method=method, gap=1e-7)
    assert result.status == "optimal"
    assert simulate(town, result) == pytest.approx(result.objective)
    return result


def sessions(result):
    return [row for rows in routes_of(result).values() for row in rows if row["event"] == "charge"]


@pytest.mark.slow
@settings(max_examples=14, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(towns(), st.sampled_from(["direct", "search"]), st.sampled_from(["", 'power = "chosen", stations_in_a_row = 2']))
def test_tiny_towns_agree_with_enumeration(town, method, fields):
    best = least_cost(town)
    if best < math.inf:
        assert planned(town, method, fields=fields).objective == pytest.approx(best)
        return
    try:
        assert (
            evdsl.loads(spec_of(town, fields=fields)).solve("highs", method=method, brief=True).status == "infeasible"
        )
    except evdsl.SpecError as error:
        assert "the stop" in str(error)


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(busy_towns(), st.sampled_from(["direct", "search"]))
def test_all_features_together_agree_with_enumeration_with_and_without_pruning(town, method):
    assert_agrees(town, method)


def test_a_station_is_visited_on_the_way_out_and_back():
    town = replace(OUT_AND_BACK, vans=(Van(battery=9),))
    assert places_of(planned(town), "charge") == [["near", "near"]]


def test_stations_follow_each_other_along_a_long_road():
    stations = {name: Station(name) for name in ("one", "two", "three")}
    town = Town(on_plane(far=(35, 0), one=(10, 0), two=(20, 0), three=(30, 0)), {"far": Stop()}, (Van(battery=10),))
    town = replace(town, stations={name.upper(): station for name, station in stations.items()})
    assert places_of(planned(town), "charge") == [["ONE", "TWO", "THREE", "THREE", "TWO", "ONE"]]
    expect_error(spec_of(town, fields="stations_in_a_row = 2"), None, "the stop", "far", "stations_in_a_row")


def test_a_weak_feeder_moves_the_charging_to_another_station():
    # Bus 18 is the far end of the 33-bus feeder, near 0.916 p.u. in LinDistFlow; bus 2 is beside the substation.
    stations = {"near": Station("way", 150, bus=18), "other": Station("aside", 150, bus=2)}
    town = replace(OUT_AND_BACK, vans=(Van(battery=15),), stations=stations)
    strong, weak = (planned(town, feeder=f'file = "ieee33", voltage = [{low}, 1.1]') for low in (0.9, 0.91))
    assert (places_of(strong, "charge"), places_of(weak, "charge")) == ([["near"]], [["other"]])
    assert strong.objective == pytest.approx(20.5) and weak.objective == pytest.approx(10.5 + 40**0.5 + 20**0.5)


def test_station_choices_keeps_the_quickest_ways_only():
    stations = {"near": Station("way", cost=9), "other": Station("aside")}
    town = replace(OUT_AND_BACK, vans=(Van(battery=15),), stations=stations, siting=True)
    assert places_of(planned(town, fields="station_choices = 1"), "charge") == [["near"]]
    assert places_of(planned(town), "charge") == [["other"]]


def test_too_many_legs_are_refused_with_a_remedy(monkeypatch):
    stations = {f"S{k}": Station(f"n{k}") for k in range(12)}
    roads = on_plane(far=(14, 0), **{f"n{k}": (k + 1, 0) for k in range(12)})
    monkeypatch.setenv("EVDSL_MAX_SIZE", "10000")
    text = spec_of(Town(roads, {"far": Stop()}, (Van(battery=14),), stations, siting=True), fields="neighbours = inf")
    expect_error(text, None, "too many ways", "station_choices")


def test_chosen_power_slows_the_session_to_suit_the_feeder():
    town = replace(OUT_AND_BACK, stations={"near": Station("way", 150, bus=18)})
    feeder = 'file = "ieee33", supply_limit = 3745 kW'  # The file's loads take 3715 kW, which leaves 30.
    chosen = {"fields": 'power = "chosen", longest_session = 1 h', "feeder": feeder}
    (session,) = sessions(planned(replace(town, closes=32), **chosen))
    assert (session["gained"], session["session"]) == pytest.approx((6, 12), abs=1e-3)
    late = evdsl.loads(spec_of(replace(town, closes=25), **chosen)).solve("highs", brief=True)
    assert late.status == "infeasible"


@pytest.mark.parametrize("method", ["direct", "search"])
@pytest.mark.parametrize(("recharge", "minutes"), [("partial", 3 + 1 * 4), ("full", 3 + 5 * 4)])
def test_charging_slows_above_the_knee_of_the_curve(method, recharge, minutes):
    # The van reaches the station with 12 of 20 kWh, and needs 16. Past 15 kWh it gains a quarter of 1 kWh/min.
    roads = {("depot", "far"): (8, 8), ("far", "depot"): (16, 16)}
    town = Town(roads, {"far": Stop()}, (Van(battery=20),), {"S": Station("far")}, recharge=recharge, detours=False)
    curve = "curve = [(0 %, 100 %), (75 %, 25 %)]"
    (session,) = sessions(planned(replace(town, closes=24 + minutes), method, fleet=curve))
    assert session["session"] == pytest.approx(minutes)
    try:
        assert (
            not evdsl.loads(spec_of(replace(town, closes=23.9 + minutes), fleet=curve))
            .solve("highs", brief=True)
            .has_plan
        )
    except evdsl.SpecError as error:
        assert "the stop" in str(error)


def test_field_charging_saves_a_vehicle():
    roads = on_plane(a=(8, 3), b=(8, -3))
    town = Town(roads, {"a": Stop(), "b": Stop()}, (Van(battery=18),), {"S": Station("a", cost=4)}, siting=True)
    with_sites, without = planned(town), planned(town, more='constraint shut: tours.open["S"] == 0')
    assert (len(routes_of(with_sites)), len(routes_of(without))) == (1, 2)
    assert with_sites.objective == pytest.approx(2 * 73**0.5 + 6 + 4.5)


def test_margins_per_route_are_cheaper_than_per_stop():
    # Three pickups of 2 ± 1 need 6 + 1.645 * 3 = 10.9 seats stop by stop, but 6 + 1.645 * √3 = 8.8 together.
    town = replace(SQUARE, stops=dict.fromkeys("abc", Stop(2, 0, deviation=1)), vans=(Van(seats=9),))
    assert [len(routes_of(planned(replace(town, margins=m)))) for m in ("per_stop", "per_route")] == [2, 1]
    assert len(routes_of(planned(replace(town, margins="per_route", vans=(Van(seats=8.8),))))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["per_stop", "per_route"])
def test_the_risk_of_a_full_van_is_that_of_its_tour(margins):
    town = replace(SQUARE, stops=dict.fromkeys("abc", Stop(2, 0, deviation=1)), vans=(Van(seats=9),), margins=margins)
    result = planned(town)
    (risk,) = result.risks
    # After its k-th stop, a van holds a normal load of 2 k with a variance of k.
    true = {(stop,): NormalDist(2 * k, k**0.5).cdf(9) for tour in places_of(result) for k, stop in enumerate(tour, 1)}
    assert entries(risk.reached) == pytest.approx(true, abs=0.003) and set(risk.promised.values) == {0.95}
    (finding,) = (one for one in evdsl.loads(spec_of(town)).validate().findings if one.topic == "chance")
    assert finding.verdict == "holds" and finding.figures["observed"] == pytest.approx(min(true.values()), abs=0.003)


def test_a_stop_may_have_a_risk_of_its_own():
    # Two pickups of 2 ± 1 need 4 + 2 * 1.645 = 7.3 seats at 5 %, and 4 + 1.645 + 3.09 = 8.7 if one is at 0.1 %.
    town = replace(SQUARE, stops=dict.fromkeys("ab", Stop(2, 0, deviation=1)), vans=(Van(seats=8),), margins="per_stop")
    result = solve(spec_of(town).replace("risk =", 'risk_at = {"b": 0.1 %}, risk ='))
    assert (len(routes_of(planned(town))), len(routes_of(result))) == (1, 2)
    assert entries(result.risks[0].promised) == pytest.approx({("a",): 0.95, ("b",): 0.999})


def test_stops_without_loads_are_still_tied_to_the_depot():
    roads = on_plane(a=(50, 0), b=(51, 0), c=(50, 1))
    town = Town(roads, dict.fromkeys("abc", Stop(0, 0)))
    assert planned(town).objective == pytest.approx(least_cost(town))


@pytest.mark.parametrize("method", ["direct", "search"])
def test_a_users_constraints_on_single_vehicles(method):
    closed = """
constraint closed[v in vans.vehicles]: tours.drive["a", "b", v] + tours.drive["b", "a", v] == 0
constraint regular: tours.serves["c", 3] == 1"""
    result = planned(SQUARE, method, more=closed)
    assert result.objective == pytest.approx(least_cost(SQUARE, lambda kind, i, via, j: {i, j} != {"a", "b"}))
    assert "c" in [row["place"] for row in routes_of(result)[3]]


def test_a_users_constraint_on_time_shows_in_the_route():
    result = solve(spec_of(SQUARE, 'constraint later: tours.start["a"] >= tours.start["c"] + 30 min'))
    served = {row["place"]: row["departure"] for rows in routes_of(result).values() for row in rows}
    assert served["a"] >= served["c"] + 30 - 1e-6 and result.objective == pytest.approx(14)


def test_a_user_may_ask_for_charge_that_the_range_does_not_need():
    town = replace(OUT_AND_BACK, vans=(Van(battery=100),))
    result = planned(town, more='constraint spare: tours.charge["far"] >= 95 kWh')
    assert places_of(result, "charge") == [["near"]]


def test_an_objective_that_rewards_driving_keeps_every_leg():
    town = replace(OUT_AND_BACK, vans=(Van(battery=100),), stations={"other": Station("aside")})
    longest = solve(spec_of(town).replace("minimize", "maximize"))
    assert longest.objective == pytest.approx(2 * (40**0.5 + 20**0.5 + 0.5))


def test_vehicles_have_no_index_unless_a_spec_names_them():
    assert not any("named" in name or "clock" in name for name in solve(spec_of(SQUARE)).variables)


def test_masses_in_any_unit_and_a_mixed_fleet():
    text = '''
table places key (name) { x: km, y: km, dropoff } = """
name,x,y,dropoff
yard,0,0,0
mill,3,4,1.5
shop,0,-1,0.6
"""
table models key (kind) { payload: kg, consumption: kWh/km, efficiency: %, start: % } = """
kind,payload,consumption,efficiency,start
small,700,0.2,100,100
large,1600,0.8,80,90
"""
network city { stops = places, speed = 30 km/h }
fleet trucks { file = models, battery = 40 kWh }
demand goods { file = places, network = city, unit = 1 t }
routing tours { fleet = trucks, demand = goods, depot = "yard" }
minimize energy: tours.charged
report by[s in tours.stops] = sum(v * tours.serves[s, v] for v in trucks.vehicles)
'''
    result = solve(text)
    assert entries(result.reports["by"]) == {("mill",): 2, ("shop",): 1}
    assert result.objective == pytest.approx(2 * 0.2 + (10 * 0.8 + 4) / 0.8)
    assert {rows[1]["place"]: rows[1]["kind"] for rows in routes_of(result).values()} == {
        "mill": "large",
        "shop": "small",
    }
    load = result.tables["tours.routes"]["load"]
    assert max(load.values) == pytest.approx({"t": 1.5, "kg": 1500}[load.unit])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"stops": {"a": Stop(), "b": Stop(11, 0)}}, "110 % of the largest"),
        ({"stops": {"b": Stop(9, 0, deviation=1)}, "margins": "per_route"}, "106.4 % of the largest"),
        ({"stops": {"a": Stop(), "b": Stop(closes=4)}}, "reached at 5 min, but due by 4 min"),
        ({"closes": 9}, "time window"),
        ({"vans": (Van(battery=9),)}, "out of range"),
        ({"longest_tour": 9}, "10 min there and back"),
        ({"vans": (Van(count=0),)}, "no vehicle"),
        ({"roads": {pair: road for pair, road in SQUARE.roads.items() if pair[1] != "b"}}, "no road leads"),
    ],
)
def test_a_stop_that_cannot_be_served_is_named_without_a_solver(change, words):
    text = spec_of(replace(SQUARE, **change))
    line = 1 + text[: text.index("routing tours")].count("\n")
    expect_error(text, line, 'the stop "b"', words)
