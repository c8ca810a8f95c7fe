"""The shipped specs for buses."""

import csv
import zipfile
from math import asin, cos, sin, sqrt

import numpy as np
import pandas as pd
import pytest
from support import ROOT, shared
from support.buses import Kind, Town, Trip, simulate

import evdsl

BUSES, EVSP = ROOT / "specs/electric_buses.ev", ROOT / "specs/evsp.ev"


def town_of(path):
    """An E-VSP file, as the simulator takes it."""
    numbers = list(map(float, path.read_text().split()))
    depots, stations, trips = map(int, numbers[:3])
    size, names = (
        depots + stations + trips,
        [f"D{k + 1}" for k in range(depots)] + [f"S{k + 1}" for k in range(stations)],
    )
    row = {name: k for k, name in enumerate(names)}
    row |= {f"{end} {k + 1}": len(names) + k for k in range(trips) for end in ("start", "end")}

    def drive(origin, destination):
        return (numbers[5 + 4 * size + row[origin] * size + row[destination]],) * 2

    listed = [numbers[5 + 4 * (len(names) + k) :][:4] for k in range(trips)]
    return Town(
        [Trip(k, start, end, f"start {k}", f"end {k}", energy) for k, (start, end, _, energy) in enumerate(listed, 1)],
        drive,
        [Kind("standard", trips, numbers[-2])],
        names[:depots],
        power=60 / numbers[-1],
        top_up=False,
        stations={name: (name, trips, 60 / numbers[-1]) for name in names[depots:]},
    )


def test_the_spec_of_electric_buses_is_short():
    assert len(BUSES.read_text().splitlines()) <= 20


@pytest.mark.slow
def test_the_depot_gives_the_buses_all_that_they_use():
    result = evdsl.load(BUSES).solve()
    assert result.has_plan and result.check.passed and not result.warnings
    rows = result.frame("work.blocks")
    assert "charge" in set(rows.event)
    assert result.frame("yard.sessions").energy.sum() == pytest.approx(1.25 * rows.distance.sum())
    assert result.series("chargers").values[0] < result.terms["size"]
    titles = " ".join(figure.title for figure in result.figures)
    assert all(word in titles for word in ("Map (work)", "Blocks (work)", "Charge over the day (work)", "(yard)"))
    assert list(dict.fromkeys(figure.topic for figure in result.figures))[:2] == ["Blocks", "Depot"]
    assert "Missing figures" not in {figure.topic for figure in result.figures}


@pytest.mark.slow
def test_the_synthetic_scheduling_instance_is_proven_and_can_be_driven():
    result = evdsl.load(EVSP).solve(brief=True)
    used, empty = simulate(town_of(ROOT / "specs/data/evsp/synthetic.txt"), result.frame("work.blocks"))
    assert result.status == "optimal" and result.terms == pytest.approx({"vehicles": used["standard"], "empty": empty})


@pytest.mark.slow
def test_a_published_scheduling_instance_is_matched():
    with shared("data/evsp/published.csv").open() as file:
        known = next(row for row in csv.DictReader(file) if row["instance"] == "D2_S4_C100_03")
    path = shared(f"data/evsp/{known['instance']}.txt")
    result = evdsl.load(EVSP, {"instance": str(path)}).solve(time_limit=120, brief=True)
    used, empty = simulate(town_of(path), result.frame("work.blocks"))
    assert used["standard"] == int(known["vehicles"])
    assert result.bound <= float(known["routing_cost"]) <= empty + 0.001 <= 1.02 * float(known["routing_cost"])


@pytest.mark.slow
def test_tampas_blocks_for_a_range_of_280_km_can_be_driven():
    feed = shared("data/gtfs/hart.zip")
    listed = pd.read_csv(shared("data/gtfs/trips_hart_20180711.csv")).itertuples()
    with zipfile.ZipFile(feed) as archive, archive.open("stops.txt") as file:
        stops = pd.read_csv(file, index_col="stop_id")
    points = dict(zip(stops.index, np.radians(stops[["stop_lat", "stop_lon"]].to_numpy()).tolist()))

    def drive(origin, destination):
        (north, east), (to_north, to_east) = points[origin], points[destination]
        share = sin((to_north - north) / 2) ** 2 + cos(north) * cos(to_north) * sin((to_east - east) / 2) ** 2
        km = 1.3 * 2 * 6371.0088 * asin(sqrt(share))
        return km / 25 * 60, km

    trips = [
        Trip(one.trip_id, one.start_s / 60, one.end_s / 60, one.from_stop, one.to_stop, one.km_shape) for one in listed
    ]
    town = Town(trips, drive, [Kind("standard", 500, 437.5, 0.2, 1.25)], [6968], layover=5, top_up=False)
    values = {"feed": str(feed), "date": "2018-07-11", "garage": 6968, "battery": "437.5 kWh", "top_up": False}
    result = evdsl.load(ROOT / "benchmarks/specs/bus_fleet.ev", values).solve(brief=True)
    used, _ = simulate(town, result.frame("work.blocks"))
    assert result.bound == 157 and used["standard"] == result.objective <= 205
