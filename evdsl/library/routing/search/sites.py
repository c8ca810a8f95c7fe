"""Choosing the stations to use, where one costs something however often it is used.

A search prices each tour by itself, so it sees such a cost only as a surcharge on each session. Short searches with
different surcharges close, open and swap stations, and their plans are compared at the true cost.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.backend import Limits
from evdsl.library.routing.search.engine import Engine, Plan, Tour, Work
from evdsl.library.routing.search.problem import Problem
from evdsl.library.routing.search.stages import improved

# The share of the moves and of the time for the first search, and for the last.
_FIRST_SHARE = 0.2
_LAST_SHARE = 0.25
# The trials between them: so many for each station that has a cost, up to a cap.
_TRIALS_PER_SITE = 3
_MOST_TRIALS = 60
# How often a trial closes a station, and how often it offers another for nothing.
_CLOSE_CHANCE = 0.8
_OPEN_CHANCE = 0.5


class Sited(NamedTuple):
    """A plan at its true cost, its tours with their stations, and the stations that they use."""

    plan: Plan
    tours: list[Tour]
    used: Ints


def sited(engine: Engine, plan: Plan) -> Sited:
    problem = engine.problem
    tours = {tour: found for tour, cost in plan.tours.items() if (found := engine.with_stations(tour, cost))}
    plan = engine.plan_of({tour: plan.tours[tour] for tour in tours})
    points = np.array([point for tour in tours.values() for point in tour.points], np.int64) - problem.case.size
    visits = points[points >= 0]
    used = np.unique(visits)
    cost = plan.cost - engine.surcharge[visits].sum() + problem.costs.site[used].sum()
    return Sited(plan._replace(cost=float(cost)), list(tours.values()), used)


def searched(problem: Problem, work: Work | None, tours: Iterable[Tour], moves: float, limits: Limits) -> Sited:
    """The best plan that about so many moves make of some tours, with the costs of its stations."""
    generator = np.random.default_rng(abs(limits.seed))

    def search(tours: Iterable[Tour], surcharge: Floats, share: float, turn: Limits) -> Sited:
        engine = Engine(problem, work, int(generator.integers(2**31)), surcharge)
        return sited(engine, improved(engine, tours, share * moves, turn))

    site = np.nan_to_num(problem.costs.site[: problem.stations], posinf=0).clip(0)
    priced = np.flatnonzero(site)
    if not len(priced):
        return search(tours, site, 1, limits)
    best = search(tours, site / 2, _FIRST_SHARE, limits.share(_FIRST_SHARE))
    if best.plan.missing:
        best = search(best.plan.tours, site / 2, 1, limits)
    trials = min(_TRIALS_PER_SITE * len(priced), _MOST_TRIALS)
    trying = limits.share(1 - _LAST_SHARE)
    untried: list[int] = []
    for trial in range(trials):
        if trying.over or best.plan.missing:
            break
        # Sessions may share the cost of a station that is not yet in use, so it is offered at a random discount.
        surcharge = site * (1 - generator.random(len(site)))
        if generator.random() < _OPEN_CHANCE:
            surcharge[generator.choice(priced)] = 0
        surcharge[best.used] = 0
        in_use = np.intersect1d(best.used, priced)
        untried = [station for station in untried if station in in_use] or generator.permutation(in_use).tolist()
        if untried and generator.random() < _CLOSE_CHANCE:
            surcharge[untried.pop()] = np.inf
        share = (1 - _FIRST_SHARE - _LAST_SHARE) / trials
        found = search(best.plan.tours, surcharge, share, trying.share(1 / (trials - trial)))
        best = found if found.plan.beats(best.plan) else best
    if limits.over or best.plan.missing:
        return best
    site[best.used] = 0
    found = search(best.plan.tours, site, _LAST_SHARE, limits)
    return found if found.plan.beats(best.plan) else best
