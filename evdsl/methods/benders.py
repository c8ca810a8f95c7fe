"""Benders decomposition by scenario.

The master holds the first stage and an estimate of each batch of scenarios' cost. The scenarios answer its point
with cuts: on the estimates, or on the first stage where they have no plan. Integers are relaxed at first, as those
rounds are cheap, and cuts are taken between the master's point and the last good one, which damps the swings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome, is_closed, relative_gap
from evdsl.ir.problem import Goal, Problem
from evdsl.ir.program import Program, RowBlock
from evdsl.methods.backends import open_quick
from evdsl.methods.integrality import solve_exactly
from evdsl.methods.job import Answer, Job
from evdsl.methods.levels import solve_level
from evdsl.methods.priorities import solve_in_order
from evdsl.methods.recourse import Batch, Reply
from evdsl.methods.stages import Stages, scenario_of_columns, split

# Calls a method of every batch, here or on a cluster.
Ask = Callable[..., list]  # type: ignore[type-arg]

_MOST_BATCHES = 24
_RELAXED_ROUNDS, _RELAXED_GAP = 200, 1e-3
_WIDEST_BOX = 1e9


def check(job: Job) -> Problem:
    scenario_of_columns(job.data, job.problem)
    return job.reformulated


def solve(job: Job) -> Answer:
    scenario_of_columns(job.data, job.problem)
    if job.options.backend is not None:
        job.backend_for(job.size)
    job.backend_name = job.solver_name = "highs"
    return job.answer(job.problem, solve_in_order(job.problem, partial(_solve_level, job), job.limits))


def _solve_level(job: Job, problem: Problem, goal: Goal, limits: Limits, start: Floats | None) -> Outcome:
    with job.compiling():
        whole = assemble(problem, goal)
        stages = split(problem, scenario_of_columns(job.data, problem), whole)
    outcome = None
    if stages.scenarios:
        count = min(len(stages.scenarios), _MOST_BATCHES)
        batches = [Batch(stages.scenarios[k::count], len(stages.first)) for k in range(count)]
        with ExitStack() as stack:
            outcome = _Rounds(stages, batches, _asker(job, batches, stack), limits, problem.width).run()
    if outcome is None:
        # There is nothing to split, or the first stage runs off without end, which only the whole can confirm.
        return solve_level(open_quick, problem, goal, limits, start)
    return Outcome(outcome.ending, outcome.point, outcome.bound * whole.scale / goal.scale)


def _asker(job: Job, batches: Sequence[Batch], stack: ExitStack) -> Ask:
    return lambda method, *arguments: [getattr(batch, method)(*arguments) for batch in batches]


class _Rounds:
    def __init__(self, stages: Stages, batches: Sequence[Batch], ask: Ask, limits: Limits, width: int) -> None:
        self.stages, self.batches, self.ask, self.limits, self.width = stages, batches, ask, limits, width
        self.quiet, self.size, master = limits.quiet(), len(stages.first), stages.master
        floors = np.array(ask("floor", self.quiet))
        self.master: Program = replace(
            master,
            lower=np.append(master.lower, floors),
            upper=np.append(master.upper, np.full(len(batches), np.inf)),
            integer=np.append(master.integer, np.zeros(len(batches), bool)),
            cost=np.append(master.cost, np.ones(len(batches))),
        )
        self.session = open_quick(self.master)
        self.cuts: list[Affine] = []
        self.best: Floats | None = None
        self.start: Floats | None = None
        self.value, self.bound, self.round, self.box = math.inf, -math.inf, 0, 1e3

    def run(self) -> Outcome | None:
        if not self.master.integer.any():
            ending = self._rounds(self.limits.gap, integers=False, final=True)
        else:
            self.session.set_integer(np.zeros_like(self.master.integer))
            ending = self._rounds(max(self.limits.gap / 4, _RELAXED_GAP), integers=False, final=False)
            if ending in ("optimal", "stopped"):
                self._keep_tight_cuts()
                ending = self._rounds(self.limits.gap, integers=True, final=True)
        if ending == "runaway":
            return None
        if ending == "unbounded":
            return Outcome("infeasible_or_unbounded")
        if ending == "infeasible" and self.best is None:
            return Outcome("infeasible")
        closed = ending == "infeasible" or is_closed(self.value, self.bound, self.limits.gap)
        return Outcome("optimal" if closed else "stopped", self.best, min(self.bound, self.value))

    def _rounds(self, gap: float, integers: bool, final: bool) -> str:
        """`final` rounds' points are plans; the others only gather cuts."""
        limits = self.quiet if final else self.quiet.share(0.4)
        value, centre, first_round = math.inf, None, self.round
        while not limits.over and (final or self.round < first_round + _RELAXED_ROUNDS):
            self.round += 1
            distance = min(relative_gap(self.value, self.bound), 1.0) if math.isfinite(self.value - self.bound) else 1.0
            master_gap = max(gap / 3, min(distance / 5, 0.05))
            outcome = self._solve_master(replace(limits, gap=master_gap).share(0.8))
            if outcome is None:
                return "runaway"
            self.bound = max(self.bound, outcome.bound)
            if outcome.point is None:
                return outcome.ending
            if is_closed(value, self.bound, gap):
                return "optimal"
            point, gained = outcome.point, False
            trials = [point[: self.size]]
            if centre is not None and not integers:
                trials.insert(0, (centre + trials[0]) / 2)
            for trial in trials:
                replies: list[Reply] = self.ask("reply", trial, self.quiet)
                for ending in ("infeasible", "stopped"):
                    if any(reply.ending == ending for reply in replies):
                        return ending
                if all(reply.ending in ("optimal", "unbounded") for reply in replies):
                    if any(reply.ending == "unbounded" for reply in replies):
                        return "unbounded"
                    cost = self.stages.master.value(trial) + sum(reply.value for reply in replies)
                    centre = trial if cost < value or centre is None else (centre + trial) / 2
                    value = min(value, cost)
                    if final and cost < self.value:
                        self._record(trial, replies, cost)
                if gained := self._add_cuts(trial, replies, point):
                    break
            self._tell(value, final)
            if is_closed(value, self.bound, gap):
                return "optimal"
            if not gained and math.isfinite(outcome.bound) and (not integers or master_gap <= gap / 3):
                break
        return "stopped"

    def _solve_master(self, limits: Limits) -> Outcome | None:
        outcome = solve_exactly(self.session, limits, self.start)
        while outcome.ending in ("unbounded", "infeasible_or_unbounded"):
            # Too few cuts yet. A point from within a box gives more, but no bound.
            if self.box > _WIDEST_BOX:
                return None
            lower, upper = self.master.lower, self.master.upper
            self.session.set_bounds(
                np.where(np.isinf(lower), np.minimum(upper, 0) - self.box, lower),
                np.where(np.isinf(upper), np.maximum(lower, 0) + self.box, upper),
            )
            boxed = solve_exactly(self.session, limits)
            self.session.set_bounds(lower, upper)
            self.box *= 2
            if boxed.ending != "infeasible":
                return Outcome(boxed.ending, boxed.point)
        return outcome

    def _add_cuts(self, trial: Floats, replies: Sequence[Reply], point: Floats) -> bool:
        """Whether any cuts off the master's point."""
        parts = []
        for position, reply in enumerate(replies):
            parts += [
                _plane(value, slope, trial) * (1 / max(np.abs(slope).max(initial=0), 1e-9))
                for value, slope in reply.breaches
            ]
            if reply.slope is not None:
                parts.append(
                    _plane(reply.value, reply.slope, trial) - Affine.of_columns(np.array([self.size + position]))
                )
        cuts = Affine.stack(parts).tidy()
        size = np.maximum(np.abs(cuts.constant), 1)
        cuts = cuts.take(np.flatnonzero((cuts.at(point) > 1e-9 * size) & (cuts.counts() > 0)))
        self.cuts.append(cuts)
        self.session.add_rows(RowBlock.of("benders.cut", cuts, "<="))
        return bool((cuts.at(point) > 2e-7).any())

    def _keep_tight_cuts(self) -> None:
        """Most cuts of the relaxed rounds lie far from its optimum, and would only slow the MILP."""
        point, cuts = self.session.solve(self.quiet).point, Affine.stack(self.cuts).tidy()
        if point is not None:
            slack = -cuts.at(point) / np.maximum(np.abs(cuts.constant), 1)
            cuts = cuts.take(np.sort(np.argsort(slack, kind="stable")[: max(4 * len(self.batches), 2 * self.size)]))
        self.session = open_quick(self.master.with_rows(RowBlock.of("benders.cut", cuts, "<=")))

    def _record(self, first: Floats, replies: Sequence[Reply], cost: float) -> None:
        point = np.zeros(self.width)
        point[self.stages.first] = first
        for batch, reply in zip(self.batches, replies):
            for scenario, values in zip(batch.scenarios, reply.points):
                point[scenario.own] = values
        point[self.stages.implied] = self.stages.definitions.at(point)
        self.best, self.value, self.start = point, cost, np.append(first, [reply.value for reply in replies])

    def _tell(self, value: float, final: bool) -> None:
        scale = self.master.scale
        best = f"{'best' if final else 'relaxed'} {value * scale:.7g}" if math.isfinite(value) else "no plan yet"
        gap = f", gap {relative_gap(value, self.bound):.2%}" if math.isfinite(value - self.bound) else ""
        self.limits.monitor.progress(f"benders round {self.round}: {best}, bound {self.bound * scale:.7g}{gap}")


def _plane(value: float, slope: Floats, at: Floats) -> Affine:
    """`value + slope @ (x - at)`."""
    columns = np.flatnonzero(np.abs(slope) > 1e-12 * np.abs(slope).max(initial=0))
    return Affine(
        np.zeros(len(columns), np.int64), columns, slope[columns], np.array([value - slope[columns] @ at[columns]])
    )
