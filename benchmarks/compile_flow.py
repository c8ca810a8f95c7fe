"""Compile a flow model of 1.7 million columns beside the same model written by hand in NumPy, linopy and Pyomo."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from harness import EVDSL, like_for_like, measure, result, shared, table

PEERS = ("numpy", "linopy", "pyomo")
SMALL_HORIZON, SMALL_OPTIMUM = 4, -9150.89239


def evdsl(command: str, backend: str, horizon: int) -> list[str | Path]:
    return [EVDSL, command, shared("bench/flow/flow.ev"), "--backend", backend, "--set", f"horizon={horizon}", "--json"]


def peer(name: str, horizon: int) -> list[str | Path]:
    return [sys.executable, Path(__file__).with_name(f"flow_{name}.py"), "--horizon", str(horizon)]


def require_same_optimum() -> None:
    commands = {name: [*peer(name, SMALL_HORIZON), "--solve"] for name in PEERS}
    for name, command in {**commands, "evdsl": evdsl("solve", "highs", SMALL_HORIZON)}.items():
        objective = result(measure(command, 1))["objective"]
        if abs(objective - SMALL_OPTIMUM) > 1e-5:
            raise SystemExit(f"{name} gives {objective} at horizon {SMALL_HORIZON}, not {SMALL_OPTIMUM}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each short command; the quickest counts")
    parser.add_argument("--horizon", type=int, default=48)
    flags = parser.parse_args()
    horizon, backends = flags.horizon, ("highs", "linopy")
    like_for_like()
    require_same_optimum()

    commands = {f"evdsl, {backend}": evdsl("compile", backend, horizon) for backend in backends}
    commands |= {f"hand-written {name}": peer(name, horizon) for name in PEERS}
    runs = {name: measure(command, 1 if "pyomo" in name else flags.repeats) for name, command in commands.items()}
    sizes = {name: (result(run)["size"]["columns"], result(run)["size"]["rows"]) for name, run in runs.items()}
    if len(set(sizes.values())) > 1:
        raise SystemExit(f"the models differ in columns or rows: {sizes}")
    for backend in backends:
        runs[f"evdsl, {backend}, 10 × horizon"] = measure(evdsl("compile", backend, 10 * horizon), 1)
    rows = [
        [name, f"{result(run)['size']['columns']:,}", f"{run.seconds:.2f}", f"{run.megabytes:,.0f}"]
        for name, run in runs.items()
    ]
    print(table(["Whole process", "Columns", "Seconds", "Peak MB"], rows), end="\n\n")

    def speed(backend: str, name: str) -> float:
        return runs[f"hand-written {name}"].seconds / runs[f"evdsl, {backend}"].seconds

    goals = [
        ("highs: time against hand-written NumPy", 1 / speed("highs", "numpy"), "at most", 1.3),
        ("highs: times as fast as hand-written linopy", speed("highs", "linopy"), "at least", 2.5),
        ("highs: times as fast as hand-written Pyomo", speed("highs", "pyomo"), "at least", 20),
        ("highs: peak MB", runs["evdsl, highs"].megabytes, "at most", 900),
        ("linopy: times as fast as hand-written linopy", speed("linopy", "linopy"), "at least", 1),
    ]
    for backend in backends:
        short, long = runs[f"evdsl, {backend}"], runs[f"evdsl, {backend}, 10 × horizon"]
        goals.append((f"{backend}: time at 10 × horizon", long.seconds / short.seconds, "at most", 12))
        goals.append((f"{backend}: memory at 10 × horizon", long.megabytes / short.megabytes, "at most", 12))
    met = [value >= goal if side == "at least" else value <= goal for _, value, side, goal in goals]
    rows = [
        [name, f"{value:.2f}", f"{side} {goal}", "yes" if reached else "no"]
        for (name, value, side, goal), reached in zip(goals, met)
    ]
    print(table(["Figure", "Measured", "Goal", "Met"], rows))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
