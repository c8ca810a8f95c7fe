"""The five runs of Jamshidi's Table 4.6 on the Barcelona network, or one timed day."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Sequence
from pathlib import Path

from harness import EVDSL, measure, result, shared, table

SPEC = Path(__file__).resolve().parents[1] / "specs" / "taxi_day.ev"
RUNS = {
    "lazy": ["policy=lazy"],
    "smart": [],
    "charge-blind": ["charge_aware=false"],
    "overestimated": ["demand_error=-27"],
    "underestimated": ["demand_error=29"],
}
# Not in the thesis. They tell what lazy charging loses to its batteries, and how it fares on a busier day.
FURTHER_RUNS = {
    "lazy-unlimited": ["policy=lazy", "cabs.battery=4000 kWh"],
    "lazy-underestimated": ["policy=lazy", "demand_error=29"],
}
FILES = {"roads": "net", "trips": "trips"}
PER_DAY = ("requests", "accepted_share", "stranded", "seconds")


def day(settings: Sequence[str], seed: int) -> dict[str, float | None]:
    """The totals of one day, which has passed its check, and the seconds of its whole process."""
    files = [f"{name}={shared(f'data/tntp/Barcelona/Barcelona_{part}.tntp')}" for name, part in FILES.items()]
    flags = [word for setting in (*files, *settings) for word in ("--set", setting)]
    run = measure([EVDSL, "simulate", SPEC, *flags, "--seed", str(seed), "--json"], repeats=1)
    reports = result(run)["reports"]
    return {name: one["rows"][0][0] for name, one in reports.items() if not one["index"]} | {"seconds": run.seconds}


def mean(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return "-"
    value = statistics.fmean(known)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS | FURTHER_RUNS, default=list(RUNS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--timed", action="store_true", help="only the smart run with the first seed")
    options = parser.parse_args()
    names, seeds = (["smart"], options.seeds[:1]) if options.timed else (options.runs, options.seeds)

    days: dict[str, list[dict[str, float | None]]] = {name: [] for name in names}
    print(table(["run", "seed", *PER_DAY], []), flush=True)
    for seed in seeds:
        for name in names:
            days[name].append(totals := day((RUNS | FURTHER_RUNS)[name], seed))
            print(f"| {' | '.join([name, str(seed), *(mean([totals[key]]) for key in PER_DAY)])} |", flush=True)
    if not options.timed:
        rows = [[key, *(mean([totals[key] for totals in days[name]]) for name in names)] for key in days[names[0]][0]]
        print(f"\n{table(['mean over the seeds', *names], rows)}")


if __name__ == "__main__":
    main()
