"""Time the coordinated windows of specs/ride_hailing.ev against the same windows through CVXPY with SCIP.

Both get the same grounded window and the same starting plan, and both are charged for making them.
With `--studies`, print the figures of the paper's four cases and of the two baselines instead.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

from harness import EVDSL, measure, result, table

import evdsl
from evdsl import plugins
from evdsl.ir.arrays import Floats
from evdsl.ir.backend import DEFAULT_GAP, Limits, Outcome, is_closed
from evdsl.methods.rolling import Built, Rolling
from evdsl.solving import backends
from evdsl.solving.goals import solve_goal
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

SPEC = Path(__file__).parents[1] / "specs" / "ride_hailing.ev"
CASES = {"off-peak": False, "peak": True}
RANDOM_SEEDS = range(10)


class Race(Rolling):
    """Rolls as usual, and gives every `every`-th window to the peer too, whose plan is compared and dropped."""

    def __init__(self, job: Job, clock: Callable[[], float], every: int, allowed: float) -> None:
        super().__init__(job)
        self.clock, self.every, self.allowed = clock, every, allowed
        self.ours: list[float] = []
        self.pairs: list[tuple[float, float]] = []
        self.unfinished = self.disagreements = 0

    def build(self, first: int) -> Built:
        self._began = self.clock()
        return super().build(first)

    def start(self, built: Built, limits: Limits) -> Floats | None:
        self._start = super().start(built, limits)
        self._shared = self.clock() - self._began
        return self._start

    def solve(self, built: Built, limits: Limits) -> Outcome:
        outcome = super().solve(built, limits)
        self.ours.append(self.clock() - self._began)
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


def timings(flags: argparse.Namespace) -> Iterator[Sequence[str]]:
    yield (
        *("Cars", "Case", "Windows", "Mean [s]", "Slowest [s]", "Raced", "Ours [s]", "CVXPY with SCIP [s]"),
        *("Unfinished", "Ratio", "Whole command [s]"),
    )
    for cars in flags.cars:
        for case in flags.case or CASES:
            job = evdsl.load(SPEC, {"cars": cars, "peak": CASES[case]}).job(gap=flags.gap)
            race = Race(job, time.process_time if flags.cpu else time.perf_counter, flags.every, flags.peer_limit)
            if race.run().plan is None or race.disagreements:
                raise SystemExit(f"{cars} cars, {case}: no plan, or one solver's plan beats the other's bound")
            raced = ["none"] * 4
            if race.pairs:
                ours, peers = map(fmean, zip(*race.pairs))
                raced = [f"{ours:.2f}", f"{peers:.2f}", str(race.unfinished), f"{peers / ours:.1f}"]
            figures = [f"{fmean(race.ours):.2f}", f"{max(race.ours):.2f}", str(len(race.pairs)), *raced]
            yield (
                str(cars),
                case,
                str(len(race.ours)),
                *figures,
                whole(cars, case, flags.gap) if flags.whole else "not run",
            )


def whole(cars: int, case: str, gap: float) -> str:
    settings = ["--set", f"cars={cars}", "--set", f"peak={str(CASES[case]).lower()}"]
    run = measure([EVDSL, "solve", SPEC, *settings, "--gap", str(gap), "--json"], repeats=1)
    if not result(run)["check"]["passed"]:
        raise SystemExit(f"{cars} cars, {case}: the plan fails the check")
    return f"{run.seconds:.1f}"


def studies() -> Iterator[Sequence[str]]:
    yield (
        *("Run", "Served [%]", "Carrying [USD]", "Rebalancing [USD]", "Charging [USD]", "Maintenance [USD]"),
        *("Carrying [%]", "Rebalancing [%]", "Charging [%]", "Idle [%]", "Charged [kWh]"),
        *("Line 15-16 [% of limit]", "Periods over", "Least voltage [p.u.]"),
    )
    runs: dict[str, list[dict[str, object]]] = {
        f"{name}, {case}": [{"peak": peak, **values} for values in group]
        for name, group in {
            "uncoordinated": [{"coordinated": False}],
            "coordinated": [{}],
            "greedy": [{"policy": "greedy"}],
            "random": [{"policy": "random", "service.seed": seed} for seed in RANDOM_SEEDS],
        }.items()
        for case, peak in CASES.items()
    }
    for name, group in runs.items():
        *means, voltage = map(fmean, zip(*map(figures_of, group)))
        yield name, *(f"{mean:.2f}" for mean in means), f"{voltage:.4f}"


def figures_of(values: dict[str, object]) -> list[float]:
    # A policy's plan is the same by any method.
    solved = evdsl.load(SPEC, values).solve(method="direct" if "policy" in values else None, brief=True)
    if not solved.has_plan:
        raise SystemExit(f"{values}: {solved.status}")
    reports = {name: series.values for name, series in solved.reports.items()}
    loading = reports["grid.ac_loading"]
    return [
        *(100 * reports["served_share"]),
        *reports["cost"],
        *reports["time_share"],
        *reports["energy_charged"],
        loading.max(),
        (loading > 100.01).sum(),
        *reports["grid.ac_min_voltage"],
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cars", type=int, nargs="+", default=[10])
    parser.add_argument("--gap", type=float, default=DEFAULT_GAP, help="of each window, for both solvers")
    parser.add_argument("--case", choices=CASES, action="append", help="by default, both")
    parser.add_argument("--every", type=int, default=1, help="race every so many windows; 0 for none")
    parser.add_argument("--peer-limit", type=float, default=20, help="the seconds that SCIP gets for a window")
    parser.add_argument("--whole", action="store_true", help="also time `evdsl solve` as a process")
    parser.add_argument("--cpu", action="store_true", help="count the windows' CPU time, for a busy machine")
    parser.add_argument("--studies", action="store_true")
    flags = parser.parse_args()
    rows = studies() if flags.studies else timings(flags)
    print(table(next(rows), []), flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
