"""The stages of ruin and recreate: serve what is required, then by turns save vehicles, anneal and recombine."""

from __future__ import annotations

import math
from collections.abc import Iterable

from evdsl.ir.backend import Limits
from evdsl.library.routing.search.engine import Engine, Plan, Tour
from evdsl.library.routing.search.problem import Problem
from evdsl.library.routing.search.recombine import recombined
from evdsl.library.routing.search.state import SLACK

# These numbers are tuned by trial, and affect only the speed of the search and the quality of its plan.
# The share of the moves and of the time that may go to finding a first plan.
_PLACING_SHARE = 0.8
# There is a round for each so many moves per job, up to a cap. So many jobs get only one, and half as many two.
_ROUND_MOVES_PER_JOB = 100
_MOST_ROUNDS = 8
_JOBS_FOR_ONE_ROUND = 800
# Every other round starts afresh, and this share of the rounds try to save vehicles, with this share of their time.
_FLEET_ROUNDS = 0.75
_FLEET_SHARE = 0.4
_ANNEALING_SHARE = 0.88
_ONLY_ANNEALING_SHARE = 0.97
# The temperatures, in typical hops, at which the early and the late rounds start, and at which all end. Where vehicles
# are costly the tours are tight, and it takes more heat to get from one good plan to another.
_EARLY_HEAT = 3.0
_TIGHT_HEAT = 10.0
_LATE_HEAT = 2.0
_LAST_HEAT = 0.08
# If a vehicle costs so many typical hops, saving one is worth a stage of its own.
_COSTLY_VEHICLE = 5
# So many of a round's tours are kept for recombining.
_POOLED_PER_ROUND = 3000


def improved(engine: Engine, tours: Iterable[Tour], moves: float, limits: Limits) -> Plan:
    """The best plan that about so many moves make of some tours, which need not be feasible."""
    problem = engine.problem
    engine.load(tours)
    best = engine.place(_PLACING_SHARE * moves, limits.share(_PLACING_SHARE), "finding a first plan")
    jobs = len(problem.jobs)
    rounds = min(1 + math.ceil(moves / (_ROUND_MOVES_PER_JOB * jobs)), _MOST_ROUNDS, _JOBS_FOR_ONE_ROUND // jobs or 1)
    if rounds == 1 and len(problem.required) < jobs and not best.missing:
        filled = _filled(engine, best, limits.share(_FLEET_SHARE))
        best = filled if filled.beats(best) else best
    early_heat = _TIGHT_HEAT if rounds > 2 and _costly(problem) else _EARLY_HEAT
    pool: dict[Tour, float] = {}
    for done in range(rounds):
        if best.missing or limits.over:
            break
        turn, share = limits.share(1 / (rounds - done)), moves / rounds
        early = done < _FLEET_ROUNDS * rounds
        plan = _start(engine, best, done % 2 == 1, _FLEET_SHARE * share, turn.share(_FLEET_SHARE)) if early else best
        engine.load(plan.tours)
        annealing = turn.share(_ANNEALING_SHARE if rounds > 1 else _ONLY_ANNEALING_SHARE)
        plan = engine.anneal(share, annealing, early_heat if early else _LATE_HEAT, _LAST_HEAT)
        best = plan if plan.beats(best) else best
        pool |= engine.pooled(_POOLED_PER_ROUND)
        plan = engine.load(recombined(problem, best, pool, turn))
        best = plan if plan.beats(best) else best
    return best


def _start(engine: Engine, best: Plan, afresh: bool, moves: float, limits: Limits) -> Plan:
    """The plan that a round anneals: the best or a new one, with as few vehicles as will do if those are costly."""
    problem, plan = engine.problem, best
    if afresh:
        engine.load([])
        plan = engine.place(moves, limits, "starting afresh")
        if not plan.missing and len(problem.required) < len(problem.jobs):
            return _filled(engine, plan, limits)
    plan = best if plan.missing else _fewer_vehicles(engine, plan, moves, limits)
    return best if len(plan.tours) > len(best.tours) and could_save_a_vehicle(problem, plan) else plan


def _costly(problem: Problem) -> bool:
    return bool(problem.costs.vehicle.max() > _COSTLY_VEHICLE * problem.typical)


def could_save_a_vehicle(problem: Problem, plan: Plan) -> bool:
    """Whether vehicles are costly, and the required loads would fit in fewer."""
    case = problem.case
    if not _costly(problem) or len(plan.tours) <= 1:
        return False
    load = max(case.pickup[problem.required].sum(), case.dropoff[problem.required].sum())
    room = (len(plan.tours) - 1) * (max(kind.capacity for kind in case.kinds) + SLACK)
    return case.paired or case.reloads or bool(load <= room)


def _fewer_vehicles(engine: Engine, plan: Plan, moves: float, limits: Limits) -> Plan:
    """Remove a short tour and place its jobs elsewhere, for as long as that succeeds."""
    while could_save_a_vehicle(engine.problem, plan) and not limits.over:
        rest = sorted(plan.tours, key=lambda tour: len(tour.points))[1:]
        engine.load(rest, len(rest))
        fewer = engine.place(moves, limits, f"trying {len(rest)} vehicles")
        if fewer.missing:
            break
        plan = fewer
    return plan


def _filled(engine: Engine, plan: Plan, limits: Limits) -> Plan:
    """The plan with all the optional jobs that fit, since a vehicle may pay only if it serves many of them."""
    engine.load(plan.tours, everything=True)
    filled = engine.place(len(engine.problem.jobs), limits, "adding optional stops")
    return plan if filled.missing else filled
