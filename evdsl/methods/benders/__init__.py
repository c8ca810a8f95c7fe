"""Benders decomposition by scenario.

The master holds the first stage and an estimate of each batch of scenarios' cost. The scenarios answer its point
with cuts: on the estimates, or on the first stage where they have no plan. Integers are relaxed at first, and then
branched on. If that tree grows large, the difficulty lies in the first stage, and a MILP solver takes over the master.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import Diagnostic
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.assembly import assemble
from evdsl.ir.backend import Limits, Outcome, Unbounded
from evdsl.ir.problem import Goal, Problem
from evdsl.methods.benders.batches import Batches, BatchesOnCluster
from evdsl.methods.benders.branching import Tree
from evdsl.methods.benders.recourse import Batch
from evdsl.methods.benders.rounds import Ended, Rounds
from evdsl.methods.benders.stages import FIRST, Stages, scenario_of_columns, split
from evdsl.plugins import Method
from evdsl.solving.answer import Answer
from evdsl.solving.backends import open_quick
from evdsl.solving.cluster import connected
from evdsl.solving.goals import solve_goal
from evdsl.solving.job import Job
from evdsl.solving.priorities import solve_in_order

if TYPE_CHECKING:
    from distributed import Client

# More batches take fewer rounds but a larger master, which pays only where a round is dear.
_FEWEST_BATCHES, _MOST_BATCHES, _GROUP_SIZE = 24, 64, 4
# The relaxation gets at most this many rounds, and is solved to this gap, before any branching.
_ROOT_ROUNDS, _ROOT_GAP = 100, 2e-2
# Past this many nodes, a MILP solver takes over the master.
_MOST_NODES = 5_000


def check(job: Job) -> Problem:
    scenario_of_columns(job.evaluator, job.problem)
    return job.formulation.reformulated


def solve(job: Job) -> Answer:
    scenario_of_columns(job.evaluator, job.problem)
    notes = list(job.solvers.only_quick(replace(job.formulation.size, cones=0)))
    with connected(job.options.workers, job.options.scheduler) as client:
        outcome = solve_in_order(job.problem, partial(_solve_goal, job, client, notes), job.limits)
    return Answer.of(job.formulation, outcome, job.limits).noting(*notes)


def _solve_goal(
    job: Job,
    client: Client | None,
    notes: list[Diagnostic],
    problem: Problem,
    goal: Goal,
    limits: Limits,
    start: Floats | None,
) -> Outcome:
    with job.compiler.timed():
        whole = assemble(problem, goal)
        stages = split(problem, _in_groups(scenario_of_columns(job.evaluator, problem)), whole)
    reason = "no variable is decided per scenario"
    if stages.scenarios:
        parts = _batched(stages)
        batches = Batches(parts) if client is None else BatchesOnCluster(parts, client, limits.monitor.progress)
        rounds = Rounds(stages, batches, limits)
        try:
            outcome = _outcome(rounds)
            if outcome.ending != "stopped" or limits.over:
                return outcome
            reason = "its cuts no longer moved the bound"
        except Unbounded:
            reason = "its cuts put no bound on a stage"
        start = start if rounds.best is None else rounds.best
    notes.append(Diagnostic(f"`benders` solved the model whole, as {reason}"))
    return solve_goal(open_quick, problem, goal, limits, start)


def _in_groups(scenario: Ints) -> Ints:
    """Neighbours are solved as one program, which saves calls. They tend to be alike, so their one cut loses least."""
    size = int(scenario.max(initial=0)) + 1
    count = min(size, max(_FEWEST_BATCHES, size // _GROUP_SIZE))
    return np.where(scenario == FIRST, FIRST, scenario * count // size)


def _batched(stages: Stages) -> list[Batch]:
    size = len(stages.scenarios)
    count = min(size, _MOST_BATCHES)
    ends = [size * part // count for part in range(count + 1)]
    return [Batch(stages.scenarios[begin:end], len(stages.first)) for begin, end in pairwise(ends)]


def _outcome(rounds: Rounds) -> Outcome:
    try:
        _search(rounds)
    except Ended as end:
        if end.ending != "stopped":
            return Outcome(end.ending)
    rounds.tell()
    if rounds.best is None and rounds.bound == math.inf:
        return Outcome("infeasible")
    bound = min(rounds.bound, rounds.value)
    return Outcome("optimal" if rounds.closes(bound) else "stopped", rounds.best, bound)


def _search(rounds: Rounds) -> None:
    program, gap = rounds.master.program, rounds.limits.gap
    if (program.lower == program.upper)[program.integer].all():
        rounds.converge(program.lower, program.upper, gap)
        return
    rounds.converge(program.lower, program.upper, max(gap / 4, _ROOT_GAP), _ROOT_ROUNDS)
    _branch(rounds)


def _branch(rounds: Rounds) -> None:
    gap = rounds.limits.gap
    if not len(rounds.master.program.cones):
        Tree(rounds).search(_MOST_NODES)
    while not rounds.closes(rounds.bound):
        cuts = len(rounds.master.pool)
        outcome = rounds.master.solve_with_integers(replace(rounds.quiet, gap=gap / 2).share(0.8), rounds.start)
        rounds.bound = max(rounds.bound, math.inf if outcome.ending == "infeasible" else outcome.bound)
        if outcome.point is not None and not rounds.closes(rounds.bound):
            rounds.complete(outcome.point)
        if rounds.limits.over or (outcome.ending != "stopped" and len(rounds.master.pool) == cuts):
            return


METHOD = Method(solve, check, outlines_cones=True)
