"""Solve four synthetic mixed-integer cone specs on each backend that can, and compare their times and optima."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import time
from typing import Any

from harness import EVDSL, SPECS, table

CASES = ("switched_feeder", "risky_knapsack", "sparse_fit", "rated_sites")
BACKENDS = ("highs", "scip", "cvxpy")
# Two proven optima may each be off by the default gap.
TOLERANCE = 2e-4


def solve(case: str, backend: str, seconds: float) -> dict[str, Any]:
    """The command's answer, with or without a plan, and the time of its whole process."""
    command = [EVDSL, "solve", SPECS / f"{case}.ev", "--backend", backend, "--time-limit", str(seconds), "--json"]
    began = time.perf_counter()
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False).stdout
    return {**json.loads(output), "wall": time.perf_counter() - began}


def row(case: str, backend: str, answer: dict[str, Any]) -> list[str]:
    for fault in answer.get("diagnostics", ()) if answer["status"] == "error" else ():
        print(f"{case} on {backend}: {fault['message']}", file=sys.stderr)
    figures = [(answer.get("objective"), ".7g"), (answer.get("gap"), ".3%"), (answer["wall"], ".1f")]
    return [
        case,
        backend,
        answer["status"],
        *("none" if value is None else f"{value:{form}}" for value, form in figures),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--backend", choices=BACKENDS, action="append", help="by default, all")
    flags = parser.parse_args()
    rows, faults = [], []
    for case in CASES:
        answers = {backend: solve(case, backend, flags.time_limit) for backend in flags.backend or BACKENDS}
        rows += [row(case, backend, answer) for backend, answer in answers.items()]
        faults += [f"{case} fails on {backend}" for backend, answer in answers.items() if answer["status"] == "error"]
        optima = {backend: answer["objective"] for backend, answer in answers.items() if answer["status"] == "optimal"}
        if optima and max(optima.values()) - min(optima.values()) > TOLERANCE * max(map(abs, optima.values())):
            faults.append(f"the optima of {case} disagree: {optima}")
    print(table(["Spec", "Backend", "Status", "Objective", "Gap", "Seconds"], rows), *faults, sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
