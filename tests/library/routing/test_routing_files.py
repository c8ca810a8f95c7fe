import math
from itertools import product

import pytest
from support import ROOT, expect_error, shared
from support.library import reports

import evdsl

VRP = """
table distances key (origin, destination) { distance } = vrp("a.txt", "distances")
table stops key (stop) { pickup, dropoff, opens, closes, service } = vrp("a.txt", "stops")
table facts { depot: text, vehicles, capacity } = vrp("a.txt", "facts")
report apart[pair in distances] = distances.distance[pair]
report pickup[s in stops] = stops.pickup[s]
report dropoff[s in stops] = stops.dropoff[s]
report closes[s in stops] = stops.closes[s] ?? -1
report depot = facts.depot[1]
report vehicles = facts.vehicles[1]
"""
ELECTRIC = """
table stops key (stop) { dropoff, closes } = evrptw("a.txt", "stops")
table stations key (station) { node: text } = evrptw("a.txt", "stations")
table facts { depot: text, battery, power } = evrptw("a.txt", "facts")
report closes[s in stops] = stops.closes[s]
report sites = count(stations)
report power = facts.power[1]
"""
CAPACITATED = """NAME : T-n3-k2
TYPE : CVRP
DIMENSION : 3
CAPACITY : 10
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
3 0 2.5
1 0 0
2 1 1
DEMAND_SECTION
1 4
2 0
3 7
DEPOT_SECTION
2
-1
EOF
"""
SOLOMON = """T1

VEHICLE
NUMBER     CAPACITY
  4         50

CUSTOMER
CUST NO.  XCOORD.   YCOORD.    DEMAND   READY TIME  DUE DATE   SERVICE   TIME
    0      0         0          0          0       100          0
    1      2         3         10         20        40          5
"""
SCHNEIDER = """StringID Type x y demand ReadyTime DueDate ServiceTime
D0 d 0 0 0 0 100 0
S0 f 0 0 0 0 100 0
C1 c 3 4 10 5 50 2

Q Vehicle fuel tank capacity /60/
C Vehicle load capacity /200/
r fuel consumption rate /1.0/
g inverse refueling rate /0.25/
v average Velocity /1.0/
"""
CORDEAU = """2 3 2 2
50 10
50 20
1 3 4 5 7 1 2 1 2
2 1 1 0 6 1 2 1 2
3 0 0 0 0 0 0
4 9 9 0 0 0 0
"""
SEVERAL = """
table distances key (origin, destination) { distance } = vrp("a.txt", "distances")
table stops key (stop) { dropoff, opens, service } = vrp("a.txt", "stops")
table depots key (depot) { count, seats } = vrp("a.txt", "depots")
table facts { closes, longest_shift } = vrp("a.txt", "facts")
report apart = distances.distance[2, 3]
report stop[s in stops] = "{stops.dropoff[s]} {stops.service[s]} {stops.opens[s]}"
report fleet[d in depots] = "{depots.count[d]} of {depots.seats[d]}"
report limits = "{facts.closes[1] ?? 0} {facts.longest_shift[1] ?? 0}"
"""
LI_AND_LIM = """2 9 1
0 0 0 0 0 99 0 0 0
1 3 4 -5 30 40 2 2 0
2 6 8 5 10 20 1 0 1
"""
PAIRED = """
table places key (stop) { x, y } = pdptw("a.txt", "places")
table requests key (request) {
  origin: text, destination: text, trips,
  pickup_opens, pickup_closes, pickup_service, dropoff_opens, dropoff_closes, dropoff_service
} = pdptw("a.txt", "requests")
report x[s in places] = places.x[s]
report y[s in places] = places.y[s]
report destination[r in requests] = requests.destination[r]
report request[r in requests] = "{requests.origin[r]} {requests.trips[r]}"
report pickup[r in requests] = "{requests.pickup_opens[r]} {requests.pickup_closes[r]} {requests.pickup_service[r]}"
report dropoff[r in requests] = "{requests.dropoff_opens[r]} {requests.dropoff_closes[r]} {requests.dropoff_service[r]}"
"""
# The two far customers share a route only if the near ones get one each.
TIGHT = """NAME : T-n5-k2
COMMENT : synthetic
TYPE : CVRP
DIMENSION : 5
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 10
NODE_COORD_SECTION
1 0 0
2 100.4 0
3 100.4 0
4 -10 0
5 -10 0
DEMAND_SECTION
1 0
2 4
3 4
4 6
5 6
"""


def read(folder, text, spec=VRP):
    (folder / "a.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return reports(spec, folder)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_vrplib_rounds_distances_and_goes_by_node_numbers(tmp_path, encoding):
    found = read(tmp_path, CAPACITATED.replace("\n", " \r\n").encode(encoding))
    assert (found["apart"][1, 2], found["apart"][1, 3], found["apart"][3, 2]) == (1, 3, 2)
    assert (found["depot"], found["vehicles"], found["dropoff"]) == (2, 2, {1: 4, 3: 7})


@pytest.mark.parametrize(
    ("layout", "weights", "back"),
    [
        ("FULL_MATRIX", "0 5 6\n9 0 7\n6 7 0", 9),
        ("LOWER_ROW", "5 6\n7", 5),
        ("LOWER_DIAG_ROW", "0 5 0 6 7 0", 5),
        ("UPPER_ROW", "5 6 7", 5),
        ("UPPER_DIAG_ROW", "0 5 6 0 7 0", 5),
    ],
)
def test_explicit_distances_with_pickups(tmp_path, layout, weights, back):
    found = read(
        tmp_path,
        f"TYPE: VRPSPD\nDIMENSION: 3\nCAPACITY: 9\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\n"
        f"EDGE_WEIGHT_SECTION\n{weights}\nPICKUP_AND_DELIVERY_SECTION\n1 0 0 9 0 0 0\n2 0 0 9 0 1 2\n3 0 0 9 0 3 4\n",
    )
    assert [found["apart"][pair] for pair in ((1, 2), (1, 3), (2, 3), (2, 1))] == [5, 6, 7, back]
    assert (found["pickup"], found["dropoff"], found["closes"]) == ({2: 1, 3: 3}, {2: 2, 3: 4}, {2: -1, 3: -1})


def test_solomon_cuts_distances_to_one_decimal(tmp_path):
    found = read(tmp_path, SOLOMON.replace("2         3", "2         2"))
    assert (found["apart"][0, 1], found["closes"], found["vehicles"]) == (2.8, {1: 40}, 4)


def test_schneider(tmp_path):
    found = read(tmp_path, SCHNEIDER, ELECTRIC)
    assert (found["closes"], found["sites"], found["power"]) == ({"C1": 50}, 1, 4)


@pytest.mark.parametrize(
    ("text", "old", "new", "line", "words"),
    [
        (CAPACITATED, "3 7", "3 seven", 13, "`seven` is not a number"),
        (CAPACITATED, "3 7", "1 7", 13, "node 1 is repeated"),
        (CAPACITATED, "3 7\n", "", 10, "no line for the node 3"),
        (CAPACITATED, ": CVRP", ": PDPTW", 2, "`PDPTW` can't be read"),
        (CAPACITATED, "EUC_2D", "GEO", 5, "`GEO`"),
        (CAPACITATED, "2\n-1", "2\n3\n-1", 14, "one depot"),
        (CAPACITATED, "EOF", "BACKHAUL_SECTION\n3", 17, "BACKHAUL_SECTION"),
        (CAPACITATED, "CAPACITY : 10\n", "CAPACITY : 10\nCAPACITY : 12\n", 5, "repeated"),
        (SOLOMON, "40          5", "40", 10, "needs 7 numbers, but has 6"),
        (SOLOMON, "    1  ", "    0  ", 10, "listed twice"),
        (SOLOMON, "    1  ", "    1.5  ", 10, "whole number"),
        (CORDEAU, "2 3 2 2", "1 3 2 2", 1, "type 1"),
        (CORDEAU, "2 1 1 0 6 1 2 1 2\n", "", 1, "cut short"),
        (CORDEAU, "50 20", "60 20", 3, "same at every depot"),
        (CORDEAU, "3 4 5 7 1", "3 4 7 1", 4, "one visit"),
        (CORDEAU, "9 9 0 0", "9 9 0 3", 7, "no service time or demand"),
        (LI_AND_LIM, "2 2 0", "2 7 0", 3, "name each other"),
        (LI_AND_LIM, "-5", "-4", 3, "the same below 0"),
        (LI_AND_LIM, "2 9 1", "2 9 3", 1, "speed"),
        (SCHNEIDER, "C1 c", "C1 x", 4, "neither a place"),
        (SCHNEIDER, "C1 c", "S0 c", 4, "S0 is listed twice"),
        (SCHNEIDER, "S0 f 0 0 0 0 100", "S0 f 0 0 0 0 90", 3, "time window"),
        (SCHNEIDER, "v average Velocity /1.0/\n", "", 9, "`v ... /value/`"),
        (SCHNEIDER, "/0.25/", "/0/", 9, "above 0"),
    ],
)
def test_a_fault_is_located(tmp_path, text, old, new, line, words):
    (tmp_path / "a.txt").write_text(text.replace(old, new))
    fault = expect_error(
        {SCHNEIDER: ELECTRIC, CORDEAU: SEVERAL, LI_AND_LIM: PAIRED}.get(text, VRP), line, words, folder=tmp_path
    )
    assert fault.span.source.name.endswith("a.txt")


def test_a_published_solution_has_its_published_cost(tmp_path):
    apart = read(tmp_path, shared("data/cvrp/A-n32-k5.vrp").read_bytes())["apart"]
    *routes, cost = shared("data/cvrp/A-n32-k5.sol").read_text().strip().splitlines()
    tours = [[1, *(int(word) + 1 for word in route.split(":")[1].split()), 1] for route in routes]
    assert math.fsum(apart[tour[k], tour[k + 1]] for tour in tours for k in range(len(tour) - 1)) == int(cost[5:])


def test_cordeau_without_and_with_windows(tmp_path):
    found = read(tmp_path, CORDEAU, SEVERAL)
    assert (found["stop"], found["fleet"]) == ({1: "7 5 0", 2: "6 0 0"}, {3: "3 of 10", 4: "3 of 20"})
    assert (found["apart"], found["limits"]) == (pytest.approx(math.sqrt(2)), "50 0")
    timed = CORDEAU.replace("2 3 2 2", "6 3 2 2").replace("1 2 1 2", "1 2 1 2 15 60").replace("0 0 0\n", "0 0 0 0 90\n")
    found = read(tmp_path, timed, SEVERAL)
    assert (found["stop"], found["limits"]) == ({1: "7 5 15", 2: "6 0 15"}, "90 50")


def test_a_spec_for_one_depot_refuses_several(tmp_path):
    (tmp_path / "a.txt").write_text(CORDEAU)
    expect_error(VRP, 4, "has 2 depots", folder=tmp_path)


def test_li_and_lim(tmp_path):
    found = read(tmp_path, LI_AND_LIM, PAIRED)
    assert [found[name] for name in ("request", "destination", "pickup", "dropoff")] == [
        {2: value} for value in ("2 5", 1, "10 20 1", "30 40 2")
    ]


def test_a_published_pickup_and_delivery_solution_keeps_its_pairs_and_has_its_cost(tmp_path):
    found = read(tmp_path, shared("data/pdptw/lr101.txt").read_bytes(), PAIRED)
    routes = shared("data/pdptw/lr101.sol").read_text().strip().splitlines()
    tours = [[0, *map(int, route.split(":")[1].split()), 0] for route in routes]
    points = [(found["x"][stop], found["y"][stop]) for tour in tours for stop in tour]
    assert math.fsum(map(math.dist, points, points[1:])) == pytest.approx(1650.7992)
    for origin, destination in found["destination"].items():
        assert any(destination in tour[tour.index(origin) :] for tour in tours if origin in tour)


def solved(folder, text, **values):
    (folder / "a.vrp").write_text(text)
    result = evdsl.load(ROOT / "specs/vrp.ev", {"instance": folder / "a.vrp", **values}).solve("highs")
    assert (result.status, result.warnings) == ("optimal", ())
    return result.objective, *(result.reports[name].values.item() for name in ("fleet_limit", "distance_rounding"))


@pytest.mark.parametrize(
    ("comment", "values", "cost", "fleet", "rounding"),
    [
        ("synthetic", {}, 240, "unlimited; the -k2 of the name is not taken as a limit", "nearest"),
        ("(No of trucks: 2)", {}, 440, "at most 2, as the file states", "nearest"),
        ("synthetic", {"vehicles": "name", "rounding": "up"}, 444, "at most 2, as in the name", "up"),
        ("(No of trucks: 2)", {"vehicles": "3", "rounding": "none"}, 240.8, "at most 3, as was set", "none"),
    ],
)
def test_the_fleet_and_the_rounding_are_params_and_are_reported(tmp_path, comment, values, cost, fleet, rounding):
    assert solved(tmp_path, TIGHT.replace("synthetic", comment), **values) == (pytest.approx(cost), fleet, rounding)


@pytest.mark.parametrize(("limit", "cost"), [(220, 240), (219, 440)])
def test_the_limit_of_a_dcvrp_counts_service_times(tmp_path, limit, cost):
    text = TIGHT.replace("TYPE : CVRP", f"TYPE : DCVRP\nDISTANCE : {limit}\nSERVICE_TIME : 10")
    assert solved(tmp_path, text)[0] == pytest.approx(cost)


def shortest_tour(nodes, pickups, capacity):
    """By trying every order of these pickups and their deliveries. `nodes` are the rows of a Li and Lim file."""

    def onwards(at, time, load, ahead):
        if not ahead:
            back = math.dist(nodes[at][1:3], nodes[0][1:3])
            return back if time + back <= nodes[0][5] else math.inf
        lengths = [math.inf]
        for stop in ahead:
            _, x, y, amount, opens, closes, service, _, delivery = nodes[stop]
            leg = math.dist(nodes[at][1:3], (x, y))
            if time + leg <= closes and load + amount <= capacity:
                rest = ahead - {stop} | ({int(delivery)} - {0})
                lengths.append(leg + onwards(stop, max(time + leg, opens) + service, load + amount, rest))
        return min(lengths)

    return onwards(0, 0, 0, set(pickups))


@pytest.mark.slow
def test_the_shipped_pickups_and_deliveries_have_the_optimum_of_brute_force():
    lines = (ROOT / "specs/data/pickup_delivery/synthetic.txt").read_text().splitlines()
    (vehicles, capacity, _), *nodes = ([float(word) for word in line.split()] for line in lines)
    pickups, plans = [int(node[0]) for node in nodes if node[8]], []
    for owners in product(range(int(vehicles)), repeat=len(pickups)):
        tours = [[stop for stop, owner in zip(pickups, owners) if owner == k] for k in set(owners)]
        plans.append((len(tours), sum(shortest_tour(nodes, tour, capacity) for tour in tours)))
    result = evdsl.load(ROOT / "specs/pickup_delivery.ev").solve("highs")
    best = min(plan for plan in plans if plan[1] < math.inf)
    assert (result.terms["vehicles"], result.terms["distance"]) == pytest.approx(best)
