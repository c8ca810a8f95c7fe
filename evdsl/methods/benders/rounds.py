"""Benders' rounds: the master proposes a first stage, and the scenarios answer with cuts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Ending, Limits, Outcome, is_closed, relative_gap
from evdsl.methods.benders.batches import Batches
from evdsl.methods.benders.master import Master
from evdsl.methods.benders.recourse import Batch, Reply
from evdsl.methods.benders.stages import Stages


class Ended(Exception):
    """The run is over, wherever the search stands."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Rounds:
    """Keeps the best plan, with its `value`. Whoever searches raises `bound`."""

    def __init__(self, stages: Stages, batches: Batches, limits: Limits) -> None:
        self.stages, self.batches, self.limits, self.quiet = stages, batches, limits, limits.quiet()
        self._early = self.quiet.share(0.5)
        floors = batches.ask(Batch.floor, self.quiet) or [-math.inf] * len(batches.batches)
        self.master = Master(stages.master, np.array(floors))
        self.best: Floats | None = None
        self.start: Floats | None = None
        self.value, self.bound, self.count = math.inf, -math.inf, 0

    @property
    def hurried(self) -> bool:
        """Half of the time is gone and there is no plan, so the bound must wait."""
        return self.best is None and self._early.over

    def closes(self, bound: float) -> bool:
        """Whether no plan above this bound is worth looking for."""
        return bound == math.inf or is_closed(self.value, bound, self.limits.gap)

    def relaxed(self, lower: Floats, upper: Floats) -> Outcome:
        """The master's LP as it stands. Without a point, its bound is infinite."""
        outcome = self.master.solve_relaxed(lower, upper, self.quiet)
        if outcome.ending == "stopped":
            raise Ended("stopped")
        return outcome if outcome.point is not None else Outcome("infeasible", None, math.inf)

    def converge(self, lower: Floats, upper: Floats, gap: float, most: float = math.inf) -> Outcome:
        """Add cuts until the master's LP is right to within `gap` in these bounds, or can't beat the best plan.

        Cuts are taken halfway between the master's point and the last good one, which damps the swings.
        """
        program, size = self.master.program, self.master.size
        everywhere = lower is program.lower and upper is program.upper
        plans = bool((lower == upper)[program.integer].all())
        value, centre, last, seen = math.inf, None, self.count + most, None
        while True:
            outcome = self.relaxed(lower, upper)
            if everywhere:
                self.bound = max(self.bound, outcome.bound)
            point = outcome.point
            if point is None or is_closed(value, outcome.bound, gap) or is_closed(self.value, outcome.bound, gap):
                return outcome
            # A cut that is within the solver's tolerance doesn't move the point.
            if self.count >= last or (self.hurried and not plans) or (seen is not None and np.array_equal(point, seen)):
                return outcome
            first, seen = np.clip(point, lower, upper)[:size], point
            for trial in [first] if centre is None else [(centre + first) / 2, first]:
                cost, gained = self.ask(trial, point, plans)
                if math.isfinite(cost):
                    centre = trial if cost < value or centre is None else (centre + trial) / 2
                    value = min(value, cost)
                if gained:
                    break

    def complete(self, point: Floats) -> Outcome:
        """Look for the best plan with this point's integers, rounded."""
        fixed = self.master.program.with_integers_fixed(point)
        return self.converge(fixed.lower, fixed.upper, self.limits.gap / 10)

    def ask(self, trial: Floats, point: Floats, is_plan: bool = False) -> tuple[float, bool]:
        """One round. Gives the trial's cost, and whether the master's `point` was cut off."""
        replies = self.batches.ask(Batch.reply, self.quiet, trial, is_plan) or [Reply("stopped")]
        endings = {reply.ending for reply in replies}
        if "infeasible" in endings:
            raise Ended("infeasible")
        if "stopped" in endings:
            raise Ended("stopped")
        if "unbounded" in endings and "breached" not in endings:
            raise Ended("infeasible_or_unbounded")
        self.count += 1
        cost = self.stages.master.value(trial) + sum(r.value for r in replies) if endings == {"optimal"} else math.inf
        if is_plan and cost < self.value:
            self._record(trial, replies, cost)
        self.tell()
        return cost, self.master.add_cuts(trial, replies, point)

    def _record(self, first: Floats, replies: Sequence[Reply], cost: float) -> None:
        point = np.zeros(self.stages.width)
        point[self.stages.first] = first
        for batch, reply in zip(self.batches.batches, replies):
            for scenario, values in zip(batch.scenarios, reply.points):
                point[scenario.own] = values
        point[self.stages.implied] = self.stages.definitions.at(point)
        self.best, self.value, self.start = point, cost, np.append(first, [reply.value for reply in replies])

    def tell(self) -> None:
        scale, bound = self.stages.master.scale, min(self.bound, self.value)
        parts = [f"best {self.value * scale:.8g}" if self.best is not None else "no plan yet"]
        if math.isfinite(bound):
            parts.append(f"bound {bound * scale:.8g}")
        if math.isfinite(self.value - bound):
            parts.append(f"gap {relative_gap(self.value, bound):.2%}")
        self.limits.monitor.progress(f"benders round {self.count}: {', '.join(parts)}")
