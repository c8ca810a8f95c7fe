"""Which search gets how much effort: PyVRP where it sees the whole problem, and ruin and recreate for the rest."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from evdsl.ir.backend import Limits
from evdsl.library.routing.case import RoutingCase
from evdsl.library.routing.costs import Costs
from evdsl.library.routing.search import compiler
from evdsl.library.routing.search.engine import Engine, Plan, Tour
from evdsl.library.routing.search.problem import Problem
from evdsl.library.routing.search.recombine import recombined
from evdsl.library.routing.search.sites import Sited, searched, sited
from evdsl.library.routing.search.stages import could_save_a_vehicle
from evdsl.library.routing.search.state import COST

# These numbers are tuned by trial, and affect only the speed of the search and the quality of its plan.
# PyVRP stops after so many iterations without gain per squared number of stops, up to a cap, or fewer in a draft.
_PATIENCE_PER_PAIR = 15
_MOST_PATIENCE = 40_000
_DRAFT_PATIENCE = 300
_LEAST_PATIENCE = 50
# Ruin and recreate makes so many moves per cubed number of stops, up to a cap that is lower without a deadline.
_MOVES_PER_CUBE = 10
_MOST_MOVES = 10_000_000
_MOST_UNTIMED_MOVES = 500_000
# So few moves on so few stops are not worth compiling. Plain Python then makes between the least and the most.
_WORTH_COMPILING = 12_000
_MOST_PLAIN_STOPS = 40
_MOST_PLAIN_MOVES = 400
_LEAST_MOVES = 100
# Up to so many stops, ruin and recreate has nothing to add where PyVRP sees the whole problem.
_PYVRP_SUFFICES = 70
# The share of the time that PyVRP may take for the whole search, for its first part, and for a draft.
_PYVRP_SHARE = 0.92
_FIRST_PART_SHARE = 0.15
_DRAFT_SHARE = 0.04
# With less time than this, compiling for the first time may not end soon enough, so plain Python searches meanwhile.
_COMPILING_SECONDS = 30


class Found(NamedTuple):
    """Feasible tours, and the required stops that they leave out."""

    tours: list[Tour]
    left_out: list[int]


def best_tours(case: RoutingCase, costs: Costs, limits: Limits, budget: float) -> Found:
    """The cheapest tours found. `budget` scales the effort, and 1 is a full search."""
    problem = Problem(case, costs)
    tours = _search(problem, limits, budget).tours if problem.most_vehicles > 0 else []
    required = problem.stops[np.isin(problem.job[problem.stops], problem.required)]
    return Found(tours, np.setdiff1d(required, [point for tour in tours for point in tour.points]).tolist())


def _search(problem: Problem, limits: Limits, budget: float) -> Sited:
    from evdsl.library.routing.search.draft import pyvrp_tours

    stops = len(problem.stops)
    moves = budget * min(_MOVES_PER_CUBE * stops**3, _MOST_MOVES if limits.deadline < math.inf else _MOST_UNTIMED_MOVES)
    small = moves <= _WORTH_COMPILING and stops <= _MOST_PLAIN_STOPS
    plain_moves = min(max(moves, _LEAST_MOVES), _MOST_PLAIN_MOVES)
    engine = Engine(problem, None, limits.seed)
    tours, _ = pyvrp_tours(problem, limits.share(_DRAFT_SHARE), _LEAST_PATIENCE + min(stops**2, _DRAFT_PATIENCE))
    best = None
    if _pyvrp_sees_all(problem) and _within_fleet(problem, tours):
        plan = engine.load(tours)
        if not could_save_a_vehicle(problem, plan):
            plan = _by_pyvrp(engine, plan, limits, budget)
        best, tours = sited(engine, plan), list(plan.tours)
        # A tour that PyVRP's rounding rules out is rare, but in a small case it costs little to look for one.
        if not (small or plan.missing or could_save_a_vehicle(problem, plan)) and stops <= _PYVRP_SUFFICES:
            return best
    if small:
        return _better(best, searched(problem, None, tours, plain_moves, limits))
    if compiler.is_compiling():
        # A first plan, in case the time ends or the user stops the search. It leaves the processor to the compiler.
        hurried = limits.seconds < _COMPILING_SECONDS
        meanwhile = compiler.meanwhile(limits)
        best = _better(best, searched(problem, None, tours, moves if hurried else plain_moves, meanwhile))
        tours = list(best.plan.tours)
    work = compiler.compiled_work(limits)
    if work is None and best is not None:
        return best
    return _better(best, searched(problem, work, tours, max(moves, _WORTH_COMPILING), limits))


def _by_pyvrp(engine: Engine, draft: Plan, limits: Limits, budget: float) -> Plan:
    """PyVRP's plan. In a large case it hands over early, though not before the other search is compiled."""
    from evdsl.library.routing.search.draft import pyvrp_tours

    problem = engine.problem
    stops = len(problem.stops)
    turn = limits.share(_PYVRP_SHARE)
    if stops > _PYVRP_SUFFICES:
        turn = compiler.meanwhile(turn) if compiler.is_compiling() else limits.share(_FIRST_PART_SHARE)
    patience = _LEAST_PATIENCE + budget * min(_PATIENCE_PER_PAIR * stops**2, _MOST_PATIENCE)
    tours, others = pyvrp_tours(problem, turn, patience)
    plan = engine.load(tours)
    plan = plan if plan.beats(draft) else draft
    if plan.missing or stops > _PYVRP_SUFFICES:
        return plan
    combined = engine.load(recombined(problem, plan, {tour: _straight_cost(problem, tour) for tour in others}, limits))
    return combined if combined.beats(plan) else plan


def _better(one: Sited | None, other: Sited) -> Sited:
    return one if one is not None and one.plan.beats(other.plan) else other


def _pyvrp_sees_all(problem: Problem) -> bool:
    """Whether PyVRP sees every cost, and every constraint but those on the number of vehicles."""
    case, costs = problem.case, problem.costs
    return not (
        problem.electric
        or problem.rides
        or case.squared_margin.any()
        or case.longest_tour < math.inf
        or (problem.reloads & ((costs.vehicle < costs.reload) | (costs.reload < 0))).any()
        or (costs.vehicle < 0).any()
        or (problem.hop < 0).any()
        # It adds optional stops one at a time, and so misses a vehicle or a detour that pays only for several.
        or len(problem.required) < len(problem.jobs)
    )


def _within_fleet(problem: Problem, tours: list[Tour]) -> bool:
    used = Counter(problem.case.kinds[tour.kind].model for tour in tours)
    return len(tours) <= problem.most_vehicles and all(used[model] <= problem.numbers[model] for model in used)


def _straight_cost(problem: Problem, tour: Tour) -> float:
    depot, costs = problem.case.kinds[tour.kind].depot, problem.costs
    driving = problem.least[tour.kind, (depot, *tour.points), (*tour.points, depot), COST].sum()
    return float(driving + costs.vehicle[tour.kind] + sum(costs.reload[tour.kind] for p in tour.points if p == depot))
