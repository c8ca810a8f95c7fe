"""Write the synthetic city of 24 nodes: its roads, its trips, a day's pattern, and the feeder's reactive limits."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import evdsl

# The nodes from north to south and west to east, numbered so that each lies where the paper says it does.
MAP = """
 1  .  .  2  .
 3  4  5  6  .
 .  .  9  8  7
12 11 10 16 18
 .  .  . 17  .
 . 14 15 19  .
 . 23 22  .  .
13 24 21 20  .
"""
COMMERCIAL = (4, 5, 10, 11, 14, 15)
BLOCK_KM, SPEED_KMH = (1.8, 1.2), 30
# A line can carry twice its own peak of reactive power, rounded up.
MARGIN, STEP_MVAR = 2, 0.5


def write(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with Path(__file__).with_name(name).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def city() -> None:
    random = np.random.default_rng(0)
    rows = [line.split() for line in MAP.strip().splitlines()]
    cells = {int(name): (x, y) for y, row in enumerate(rows) for x, name in enumerate(row) if name != "."}
    grid = np.array([cells[node] for node in sorted(cells)])
    place = BLOCK_KM * (grid + random.uniform(-0.15, 0.15, grid.shape))
    apart = np.linalg.norm(place[:, None] - place, axis=2)
    # A road joins two nodes unless a third is nearer to both than they are to each other, or nearly so.
    direct = (apart[:, None, :] ** 2 + apart[None] ** 2 > 1.15 * apart[:, :, None] ** 2).sum(axis=2) == len(grid) - 2
    roads = [
        (a + 1, b + 1, f"{60 * apart[a, b] / SPEED_KMH:.1f}", f"{apart[a, b]:.2f}") for a, b in np.argwhere(direct)
    ]
    write("roads.csv", ["tail", "head", "time", "length"], roads)

    # Demand is higher downtown, and grows towards the east and the south, far from the substation at node 1.
    trips = (1 + (grid / grid.max(axis=0)).sum(axis=1)) * np.where(np.isin(sorted(cells), COMMERCIAL), 1.5, 1)
    write("trips.csv", ["stop", "pickup"], [(node + 1, round(1000 * size)) for node, size in enumerate(trips)])


def hours() -> None:
    hour = np.arange(24)
    morning, evening, daytime = (np.exp(-(((hour - at) / width) ** 2)) for at, width in ((8, 2), (18, 2.5), (14, 6)))
    home, downtown = 0.3 + 0.7 * morning + evening + 0.6 * daytime, 0.2 + 0.2 * evening + 1.3 * daytime
    load = 0.5 + 0.1 * morning + 0.35 * evening + 0.25 * daytime
    columns = {
        "cars": home / home.mean(),
        "commercial_cars": downtown / downtown.mean(),
        "load": load / load.max(),
        "price": 0.15 + 0.15 * load,
        "congestion": 1 + 0.4 * morning + 0.5 * evening,
    }
    write("hours.csv", ["hour", *columns], [(at, *(f"{one[at]:.3f}" for one in columns.values())) for at in hour])


def reactive_limits() -> None:
    spec = """
    feeder grid { file = "ieee33" }
    report peak[l in grid.lines]: Mvar = grid.base_power * grid.reactive_flow[l, 1]
    """
    peaks = evdsl.loads(spec).solve().frame("peak").itertuples(index=False)
    rows = [(tail, head, STEP_MVAR * np.ceil(MARGIN * peak / STEP_MVAR)) for tail, head, peak in peaks]
    write("reactive_limits.csv", ["tail", "head", "limit [Mvar]"], rows)


if __name__ == "__main__":
    city()
    hours()
    reactive_limits()
