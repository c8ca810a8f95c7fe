"""What scaling costs: its share of compiling the flow model, and the solves of the shipped specs that it changes."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import shared, table

import evdsl
from evdsl.ir.problem import Problem

SPECS = Path(__file__).resolve().parents[1] / "specs"
# Smaller cases of those that take minutes.
VALUES: dict[str, dict[str, Any]] = {
    "shuttle_routing": {"stops": 8},
    "station_planning": {"days": 3, "flow": "lindistflow"},
}


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def flow_times() -> tuple[float, float]:
    spec = evdsl.load(shared("bench/flow/flow.ev"), {"horizon": 48})
    compiling = seconds(lambda: spec.compile("highs"))
    formulation = spec.job().formulation
    assert formulation.unscaled.width
    return compiling, seconds(lambda: formulation.problem)


def is_scaled(problem: Problem) -> bool:
    return bool((problem.units != 1).any() or any(np.any(rows.unit != 1) for rows in problem.rows))


def solve_times(path: Path, repeats: int) -> list[str]:
    def solve() -> None:
        if not evdsl.load(path, VALUES.get(path.stem)).solve(brief=True).has_plan:
            raise SystemExit(f"{path.name} has no plan")

    if not is_scaled(evdsl.load(path, VALUES.get(path.stem)).job().reduced().problem):
        return [path.stem, "no", "", ""]
    scaled, plain = [], []
    for _ in range(repeats):
        scaled.append(seconds(solve))
        with patch("evdsl.solving.formulation.scaled", lambda problem, magnitudes: problem):
            plain.append(seconds(solve))
    return [path.stem, "yes", f"{min(scaled):.2f}", f"{min(plain):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each; the quickest solve counts")
    parser.add_argument("specs", nargs="*", help="names of shipped specs; by default all that `solve` takes")
    flags = parser.parse_args()
    compiling, scaling = map(median, zip(*(flow_times() for _ in range(flags.repeats))))
    print(f"The flow model compiles in {compiling:.2f} s of CPU, and is scaled in {scaling:.3f} s.", end="\n\n")
    paths = [SPECS / f"{name}.ev" for name in flags.specs] or sorted(SPECS.glob("*.ev"))
    # Neither a simulation nor a spec that is solved in turn has one model to scale.
    whole = [path for path in paths if not ((spec := evdsl.load(path)).is_simulation or spec.stage_notices)]
    rows = [solve_times(path, flags.repeats) for path in whole]
    print(table(["Spec", "Columns or rows scaled", "Scaled [s of CPU]", "Unscaled [s of CPU]"], rows))


if __name__ == "__main__":
    main()
