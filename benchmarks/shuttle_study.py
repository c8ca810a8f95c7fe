"""The shuttle paper's studies: sizes, confidence, emissions, the risk by simulation, and real taxi records."""

from __future__ import annotations

import argparse
import csv
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import shared
from routing_instances import SPECS, heading, row, run, solve

SPEC = "shuttle_routing.ev"
SIZES = (5, 10, 15, 20, 25, 30, 50, 75, 100)
CONFIDENCES = (90, 95, 97.5, 99, 99.5)
ALLOWED_SECONDS, SEATS, DRAWS = 60, 14, 200_000
MIDTOWN = "161"
OUTCOME = ("Routes", "Sessions", "Cost, USD", "Bound", "Status", "Seconds")


def report(result: dict[str, Any], name: str) -> float:
    return float(result["reports"][name]["rows"][0][0])


def visits(result: dict[str, Any]) -> list[dict[str, Any]]:
    table = result["tables"]["tours.routes"]
    titles = [*table["index"], *table["columns"]]
    return [dict(zip(titles, cells, strict=True)) for cells in table["rows"]]


class Study:
    def __init__(self, sizes: list[int]) -> None:
        self.sizes, self.misses = sizes, 0

    def outcome(self, **values: object) -> tuple[dict[str, Any], list[object]]:
        """A run, and its cells under `OUTCOME`. One without a checked plan ends the benchmark."""
        result, seconds = solve(SPEC, **values)
        if result["status"] not in ("optimal", "feasible") or not result["check"]["passed"]:
            raise SystemExit(f"no plan for {values}: {result['status']} {result.get('diagnostics', '')}")
        self.misses += seconds > ALLOWED_SECONDS
        sessions = sum(visit["event"] == "charge" for visit in visits(result))
        bound = "none" if result["bound"] is None else f"{result['bound']:.2f}"
        vehicles, cost = f"{report(result, 'vehicles'):g}", f"{result['objective']:.2f}"
        return result, [vehicles, sessions, cost, bound, result["status"], f"{seconds:.0f}"]

    def size(self) -> None:
        heading("Stops", "Demand", *OUTCOME, "Electric, kg CO2e", "Liquid fuel, kg CO2e")
        for stops in self.sizes:
            for uncertain, name in (("false", "known"), ("true", "uncertain")):
                result, cells = self.outcome(stops=stops, uncertain=uncertain)
                row(stops, name, *cells, *(f"{report(result, n):.1f}" for n in ("emissions", "liquid_fuel_emissions")))

    def confidence(self) -> None:
        heading("Confidence", "Margins", *OUTCOME, "Highest simulated risk on a leg")
        runs = [*((confidence, "per_stop") for confidence in CONFIDENCES), (95, "per_route")]
        result, cells = self.outcome(uncertain="false")
        row("none", "none", *cells, f"{highest_risk(result):.2%}")
        for confidence, margins in runs:
            result, cells = self.outcome(**{"crowd.risk": f"{100 - confidence} %", "tours.margins": margins})
            risk, promised = highest_risk(result), 1 - confidence / 100
            self.misses += risk > promised + 4 * np.sqrt(promised / DRAWS)
            row(f"{confidence} %", margins, *cells, f"{risk:.2%}")

    def validate(self) -> None:
        done = run("validate", SPEC)
        print(f"\n{done.stdout}", flush=True)
        self.misses += done.returncode != 0

    def records(self) -> None:
        """Morning trips within Manhattan in March 2019. The garage is in Midtown, and every zone has a station."""
        with shared("data/tlc/taxi_zone_centroids_latlon.csv").open(newline="") as file:
            zones = {zone["LocationID"]: zone for zone in csv.DictReader(file) if zone["borough"] == "Manhattan"}
        with tempfile.TemporaryDirectory() as folder:
            stops, stations = Path(folder, "stops.csv"), Path(folder, "stations.csv")
            places = {**zones, "garage": zones[MIDTOWN]}
            lines = (f"{name},{zone['latitude']},{zone['longitude']}\n" for name, zone in places.items())
            stops.write_text("name,latitude,longitude\n" + "".join(lines))
            lines = (f"{name},{2 + position % 32},1,50\n" for position, name in enumerate(zones))
            stations.write_text("node,bus,plugs,power\n" + "".join(lines))
            fields = {"city.stops": stops, "plugs.file": stations, "city.speed": "18 km/h"}
            fields |= {"riders.file": shared("data/tlc/taxis_2019-03.csv"), "riders.hours": "[6 h, 11 h]"}
            heading("Taxi records, 15 zones", *OUTCOME)
            for uncertain, name in (("false", "known"), ("true", "uncertain")):
                row(name, *self.outcome(uncertain=uncertain, **fields)[1])


def highest_risk(result: dict[str, Any]) -> float:
    """Draw every stop's riders, drive the routes, and find the leg that is most often overfull."""
    with (SPECS / "data/shuttle_routing/riders.csv").open(newline="") as file:
        riders = {stop.pop("stop"): {name: float(cell) for name, cell in stop.items()} for stop in csv.DictReader(file)}
    generator, load, highest = np.random.default_rng(0), np.zeros(DRAWS), 0.0
    for visit in visits(result):
        if visit["event"] == "start":
            load = np.full(DRAWS, visit["load"])
        elif visit["event"] == "stop":
            stop = riders[str(visit["place"])]
            on, off = (generator.normal(stop[name], stop[f"{name}_sd"], DRAWS) for name in ("pickup", "dropoff"))
            load = load + on - off
            highest = max(highest, float((load > SEATS).mean()))
    return highest


def main() -> int:
    studies = ["size", "confidence", "validate", "records"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies, help=f"any of {', '.join(studies)}")
    parser.add_argument("--stops", type=int, nargs="+", default=SIZES, help="the sizes of the first study")
    flags = parser.parse_args()
    if unknown := set(flags.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(unknown)}")
    study = Study(flags.stops)
    for name in flags.studies:
        getattr(study, name)()
    print(f"\nToo slow, or riskier than promised: {study.misses}")
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
