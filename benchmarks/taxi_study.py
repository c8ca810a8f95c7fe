"""Rebuild the tables of Jamshidi's thesis from the shipped specs and the Barcelona network, beside its own numbers."""

from __future__ import annotations

import argparse
import csv
import statistics
import time
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from harness import shared, table

import evdsl
from evdsl.output.report.result import report

SPECS = Path(__file__).resolve().parents[1] / "specs"
SIZES = (150, 1_500, 15_000)
# Fleets whose taxis differ: their size, how many starting charges they have, the method and its seconds.
DIFFERING = ((150, 15, "columns", 45), (150, 75, "columns", 45), (15_000, 75, "columns", 45), (150, 75, "columns", 240))
# Tables 4.3 to 4.5, by size: A's objective and seconds, and the mean seconds to build and solve B and C.
THESIS_PLAN = {150: ("−313,000", "500"), 1_500: ("−315,000", "453"), 15_000: ("−313,000", "462")}
THESIS_TIERS = {"taxi_zone_flows": ("1.96", "0.50", "0.38"), "taxi_assignment": ("5.84", "7.33", "not given")}
# The columns of the snapshots that count taxis or plugs, and those that name a taxi.
COUNTS = {"chargeable", "available", "joining", "pickups", "dropoffs", "plugs", "taxis", "may", "must", "charging"}
COUNTS |= {"sent", "expected"}
NAMES = {"taxi": "name", "plugged": "name", "move": "taxi", "visit": "taxi", "level": "taxi", "exit": "taxi"}
TABLES = {f"{name}s": name for name in ("zone", "station", "release", "move", "taxi", "visit", "level", "exit")}

# The file has times but no lengths. Doubled, its mean request is the thesis's 4 km.
BARCELONA = {"city.time_unit": "2 min"}
LAZY = {"policy": "lazy"}
DAYS = {
    "Lazy": LAZY,
    "Smart": {},
    "Not charge-aware": {"charge_aware": False},
    "Overestimated": {"demand_error": -27},
    "Underestimated": {"demand_error": 29},
}
GAINS = {"Lazy": LAZY, "Lazy, relocating": LAZY | {"day.relocate": True}, "Smart, staying": {"day.relocate": False}}
GAINS |= {"Smart": {}}
# The actual day is the usual one, but the operator expects half of it.
HALF = {"requests": 4250, "demand_error": 100}
FORECASTS = {
    "Busier morning": {"day.morning_error": "30 %", "day.evening_error": "-30 %", "day.noise": "10 %"},
    "Busier evening": {"day.morning_error": "-30 %", "day.evening_error": "30 %", "day.noise": "10 %"},
    "Half expected, one plan": HALF | {"day.plan_every": "24 h"},
    "Half expected, new plans": HALF,
    "Half expected, new forecasts": HALF | {"day.learn": True},
}
TABLE_4_6 = {
    "accepted_share": (0.554, 0.634, 0.625, 0.725, 0.530),
    "requests": (7740, 7740, 7740, 5642, 9997),
    "rejected_for_charge": (702, 238, 261, 0, 1358),
    "distance": (16199, 20437, 19318, 16547, 21835),
    "distance_per_request": (3.77, 4.17, 3.99, 4.04, 4.10),
    "driving_over_direct": (1.25, 1.46, 1.40, 1.51, 1.43),
    "relocations": (0, 403, 388, 335, 354),
    "relocation_distance": (0, 1104, 955, 799, 937),
    "charger_trips": (32, 213, 210, 282, 195),
    "charger_distance": (67, 1431, 1431, 1942, 1327),
    "slow_batteries_gained": (9.4, 24.4, 24.0, 21.6, 27.0),
    "fast_batteries_gained": (10.0, 21.8, 21.0, 18.1, 23.0),
    "electricity_cost": (1388, 4302, 4143, 3727, 4815),
}
ACCOUNT = ("accepted_share", "accepted", "day_batteries", "charge_left", "night_batteries", "accepted_per_battery")
ACCOUNT += ("electricity_cost_with_night", "stranded", "seconds")


def timed(spec: str, values: Mapping[str, object], **flags: object) -> tuple[evdsl.Result, list[str]]:
    """A solve, and its gap and seconds from loading to the checked plan."""
    began = time.monotonic()
    found = evdsl.load(SPECS / f"{spec}.ev", values).solve(brief=True, **flags)
    return found, ["no plan" if found.gap is None else f"{found.gap:.2%}", f"{time.monotonic() - began:.2f}"]


def plan() -> None:
    """Table 4.3, for taxis that are all alike, and then for taxis that start with charges from 50 % to 100 %."""
    rows = []
    for taxis, states, method, limit in [*((n, 1, "columns", 45) for n in SIZES), (150, 1, "direct", 45), *DIFFERING]:
        starts = {v + 1: 100 - 50 * (v % states) / states for v in range(taxis)}
        found, cells = timed("taxi_day_plan", {"taxis": taxis, "start_charge": starts}, method=method, time_limit=limit)
        objective = f"{found.objective * 150 / taxis:,.0f}" if found.has_plan else ""
        thesis = THESIS_PLAN[taxis] if (states, method) == (1, "columns") else ("", "")
        rows.append([f"{taxis:,}", str(states), method, objective, *cells, *thesis])
    ours = ["Taxis", "Starting charges", "Method", "Objective per 150", "Gap", "Seconds"]
    print(table([*ours, "Table 4.3: objective per 150", "Seconds"], rows))


def tiers() -> None:
    """Tables 4.4 and 4.5. As in the thesis, a moment of the day with 150 taxis is multiplied."""
    rows = []
    for spec, thesis in THESIS_TIERS.items():
        timed(spec, {})
        for taxis, theirs in zip(SIZES, thesis):
            rows.append([spec, f"{taxis:,}", *timed(spec, _multiplied(spec, taxis // 150))[1], theirs])
    print(table(["Spec", "Taxis", "Gap", "Seconds", "Seconds in the thesis"], rows))


def _multiplied(spec: str, times: int) -> dict[str, object]:
    tables: dict[str, object] = {}
    for path in (SPECS / "data" / spec).glob("*.csv"):
        name = TABLES.get(path.stem, path.stem)
        with path.open(newline="") as file:
            header, *rows = csv.reader(file)
        label = NAMES.get(name) if spec == "taxi_assignment" else None
        columns = {}
        for heading, cells in zip(header, zip(*rows)):
            values = [
                cell if heading == "kind" else float(cell) * (times if heading in COUNTS else 1) for cell in cells
            ]
            copies = range(times if label else 1)
            columns[heading] = [value + 150 * n if heading == label else value for n in copies for value in values]
        tables[name] = columns
    return tables


def day(values: Mapping[str, object], seed: int, page: Path | None) -> dict[str, float]:
    """The totals of one day. One that fails its check ends the benchmark."""
    began = time.monotonic()
    found = evdsl.load(SPECS / "taxi_day.ev", values).simulate(seed=seed)
    if not found.check.passed:
        raise SystemExit(f"the day with {values} fails its check")
    totals = {name: float(one.values.item()) for name, one in found.reports.items() if not one.labels.names}
    totals["seconds"] = time.monotonic() - began
    totals["day_batteries"] = totals["slow_batteries_gained"] + totals["fast_batteries_gained"]
    totals["accepted_per_battery"] = totals["accepted"] / (totals["day_batteries"] + totals["night_batteries"])
    if page:
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(report(found), "utf-8")
    return totals


class Days:
    def __init__(self, flags: argparse.Namespace) -> None:
        self.flags = flags
        self.known: dict[str, dict[str, float]] = {}

    def means(self, runs: Mapping[str, Mapping[str, object]]) -> list[dict[str, float]]:
        flags, city = self.flags, {}
        if not flags.synthetic:
            files = {"roads": "net", "trips": "trips"}.items()
            city = BARCELONA | {name: shared(f"data/tntp/Barcelona/Barcelona_{part}.tntp") for name, part in files}
        with ProcessPoolExecutor(flags.jobs) as pool:
            started = {
                name: [
                    pool.submit(day, city | dict(values), seed, flags.out and flags.out / f"{name} {seed}.html")
                    for seed in flags.seeds
                ]
                for name, values in runs.items()
                if name not in self.known
            }
        for name, futures in started.items():
            days = [future.result() for future in futures]
            self.known[name] = {key: statistics.fmean(one[key] for one in days) for key in days[0]}
        return [self.known[name] for name in runs]

    def days(self) -> None:
        """Table 4.6, with the thesis's figures in parentheses."""
        means = self.means(DAYS)
        rows = [
            [key, *(f"{shown(ours[key])} ({shown(theirs)})" for ours, theirs in zip(means, thesis))]
            for key, thesis in TABLE_4_6.items()
        ]
        print(table(["", *DAYS], rows + [[key, *(shown(ours[key]) for ours in means)] for key in ACCOUNT[1:]]))

    def account(self, runs: Mapping[str, Mapping[str, object]]) -> None:
        rows = [[name, *(shown(ours[key]) for key in ACCOUNT)] for name, ours in zip(runs, self.means(runs))]
        print(table(["", *ACCOUNT], rows))


def shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="any of plan, tiers, days, gains and forecasts; by default, all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--synthetic", action="store_true", help="the shipped city in place of Barcelona")
    parser.add_argument("--jobs", type=int, default=1, help="how many days run at once")
    parser.add_argument("--out", type=Path, help="a folder for the days' reports, which hold the figures")
    flags = parser.parse_args()
    days = Days(flags)
    studies = {"plan": plan, "tiers": tiers, "days": days.days}
    studies |= {"gains": lambda: days.account(GAINS), "forecasts": lambda: days.account(FORECASTS)}
    if unknown := set(flags.studies) - set(studies):
        parser.error(f"unknown study: {', '.join(unknown)}")
    for name in flags.studies or studies:
        studies[name]()
        print(flush=True)


if __name__ == "__main__":
    main()
