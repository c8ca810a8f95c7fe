"""The check can't see an optimum that pruning lost, so enumeration over the kept legs must match that over all."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from support import solve
from support.routing import DEPOT, Station, Stop, Town, Van, busy_towns, least_cost, on_plane, spec_of

import evdsl
from evdsl.ground.view import View
from evdsl.library.routing.case import case_of
from evdsl.library.routing.menu import menu_of
from evdsl.library.routing.pruning import Pruning, uses_of
from evdsl.library.routing.reach import least_from
from evdsl.library.routing.relaxation import find_clusters


def task_of(text):
    evaluator = evdsl.loads(text).job().evaluator
    return View(evaluator, next(one for one in evaluator.model.instances if one.name == "tours.task"))


def legs_of(task, pruning=None):
    return menu_of(case_of(task), pruning or uses_of(task).pruning(), None, [], task.instance.span).legs


def kept_legs(town, pruning=None):
    task = task_of(spec_of(town))
    case, names = case_of(task), [*town.depots, *town.stops, *town.stations]
    return {
        (
            case.kinds[kind].model,
            names[case.point_of[tail]],
            tuple(names[point] for point in via),
            names[case.point_of[head]],
        )
        for tail, head, kind, via in legs_of(task, pruning)
    }


def assert_nothing_lost(town):
    kept = kept_legs(town)
    assert least_cost(town, lambda *leg: leg in kept) == pytest.approx(least_cost(town))
    return kept


@pytest.mark.slow
@pytest.mark.parametrize(("stops", "stations", "examples"), [(3, 2, 25), (2, 3, 12), (1, 4, 15)])
def test_pruning_keeps_the_optimum(stops, stations, examples):
    @settings(max_examples=examples, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
    @given(busy_towns(stops, stations))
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
    "a cheaper station": (
        FAR_APART,
        (DEPOT, ("O",), "a"),
        {"stations": {"M": Station("middle", price=1), "O": Station("off")}},
    ),
    "a cheaper middle": (SITED, (DEPOT, ("W", "M", "E"), "a"), {"stations": {**LINE, "E": Station("east", price=1)}}),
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
@pytest.mark.slow
def test_each_rule_drops_a_leg_and_knows_when_not_to(rule):
    town, leg, change = RULES[rule]
    assert (0, *leg) in kept_legs(town, Pruning()) - assert_nothing_lost(town)
    assert (0, *leg) in assert_nothing_lost(replace(town, **change))


def test_clusters_are_the_groups_that_a_relaxation_would_circle_in():
    points = {f"{side}{k}": (x + k % 2, k // 2) for (side, x), k in product((("w", -50), ("e", 50)), range(4))}
    task = task_of(spec_of(Town(on_plane(**points), dict.fromkeys(points, Stop()))))
    found = {
        frozenset(name for name, inside in zip(points, row) if inside)
        for row in find_clusters(case_of(task), legs_of(task))
    }
    assert {frozenset(list(points)[:4]), frozenset(list(points)[4:])} <= found


def test_shortest_paths_keep_arcs_of_no_length_and_leave_unreachable_points_infinite():
    matrix = np.array([[0, 0, 9, np.inf], [4, 0, 2, np.inf], [np.inf, np.inf, 0, np.inf], [1, 5, np.inf, 0]])
    expected = [[0, 0, 2, np.inf], [4, 0, 2, np.inf], [np.inf, np.inf, 0, np.inf], [1, 1, 3, 0]]
    assert [least_from(matrix, [source]).tolist() for source in range(4)] == expected


EVERY_RULE, NO_SWAPS, ONLY_RANGE, NO_RULE = (True, True, True), (True, True, False), (True, False, False), (False,) * 3


@pytest.mark.parametrize(
    ("more", "rules"),
    [
        (
            'report all_of = tours.charge["a"] + tours.legs.use["a", "b", "direct", "k0"] * 1 kWh',
            EVERY_RULE,
        ),
        ("var worst: km\nconstraint c: worst >= max(tours.distance, 3 km)\nthen minimize w: worst", EVERY_RULE),
        ('constraint c: tours.start["a"] >= 2 h and tours.travels["a", "b"] == 0', EVERY_RULE),
        ('then minimize e: 2 * tours.energy_at["M"]', EVERY_RULE),
        ("var on: binary\nconstraint c: on == 1 implies tours.sessions <= 1", EVERY_RULE),
        ('constraint c: tours.sessions_at["M"] <= 1', NO_SWAPS),
        ('constraint c: tours.energy_at["M"] <= 1 kWh', ONLY_RANGE),
        ('then minimize e: max(tours.energy_at["M"], tours.energy_at["W"])', ONLY_RANGE),
        ('constraint c: tours.charge["a"] >= 9 kWh', (False, True, True)),
        ('constraint c: tours.charge["a"] <= 9 kWh', NO_RULE),
        ("constraint c: tours.distance >= 25 km", NO_RULE),
        ("var far: km\nconstraint c: far == tours.distance", NO_RULE),
        ("constraint c: not (tours.sessions <= 1)", NO_RULE),
        ("var on: binary\nconstraint c: tours.sessions <= 1 implies on == 1", NO_RULE),
        (
            'param p = {"W": 1, "M": -1}\nthen minimize e: sum(p[s] * tours.energy_at[s] for s in {"W", "M"})',
            NO_RULE,
        ),
        ("then maximize busy: tours.drive_time", NO_RULE),
        ("port bill: km\nbill += -tours.distance\nthen minimize b: bill", NO_RULE),
        ("constraint c: sum(tours.legs.use[l] for l in tours.legs.leg) <= 9", NO_RULE),
    ],
)
def test_the_rules_follow_from_how_the_spec_uses_the_offers(more, rules):
    pruning = uses_of(task_of(spec_of(BASE, more))).pruning()
    assert (pruning.only_for_range, pruning.skippable, pruning.interchangeable) == rules


@pytest.mark.parametrize(
    ("more", "skippable"),
    [
        ("", True),
        ("var sun: kW in [0, 9]\ngrid.load[9, 1] += -sun", False),
        ("constraint c: grid.supply[1, 1] >= 3800 kW", False),
    ],
)
def test_a_feeder_switches_the_rules_off_if_more_load_could_help(more, skippable):
    assert uses_of(task_of(spec_of(BASE, more, feeder='file = "ieee33"'))).pruning().skippable == skippable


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
