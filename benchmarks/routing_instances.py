"""Solve the public routing instances with the shipped specs, and set each beside the published result."""

from __future__ import annotations

import argparse
import csv
import math
import random
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import routing_data
from harness import EVDSL, measure, result, shared

SPECS = Path(__file__).resolve().parents[1] / "specs"
# The first and the last of each class.
TWELVE = r"^(c101|c109|c201|c208|r101|r112|r201|r211|rc101|rc108|rc201|rc208)_21$"
# Published distances have two decimals.
ROUNDING = 0.011
MOST_MEGABYTES = 2000
# The smaller instances need less than their spec allows, and would spend the rest on a bound.
BRIEFLY = ("--time-limit", "14")
# For PyVRP: its integers per unit of a file, and the cost of a vehicle, which puts their number first.
SCALE = 100
VEHICLE_KM = 1000


class Instance(NamedTuple):
    """What to solve, and the result to compare with. Without `vehicles`, only the distance counts."""

    spec: str
    path: Path
    distance: float
    vehicles: int | None = None
    flags: tuple[str, ...] = ()


class Group(NamedTuple):
    """Instances, the seconds that each may take, and how far above its distance each one and their mean may be."""

    instances: Callable[[str], Iterator[Instance]]
    seconds: float
    each: float
    mean: float = math.inf


def published(spec: str, table: str, pattern: str, only: str, flags: tuple[str, ...] = ()) -> Iterator[Instance]:
    path = shared(f"data/{table}")
    files = [file for file in path.parent.rglob("*") if file.suffix in (".vrp", ".vrptw", ".txt", ".vrpspd")]
    with path.open(newline="") as rows:
        for known in csv.DictReader(rows):
            name = known["instance"]
            if re.search(pattern, name) and re.search(only, name):
                file = next(file for file in files if name in (file.stem, file.stem.rpartition(".")[0]))
                distance = float(known.get("cost_in_file_units") or known["distance"])
                yield Instance(spec, file, distance, None if spec == "vrp.ev" else int(known["vehicles"]), flags)


def against_pyvrp(only: str) -> Iterator[Instance]:
    """A thousand stops, against PyVRP's own reader and search in 60 s."""
    import pyvrp
    from pyvrp.stop import MaxRuntime

    path = shared("cases/uniform_1000.vrp")
    yield Instance("vrp.ev", path, pyvrp.solve(pyvrp.read(path, "round"), MaxRuntime(60), collect_stats=False).cost())


def with_batteries(only: str) -> Iterator[Instance]:
    """A thousand synthetic stops with windows and 41 stations, against PyVRP's plan in 60 s without any batteries."""
    import numpy as np
    import pyvrp
    from pyvrp.stop import MaxRuntime

    text = routing_data.electric(random.Random(routing_data.SEED), 1000, 40)["synthetic.txt"]
    rows = [line.split() for line in text.splitlines()]
    places = np.rint(SCALE * np.array([row[2:] for row in rows if row[1:2] in (["d"], ["c"])], float)).astype(int)
    apart = np.rint(np.hypot(*(places[:, None, :2] - places[:, :2]).T)).astype(int)
    clients = [
        pyvrp.Client(place, [demand], [], service, opens, closes)
        for place, (_, _, demand, opens, closes, service) in enumerate(places.tolist())
        if place
    ]
    capacity = round(SCALE * float(next(row[-1] for row in rows if row[:1] == ["C"]).strip("/")))
    vans = pyvrp.VehicleType(len(clients), [capacity], fixed_cost=VEHICLE_KM * SCALE, tw_late=int(places[0, 4]))
    problem = pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * len(places), clients, [pyvrp.Depot(0)], [vans], [apart], [apart]
    )
    best = pyvrp.solve(problem, MaxRuntime(60), collect_stats=False).best
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "synthetic_1000.txt")
        path.write_text(text)
        yield Instance("evrptw.ev", path, best.distance() / SCALE, best.num_routes(), ("--time-limit", "52"))


electric = partial(published, "evrptw.ev")
GROUPS = {
    "5": Group(partial(electric, "evrptw/published.csv", "C5$"), 60, 0),
    "partial": Group(
        partial(electric, "evrptw/published_partial.csv", "C5$", flags=("--set", "recharge=partial")), 60, 0
    ),
    "10": Group(partial(electric, "evrptw/published.csv", "C10$"), 60, 0),
    "15": Group(partial(electric, "evrptw/published.csv", "C15$", flags=BRIEFLY), 120, 0),
    "100": Group(partial(electric, "evrptw/published_full_2022.csv", TWELVE), 120, math.inf, 0.01),
    "cvrp": Group(partial(published, "vrp.ev", "cvrp/published.csv", "", flags=BRIEFLY), 30, 0.005),
    "vrpspd": Group(partial(published, "vrp.ev", "vrpspd/published.csv", "", flags=BRIEFLY), 30, 0.005),
    "pdptw": Group(partial(published, "pickup_delivery.ev", "pdptw/published.csv", ""), 60, 0.01),
    "mdvrp": Group(partial(published, "vrp.ev", "mdvrp/published.csv", ""), 60, 0.01),
    "1000": Group(against_pyvrp, 60, 0.01),
    "batteries": Group(with_batteries, 60, math.inf),
}
# This one takes over an hour, so it runs only when it is named.
ON_REQUEST = {"all100": Group(partial(electric, "evrptw/published_full_2022.csv", ""), 120, math.inf, 0.01)}


def solve(instance: Instance) -> tuple[int | None, float, str, float, float]:
    """The vehicles, distance, status, seconds and peak megabytes of one whole process."""
    command = [EVDSL, "solve", SPECS / instance.spec, "--json", "--set", f"instance={instance.path}", *instance.flags]
    try:
        run = measure(command, repeats=1)
    except SystemExit:
        return None, math.inf, "no plan", math.nan, math.nan
    found = result(run)
    vehicles = None if instance.vehicles is None else round(found["terms"]["vehicles"])
    return vehicles, found["terms"]["distance"], found["status"], run.seconds, run.megabytes


def row(*cells: object) -> None:
    print(f"| {' | '.join('' if cell is None else str(cell) for cell in cells)} |", flush=True)


def misses(group: Group, only: str) -> int:
    titles = (
        "Instance",
        "Vehicles",
        "Distance",
        "Their vehicles",
        "Their distance",
        "Above",
        "Status",
        "Seconds",
        "MB",
    )
    row(*titles, "Holds")
    row(*["---"] * (len(titles) + 1))
    count, gaps = 0, []
    for instance in group.instances(only):
        vehicles, distance, status, seconds, megabytes = solve(instance)
        gaps.append(distance / instance.distance - 1)
        target = (instance.vehicles or 0, instance.distance * (1 + group.each) + ROUNDING)
        holds = seconds <= group.seconds and megabytes <= MOST_MEGABYTES and (vehicles or 0, distance) <= target
        count += not holds
        theirs = (instance.vehicles, f"{instance.distance:.2f}", f"{gaps[-1]:z.2%}")
        costs = (f"{seconds:.0f}", f"{megabytes:.0f}")
        row(instance.path.stem, vehicles, f"{distance:.2f}", *theirs, status, *costs, "yes" if holds else "no")
    mean = sum(gaps) / max(len(gaps), 1)
    print(f"\nMean distance above theirs: {mean:z.2%}")
    return count + (mean > group.mean)


def main() -> int:
    groups = GROUPS | ON_REQUEST
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=f"any of {', '.join(groups)}")
    parser.add_argument("--only", default="", help="a pattern that an instance's name must have")
    flags = parser.parse_args()
    missed = {}
    for name in flags.groups:
        print(f"\n{name}\n")
        missed[name] = misses(groups[name], flags.only)
    print(f"\nWorse than the target, or too slow: {missed}")
    return int(any(missed.values()))


if __name__ == "__main__":
    sys.exit(main())
