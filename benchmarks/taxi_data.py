"""Write the synthetic city of specs/taxi_day.ev into specs/data, and a snapshot of its day for algorithms B and C."""

from __future__ import annotations

import csv
import math
import random
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import evdsl
from evdsl.library.taxi.simulation.day import run_day
from evdsl.solving.simulation import the_simulation

DATA = Path(__file__).resolve().parents[1] / "specs" / "data"
SEED = 1
# Blocks of this size make the mean request 4 km long, as in the thesis.
COLUMNS, ROWS, BLOCK_KM, STOPS = 14, 10, 0.675, 60
FILES = {name: f"{name}s" for name in ("zone", "station", "release", "move", "taxi", "visit", "level", "exit")}


def write(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def city(generator: random.Random) -> None:
    """A bent grid of streets. Trips follow a gravity model, and are densest in the middle."""
    corners = [(column, row) for row in range(ROWS) for column in range(COLUMNS)]
    number = {corner: position for position, corner in enumerate(corners, 1)}
    point = {corner: [BLOCK_KM * (part + generator.uniform(-0.25, 0.25)) for part in corner] for corner in corners}
    streets = [(a, b) for a in corners for b in corners if math.dist(a, b) == 1]
    lengths = ((number[a], number[b], round(math.dist(point[a], point[b]), 2)) for a, b in streets)
    write(DATA / "taxi_day/roads.csv", ("tail", "head", "length"), lengths)

    stops, middle = sorted(generator.sample(corners, STOPS), key=number.__getitem__), point[COLUMNS // 2, ROWS // 2]
    homes = {stop: generator.uniform(0.5, 1.5) for stop in stops}
    sights = {stop: generator.uniform(0.5, 1.5) * math.exp(-math.dist(point[stop], middle) / 6) for stop in stops}
    trips = (
        (number[a], number[b], round(100 * homes[a] * sights[b] * math.exp(-math.dist(point[a], point[b]) / 4.5)))
        for a in stops
        for b in stops
        if a != b
    )
    write(DATA / "taxi_day/trips.csv", ("origin", "destination", "trips"), trips)


def profile() -> None:
    """Requests follow the day plan's busy taxis."""
    with (DATA / "taxi_day_plan/profile.csv").open(encoding="utf-8") as file:
        rows = [(row["step"], row["active_share"], row["price"]) for row in csv.DictReader(file)]
    write(DATA / "taxi_day/profile.csv", ("step", "weight", "price"), rows)


def snapshots() -> None:
    """The tables that algorithms B and C got on a busy day, when many taxis were charging and more were sent."""
    seen: dict[str, list[Mapping[str, Any]]] = {}

    class Watched(evdsl.Spec):
        def with_values(self, values: Mapping[str, Any] | None = None, **more: Any) -> evdsl.Spec:
            seen.setdefault(Path(self.source.name).stem, []).append(values or {})
            return super().with_values(values, **more)

    day = evdsl.load(DATA.parent / "taxi_day.ev", {"day.decide_every": "15 min"})
    job = day.job(seed=SEED)
    run_day(the_simulation(job), job, lambda path: Watched(evdsl.load(path).source))
    counts = [
        (min(len(tables["to_station"]["taxis"]), len(tables["plugged"]["name"])), len(tables["to_station"]["taxis"]))
        for tables in seen["taxi_assignment"]
    ]
    for spec in ("taxi_zone_flows", "taxi_assignment"):
        for name, table in seen[spec][counts.index(max(counts))].items():
            rows = ([cell if isinstance(cell, str) else f"{cell:.4g}" for cell in row] for row in zip(*table.values()))
            write(DATA / spec / f"{FILES.get(name, name)}.csv", table, rows)


if __name__ == "__main__":
    city(random.Random(SEED))
    profile()
    snapshots()
