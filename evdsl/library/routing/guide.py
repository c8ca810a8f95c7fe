"""Starts and neighbourhoods for a `routing` component."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import starmap

import numpy as np

from evdsl.diagnostics import Diagnostic, SpecError
from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats, Ints, flagged
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol
from evdsl.ir.keys import Keys
from evdsl.library.routing.case import case_of
from evdsl.library.routing.chains import ROUNDING
from evdsl.library.routing.improve import Improver
from evdsl.library.routing.recombine import recombined
from evdsl.library.routing.tables import legs_of
from evdsl.library.routing.tours import Planner, Tour, cost_of

# The search is tuned by trial, and these numbers affect only its speed and the quality of its start.
# PyVRP stops after so many iterations without gain per squared number of stops, up to a cap.
_PATIENCE_PER_PAIR = 15
_MOST_PATIENCE = 40_000
# Where PyVRP can't see every constraint its tours are only a draft, so its patience is divided by this.
_DRAFT_DIVISOR = 10
# Ruin and recreate makes so many moves per squared number of stops, up to a cap.
_MOVES_PER_PAIR = 60
_MOST_MOVES = 60_000
# Both get this many on top, so that a small budget still finds something.
_LEAST_ITERATIONS = 50
# The share of the remaining time that each stage may take.
_PYVRP_SHARE = 0.85
_DRAFT_SHARE = 0.15
_REPAIR_SHARE = 0.8
_FEWER_VEHICLES_SHARE = 0.4
_ANNEALING_SHARE = 0.9
# If leaving the depot costs this many typical legs, vehicles have a fixed cost that is worth a stage of its own.
_COSTLY_VEHICLE = 2
# Travel times are scaled by a random factor in this range, so that the same stop gives different neighbourhoods.
_NOISE = (0.7, 1.3)
# How often a neighbourhood starts from a stop's entire tour.
_TOUR_CHANCE = 0.3


class RoutingGuide:
    """Gives the `search` method a first plan, and the neighbourhoods in which to improve it."""

    def __init__(self, tours: View) -> None:
        self._view = tours
        task = tours.part("task")
        self.case = case_of(task)
        self.legs = legs_of(task)
        self.choice = tours.symbol("legs.use")
        self.prefix = f"{tours.instance.name}."
        self.parts = self.case.size - 1
        self._arc = self.legs.origin * self.case.size + self.legs.destination

    def _per_leg(self, values: Mapping[Symbol, Floats]) -> tuple[Floats, Floats]:
        """The values of each leg's own variable, and of its arc's."""
        origin, destination, _, kind = self._view.keys("legs.use").columns
        arc = self._view.keys("legs.travel").find(Keys.of(origin, destination, kind))
        return values[self.choice], values[self._view.symbol("legs.travel")][arc]

    def proposals(
        self, costs: Mapping[Symbol, Floats], upper: Mapping[Symbol, Floats], limits: Limits, budget: float
    ) -> Iterator[Floats]:
        """Yield heuristic values for the legs' binaries. `budget` scales the iterations, and 1 is a full search."""
        if not self.parts:
            return
        self._refuse_rewards(costs[self.choice])
        cost = np.where(np.minimum(*self._per_leg(upper)) < 0.5, np.inf, np.add(*self._per_leg(costs)))
        tours = self._tours(cost, limits, budget)
        if tours:
            yield flagged(np.array([leg for tour in tours for leg in tour.legs]), len(cost)).astype(float)

    def _refuse_rewards(self, leg_costs: Floats) -> None:
        """Refuse an objective that rewards a leg, since pruning has dropped the longer legs that it would prefer."""
        if len(self.case.stations) and self._view.scalar("task.prune") and (leg_costs < 0).any():
            message = f"the objective gains from more driving or charging, but `{self._view.instance.name}` avoids both"
            remedy = "add `prune = false` to keep every way by stations, or see to the objective's signs"
            raise SpecError.of([Diagnostic(message, self._view.instance.span, remedy).for_user()])

    def _tours(self, cost: Floats, limits: Limits, budget: float) -> list[Tour] | None:
        """Tours from PyVRP, repaired and improved by ruin and recreate where PyVRP can't see every constraint."""
        from evdsl.library.routing.start import first_tours

        case = self.case
        planner = Planner(case, self.legs, cost)
        improver = Improver(planner, limits.seed)
        pairs = self.parts**2
        # PyVRP knows nothing of batteries, margins that add as squares, or a limit on driving time.
        is_draft = (
            any(kind.full for kind in case.kinds) or case.squared_margin.any() or math.isfinite(case.longest_tour)
        )
        patience = budget * min(_PATIENCE_PER_PAIR * pairs, _MOST_PATIENCE) / (_DRAFT_DIVISOR if is_draft else 1)
        proposed, others = first_tours(
            planner,
            self._view.scalar("task.load_step"),
            limits.share(_DRAFT_SHARE if is_draft else _PYVRP_SHARE),
            int(patience) + _LEAST_ITERATIONS,
        )
        tours, left = improver.repair(proposed)
        if not left and not is_draft and len(tours) == len(proposed):
            return recombined(case, tours, filter(None, starmap(planner.plan, others)), limits)

        moves = int(budget * min(_MOVES_PER_PAIR * pairs, _MOST_MOVES)) + _LEAST_ITERATIONS
        # Without a feasible plan there is nothing to improve, so the repair gets twice the moves.
        found = improver.place_all(tours, left, math.inf, limits.share(_REPAIR_SHARE), 2 * moves)
        if found is None:
            return None
        vehicles_cost = planner.cheapest[:, 0, 1:].min() > _COSTLY_VEHICLE * improver.typical_cost
        if vehicles_cost and len(found) > self._fewest_vehicles():
            fewer = improver.fewer_vehicles(found, limits.share(_FEWER_VEHICLES_SHARE), moves // 2)
            found = min(found, fewer, key=cost_of)
        found = improver.anneal(found, limits.share(_ANNEALING_SHARE), moves)
        return recombined(case, found, improver.seen, limits)

    def _fewest_vehicles(self) -> int:
        """A lower bound from the loads alone."""
        load = float(max(self.case.pickup.sum(), self.case.dropoff.sum()))
        return math.ceil(load / max(kind.capacity for kind in self.case.kinds) - ROUNDING)

    def variants(self, chosen: Bools) -> Bools:
        """The legs that join the same stops as the chosen ones, by any stations and with any kind of vehicle."""
        return np.isin(self._arc, self._arc[chosen])

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """The legs to leave free in one step of the search.

        `size` stops near a random one may move anywhere within the tours that they are on, or to a new tour. The other
        stops of those tours keep their order.
        """
        case, legs = self.case, self.legs
        tours = sequences(legs.origin[chosen], legs.destination[chosen])
        seed = int(generator.integers(1, case.size))
        round_trip = case.time[seed, : case.size] + case.time[: case.size, seed]
        distance = round_trip * generator.uniform(*_NOISE, case.size)
        if generator.random() < _TOUR_CHANCE:
            distance[next(tour for tour in tours if seed in tour)] = -1
        loose = flagged(1 + np.argsort(distance[1:])[:size], case.size)
        touched = [tour for tour in tours if loose[tour].any()]
        within = flagged(np.concatenate([[0], *touched]), case.size)
        pairs = np.outer(loose, within) | np.outer(within, loose)
        for tour in touched:
            staying = np.array([0, *tour[~loose[tour]], 0])
            pairs[staying[:-1], staying[1:]] = True
        return np.asarray(pairs.ravel()[self._arc])


def sequences(origins: Ints, destinations: Ints) -> list[Ints]:
    """The stops of each tour in order, from the legs that a plan uses."""
    after = dict(zip(origins.tolist(), destinations.tolist()))
    tours = []
    for stop in destinations[origins == 0].tolist():
        tour = []
        while stop:
            tour.append(stop)
            stop = after[stop]
        tours.append(np.array(tour))
    return tours
