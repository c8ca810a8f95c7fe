import pytest
from support import expect_error
from support.library import folder_with, reports

STOPS = "name,x,y\ngarage,0,0\nmarket,3,4\n"
CITY = 'network city { stops = "stops.csv" }\n'
GRID = 'feeder grid { file = "ieee33", periods = 1..2, voltage = [0.9, 1.1] }\n'


def test_load_is_limited_and_reaches_the_feeder(tmp_path):
    folder_with(tmp_path, stops=STOPS, s="name,node,bus,plugs,power\nA,market,2,2,\nB,garage,2,1,11\n")
    spec = """stations p { file = "s.csv", network = city, feeder = grid, power = 50 kW }
        var draw[p.sites]: kW >= 0
        p.load[s, 2] += draw[s] for s in p.sites
        maximize power: sum(draw[s] for s in p.sites)
        report at_bus[t in p.periods] = grid.load[2, t]"""
    assert reports(CITY + GRID + spec, tmp_path)["at_bus"] == pytest.approx({1: 0, 2: 111})


def test_stations_named_after_their_nodes_with_costs(tmp_path):
    folder_with(tmp_path, stops=STOPS, s="node,cost [kEUR]\nmarket,3\ngarage,\n")
    spec = """stations p { file = "s.csv", network = city, plugs = 2, power = 22 kW, currency = 1 EUR }
        report cost[s in p.sites] = p.site_cost[s] ?? 1 EUR
        report node[s in p.sites] = p.node[s]"""
    found = reports(CITY + spec, tmp_path)
    assert found["cost"] == pytest.approx({"market": 3000, "garage": 1})
    assert found["node"] == {"market": "market", "garage": "garage"}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,harbour,3,1,22", ["harbour", "not in the network"]),
        ("B,market,99,1,22", ["99", "not in the feeder"]),
        ("B,market,,1,22", ["`bus`"]),
        ("B,market,3,,22", ["`plugs`"]),
        ("B,market,3,1.5,22", ["whole number"]),
        ("B,market,3,1,22 kWh", ["energy"]),
        ("A,market,3,1,22", ["repeated"]),
    ],
)
def test_a_bad_row_is_told_at_the_users_line_with_its_own(tmp_path, row, words):
    folder_with(tmp_path, stops=STOPS, s=f"name,node,bus,plugs,power\nA,garage,2,1,22\n{row}\n")
    spec = CITY + GRID + 'stations p { file = "s.csv", network = city, feeder = grid }'
    expect_error(spec, 3, "s.csv:3", *words, folder=tmp_path)
