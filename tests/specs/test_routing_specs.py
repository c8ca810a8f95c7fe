import csv
import json
import subprocess
import sys

import pytest
from support import ROOT, expect_error, shared
from support.routing import Station, Stop, Town, Van, on_plane, routes_of, simulate

import evdsl

SPECS = ROOT / "specs"


def rows(name):
    with (SPECS / "data" / name).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_shipped_data_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "benchmarks/routing_data.py", tmp_path], check=True)
    written = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.glob("*/*")}
    assert len(written) == 10 and written == {name: (SPECS / "data" / name).read_text() for name in written}


@pytest.mark.slow
def test_shuttle_routes_reach_the_terminal_json_and_csv(tmp_path):
    command = [sys.executable, ROOT / "cli.py", "solve", SPECS / "shuttle_routing.ev", "--set", "stops=5"]
    done = subprocess.run([*command, "--backend", "highs", "-o", tmp_path], capture_output=True, text=True, check=True)
    result = json.loads((tmp_path / "result.json").read_text())
    with (tmp_path / "tours.routes.csv").open(newline="", encoding="utf-8-sig") as file:
        visits = [row["place"] for row in csv.DictReader(file) if row["event"] == "stop"]
    assert sorted(visits) == list("12345") and "tours.routes" in done.stdout and "tours.routes" in result["tables"]
    (emitted,), (avoided,) = (result["reports"][name]["rows"][0] for name in ("emissions", "liquid_fuel_emissions"))
    assert (emitted / 0.257, avoided / 2.02) == pytest.approx((result["terms"]["energy"] / 0.22,) * 2)


def test_uncertainty_costs_shuttles_more():
    spec = evdsl.load(SPECS / "shuttle_routing.ev", {"stops": 6})
    sure, unsure = (spec.with_values(uncertain=switch).solve("highs") for switch in (False, True))
    assert (sure.status, unsure.status) == ("optimal", "optimal") and sure.objective < unsure.objective


def test_the_number_of_stops_is_limited():
    text = (SPECS / "shuttle_routing.ev").read_text()
    expect_error(text, None, "from 5 to 100", folder=SPECS, values={"stops": 101})


def test_location_routing_without_field_charging_passes_the_simulator():
    points = {row["name"]: (float(row["x"]), float(row["y"])) for row in rows("location_routing/places.csv")}
    roads = {pair: (1.5 * length, length) for pair, (_, length) in on_plane(**points).items()}
    stops = {row["stop"]: Stop(0, float(row["dropoff"])) for row in rows("location_routing/orders.csv")}
    vans = [Van(int(t["count"]), float(t["payload"]), 50, consumption=0.5) for t in rows("location_routing/trucks.csv")]
    result = evdsl.load(SPECS / "location_routing.ev", {"field_charging": False}).solve("highs", gap=0.2)
    town = Town(roads, stops, tuple(vans), {"depot": Station("depot", 50)}, per_session=3 / 0.8)
    assert 0.8 * simulate(town, result) == pytest.approx(result.objective)
    assert len(routes_of(result)) == result.reports["vehicles"].values.item()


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
