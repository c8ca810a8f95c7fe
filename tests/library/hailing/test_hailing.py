"""`hailing` against a search through every schedule of a tiny city, and its policies and fields."""

import random

import pytest
from support import entries, expect_error
from support.hailing import ROADS, cheapest, solved, spec


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_that_of_brute_force_and_no_window_or_policy_beats_it(seed):
    draw = random.Random(seed)
    requests = [(draw.randint(1, 4), *draw.sample([1, 2, 3], 2), draw.choice([0, 0, 5, 12])) for _ in range(4)]
    jams = [(*road, t, 9) for road in ((1, 2), (2, 3), (2, 1)) for t in draw.sample(range(1, 5), 2)]
    case = requests, (1, draw.randint(1, 3)), 4, draw.choice([20, 40, 95]), jams
    capacity = draw.choice([1, 1, 2])
    best = cheapest(*case, capacity)
    assert solved(spec(*case, f"road_capacity = {capacity}")).objective == pytest.approx(best)
    policy = ("optimised", "greedy", "random")[seed % 3]
    assert solved(spec(*case, f'road_capacity = {capacity}, policy = "{policy}"'), 1).objective >= best - 1e-6


def test_a_full_road_sends_the_second_rider_another_way_or_leaves_them():
    twins = [(1, 1, 3, 0)] * 2
    assert sorted(solved(spec(twins, fields="road_capacity = 1"))["served"].values) == [1, 1]
    one_way = solved(spec(twins, fields="road_capacity = 1, routes = 1"))
    assert one_way.terms["ride.unserved"] == pytest.approx(50)


def test_a_window_keeps_room_for_rides_that_outlast_it():
    # Both rides would be on the road 2-3 in period 4, which neither's window holds.
    roads = {(1, 2): (15, 1), (4, 2): (10, 1), (2, 3): (5, 1)}
    text = spec([(1, 1, 3, 0), (2, 4, 3, 0)], (1, 4), 5, jams=[(1, 2, 1, 15)], fields="road_capacity = 1", roads=roads)
    assert solved(text, window=1)["served"].values.tolist() == [1, 0]


def test_a_rider_whom_no_road_reaches_is_only_penalised():
    result = solved(spec([(1, 1, 5, 0), (1, 1, 2, 0)], roads=ROADS | {(4, 5): (5, 1)}), window=2)
    assert result["served"].values.tolist() == [0, 1]


@pytest.mark.parametrize(("notice", "served"), [(5, 0), (10, 1)])
def test_a_car_sets_out_only_for_a_request_that_has_been_heard_of(notice, served):
    text = spec([(4, 3, 2, 0)], (1,), fields=f"notice = {notice} min")
    assert solved(text, window=4)["served"].values.tolist() == [served]


@pytest.mark.parametrize("fields", ["", 'policy = "greedy", charge_below = 100 %'])
@pytest.mark.parametrize("window", [None, 2])
def test_charging_slows_along_the_fleets_curve(fields, window):
    text = spec([(4, 2, 3, 0)], (1,), 4, 65, fleet="curve = [(0 %, 100 %), (80 %, 50 %)]", fields=fields)
    result = solved(text.replace("penalty = 50 EUR", "penalty = 0.1 EUR"), window)
    assert result["ride.level"].values.ravel().tolist() == pytest.approx([7.5, 8.25, 8.75, 9.25])


@pytest.mark.parametrize("pool", ["", "charge_step = 1 kWh"])
def test_cars_leave_a_node_that_has_no_room_for_them(pool):
    case = [(4, 1, 2, 0)], (1, 1, 1)
    assert solved(spec(*case, fields=pool)).terms["ride.rebalancing"] == 0
    assert solved(spec(*case, fields=f"parking = {{1: 1}}\n{pool}")).terms["ride.rebalancing"] == pytest.approx(2)


def test_a_speed_limit_lengthens_a_ride():
    text = spec([(1, 1, 2, 0)], fields="speed_limit = {(1, 2): 5 km/h}, routes = 1")
    text += "report took = ride.carrying_time"
    # 1 km at 5 km/h is 12 minutes, or three periods.
    assert float(solved(text)["took"]) == pytest.approx(15)


def test_the_shortfall_has_a_weight_in_each_period():
    text = spec([(4, 2, 3, 0)], (3,), start=10, fields="shortfall_weight[t in T] = t")
    assert solved(text).terms["ride.shortfall"] == pytest.approx(0.3 * 9 * (1 + 2 + 3 + 4))


def test_the_greedy_policy_never_looks_ahead():
    requests = [(1, 1, 2, 0), (2, 3, 1, 0), (3, 3, 1, 10)]
    result = solved(spec(requests, (1, 2), 6, fields='policy = "greedy"'))
    assert result["served"].values.tolist() == [1, 0, 1]
    assert solved(spec(requests, (1, 2), 6))["served"].values.tolist() == [1, 1, 1]


def test_the_random_policy_follows_its_seed():
    def drives(seed):
        result = solved(spec([(1, 1, 2, 0)], periods=6, fields=f'policy = "random", seed = {seed}'))
        return {key for key, value in entries(result.variables["ride.rebalance"]).items() if value}

    assert drives(1) == drives(1) != drives(2)


@pytest.mark.parametrize("policy", ["optimised", "greedy", "random"])
def test_cars_without_batteries_need_no_stations_and_nodes_may_be_text(policy):
    text = f'''
    set T = 0..5
    table places key (name) {{ x: km, y: km }} = """\nname,x,y\ngarage,0,0\nmarket,3,4\n"""
    table calls {{ period, origin: text, destination: text }} = """\nperiod,origin,destination\n0,garage,market\n"""
    network town {{ stops = places, speed = 30 km/h, periods = T }}
    fleet cabs {{ count = 1 }}
    hailing ride {{ network = town, fleet = cabs, requests = calls, home = "garage", penalty = 9, policy = "{policy}" }}
    report carrying = ride.carrying_time
    '''
    result = solved(text, window=2)
    assert (result.objective, float(result["carrying"])) in [(0, pytest.approx(10)), (9, 0)][: 1 + (policy == "random")]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"requests": [(9, 1, 2, 0)]}, "rider 1 asks in the period 9"),
        ({"requests": [(1, 1, 7, 0)]}, "rider 1 goes from 1 to 7"),
        ({"requests": [(1, 2, 2, 0)]}, "to the same node"),
        ({"requests": [(1, 1, 2, -5)]}, "negative `wait`"),
        ({"requests": [(1, 1, 2, 0), (1, 1, "", 0)]}, "destination[2]` is an empty cell"),
        ({"homes": (1, 8)}, "car 2 starts at 8"),
        ({"fields": 'policy = "best"'}, "`policy` is"),
        ({"fields": "routes = 0"}, "`routes` is"),
        ({"fields": "road_capacity = -1"}, "`road_capacity` can't be negative"),
        ({"fields": "parking = -1"}, "`parking` can't be negative"),
        ({"fields": "charge_step = 2 kWh"}, "adds only"),
        ({"fields": "forecast_error = 120 %"}, "`forecast_error` must be"),
        ({"fields": "forecast_error = 5 %, expected_requests = calls"}, "not both"),
        ({"fields": "step = 0 min"}, "`step` must be above 0"),
    ],
)
def test_bad_fields_are_named(case, words):
    expect_error(spec(**{"requests": [(1, 1, 2, 0)], **case}), None, words)
