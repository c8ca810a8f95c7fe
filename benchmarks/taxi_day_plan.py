"""Plan the taxis' day by `columns` for three fleet sizes, and by the per-taxi MILP under `direct` for the smallest."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

from harness import EVDSL, table

SPEC = Path(__file__).resolve().parents[1] / "specs/taxi_day_plan.ev"
# The Dantzig-Wolfe bound for 150 taxis, which scales with the fleet.
REFERENCE = -320_282
WITHIN = 0.01
HEADER = ["Taxis", "Method", "Status", "Objective per 150", "Above −320,282", "Proven gap", "Plans", "Seconds"]


def run(taxis: int, method: str, seconds: float) -> tuple[list[str], bool]:
    """A row for the whole process, and whether its plan is near enough in time."""
    command = [EVDSL, "solve", SPEC, f"--set=taxis={taxis}", f"--method={method}", f"--time-limit={seconds}"]
    began = time.perf_counter()
    answer = json.loads(subprocess.run([*command, "--json"], stdout=subprocess.PIPE, text=True, check=False).stdout)
    wall = time.perf_counter() - began
    row = [f"{taxis:,}", method, answer["status"]]
    if answer["status"] not in ("optimal", "feasible"):
        return [*row, *["none"] * 4, f"{wall:.1f}"], False
    scaled = answer["objective"] * 150 / taxis
    excess, plans = 1 - scaled / REFERENCE, answer["tables"].get("columns.plans")
    row += [f"{scaled:,.0f}", f"{excess:.2%}", "none" if answer["gap"] is None else f"{answer['gap']:.2%}"]
    return [*row, str(len(plans["rows"]) if plans else taxis), f"{wall:.1f}"], excess <= WITHIN and wall <= seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--taxis", type=int, nargs="+", default=[150, 1_500, 15_000])
    parser.add_argument("--method", choices=("columns", "direct"), action="append", help="by default, both")
    parser.add_argument("--time-limit", type=float, default=45)
    flags = parser.parse_args()
    print(table(HEADER, []), flush=True)
    missed = False
    for method in flags.method or ("columns", "direct"):
        for taxis in flags.taxis if method == "columns" else [min(flags.taxis)]:
            row, met = run(taxis, method, flags.time_limit)
            print(f"| {' | '.join(row)} |", flush=True)
            missed |= method == "columns" and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
