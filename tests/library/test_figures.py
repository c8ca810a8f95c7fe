import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from support.library import folder_with

import evdsl
from evdsl.ir.figures import Figure
from evdsl.library.transport.maps import sketch

ROADS = "tail,head,time,length\nA,B,10,10\nB,C,20,20\nA,C,90,90\n"


def figures(spec, **flags):
    result = spec.solve(**flags)
    assert result.has_plan and not [one.note for one in result.figures if type(one) is Figure]
    return result, {one.title: one for one in result.figures}


def spans(schedule):
    return [
        (one.kind, round(one.start, 6), round(one.end, 6))
        for one in sorted(schedule.activities, key=lambda one: one.start)
    ]


def test_a_tour_is_drawn_along_the_roads_with_its_times_and_charge(tmp_path):
    folder = folder_with(tmp_path, roads=ROADS, orders="stop,dropoff,opens,service\nC,3,45,5\n")
    text = """
        network town { file = "roads.csv", two_way = true }
        fleet vans { count = 1, seats = 4, battery = 40 kWh, reserve = 10 %, consumption = 0.5 kWh/km }
        demand orders { file = "orders.csv", network = town }
        routing tours { fleet = vans, demand = orders, depot = "A" }
        minimize time: tours.drive_time
    """
    _, found = figures(evdsl.loads(text, folder=folder), backend="highs")
    (path,) = found["Map (tours)"].paths
    assert np.hypot(np.diff(path.x), np.diff(path.y)) == pytest.approx([10, 20, 20, 10], rel=1e-3)
    assert "no coordinates" in found["Map (tours)"].note
    expected = [("driving", 15, 45), ("at a stop", 45, 50), ("driving", 50, 80)]
    assert spans(found["Schedule (tours)"]) == expected
    charge, load = found["Charge over time (tours)"], found["Load over time (tours)"]
    assert np.interp([15, 45, 50, 80], charge.lines[0].x, charge.lines[0].y) == pytest.approx([40, 25, 25, 10])
    assert {one.name: one.y[0] for one in (*charge.limits, *load.limits)} == pytest.approx(
        {"full": 40, "reserve": 4, "capacity": 4}
    )
    assert np.interp([44, 51], load.lines[0].x, load.lines[0].y) == pytest.approx([3, 0])


def test_a_hailed_ride_fills_its_periods(tmp_path):
    folder = folder_with(tmp_path, roads=ROADS, requests="period,origin,destination\n3,B,C\n")
    text = """
        network town { file = "roads.csv", two_way = true, periods = 1..8 }
        fleet cars { count = 1, battery = 40 kWh, consumption = 0.5 kWh/km }
        hailing service {
          network = town, fleet = cars, requests = "requests.csv", home = "A"
          penalty = 100 USD, energy_price = 0.1 USD/kWh
        }
    """
    _, found = figures(evdsl.loads(text, folder=folder), backend="highs")
    assert spans(found["Schedule (service)"]) == [("rebalancing", 1, 3), ("carrying a rider", 3, 7), ("idle", 7, 9)]
    (path,) = found["Map (service)"].paths
    assert np.hypot(np.diff(path.x), np.diff(path.y)) == pytest.approx([10, 20], rel=1e-3)
    assert found["Charge over time (service)"].lines[0].y[[0, -1]] == pytest.approx([40, 25])


@pytest.mark.parametrize(
    ("form", "method"), [("battery_graph", "direct"), ("battery_graph", "columns"), ("battery_balance", "direct")]
)
def test_a_battery_day_shows_its_steps(form, method):
    text = f"""
        set V = 1..2
        battery_rules rules {{ vehicles = V, steps = 1..3, chargers = {{"slow"}}
            drain = 40 %, rate = 20 %, start = 60 % }}
        {form} day {{ rules = rules }}
        constraint early: sum(day.serving[v, 1] for v in V) >= 2
        maximize served: sum(day.serving[v, t] for v in V, t in 1..3)
        solve {{ over = V }}
    """
    _, found = figures(evdsl.loads(text), method=method, backend="highs")
    assert sorted(set(spans(found["Schedule (day)"]))) == [
        ("charging: slow", 2, 3),
        ("serving", 1, 2),
        ("serving", 3, 4),
    ]
    lines = found["Charge over time (day)"].lines
    assert lines and all(line.y == pytest.approx([60, 20, 40, 0], abs=1e-4) for line in lines)


def test_a_feeder_is_shown_against_its_limits():
    text = """
        feeder grid {
          file = "ieee33", periods = 1..2, profile = {1: 0.5, 2: 1}, voltage = [0.9, 1.05]
          current_limit = {(1, 2): 400 A}, supply_limit = 5 MW
        }
    """
    _, found = figures(evdsl.loads(text), backend="highs")
    voltage = found["Voltage at each bus (grid)"]
    # Baran and Wu's feeder: 0.9131 p.u. at bus 18, 202.7 kW of losses on 3,715 kW, and 210.4 A on its first line.
    assert voltage.ticks[voltage.lines[0].y.argmin()] == "18"
    assert voltage.lines[0].y.min() == pytest.approx(0.9131, abs=1e-4)
    assert [np.nanmax(limit.y) for limit in voltage.limits] == [0.9, 1.05]
    busiest, supply = found["Busiest lines (grid)"], found["Supply (grid)"]
    assert busiest.ticks == ("1–2",) and busiest.lines[0].y[0] == pytest.approx(100 * 210.4 / 400, abs=0.05)
    assert (supply.lines[0].y[1], supply.limits[0].y[1]) == pytest.approx((3917.7, 5000), abs=0.1)


def test_built_sites_stand_apart_from_the_others(tmp_path):
    folder = folder_with(tmp_path, stops="name,x,y\nA,0,0\nB,3,4\n", sites="name,node\nnear,A\nfar,B\n")
    text = """
        network town { stops = "stops.csv" }
        stations sites { file = "sites.csv", network = town, plugs = 4, power = 10 kW }
        siting build { stations = sites, opening_cost = 5 USD, plug_cost = 1 USD }
        sites.load["far", 1] += 30 kW
        minimize cost: build.cost
    """
    _, found = figures(evdsl.loads(text, folder=folder), backend="highs")
    places = {one.name: (one.labels, one.x.tolist(), one.y.tolist()) for one in found["Sites (build)"].places}
    assert (places["built"], places["not built"]) == ((("far",), [3], [4]), (("near",), [0], [0]))
    assert found["Plugs (build)"].lines[0].y == pytest.approx([0, 3])
    assert (found["Load (sites)"].lines[0].y.tolist(), found["Load (sites)"].limits[0].y.tolist()) == ([30], [40])


def test_a_figure_that_fails_is_told_and_the_plan_is_kept(monkeypatch):
    monkeypatch.setattr("evdsl.library.feeder.figures._Feeder", lambda *_: 1 / 0)
    result = evdsl.loads('feeder grid { file = "ieee33" }').solve(backend="highs")
    assert result.has_plan and "division by zero" in result.figures[0].note


def test_a_sketch_recovers_a_planes_distances():
    distances = pdist(np.random.default_rng(1).random((20, 2)))
    assert pdist(sketch(squareform(distances), np.arange(20)).T) == pytest.approx(distances)
