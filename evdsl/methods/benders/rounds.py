"""Benders' rounds: the master proposes a first stage, and the scenarios answer with cuts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from evdsl.ir.arrays import Floats
from evdsl.ir.backend import Ending, Limits, Outcome, Unbounded, is_closed, standing
from evdsl.methods.benders.batches import Batches
from evdsl.methods.benders.master import Master
from evdsl.methods.benders.recourse import Batch, Reply
from evdsl.methods.benders.stages import Stages

# A batch is probed if the bound would gain this many times what it lacks, were all batches as far off as it has been.
_WORTH = 3.0
# While the plans are poor, a bound is taken to lack at most this share of itself.
_MOST_LACKING = 0.03
# A batch's record of being off grows by this factor whenever it is passed over, so that none is forgotten.
_AGEING = 1.1


class Ended(Exception):
    """The run is over, wherever the search stands."""

    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Rounds:
    """Keeps the best plan, with its `value`. Whoever searches raises `bound`."""

    def __init__(self, stages: Stages, batches: Batches, limits: Limits) -> None:
        self.stages, self.batches, self.limits, self.quiet = stages, batches, limits, limits.quiet()
        self._early = self.quiet.share(0.5)
        self._all = range(len(batches.batches))
        self._curved = any(len(scenario.program.cones) for scenario in stages.scenarios)
        # How far each batch's cost has been above the master's estimate of late.
        self._off = np.zeros(len(self._all))
        floors = batches.ask(Batch.floor, self._all, self.quiet) or [-math.inf] * len(self._all)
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

    def converge(self, lower: Floats, upper: Floats, gap: float, most: float = math.inf) -> None:
        """Add cuts until the master's LP is right to within `gap` in these bounds, or can't beat the best plan.

        Where the bounds fix every integer, that gives a plan. Cones are met exactly only once it has nearly settled.
        """
        plans = bool((lower == upper)[self.master.program.integer].all())
        centre = self._settle(lower, upper, gap, self.count + most, plans and not self._curved)
        if plans and self._curved and centre is not None:
            self._settle(lower, upper, gap, self.count + most, True, centre)

    def _settle(
        self, lower: Floats, upper: Floats, gap: float, last: float, exact: bool, centre: Floats | None = None
    ) -> Floats | None:
        """Cuts are taken halfway between the master's point and the last good one, which damps the swings.

        Gives that good one, unless the best plan is as good as any in these bounds.
        """
        program, size = self.master.program, self.master.size
        everywhere = lower is program.lower and upper is program.upper
        plans = bool((lower == upper)[program.integer].all())
        value, seen, trials = math.inf, None, [] if centre is None else [centre]
        while True:
            outcome = self.relaxed(lower, upper)
            if everywhere:
                self.bound = max(self.bound, outcome.bound)
            point = outcome.point
            if point is None or self.closes(outcome.bound):
                return None
            # A cut that is within the solver's tolerance doesn't move the point.
            stalled = seen is not None and np.array_equal(point, seen)
            if is_closed(value, outcome.bound, gap) or stalled or self.count >= last or (self.hurried and not plans):
                return centre
            first, seen = np.clip(point, lower, upper)[:size], point
            for trial in [*(trials or ([] if centre is None else [(centre + first) / 2])), first]:
                cost, gained = self._ask(trial, point, exact)
                if math.isfinite(cost):
                    centre = trial if cost < value or centre is None else (centre + trial) / 2
                    value = min(value, cost)
                if gained or is_closed(value, outcome.bound, gap):
                    break
            trials = []

    def complete(self, point: Floats) -> None:
        """Look for the best plan with this point's integers, rounded."""
        fixed = self.master.program.with_integers_fixed(point)
        self.converge(fixed.lower, fixed.upper, self.limits.gap / 2)

    def probe(self, point: Floats, bound: float) -> bool:
        """A round of only those batches that may well lift this bound. True if the master's point was cut off."""
        lacking = min(self.value - bound, _MOST_LACKING * abs(bound))
        among = np.flatnonzero(self._off * len(self._off) >= _WORTH * lacking).tolist()
        self._off *= _AGEING
        trial = point[: self.master.size]
        return bool(among) and self.master.add_cuts(trial, self._replies(among, trial, False), point)

    def _ask(self, trial: Floats, point: Floats, is_plan: bool) -> tuple[float, bool]:
        """A round of all batches. Gives the trial's cost, and whether the master's `point` was cut off."""
        replies = self._replies(self._all, trial, is_plan)
        cost = self.stages.master.value(trial) + sum(reply.value for reply in replies.values())
        if cost < self.value and all(reply.points for reply in replies.values()):
            self._record(trial, list(replies.values()), cost)
            self.tell()
        return cost, self.master.add_cuts(trial, replies, point)

    def _replies(self, among: Sequence[int], trial: Floats, is_plan: bool) -> Mapping[int, Reply]:
        replies = self.batches.ask(Batch.reply, among, self.quiet, trial, is_plan) or [Reply("stopped")]
        endings = {reply.ending for reply in replies}
        if "infeasible" in endings:
            raise Ended("infeasible")
        if "stopped" in endings:
            raise Ended("stopped")
        if "unbounded" in endings and "breached" not in endings:
            raise Unbounded if self._curved else Ended("infeasible_or_unbounded")
        with np.errstate(invalid="ignore"):
            off = np.maximum([reply.value for reply in replies] - self.master.estimates(trial)[among], 0)
        self._off[among] = np.where(np.isfinite(self._off[among]), (self._off[among] + off) / 2, off)
        self.count += 1
        self.tell()
        return dict(zip(among, replies))

    def _record(self, first: Floats, replies: Sequence[Reply], cost: float) -> None:
        point = np.zeros(self.stages.width)
        point[self.stages.first] = first
        for batch, reply in zip(self.batches.batches, replies):
            for scenario, values in zip(batch.scenarios, reply.points):
                point[scenario.own] = values
        point[self.stages.implied] = self.stages.definitions.at(point)
        self.best, self.value, self.start = point, cost, np.append(first, [reply.value for reply in replies])

    def tell(self) -> None:
        news = standing(self.value, min(self.bound, self.value), self.stages.master.scale)
        self.limits.monitor.progress(f"benders round {self.count}: {news}")
