"""Plan stations in Sioux Falls by Benders decomposition and by the extensive form, to a proven gap of 1 %."""

from __future__ import annotations

import argparse
import json
import math
import re
import sys
import time
from pathlib import Path
from typing import Any

from harness import measure, result, shared, table

SPEC = Path(__file__).resolve().parents[1] / "specs/station_planning.ev"
FILES = {"roads": "net", "trips": "trips"}
METHODS = ("benders", "direct")
HEADER = ("Scenarios", "Rows", "Method", "Status", "Objective, kUSD", "Gap", "Seconds", "Rounds", "Per round, s", "MB")


def solve(days: int, method: str, seconds: float, workers: int | None) -> dict[str, Any]:
    import evdsl
    from evdsl.ir.backend import Monitor

    files = {name: str(shared(f"data/tntp/SiouxFalls/SiouxFalls_{part}.tntp")) for name, part in FILES.items()}
    rounds: dict[int, float] = {}

    def hear(news: str) -> None:
        if found := re.match(r"benders round (\d+)", news):
            rounds.setdefault(int(found[1]), time.perf_counter())

    answer = evdsl.load(SPEC, {"days": days, "flow": "lindistflow", **files}).solve(
        method=method, backend="highs", gap=0.01, time_limit=seconds, workers=workers, monitor=Monitor(hear)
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
    parser.add_argument("--days", type=int, action="append", help="by default, 12, 108 and 1080")
    parser.add_argument("--method", choices=METHODS, action="append", help="by default, both")
    parser.add_argument("--time-limit", type=float, help="by default, 120 s up to 108 scenarios and 240 s beyond")
    parser.add_argument("--workers", type=int, help="for Benders; their memory is not counted")
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.one:
        workers = flags.workers if flags.method == ["benders"] else None
        print(json.dumps(solve(flags.days[0], flags.method[0], flags.time_limit, workers)))
        return 0
    shared("data/tntp/SiouxFalls")
    print(table(HEADER, []), flush=True)
    failed = False
    for days in flags.days or (12, 108, 1080):
        limit, best, bound = flags.time_limit or (120 if days <= 108 else 240), math.inf, -math.inf
        for method in flags.method or METHODS:
            options = [f"--days={days}", f"--method={method}", f"--time-limit={limit}"]
            options += [f"--workers={flags.workers}"] if flags.workers else []
            run = measure([sys.executable, __file__, "--one", *options], repeats=1)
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
