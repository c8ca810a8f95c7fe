"""Rebuild the shuttle paper's tables and figures from the shipped spec, beside the paper's own numbers."""

from __future__ import annotations

import argparse
import csv
import math
import sys
import tempfile
import time
from pathlib import Path

from harness import shared, table

import evdsl
from evdsl.output.report.result import report

SPECS = Path(__file__).resolve().parents[1] / "specs"
# Table III of Oladimeji et al.: the riders, and the routes under known and under uncertain demand.
PAPER = {5: (224, 2, 2), 10: (492, 4, 6), 15: (696, 5, 6), 20: (904, 8, 9), 25: (1196, 11, 12), 30: (1396, 12, 15)}
PAPER |= {50: (2144, 18, 20), 75: (3208, 35, 38), 100: (4424, 65, 72)}
# Tables IV and V: the vehicles, their kWh and their kg of CO2e.
FLEETS = {
    ("taxis", "known"): (12, 402.9, 103.5),
    ("vans", "known"): (5, 228, 58.6),
    ("taxis", "uncertain"): (14, 422.9, 108.7),
    ("vans", "uncertain"): (6, 248.9, 64.0),
}
# A taxi has the paper's 30 places, and uses energy in the paper's ratio to a van's. A stop's riders go in parties.
TAXI = {"vans.seats": 30, "vans.count": 60, "vans.consumption": "0.8 kWh/km", "riders.busiest": "none"}
LARGEST_PARTY = 20
MIDTOWN = "161"
OUTCOME = ("Routes", "Cost, USD", "Bound, USD", "Highest risk of a full van", "Seconds")


def riders(stops: int) -> list[dict[str, float]]:
    with (SPECS / "data/shuttle_routing/riders.csv").open(newline="") as file:
        return [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)][:stops]


class Study:
    def __init__(self, sizes: list[int], folder: Path | None) -> None:
        self.sizes, self.folder = sizes, folder
        self.runs: dict[str, tuple[evdsl.Result, float]] = {}

    def solve(self, method: str | None = None, **values: object) -> tuple[evdsl.Result, list[str]]:
        """A run, and its cells under `OUTCOME`. One without a checked plan ends the benchmark."""
        values = {"stops": 15, "uncertain": True, "coordinated": True} | values
        if (key := str(values)) not in self.runs:
            began = time.monotonic()
            found = evdsl.load(SPECS / "shuttle_routing.ev", values).solve(method=method, brief=True)
            self.runs[key] = found, time.monotonic() - began
        found, seconds = self.runs[key]
        if not found.has_plan:
            raise SystemExit(f"no plan for {values}: {found.status} {[str(note) for note in found.notes]}")
        risk = f"{1 - found.risks[0].reached.values.min():.2%}" if found.risks else ""
        bound = "none" if found.bound is None else f"{found.bound:.2f}"
        return found, [f"{value(found, 'vehicles'):g}", f"{found.objective:.2f}", bound, risk, f"{seconds:.0f}"]

    def coordination(self) -> None:
        rows = []
        for coordinated in (False, True):
            found, cells = self.solve(coordinated=coordinated)
            lowest = f"{value(found, 'grid.ac_min_voltage'):.4f}"
            rows.append([str(coordinated), *cells, f"{found.terms['charging']:.2f}", lowest])
        show(["Coordinated", *OUTCOME, "Of which charging time", "Lowest voltage on AC"], rows)

    def size(self) -> None:
        rows = []
        for stops in self.sizes:
            ours = sum(stop["pickup"] + stop["dropoff"] for stop in riders(stops)) / 2
            for name, routes in zip(("known", "uncertain"), PAPER[stops][1:]):
                cells = self.solve(stops=stops, uncertain=name == "uncertain")[1]
                rows.append([str(stops), name, f"{ours:g}", *cells, str(PAPER[stops][0]), str(routes)])
        show(["Stops", "Demand", "Riders", *OUTCOME, "Riders in Table III", "Routes in Table III"], rows)

    def confidence(self) -> None:
        runs = {"90 %": {"crowd.risk": "10 %"}, "95 %": {}, "99.5 %": {"crowd.risk": "0.5 %"}}
        runs["95 %, per route"] = {"tours.margins": "per_route"}
        runs["95 %, per route, 100 stops"] = {"tours.margins": "per_route", "stops": 100}
        show(["Confidence", *OUTCOME], [[name, *self.solve(**values)[1]] for name, values in runs.items()])

    def taxis(self) -> None:
        rows = []
        with tempfile.TemporaryDirectory() as folder:
            parties = Path(folder, "parties.csv")
            parties.write_text("order,stop,pickup,dropoff,pickup_sd,dropoff_sd,opens,closes,service\n" + _parties())
            for (vehicle, demand), paper in FLEETS.items():
                values = TAXI | {"riders.file": parties, "method": "search"} if vehicle == "taxis" else {}
                found = self.solve(uncertain=demand == "uncertain", **values)[0]
                emitted = value(found, "emissions")
                ours = [f"{value(found, 'vehicles'):g}", f"{emitted / 0.257:.0f}", f"{emitted:.1f}"]
                rows.append([vehicle, demand, *ours, *map(str, paper)])
        figures = ("Vehicles", "kWh", "kg CO2e")
        show(["Fleet", "Demand", *figures, *(f"{name} in the paper" for name in figures)], rows)

    def figures(self) -> None:
        """Figures 2 and 3: the routes and the charge along them, under known and under uncertain demand."""
        for name in ("known", "uncertain") if self.folder else ():
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / f"{name}.html").write_text(report(self.solve(uncertain=name == "uncertain")[0]), "utf-8")

    def records(self) -> None:
        """Morning trips within Manhattan in March 2019. The garage is in Midtown, and every zone has a station."""
        with shared("data/tlc/taxi_zone_centroids_latlon.csv").open(newline="") as file:
            zones = {zone["LocationID"]: zone for zone in csv.DictReader(file) if zone["borough"] == "Manhattan"}
        with tempfile.TemporaryDirectory() as folder:
            stops, stations = Path(folder, "stops.csv"), Path(folder, "stations.csv")
            places = {**zones, "garage": zones[MIDTOWN]}
            lines = (f"{name},{zone['latitude']},{zone['longitude']}\n" for name, zone in places.items())
            stops.write_text("name,latitude,longitude\n" + "".join(lines))
            lines = (f"{name},{2 + position % 32},1,150\n" for position, name in enumerate(zones))
            stations.write_text("node,bus,plugs,power\n" + "".join(lines))
            # The sample has few trips a day, so the vans are small ones.
            fields = {"city.stops": stops, "plugs.file": stations, "city.speed": "18 km/h", "vans.seats": 14}
            fields |= {"riders.file": shared("data/tlc/taxis_2019-03.csv"), "riders.hours": "[6 h, 11 h]"}
            rows = [[name, *self.solve(uncertain=name == "uncertain", **fields)[1]] for name in ("known", "uncertain")]
        show(["Taxi records, 15 zones", *OUTCOME], rows)


def _parties() -> str:
    lines = []
    for stop in riders(15):
        count = math.ceil(max(stop["pickup"], stop["dropoff"]) / LARGEST_PARTY)
        means = [stop[name] / count for name in ("pickup", "dropoff")]
        cells = [int(stop["stop"]), *means, *map(math.sqrt, means), stop["opens"], stop["closes"], stop["service"]]
        lines += [f"p{len(lines) + party},{','.join(map(str, cells))}\n" for party in range(count)]
    return "".join(lines)


def value(found: evdsl.Result, name: str) -> float:
    return float(found.reports[name].values.item())


def show(header: list[str], rows: list[list[str]]) -> None:
    print(f"\n{table(header, rows)}", flush=True)


def main() -> int:
    studies = ["coordination", "size", "confidence", "taxis", "figures", "records"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies, help=f"any of {', '.join(studies)}")
    parser.add_argument("--stops", type=int, nargs="+", default=[5, 15, 50, 100], choices=PAPER, help="the sizes")
    parser.add_argument("--out", type=Path, help="a folder for the reports that hold the figures")
    flags = parser.parse_args()
    if unknown := set(flags.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(unknown)}")
    study = Study(flags.stops, flags.out)
    for name in flags.studies:
        getattr(study, name)()
    return 0


if __name__ == "__main__":
    sys.exit(main())
