"""Write the synthetic data of the routing specs into specs/data. The same seed gives the same files."""

from __future__ import annotations

import argparse
import math
import random
from collections.abc import Iterable
from pathlib import Path

DATA = Path(__file__).resolve().parents[1] / "specs" / "data"
SEED = 1


def lines(rows: Iterable[Iterable[object]], between: str = ",") -> str:
    return "".join(between.join(map(str, row)) + "\n" for row in rows)


def scattered(generator: random.Random, count: int, radius: float) -> list[tuple[float, float]]:
    """Points spread evenly over a disc around the depot."""
    polar = [(radius * math.sqrt(generator.random()), math.tau * generator.random()) for _ in range(count)]
    return [(round(r * math.cos(angle), 1), round(r * math.sin(angle), 1)) for r, angle in polar]


def shuttles(generator: random.Random) -> dict[str, str]:
    names, points = range(1, 101), scattered(generator, 100, 14)
    riders = []
    # Oladimeji et al. have 696 riders at 15 stops and 4,424 at 100. As many board as alight, on average.
    # The stops are listed busiest first, so any number of the busiest are the first rows.
    for name, size in zip(names, [47] * 6 + [46] * 9 + [44] * 73 + [43] * 12):
        pickup, opens = round(2 * size * generator.uniform(0.2, 0.8)), generator.randrange(0, 130, 10)
        dropoff = 2 * size - pickup
        riders.append((name, pickup, dropoff, round(pickup**0.5, 2), round(dropoff**0.5, 2), opens, opens + 75, 3))
    # The paper's vans go to the nearest of 36 stations, so each stop has one. Buses run outwards with the distance.
    stations = [
        (name, 2 + round(16 * math.hypot(*point) / 14) + (15 if point[0] < 0 else 0), 1, 150)
        for name, point in zip(names, points)
    ]
    return {
        "stops.csv": lines([("name", "x", "y"), ("garage", 0, 0), *((n, *p) for n, p in zip(names, points))]),
        "riders.csv": lines(
            [("stop", "pickup", "dropoff", "pickup_sd", "dropoff_sd", "opens", "closes", "service"), *riders]
        ),
        "stations.csv": lines([("node", "bus", "plugs", "power"), *stations]),
    }


def parcels(generator: random.Random) -> dict[str, str]:
    customers = [
        (f"c{number}", *point, generator.randrange(100, 450, 50), generator.randint(4, 10), generator.randint(2, 5))
        for number, point in enumerate(scattered(generator, 100, 40), 1)
    ]
    return {
        "places.csv": lines([("name", "x", "y", "dropoff", "cost", "recharge"), ("depot", 0, 0, 0, 0, 3), *customers]),
        "trucks.csv": lines([("kind", "payload"), ("small", 1000), ("large", 2000)]),
    }


def electric(generator: random.Random, customers: int = 7, stations: int = 3) -> dict[str, str]:
    rows: list[tuple[object, ...]] = [
        ("StringID", "Type", "x", "y", "demand", "ReadyTime", "DueDate", "ServiceTime"),
        ("D0", "d", 0, 0, 0, 0, 480, 0),
        *(
            (f"S{k}", "f", *point, 0, 0, 480, 0)
            for k, point in enumerate([(0, 0), *scattered(generator, stations, 30)])
        ),
    ]
    for number, point in enumerate(scattered(generator, customers, 35), 1):
        opens = generator.randrange(0, 280, 20)
        rows.append((f"C{number}", "c", *point, generator.randint(10, 40), opens, opens + 120, 10))
    figures = "Q battery /80.0/\nC load /200.0/\nr consumption /1.0/\ng time per unit charged /0.5/\nv speed /1.0/\n"
    return {"synthetic.txt": lines(rows, "\t") + "\n" + figures}


def capacitated(generator: random.Random) -> dict[str, str]:
    points = [(0.0, 0.0), *scattered(generator, 10, 50)]
    rows = [
        *[("NAME : synthetic",), ("TYPE : CVRP",), ("DIMENSION : 11",), ("VEHICLES : 4",), ("CAPACITY : 100",)],
        *[("EDGE_WEIGHT_TYPE : EUC_2D",), ("NODE_COORD_SECTION",)],
        *((node, *point) for node, point in enumerate(points, 1)),
        *[("DEMAND_SECTION",), (1, 0), *((node, generator.randint(10, 40)) for node in range(2, 12))],
        *[("DEPOT_SECTION",), (1,), (-1,), ("EOF",)],
    ]
    return {"synthetic.vrp": lines(rows, " ")}


def paired(generator: random.Random) -> dict[str, str]:
    rows: list[tuple[object, ...]] = [(3, 50, 1), (0, 0, 0, 0, 0, 400, 0, 0, 0)]
    points = scattered(generator, 8, 35)
    for pickup in range(1, 9, 2):
        amount, opens = generator.randint(15, 35), generator.randrange(0, 140, 20)
        rows.append((pickup, *points[pickup - 1], amount, opens, opens + 60, 10, 0, pickup + 1))
        rows.append((pickup + 1, *points[pickup], -amount, opens + 20, opens + 150, 10, pickup, 0))
    return {"synthetic.txt": lines(rows, "\t")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA)
    folder = parser.parse_args().folder
    makers = {"shuttle_routing": shuttles, "location_routing": parcels, "evrptw": electric, "vrp": capacitated}
    makers["pickup_delivery"] = paired
    for spec, make in makers.items():
        (folder / spec).mkdir(parents=True, exist_ok=True)
        for name, text in make(random.Random(SEED)).items():
            (folder / spec / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
