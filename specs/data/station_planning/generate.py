"""Write the synthetic city: 24 nodes on a jittered grid, its roads, its trips and a day's pattern."""

import csv
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import numpy as np

COLUMNS, ROWS, BLOCK_KM, SPEED_KMH = 4, 6, 1.8, 30


def write(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with Path(__file__).with_name(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main() -> None:
    random = np.random.default_rng(0)
    grid = np.array([(column, row) for row, column in product(range(ROWS), range(COLUMNS))])
    place = BLOCK_KM * (grid + random.uniform(-0.25, 0.25, grid.shape))
    apart = np.linalg.norm(place[:, None] - place, axis=2)
    neighbours = np.argwhere(np.abs(grid[:, None] - grid).sum(axis=2) == 1)
    roads = [(a + 1, b + 1, f"{60 * apart[a, b] / SPEED_KMH:.1f}", f"{apart[a, b]:.2f}") for a, b in neighbours]
    write("roads.csv", ["tail", "head", "time", "length"], roads)

    # More people live towards the south and east, far from the substation at node 1.
    people = (1 + grid[:, 0] / COLUMNS + grid[:, 1] / ROWS) * random.lognormal(0, 0.3, len(grid))
    write("trips.csv", ["stop", "pickup"], [(node + 1, round(1000 * size)) for node, size in enumerate(people)])

    hour = np.arange(24)
    morning, evening, daytime = (np.exp(-(((hour - at) / width) ** 2)) for at, width in ((8, 2), (18, 2.5), (14, 6)))
    cars = 0.3 + 0.7 * morning + evening + 0.6 * daytime
    load = 0.5 + 0.1 * morning + 0.35 * evening + 0.25 * daytime
    columns = cars / cars.mean(), load / load.max(), 0.15 + 0.15 * load, 1 + 0.4 * morning + 0.5 * evening
    rows = [(at, *(f"{column[at]:.3f}" for column in columns)) for at in hour]
    write("hours.csv", ["hour", "cars", "load", "price", "congestion"], rows)


if __name__ == "__main__":
    main()
