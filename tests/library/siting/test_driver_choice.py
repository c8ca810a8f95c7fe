"""`siting` and `driver_choice` with `feeder_expansion`, against enumeration on a three-bus feeder."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from support import entries, expect_error, solve

SITES, ZONES, DAYS, ROOM, THRESHOLD = (0, 1), (0, 1, 2), (0, 1), 4, 3
# Site 0 is on the middle bus and site 1 on the far one. Each line has 3 ohms at 1 kV, and each car draws 7 kW.
DROP_PER_CAR, MOST_DROP = 2 * 3 * 0.007, 1 - 0.9**2
OPENING, PLUG, LINE, UNCHARGED, TURNED_AWAY = (4, 2), 1, 3, 2, 14


def spec(cars, utility, drivers="human", siting="opening_cost = {0: 4 USD, 1: 2 USD}", penalty=TURNED_AWAY):
    def written(array):
        return {index: value.item() for index, value in np.ndenumerate(array)}

    return f'''
    set Days = 0..1
    scenarios Days
    table places key (name) {{ x: km, y: km }} = rows(0..1, 0, 0)
    table wires key (tail, head) {{ resistance: ohm, reactance: ohm }} = """
    tail,head,resistance,reactance
    10,11,3,0
    11,12,3,0
    """
    table spots key (name) {{ bus: text }} = """
    name,bus
    0,11
    1,12
    """
    network city {{ stops = places }}
    feeder grid {{ file = wires, root = 10, nominal_voltage = 1 kV, voltage = [0.9, 1.1], periods = Days }}
    feeder_expansion upgrade {{ feeder = grid }}
    stations options {{ file = spots, network = city, feeder = grid, plugs = {ROOM}, power = 7 kW }}
    siting build {{ stations = options, plug_cost = {PLUG} USD, {siting} }}
    driver_choice choice {{
      siting = build, zones = 0..2, drivers = "{drivers}", cars = {written(cars)}, utility = {written(utility)}
      threshold = {THRESHOLD}, uncharged_penalty = {UNCHARGED}, turned_away_penalty = {penalty}
    }}
    minimize cost: build.cost / 1 USD + {LINE} * upgrade.total_lines - expect(choice.score[d] for d in Days)
    report counted[d in Days] = choice.satisfied[d] + choice.unsatisfied[d]
    '''


def least_cost(cars, utility, drivers, opened, circuits):
    """An LP over two capacities, then for each day two served counts and six flows of cars."""
    cost, rows, sides, bounds = np.zeros(18), [], [], [(0, ROOM * is_open) for is_open in opened]
    cost[:2] = PLUG

    def at_most(terms, side):
        rows.append([terms.get(column, 0) for column in range(18)])
        sides.append(side)

    for day in DAYS:
        served, flow = 2 + 8 * day + np.arange(2), 4 + 8 * day + np.arange(6).reshape(3, 2)
        bounds += [(0, None)] * 2
        cost[served] = -TURNED_AWAY / 2
        for zone in ZONES:
            liking = utility[zone, :, day]
            options = [site for site in SITES if opened[site] and liking[site] >= THRESHOLD]
            if drivers == "human" and options:
                options = [max(options, key=lambda site: liking[site])]
            least = cars[zone, day] if drivers == "human" else 0
            bounds += [(least, cars[zone, day]) if site in options else (0, 0) for site in SITES]
            cost[flow[zone]] = (TURNED_AWAY - UNCHARGED - liking) / 2
            at_most(dict.fromkeys(flow[zone], 1), cars[zone, day])
        for site in SITES:
            at_most({served[site]: 1, site: -1}, 0)
            at_most({served[site]: 1} | dict.fromkeys(flow[:, site], -1), 0)
        near, far = (DROP_PER_CAR / count for count in circuits)
        at_most({served[0]: near, served[1]: near + far}, MOST_DROP)
    built = np.dot(OPENING, opened) + LINE * (sum(circuits) - 2)
    return built + UNCHARGED * cars.sum() / 2 + linprog(cost, rows, sides, bounds=bounds).fun


def case(seed):
    random = np.random.default_rng(seed)
    return random.integers(0, 5, (3, 2)), random.uniform(0, 12, (3, 2, 2)).round(3)


@pytest.mark.parametrize("drivers", ["human", "autonomous"])
@pytest.mark.parametrize("seed", range(3))
def test_the_plan_is_the_best_of_all_sites_and_lines(seed, drivers):
    cars, utility = case(seed)
    plans = product(product((0, 1), repeat=2), product((1, 2, 3), repeat=2))
    result = solve(spec(cars, utility, drivers))
    assert result.objective == pytest.approx(min(least_cost(cars, utility, drivers, *p) for p in plans), rel=1e-4)
    assert result.reports["counted"].values == pytest.approx(cars.sum(axis=0))


def test_human_drivers_crowd_the_station_they_like_and_autonomous_cars_spread():
    cars, utility = np.full((3, 2), 2), np.stack([np.full((3, 2), 11.0), np.full((3, 2), 10.0)], axis=1)
    served = {
        drivers: entries(solve(spec(cars, utility, drivers)).variables["choice.served"])
        for drivers in ("human", "autonomous")
    }
    assert [served["human"][site, 0] for site in SITES] == pytest.approx([4, 0])
    assert [served["autonomous"][site, 0] for site in SITES] == pytest.approx([4, 2])


def test_most_sites_limits_the_stations():
    result = solve(spec(*case(0), siting="opening_cost = 0 USD, most_sites = 1"))
    assert result.variables["build.open"].values.sum() == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"drivers": "robot"}, ["`drivers`", "robot"]),
        ({"penalty": 3}, ["`turned_away_penalty` must be at least"]),
        ({"siting": "opening_cost = {0: 4 USD}"}, ["the station 1 has no cost"]),
        ({"siting": "opening_cost = -1 USD"}, ["negative cost"]),
    ],
)
def test_bad_fields_are_refused(change, words):
    expect_error(spec(*case(0), **change), None, *words)
