"""`hailing` against a search through every schedule of a tiny city, and its policies and fields."""

import itertools
import math
import random
from collections import Counter

import networkx
import pytest
from support import entries, expect_error

import evdsl

SPEC = '''
set T = 1..{periods}
table streets key (tail, head) {{ time: min, length: km }} = """
tail,head,time,length
{roads}
"""
table jams key (tail, head, period) {{ time: min }} = """
tail,head,period,time
{jams}
"""
table calls {{ period, origin: text, destination: text, wait: min }} = """
period,origin,destination,wait
{requests}
"""
table sockets key (node) {{ plugs }} = """
node,plugs
1,1
"""
network town {{ file = streets, two_way = true, periods = T, traffic = jams }}
stations plugs {{ file = sockets, network = town, periods = T, power = 24 kW }}
fleet cabs {{
  count = {cars}, battery = 10 kWh, start = {start} %, reserve = 10 %, efficiency = 50 %, consumption = 1 kWh/km
  {fleet}
}}
hailing ride {{
  network = town, fleet = cabs, stations = plugs, requests = calls, home = {home}
  penalty = 50 EUR, energy_price = 1 EUR/kWh, maintenance_price = 0.5 EUR/km, shortfall_price = 0.3 EUR/kWh
  waiting_price = 12 EUR/h
  {fields}
}}
report served[r in ride.riders] = ride.served[r]
'''
ROADS = {(1, 2): (5, 1), (2, 3): (4, 1), (1, 3): (10, 3)}


def spec(requests, homes=(1, 1), periods=4, start=100, jams=((1, 2, 1, 5),), fields="", fleet="", roads=ROADS):
    def lines(rows):
        return "\n".join(",".join(map(str, row)) for row in rows)

    return SPEC.format(
        periods=periods,
        roads=lines((*road, *figures) for road, figures in roads.items()),
        jams=lines(jams),
        requests=lines(requests),
        cars=len(homes),
        start=start,
        home=dict(enumerate(homes, 1)),
        fields=fields,
        fleet=fleet,
    )


def solved(text, window=None):
    block = f'solve {{ method = "rolling", over = T, window = {window} }}' if window else ""
    result = evdsl.loads(text + block).solve(backend="highs", gap=0, brief=True)
    assert result.has_plan and result.check.passed
    return result


def cheapest(requests, homes, periods, start, jams, capacity):
    """Lists every car's schedules, with its cost and what it uses, and tries every combination."""
    roads = ROADS | {road[::-1]: figures for road, figures in ROADS.items()}
    minutes = {(a, b, t): time for a, b, t, time in jams}

    def journey(path, t):
        used, length = [], 0
        for a, b in itertools.pairwise(path):
            steps = math.ceil(minutes.get((a, b, min(t, periods)), roads[a, b][0]) / 5)
            used += [("road", a, b, t + k) for k in range(steps)]
            t, length = t + steps, length + roads[a, b][1]
        return t, length, used

    def schedules(node, t, level):
        if t > periods:
            yield 0, []
            return
        options = [(node, t + 1, level, 0, [])]
        if node == 1:
            options.append((node, t + 1, min(10, level + 1), 0, [("plug", t)]))
        trips = [([a, b], 0, []) for a, b in roads if a == node]
        for rider, (asks, origin, destination, wait) in enumerate(requests):
            if origin == node and asks <= t <= asks + wait // 5:
                paths = networkx.all_simple_paths(networkx.DiGraph(list(roads)), origin, destination)
                trips += [(path, t - asks - 50, [("rider", rider)]) for path in paths]
        for path, cost, rider in trips:
            ends, length, used = journey(path, t)
            options.append((path[-1], ends, level - length, cost + 1.5 * length, used + rider))
        for there, ends, left, cost, used in options:
            if left >= 1:
                cost += 0.3 * (10 - left) * (min(ends, periods + 1) - t)
                yield from ((cost + more, used + later) for more, later in schedules(there, ends, left))

    def fits(used):
        return all(times <= (capacity if key[0] == "road" else 1) for key, times in Counter(used).items())

    combinations = itertools.product(*(list(schedules(home, 1, start / 10)) for home in homes))
    by_cost = sorted(combinations, key=lambda pair: pair[0][0] + pair[1][0])
    return next(50 * len(requests) + a[0] + b[0] for a, b in by_cost if fits(a[1] + b[1]))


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
        ({"fields": "step = 0 min"}, "`step` must be above 0"),
    ],
)
def test_bad_fields_are_named(case, words):
    expect_error(spec(**{"requests": [(1, 1, 2, 0)], **case}), None, words)
