"""A model with only some legs must still find good plans, and claim nothing that holds only among those legs."""

import math
import random
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from support.routing import Station, Stop, Town, Van, busy_towns, least_cost, on_plane, places_of, simulate, spec_of

import evdsl
from evdsl.ir.backend import Limits
from evdsl.solving.guides import guides_of
from evdsl.solving.starts import Guided

# With one neighbour each, no stop of one pair has a leg to a stop of the other.
PAIRS = Town(on_plane(a=(20, 0), b=(21, 0), c=(20, 9), d=(21, 9)), dict.fromkeys("abcd", Stop()))


def solved(town, more="", method=None, **options):
    return evdsl.loads(spec_of(town, more, "neighbours = 1")).solve("highs", method=method, brief=True, **options)


def test_the_heuristic_brings_the_legs_that_the_shortlist_lacks():
    result = solved(PAIRS)
    assert (result.objective, simulate(PAIRS, result)) == pytest.approx((least_cost(PAIRS),) * 2)
    assert len(places_of(result)) == 1 and result.bound <= result.objective


@pytest.mark.parametrize("method", ["relaxation", "search"])
def test_nothing_is_proven_from_a_shortlist(method):
    # One van can't serve all four on the shortlist, and the heuristic doesn't see why it must end where it does.
    town = replace(PAIRS, vans=(Van(count=1),))
    result = solved(town, 'constraint c: tours.load["a"] + tours.load["b"] == 4.5', method)
    assert result.status == "no_solution" and any("only" in note.message for note in result.notes)
    assert method != "search" or any("still break `c`" in note.message for note in result.notes)


def test_compile_says_that_the_model_is_a_shortlist():
    (warning,) = evdsl.loads(spec_of(PAIRS, fields="neighbours = 1")).compile("highs").warnings
    assert "neighbours = inf" in warning.help


def test_validate_tests_the_widened_model():
    assert evdsl.loads(spec_of(replace(PAIRS, vans=(Van(count=1),)), fields="neighbours = 1")).validate().passed


def test_an_arc_that_the_spec_names_is_in_the_shortlist():
    result = solved(PAIRS, 'constraint c: tours.travels["a", "d"] == 1')
    assert result.objective == pytest.approx(least_cost(PAIRS, lambda kind, i, via, j: (i == "a") == (j == "d")))


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(busy_towns(4, 1))
def test_no_bound_is_above_the_optimum(town):
    if (best := least_cost(town)) == math.inf:
        return
    for fields in ("", "neighbours = 1"):
        job = evdsl.loads(spec_of(town, fields=fields)).job()
        guided = Guided(job.problem, guides_of(job.evaluator, print), bool(job.evaluator.shortlists))
        assert -math.inf < guided.bound(Limits()) * job.problem.goals[0].scale <= best + 1e-6


def scattered(count, **changes):
    draw = random.Random(5)
    points = {f"c{k}": (draw.randint(-30, 30), draw.randint(-30, 30)) for k in range(count)}
    stops = {name: Stop(0, draw.randint(1, 3), 0, 900) for name in points}
    return replace(Town(on_plane(**points), stops, (Van(count, 20),)), **changes)


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["", "neighbours = 4"])
@pytest.mark.parametrize(
    "more",
    [
        'constraint c: tours.start["c3"] >= 8 h and tours.travels["c1", "c2"] == 1 and tours.vehicles_used <= 3',
        'constraint c: tours.start["c3"] + 3 h <= tours.start["c4"] and tours.vehicles_used >= 4',
    ],
)
def test_the_users_own_constraints_are_met(fields, more):
    town = scattered(24)
    result = evdsl.loads(spec_of(town, more, fields)).solve(method="search", brief=True, gap=0.5)
    assert result.has_plan and simulate(town, result) == pytest.approx(result.objective)


@pytest.mark.slow
def test_everything_at_once_on_a_feeder():
    town = scattered(12, depots={"depot": 5, "c11": 5}, reloads=True, margins="per_stop", longest_shift=600)
    stops = {name: replace(stop, deviation=0.5) for name, stop in town.stops.items() if name != "c11"}
    stops["c0"] = replace(stops["c0"], penalty=1)
    # Bus 18 has no room for a session, and bus 2 has.
    stations = {
        "weak": Station("depot", 150, bus=18),
        "firm": Station("c5", 150, bus=2),
        "far": Station("c7", 150, bus=2),
    }
    town = replace(town, stops=stops, stations=stations, vans=(Van(1, 12, 110),))
    text = spec_of(town, feeder='file = "ieee33", flow = "ac", voltage = [0.91, 1.1]')
    result = evdsl.loads(text).solve(method="search", brief=True, gap=0.5)
    assert simulate(town, result) == pytest.approx(result.objective) and not result.replay_faults
    charged = {place for tour in places_of(result, "charge") for place in tour}
    assert charged and "weak" not in charged and any(places_of(result, "reload"))
