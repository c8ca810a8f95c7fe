"""Compile products, implications and cones beside the same rows written by hand in linopy or CVXPY."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path

from harness import EVDSL, SPECS, like_for_like, measure, result, table

LIBRARIES = {"products": "linopy", "implications": "linopy", "cones": "cvxpy"}
SMALL = 30


def evdsl(command: str, case: str, backend: str, size: int) -> list[str | Path]:
    return [EVDSL, command, SPECS / f"{case}.ev", "--backend", backend, "--set", f"size={size}", "--json"]


def peer(case: str, size: int) -> list[str | Path]:
    return [sys.executable, Path(__file__).with_name("reformulation_peers.py"), case, "--size", str(size)]


def require_same_optimum(case: str) -> None:
    commands = evdsl("solve", case, LIBRARIES[case], SMALL), [*peer(case, SMALL), "--solve"]
    ours, theirs = (result(measure(command, 1))["objective"] for command in commands)
    if not math.isclose(ours, theirs, rel_tol=1e-6):
        raise SystemExit(f"{SMALL} {case}: evdsl gives {ours}, and the hand-written model {theirs}")


def timings(case: str, size: int, repeats: int) -> list[float]:
    """evdsl and the peer as whole processes, then their builds alone, after every import."""
    whole = evdsl("compile", case, LIBRARIES[case], size), peer(case, size)
    return [*(measure(command, repeats).seconds for command in whole), *builds(case, size, repeats)]


def builds(case: str, size: int, repeats: int, *flags: str) -> list[float]:
    warm = [*peer(case, size), "--warm", *flags]
    commands = [*warm, "--spec", SPECS / f"{case}.ev"], warm
    return [min(result(measure(command, 1))["seconds"] for _ in range(repeats)) for command in commands]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each command; the quickest counts")
    parser.add_argument("--size", type=int, default=100_000, help="ten times this is timed too")
    parser.add_argument("--case", choices=LIBRARIES, action="append", help="by default, all")
    flags = parser.parse_args()
    like_for_like()
    rows, goals = [], []
    for case in flags.case or LIBRARIES:
        require_same_optimum(case)
        runs = {size: timings(case, size, flags.repeats) for size in (flags.size, 10 * flags.size)}
        rows += [[f"{size:,} {case}", LIBRARIES[case], *(f"{time:.3f}" for time in run)] for size, run in runs.items()]
        short, long = runs.values()
        goals += [
            (f"{case}: whole process, against hand-written", short[0] / short[1], 1),
            (f"{case}: build alone at 10 × size, against hand-written", long[2] / long[3], 2),
            (f"{case}: whole process at 10 × size", long[0] / short[0], 12),
            (f"{case}: build alone at 10 × size", long[2] / short[2], 12),
        ]
        if LIBRARIES[case] == "cvxpy":
            ours, theirs = builds(case, flags.size, flags.repeats, "--matrices")
            rows.append(
                [f"{flags.size:,} {case}, to Clarabel's matrices", "cvxpy", "", "", f"{ours:.3f}", f"{theirs:.3f}"]
            )
    header = ["Seconds", "Library", "evdsl, process", "By hand, process", "evdsl, build", "By hand, build"]
    print(table(header, rows), end="\n\n")
    rows = [[name, f"{value:.2f}", f"at most {goal}", "yes" if value <= goal else "no"] for name, value, goal in goals]
    print(table(["Ratio of times", "Measured", "Goal", "Met"], rows))
    return 0 if all(value <= goal for _, value, goal in goals) else 1


if __name__ == "__main__":
    sys.exit(main())
