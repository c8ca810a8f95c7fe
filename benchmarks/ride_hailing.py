"""Measure specs/ride_hailing.ev.

    python benchmarks/ride_hailing.py paper     the paper's tables and figures, and what forecasts cost
    python benchmarks/ride_hailing.py fleets    the time of a window for large fleets, with 340 requests
    python benchmarks/ride_hailing.py race      the CPU time of coordinated windows against CVXPY with SCIP

In the race, both get the same grounded window and the same starting plan, and both are charged for making them.
"""

from __future__ import annotations

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

from harness import EVDSL, measure, result, shared, table
from ride_hailing_paper import SPEC, draw, tables

import evdsl
from evdsl import plugins
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import DEFAULT_GAP, Limits, Outcome, is_closed
from evdsl.methods.rolling import Built, Rolling
from evdsl.solving import backends
from evdsl.solving.goals import solve_goal
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

CASES = {"off-peak": False, "peak": True}


class Race(Rolling):
    """Rolls as usual, and gives every `every`-th window to the peer too, whose plan is compared and dropped."""

    def __init__(self, job: Job, clock: Callable[[], float], every: int, allowed: float) -> None:
        super().__init__(job)
        self.clock, self.every, self.allowed = clock, every, allowed
        self.ours: list[float] = []
        self.wall: list[float] = []
        self.pairs: list[tuple[float, float]] = []
        self.unfinished = self.disagreements = 0

    def build(self, first: int) -> Built:
        self._began, self._began_wall = self.clock(), time.perf_counter()
        return super().build(first)

    def start(self, built: Built, limits: Limits) -> Floats | None:
        self._start = super().start(built, limits)
        self._shared = self.clock() - self._began
        return self._start

    def solve(self, built: Built, limits: Limits) -> Outcome:
        outcome = super().solve(built, limits)
        self.ours.append(self.clock() - self._began)
        self.wall.append(time.perf_counter() - self._began_wall)
        if self.every and (len(self.ours) - 1) % self.every == 0:
            began, opener = self.clock(), partial(backends.open_session, plugins.backend("cvxpy"), solver="scip")
            peer = solve_in_order(built.problem, partial(solve_goal, opener), limits.within(self.allowed), self._start)
            self.pairs.append((self.ours[-1], self._shared + self.clock() - began))
            self.unfinished += peer.ending != "optimal"
            for one, other in ((outcome, peer), (peer, outcome)):
                if one.point is not None:
                    value = float(built.problem.goals[0].body.at(one.point)[0])
                    self.disagreements += other.bound > value and not is_closed(other.bound, value, limits.gap)
        return outcome


def race(flags: argparse.Namespace) -> Iterator[Sequence[str]]:
    yield (
        *("Cars", "Case", "Windows", "Mean [s]", "Slowest [s]", "Raced", "Ours [s]", "CVXPY with SCIP [s]"),
        *("Unfinished", "Ratio", "Mean, wall [s]"),
    )
    for cars in flags.cars or [10]:
        for case in flags.case or CASES:
            job = evdsl.load(SPEC, {"cars": cars, "peak": CASES[case]}).job(gap=flags.gap or DEFAULT_GAP)
            run = Race(job, time.process_time, flags.every, flags.peer_limit)
            if run.run().plan is None or run.disagreements:
                raise SystemExit(f"{cars} cars, {case}: no plan, or one solver's plan beats the other's bound")
            raced = ["none"] * 4
            if run.pairs:
                ours, peers = map(fmean, zip(*run.pairs))
                raced = [f"{ours:.2f}", f"{peers:.2f}", str(run.unfinished), f"{peers / ours:.1f}"]
            figures = [f"{fmean(run.ours):.2f}", f"{max(run.ours):.2f}", str(len(run.pairs)), *raced]
            yield str(cars), case, str(len(run.ours)), *figures, f"{fmean(run.wall):.2f}"


def fleets(flags: argparse.Namespace) -> Iterator[Sequence[str]]:
    yield (
        *("Cars", "Case", "Windows within the gap", "Mean [s]", "Slowest [s]", "Whole command [s]", "Its CPU time [s]"),
        *("Served [%]", "Objective [USD]", "Least voltage [p.u.]", "Warnings"),
    )
    requests = shared("cases/hailing_340_requests.csv")
    for cars in flags.cars or [200, 500]:
        for case in flags.case or ["off-peak"]:
            values = {"cars": cars, "peak": str(CASES[case]).lower(), "foresight": str(flags.foresight).lower()}
            values |= {"chargers.plugs": 30, "service.road_capacity": 100, "service.requests": requests}
            settings = [word for name, value in values.items() for word in ("--set", f"{name}={value}")]
            before = _cpu_seconds()
            run = measure([EVDSL, "solve", SPEC, *settings, "--gap", str(flags.gap or 0.01), "--json"], repeats=1)
            found = result(run)
            if not found["check"]["passed"]:
                raise SystemExit(f"{cars} cars, {case}: the plan fails the check")
            _, proven, seconds = zip(*found["tables"]["rolling.windows"]["rows"])
            served, voltage = (found["reports"][name]["rows"][0][0] for name in ("served_share", "grid.ac_min_voltage"))
            yield (
                *(str(cars), case, f"{sum(proven)} of {len(proven)}"),
                *(f"{time:.1f}" for time in (fmean(seconds), max(seconds), run.seconds, _cpu_seconds() - before)),
                *(f"{100 * served:.1f}", f"{found['objective']:.0f}", f"{voltage:.4f}", str(len(found["warnings"]))),
            )


def _cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def show(rows: Iterator[Sequence[str]]) -> None:
    print(table(next(rows), []), flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["paper", "fleets", "race"], nargs="?", default="paper")
    parser.add_argument("--output", type=Path, default=Path("out/ride_hailing"), help="the folder for the figures")
    parser.add_argument("--cars", type=int, nargs="+", help="by default 200 and 500, or 10 in the race")
    parser.add_argument("--gap", type=float, help="of each window; by default 0.01 for `fleets`")
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--foresight", action="store_true", help="for `fleets`: windows know their data")
    parser.add_argument("--every", type=int, default=1, help="race every so many windows; 0 for none")
    parser.add_argument("--peer-limit", type=float, default=20, help="the seconds that SCIP gets for a window")
    flags = parser.parse_args()
    if flags.study == "paper":
        for rows in tables():
            show(rows)
        print(*draw(flags.output), sep="\n")
    else:
        show(fleets(flags) if flags.study == "fleets" else race(flags))
    return 0


if __name__ == "__main__":
    sys.exit(main())
