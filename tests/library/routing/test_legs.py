"""The check can't see an optimum that pruning lost, so enumeration over the kept legs must match that over all."""

import math
from dataclasses import replace
from itertools import product
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from support import solve
from support.routing import DEPOT, Station, Stop, Town, Van, least_cost, on_plane, towns

from evdsl.diagnostics import Source, Span
from evdsl.library.routing.case import Kind, RoutingCase
from evdsl.library.routing.clusters import find_clusters
from evdsl.library.routing.legs import Pruning, find_legs, shortest_paths

SPAN = Span(Source(""), 1, 1, 1, 1)


def case_of(town):
    points, stops = [DEPOT, *town.stops, *town.stations], [Stop(0, 0, 0, town.closes), *town.stops.values()]
    time, distance = np.array([[town.road(a, b) for b in points] for a in points], float).transpose(2, 0, 1)
    pickup, dropoff, opens, closes, service, deviation = np.array([list(vars(s).values()) for s in stops], float).T
    margin, power = NormalDist().inv_cdf(1 - town.risk) * deviation, np.array([s.power for s in town.stations.values()])
    nodes = points[: len(stops)] + [station.node for station in town.stations.values()]
    kinds = [
        Kind(v.count, v.seats, v.battery, v.lowest, v.starting, v.consumption * distance, 100 / (v.efficiency * power))
        for v in town.vans
    ]
    return RoutingCase(
        places=np.arange(len(stops)),
        stations=np.arange(len(power)),
        station_nodes=np.array([nodes.index(node) for node in nodes[len(stops) :]], int),
        kind_names=np.arange(len(kinds)),
        kinds=kinds,
        time=time / 60,
        distance=distance,
        opens=opens / 60,
        closes=closes / 60,
        service=service / 60,
        pickup=pickup + margin * (town.margins == "per_stop"),
        dropoff=dropoff,
        squared_margin=margin**2 * (town.margins == "per_route"),
        knot_charge=np.array([0.0, 1.0]),
        knot_fill_time=np.array([0.0, 1.0]),
        full_recharge=town.recharge == "full",
        detours=town.detours,
        chosen_power=False,
        stations_in_a_row=math.inf,
        station_choices=math.inf,
        longest_leg=town.longest_leg / 60,
        longest_tour=town.longest_tour / 60,
        longest_session=math.inf,
    )


def kept_legs(town, prune=True):
    legs = find_legs(case_of(town), Pruning(prune, not town.siting, True), SPAN)
    names = [DEPOT, *town.stops, *town.stations]
    rows = zip(legs.kind.tolist(), legs.origin, legs.via, legs.destination)
    return {(kind, names[start], tuple(names[point] for point in via), names[end]) for kind, start, via, end in rows}


def assert_nothing_lost(town):
    kept = kept_legs(town)
    assert least_cost(town, lambda *leg: leg in kept) == pytest.approx(least_cost(town))
    return kept


@pytest.mark.parametrize(("stops", "stations", "examples"), [(3, 2, 50), (2, 3, 25), (1, 4, 40)])
def test_pruning_keeps_the_optimum(stops, stations, examples):
    @settings(max_examples=examples, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
    @given(towns(stops, stations))
    def run(town):
        assert_nothing_lost(town)

    run()


ROADS = on_plane(a=(10, 0), b=(10, 3), west=(4, 0), middle=(6, 0), east=(8, 0), off=(6, 5))
LINE = {"W": Station("west"), "M": Station("middle"), "E": Station("east")}
BASE = Town(ROADS, {"a": Stop(), "b": Stop()}, (Van(battery=16),), LINE)
FAR_APART = replace(BASE, stations={"M": Station("middle"), "O": Station("off")})
SITED = replace(BASE, siting=True)
BLOCKED = replace(SITED, roads=ROADS | {("middle", "a"): (9, 9)})
FASTER_WEST = replace(SITED, stations={**LINE, "W": Station("west", 120)})

# For each rule: a town, a leg that it drops there, and a change after which the same leg must stay.
RULES = {
    "load": (replace(BASE, stops={"a": Stop(6, 0), "b": Stop(0, 6)}), ("a", (), "b"), {"vans": (Van(1, 12, 16),)}),
    "window": (replace(BASE, stops={"a": Stop(opens=20), "b": Stop(closes=22)}), ("a", (), "b"), {"stops": BASE.stops}),
    "time to charge": (replace(SITED, closes=25, recharge="full"), (DEPOT, ("M",), "a"), {"closes": 26}),
    "range": (Town(ROADS, BASE.stops, (Van(battery=15),), {"W": LINE["W"]}), ("a", (), DEPOT), {"vans": BASE.vans}),
    "first station": (replace(SITED, vans=(Van(battery=16, start=45),)), (DEPOT, ("E",), "a"), {"vans": BASE.vans}),
    "no need": (replace(SITED, vans=(Van(battery=40),)), ("a", ("M",), "b"), {"vans": BASE.vans}),
    "a better station": (FAR_APART, (DEPOT, ("O",), "a"), {"siting": True}),
    "a faster station": (FAR_APART, (DEPOT, ("O",), "a"), {"stations": {"M": LINE["M"], "O": Station("off", 120)}}),
    "middle of three": (SITED, (DEPOT, ("W", "M", "E"), "a"), {"stations": {**LINE, "M": Station("middle", 120)}}),
    "first of two": (BLOCKED, (DEPOT, ("M", "W"), "a"), {"stations": {**LINE, "M": Station("middle", 120)}}),
    "last of two": (FASTER_WEST, ("a", ("W", "M"), DEPOT), {"roads": ROADS | {("west", DEPOT): (9, 9)}}),
    "full at the depot": (
        replace(SITED, stations={"M": LINE["M"], "D": Station(DEPOT)}),
        (DEPOT, ("D",), "a"),
        {"vans": (Van(battery=16, start=50),)},
    ),
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_drops_a_leg_and_knows_when_not_to(rule):
    town, leg, change = RULES[rule]
    assert (0, *leg) in kept_legs(town, prune=False) - assert_nothing_lost(town)
    assert (0, *leg) in assert_nothing_lost(replace(town, **change))


def test_clusters_are_the_groups_that_a_relaxation_would_circle_in():
    points = {f"{side}{k}": (x + k % 2, k // 2) for (side, x), k in product((("w", -50), ("e", 50)), range(4))}
    case = case_of(Town(on_plane(**points), dict.fromkeys(points, Stop())))
    clusters = find_clusters(case, find_legs(case, Pruning(True, True, True), SPAN))
    found = {frozenset(name for name, inside in zip(points, row[1:]) if inside) for row in clusters}
    assert {frozenset(list(points)[:4]), frozenset(list(points)[4:])} <= found and not clusters[:, 0].any()


def test_shortest_paths_keep_arcs_of_no_length_and_leave_unreachable_points_infinite():
    matrix = np.array([[0, 0, 9, np.inf], [4, 0, 2, np.inf], [np.inf, np.inf, 0, np.inf], [1, 5, np.inf, 0]])
    expected = [[0, 0, 2, np.inf], [4, 0, 2, np.inf], [np.inf, np.inf, 0, np.inf], [1, 1, 3, 0]]
    assert shortest_paths(matrix).tolist() == expected


def test_a_spec_that_uses_sessions_at_keeps_the_legs_of_that_routing_alone(tmp_path):
    (tmp_path / "places.csv").write_text("name,x,y\n1,0,0\n2,3,0\n3,1,1\n")
    (tmp_path / "stops.csv").write_text("stop,pickup\n2,1\n")
    (tmp_path / "sites.csv").write_text("name,node\ns,3\n")
    text = """
        network town { stops = "places.csv", speed = 30 km/h }
        demand riders { file = "stops.csv", network = town }
        fleet vans { count = 1, seats = 4, battery = 100 kWh, consumption = 1 kWh/km }
        stations plugs { file = "sites.csv", network = town, plugs = 1, power = 20 kW }
        routing asked { fleet = vans, demand = riders, depot = 1, stations = plugs }
        routing other { fleet = vans, demand = riders, depot = 1, stations = plugs }
        constraint charges: asked.sessions_at["s"] >= 1
        report asked_legs = count(asked.legs.leg)
        report other_legs = count(other.legs.leg)
    """
    reports = solve(text, folder=tmp_path).reports
    assert [reports[name].values.item() for name in ("asked_legs", "other_legs")] == [4, 2]
