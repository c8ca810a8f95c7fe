"""Solve the public routing instances in ../shared/data, and set each result beside the published one."""

from __future__ import annotations

import argparse
import csv
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from harness import EVDSL, shared

SPECS = Path(__file__).resolve().parents[1] / "specs"
LARGE = ("c101", "c201", "r101", "r201", "rc101", "rc201")
# For each group of E-VRPTW instances: its names, how it recharges, and the seconds allowed.
ELECTRIC = {
    "5": (r"C5$", "full", 60),
    "partial": (r"C5$", "partial", 60),
    "10": (r"C10$", "full", 60),
    "15": (r"C15$", "full", 120),
    "100": (rf"^({'|'.join(LARGE)})_21$", "full", 120),
}
VRP_SECONDS = 30


def published(name: str) -> list[dict[str, str]]:
    with shared(f"data/{name}").open(newline="") as file:
        return list(csv.DictReader(file))


def run(command: str, spec: str, *flags: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([EVDSL, command, SPECS / spec, *flags], capture_output=True, text=True, check=False)


def solve(spec: str, **values: object) -> tuple[dict[str, Any], float]:
    flags = [word for name, value in values.items() for word in ("--set", f"{name}={value}")]
    began = time.perf_counter()
    done = run("solve", spec, "--json", *flags)
    return json.loads(done.stdout), time.perf_counter() - began


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def electric(group: str, only: str) -> int:
    pattern, recharge, allowed = ELECTRIC[group]
    heading("Instance", "Vehicles", "Distance", "Published", "Status", "Seconds", "As good")
    misses = 0
    for known in published("evrptw/published.csv" if recharge == "full" else "evrptw/published_partial.csv"):
        name = known["instance"]
        if re.search(pattern, name) and re.search(only, name):
            result, seconds = solve("evrptw.ev", instance=shared(f"data/evrptw/{name}.txt"), recharge=recharge)
            terms = result.get("terms") or {"vehicles": float("inf"), "distance": float("inf")}
            found, target = (
                (terms["vehicles"], terms["distance"]),
                (int(known["vehicles"]), float(known["distance"]) + 0.011),
            )
            good = result["status"] in ("optimal", "feasible") and found <= target and seconds <= allowed
            misses += not good
            theirs = f"{known['vehicles']}, {known['distance']}"
            row(
                name,
                f"{found[0]:g}",
                f"{found[1]:.2f}",
                theirs,
                result["status"],
                f"{seconds:.0f}",
                "yes" if good else "no",
            )
    return misses


def pyvrp_alone(path: Path, seconds: float) -> float:
    """PyVRP's own search on the same numbers."""
    import numpy as np
    import pyvrp
    from pyvrp.stop import MaxRuntime

    import evdsl
    from evdsl.ground.view import View
    from evdsl.library.routing.case import case_of

    evaluator = evdsl.load(SPECS / "vrp.ev", {"instance": path}).job().evaluator
    task = View(
        evaluator, next(instance for instance in evaluator.model.instances if instance.component == "routing_task")
    )
    case, step = case_of(task), task.scalar("load_step")

    # Tenths, since Solomon's distances have one decimal.
    def tenths(hours: float) -> int:
        return round(min(600 * hours, 1e15))

    clients = [
        pyvrp.Client(
            stop,
            [round(case.dropoff[stop] * step)],
            [round(case.pickup[stop] * step)],
            *map(tenths, (case.service[stop], case.opens[stop], case.closes[stop])),
        )
        for stop in range(1, case.size)
    ]
    kind, matrix = case.kinds[0], np.rint(10 * case.distance).astype(np.int64)
    fleet = [pyvrp.VehicleType(kind.number, [round(kind.capacity * step)], tw_late=tenths(case.closes[0]))]
    problem = pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * case.size, clients, [pyvrp.Depot(0)], fleet, [matrix], [matrix]
    )
    return pyvrp.solve(problem, MaxRuntime(seconds), collect_stats=False).cost() / 10


def classical(only: str, peer_seconds: float) -> int:
    heading("Instance", "Distance", "Published", "Above", "Status", "Seconds", f"PyVRP alone, {peer_seconds:g} s")
    misses = 0
    for folder in ("cvrp", "vrpspd"):
        files = [
            path for path in shared(f"data/{folder}").rglob("*") if path.suffix in (".vrp", ".vrptw", ".txt", ".vrpspd")
        ]
        for known in published(f"{folder}/published.csv"):
            name, target = known["instance"], float(known.get("cost_in_file_units") or known["distance"])
            if re.search(only, name):
                path = next(path for path in files if name in (path.stem, path.stem.rpartition(".")[0]))
                result, seconds = solve("vrp.ev", instance=path)
                found = result["objective"] if result["status"] in ("optimal", "feasible") else float("inf")
                misses += found > 1.005 * target or seconds > VRP_SECONDS
                alone = pyvrp_alone(path, peer_seconds)
                row(
                    name,
                    f"{found:.10g}",
                    f"{target:.10g}",
                    f"{found / target - 1:z.2%}",
                    result["status"],
                    f"{seconds:.0f}",
                    f"{alone:.10g}",
                )
    return misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=[*ELECTRIC, "vrp"], help=f"any of {', '.join(ELECTRIC)}, vrp")
    parser.add_argument("--only", default="", help="a pattern that an instance's name must have")
    parser.add_argument("--peer-seconds", type=float, default=5)
    flags = parser.parse_args()
    misses = {
        group: classical(flags.only, flags.peer_seconds) if group == "vrp" else electric(group, flags.only)
        for group in flags.groups
    }
    print(f"\nWorse than published, or too slow: {misses}")
    return int(any(count > {"15": 2, "100": len(LARGE)}.get(group, 0) for group, count in misses.items()))


if __name__ == "__main__":
    sys.exit(main())
