import math

import pytest
from support import expect_error, shared
from support.library import reports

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
        (SCHNEIDER, "C1 c", "C1 x", 4, "neither a place"),
        (SCHNEIDER, "C1 c", "S0 c", 4, "S0 is listed twice"),
        (SCHNEIDER, "S0 f 0 0 0 0 100", "S0 f 0 0 0 0 90", 3, "time window"),
        (SCHNEIDER, "v average Velocity /1.0/\n", "", 9, "`v ... /value/`"),
        (SCHNEIDER, "/0.25/", "/0/", 9, "above 0"),
    ],
)
def test_a_fault_is_located(tmp_path, text, old, new, line, words):
    (tmp_path / "a.txt").write_text(text.replace(old, new))
    fault = expect_error(ELECTRIC if text is SCHNEIDER else VRP, line, words, folder=tmp_path)
    assert fault.span.source.name.endswith("a.txt")


def test_a_published_solution_has_its_published_cost(tmp_path):
    apart = read(tmp_path, shared("data/cvrp/A-n32-k5.vrp").read_bytes())["apart"]
    *routes, cost = shared("data/cvrp/A-n32-k5.sol").read_text().strip().splitlines()
    tours = [[1, *(int(word) + 1 for word in route.split(":")[1].split()), 1] for route in routes]
    assert math.fsum(apart[tour[k], tour[k + 1]] for tour in tours for k in range(len(tour) - 1)) == int(cost[5:])
