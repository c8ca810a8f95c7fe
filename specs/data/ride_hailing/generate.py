"""Write the synthetic inputs of specs/ride_hailing.ev: road lengths, traffic by period, and the feeder's load.

The mean steps are Table 6 of Bagherinezhad, Alizadeh and Parvania, "Rolling Horizon Approach for Real-Time
Charging and Routing of Autonomous Electric Vehicles".
"""

import csv
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

SEED, PERIODS, STEP_MINUTES, MILES_PER_STEP = 0, 24, 5, 3
# For each road, the mean number of steps in light and in heavy traffic.
MEAN_STEPS = {
    (1, 3): (3, 3.46), (2, 3): (3, 3.25), (2, 8): (3, 3.25), (3, 4): (3, 3.25),
    (3, 9): (3, 3.29), (4, 5): (2, 2), (4, 10): (3, 3), (5, 6): (3.46, 3.83),
    (5, 7): (3, 3), (6, 13): (3, 3), (7, 11): (2, 2), (8, 9): (2.13, 2),
    (9, 10): (3, 3), (10, 11): (2.25, 2.25), (11, 12): (3, 3), (12, 13): (4, 4),
}  # fmt: skip


def write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main(folder: Path) -> None:
    generator = np.random.default_rng(SEED)
    usual = {road: int(min(means)) for road, means in MEAN_STEPS.items()}
    roads = [(*road, steps * STEP_MINUTES, steps * MILES_PER_STEP) for road, steps in usual.items()]
    write(folder / "roads.csv", ["tail", "head", "time [min]", "length [mile]"], roads)

    # A road takes one step more during one jam, which lasts as long as its mean asks for.
    for position, name in enumerate(("light", "heavy")):
        rows = []
        for road, means in MEAN_STEPS.items():
            lasts = round((means[position] - usual[road]) * PERIODS)
            begins = int(generator.integers(1, PERIODS - lasts + 2))
            minutes = (usual[road] + 1) * STEP_MINUTES
            rows += [(*way, period, minutes) for way in (road, road[::-1]) for period in range(begins, begins + lasts)]
        write(folder / f"traffic_{name}.csv", ["tail", "head", "period", "time [min]"], rows)

    # Shares of the feeder's peak load: falling from it in the morning, and lower still towards noon.
    noise = generator.uniform(-0.01, 0, (2, PERIODS))
    off_peak, peak = np.round(np.linspace([0.85, 1.0], [0.8, 0.9], PERIODS).T + noise, 3)
    write(folder / "load.csv", ["period", "off_peak", "peak"], zip(range(1, PERIODS + 1), off_peak, peak))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
