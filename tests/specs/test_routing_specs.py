import csv
import json
import subprocess
import sys

import pytest
from support import ROOT, expect_error, shared
from support.routing import Station, Stop, Town, Van, on_plane, places_of, routes_of, simulate

import evdsl

SPECS = ROOT / "specs"


def rows(name):
    with (SPECS / "data" / name).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_shipped_data_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "benchmarks/routing_data.py", tmp_path], check=True)
    written = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.glob("*/*")}
    assert len(written) == 8 and written == {name: (SPECS / "data" / name).read_text() for name in written}


@pytest.mark.slow
def test_shuttle_routes_reach_the_terminal_json_and_csv(tmp_path):
    command = [sys.executable, ROOT / "cli.py", "solve", SPECS / "shuttle_routing.ev", "--set", "stops=5"]
    done = subprocess.run([*command, "--backend", "highs", "-o", tmp_path], capture_output=True, text=True, check=True)
    result = json.loads((tmp_path / "result.json").read_text())
    with (tmp_path / "tours.routes.csv").open(newline="", encoding="utf-8-sig") as file:
        visits = [row["place"] for row in csv.DictReader(file) if row["event"] == "stop"]
    assert sorted(visits) == list("12345") and "tours.routes" in done.stdout and "tours.routes" in result["tables"]


def shuttles(**values):
    return evdsl.load(SPECS / "shuttle_routing.ev", values).solve("highs", gap=0.02, time_limit=120, brief=True)


@pytest.mark.slow
def test_uncertainty_costs_shuttles_more():
    sure, unsure = (shuttles(stops=6, uncertain=switch, coordinated=False) for switch in (False, True))
    assert sure.objective < unsure.bound and not sure.risks
    assert sure.reports["vehicles"].values.item() < unsure.reports["vehicles"].values.item()


@pytest.mark.slow
def test_uncoordinated_shuttles_are_cheaper_and_break_the_feeders_floor():
    free, held = (shuttles(stops=8, coordinated=switch) for switch in (False, True))
    assert free.reports["grid.ac_min_voltage"].values.item() < 0.895 and free.replay_faults
    assert held.reports["grid.ac_min_voltage"].values.item() >= 0.9 - 1e-6 and not held.replay_faults
    assert free.objective < held.objective and free.terms["charging"] < held.terms["charging"]


def test_the_number_of_stops_is_limited():
    text = (SPECS / "shuttle_routing.ev").read_text()
    expect_error(text, None, "from 5 to 100", folder=SPECS, values={"stops": 101})


@pytest.mark.slow
def test_field_charging_makes_location_routing_cheaper():
    places = {row["name"]: row for row in rows("location_routing/places.csv")[:9]}
    points = {name: (float(row["x"]), float(row["y"])) for name, row in places.items()}
    roads = {pair: (1.5 * length, length) for pair, (_, length) in on_plane(**points).items()}
    stops = {name: Stop(0, float(row["dropoff"])) for name, row in places.items() if name != "depot"}
    vans = tuple(Van(4, float(truck["payload"]), 50, consumption=0.5) for truck in rows("location_routing/trucks.csv"))
    town = Town(roads, stops, vans, {name: Station(name, 50) for name in places}, per_session=0)
    results = [evdsl.load(SPECS / "location_routing.ev", {"field_charging": on}).solve("highs") for on in (True, False)]
    for result in results:
        sessions = [place for tour in places_of(result, "charge") for place in tour]
        cost = 0.8 * simulate(town, result) + sum(float(places[name]["recharge"]) for name in sessions)
        cost += sum(float(places[name]["cost"]) for name in set(sessions))
        assert (result.status, result.objective) == ("optimal", pytest.approx(cost))
    assert results[0].objective < results[1].objective and len(routes_of(results[0])) < len(routes_of(results[1]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["evrptw", "vrp"])
def test_the_default_instances_are_solved(name):
    assert evdsl.load(SPECS / f"{name}.ev").solve("highs").status == "optimal"


@pytest.mark.parametrize(("name", "recharge"), [("c101C5", "full"), ("c101C5", "partial"), ("r104C5", "full")])
def test_published_electric_optima(name, recharge):
    with shared(f"data/evrptw/published{'_partial' * (recharge == 'partial')}.csv").open(newline="") as file:
        known = next(row for row in csv.DictReader(file) if row["instance"] == name)
    values = {"instance": shared(f"data/evrptw/{name}.txt"), "recharge": recharge}
    result = evdsl.load(SPECS / "evrptw.ev", values).solve("highs")
    assert result.terms == pytest.approx({term: float(known[term]) for term in ("vehicles", "distance")}, abs=0.011)


def test_a_published_capacitated_optimum_is_proven():
    result = evdsl.load(SPECS / "vrp.ev", {"instance": shared("data/cvrp/E-n13-k4.vrp")}).solve("highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(247))
