"""The heuristic against brute force, and against a check of its tours that shares no code with it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.tours import INF, checked_cost, least_cost, plain_case, random_case

from evdsl.ir.backend import Limits
from evdsl.library.routing.case import Kind
from evdsl.library.routing.search import Found, Tour, best_tours
from evdsl.library.routing.search.draft import pyvrp_tours
from evdsl.library.routing.search.engine import Engine
from evdsl.library.routing.search.problem import Problem
from evdsl.library.routing.search.recombine import recombined


def assert_best(case, costs):
    found = best_tours(case, costs, Limits(), 1)
    assert checked_cost(case, costs, found) == pytest.approx(least_cost(case, costs), abs=1e-5)
    return found


def van(full, pace, number=1):
    return lambda apart: Kind(number, INF, full, 0, full, apart, np.array(pace, float), 0, 0)


def first_is(values, value):
    return np.concatenate([np.full_like(values[:1], value), values[1:]])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_a_small_case_gets_the_best_plan(seed):
    assert_best(*random_case(seed, 3, stations_in_a_row=1))


ODD_COSTS = {
    "free driving": lambda costs: {"hop": np.where(np.isinf(costs.hop), INF, 0)},
    "dear vehicles": lambda costs: {"vehicle": costs.vehicle + 1e9},
    "rewarded vehicles": lambda costs: {"vehicle": costs.vehicle - 5},
    "a forbidden kind": lambda costs: {"vehicle": first_is(costs.vehicle, INF)},
    "a forbidden reload": lambda costs: {"reload": first_is(costs.reload, INF)},
    "a forbidden site": lambda costs: {"site": first_is(costs.site, INF)},
    "rewarded skipping": lambda costs: {"skipping": costs.skipping - 2},
    "all optional": lambda costs: {"skipping": np.full_like(costs.skipping, 1e7)},
    "no vehicles": lambda costs: {"most_vehicles": 0},
}


@pytest.mark.parametrize("name", ODD_COSTS)
def test_odd_costs(name):
    for seed in (301, 305):
        case, costs = random_case(seed, 2, stations_in_a_row=1)
        assert_best(case, replace(costs, **ODD_COSTS[name](costs)))


def test_the_check_refuses_a_tour_that_charges_too_long():
    case, costs = plain_case([(0, 0), (4, 0)], [(3, 0)], van(5, [1]))
    found = Found([Tour(0, (1, 2))], [])
    assert checked_cost(replace(case, closes=np.array([13, INF])), costs, found) == 8
    with pytest.raises(AssertionError):
        checked_cost(replace(case, closes=np.array([12.9, INF])), costs, found)


def test_a_far_stop_is_reached_by_a_chain_of_stations():
    case, costs = plain_case([(0, 0), (10, 0)], [(3, 0), (6, 0), (9, 0)], van(3, [1, 1, 1]))
    assert best_tours(case, costs, Limits(), 1) == ([(0, (2, 3, 4, 1, 4, 3, 2))], [])
    assert best_tours(replace(case, stations_in_a_row=2), costs, Limits(), 1) == ([], [1])


def test_a_station_with_less_to_refill_is_kept_beside_a_shorter_chain():
    # The chain is shorter and nearer at both ends, but it refills 9 kWh where the third station refills only 5.1.
    stations = [(3, 0), (9, 0), (5, 1)]
    case, costs = plain_case([(0, 0), (10, 0)], stations, van(7, [1, 1, 1]), closes=np.array([INF, 16]))
    assert assert_best(replace(case, stations_in_a_row=2), costs).tours == [(0, (4, 1, 3, 2))]


def test_a_vehicle_waits_before_a_rider_boards_and_not_after():
    request = {"paired": True, "partner": np.array([-1, 2, 1]), "is_origin": np.array([False, True, False])}
    case, costs = plain_case([(0, 0), (1, 0), (2, 0)], opens=np.array([0, 0, 30.0]), longest_ride=np.ones(3), **request)
    assert best_tours(replace(case, longest_shift=4), costs, Limits(), 1) == ([(0, (1, 2))], [])
    for closes in ([INF, 28.9, INF], [INF, INF, -1]):
        assert best_tours(replace(case, closes=np.array(closes)), costs, Limits(), 1) == ([], [1, 2])


def test_pyvrp_fills_a_vehicle_to_the_last_unit():
    # As hundredths of 206, these loads have no exact decimals.
    case, costs = plain_case([(0, 0), (5, 0), (5, 1), (5, 2)], dropoff=np.array([0, 67, 69, 70]) / 2.06)
    case = replace(case, kinds=[replace(case.kinds[0], capacity=100)])
    assert len(pyvrp_tours(Problem(case, costs), Limits(), 50)[0]) == 1


def test_recombining_takes_the_best_tours_of_different_plans():
    case, costs = plain_case([(0, 0), (1, 0), (2, 0), (-1, 0), (-2, 0), (0, 9)])
    problem = Problem(case, replace(costs, skipping=np.array([INF] * 5 + [3])))
    engine = Engine(problem, None, 0)
    pool = {}
    for stops in itertools.chain(*(itertools.combinations(range(1, 6), size) for size in (1, 2))):
        pool |= engine.load([Tour(0, stops)]).tours
    plan = engine.load([Tour(0, (1, 3)), Tour(0, (2, 4)), Tour(0, (5,))])
    assert sorted(recombined(problem, plan, pool, Limits())) == [(0, (1, 2)), (0, (3, 4))]


def test_a_seed_repeats_its_plan():
    case, costs = random_case(4, 8, 4)
    plans = [best_tours(case, costs, Limits(seed=seed), 0.01) for seed in (5, 5)]
    assert plans[0].tours and plans[0] == plans[1]


def test_a_search_that_is_stopped_gives_feasible_tours():
    case, costs = random_case(4, 10, 4)
    limits = Limits()
    limits.monitor.stop.set()
    found = best_tours(case, costs, limits, 1)
    assert found.tours and checked_cost(case, costs, found) > 0
