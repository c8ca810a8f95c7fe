"""Time station planning to a gap of 0.1 %: by Benders decomposition, by SCIP in its place, and as one model."""

from __future__ import annotations

import argparse
import json
import math
import re
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from harness import measure, result, table

SPEC = Path(__file__).resolve().parents[1] / "specs/station_planning.ev"
METHODS = ("benders", "lazy_cuts", "scip_benders", "direct")
HEADER = ("Scenarios", "Rows", "Method", "Status", "Objective, kUSD", "Gap", "Seconds", "Rounds", "Per round, s", "MB")


def solve(flags: argparse.Namespace, days: int, method: str) -> dict[str, Any]:
    import evdsl
    from evdsl.ir.backend import Monitor

    rounds: dict[int, float] = {}

    def hear(news: str) -> None:
        if found := re.match(r"benders round (\d+)", news):
            rounds.setdefault(int(found[1]), time.perf_counter())

    spec, way = evdsl.load(flags.spec, {"days": days} | ({"flow": flags.flow} if flags.flow else {})), nullcontext()
    if method not in ("benders", "direct"):
        import benders_peers

        way = getattr(benders_peers, method)()
    with way:
        answer = spec.solve(
            method="direct" if method == "direct" else "benders",
            backend="highs",
            gap=0.001,
            time_limit=flags.time_limit,
            workers=flags.workers if method == "benders" else None,
            monitor=Monitor(hear),
            brief=True,
        )
    pace = (max(rounds.values()) - min(rounds.values())) / (len(rounds) - 1) if len(rounds) > 1 else None
    facts = {name: getattr(answer, name) for name in ("status", "objective", "bound", "gap")}
    return {**facts, "rows": answer.size.rows, "rounds": len(rounds) or None, "pace": pace}


def row(days: int, method: str, answer: dict[str, Any], seconds: float, megabytes: float) -> list[str]:
    thousands = None if answer["objective"] is None else answer["objective"] / 1000
    figures = (
        (thousands, ",.0f"),
        (answer["gap"], ".2%"),
        (seconds, ".1f"),
        (answer["rounds"], "d"),
        (answer["pace"], ".3f"),
        (megabytes, ",.0f"),
    )
    shown = ("none" if value is None else f"{value:{form}}" for value, form in figures)
    return [f"{days:,}", f"{answer['rows']:,}", method, answer["status"], *shown]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spec", type=Path, default=SPEC, help="such as an earlier release's, with its data beside it")
    parser.add_argument("--flow", choices=("ac", "lindistflow"), help="SCIP's own Benders needs lindistflow")
    parser.add_argument("--days", type=int, nargs="+", default=[12, 108])
    parser.add_argument("--method", choices=METHODS, nargs="+", default=["benders", "direct"])
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--workers", type=int, help="for Benders; their memory is not counted")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.one:
        print(json.dumps(solve(flags, int(flags.one[0]), flags.one[1])))
        return 0
    print(table(HEADER, []), flush=True)
    failed = False
    for days in flags.days:
        best, bound = math.inf, -math.inf
        for method in flags.method:
            run = measure([sys.executable, *sys.argv, "--one", str(days), method], repeats=1)
            answer = result(run)
            print(f"| {' | '.join(row(days, method, answer, run.seconds, run.megabytes))} |", flush=True)
            best = min(best, math.inf if answer["objective"] is None else answer["objective"])
            bound = max(bound, -math.inf if answer["bound"] is None else answer["bound"])
            failed |= answer["status"] == "error"
        if bound > best + 1e-6 * abs(best):
            print(f"with {days} scenarios, one method's plan beats the other's bound", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
