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
from evdsl.library.routing.improve import Improver
from evdsl.library.routing.recombine import recombined
from evdsl.library.routing.tables import legs_of
from evdsl.library.routing.tours import Planner, Tour, cost_of


class RoutingGuide:
    def __init__(self, tours: View) -> None:
        self._view, task = tours, tours.part("task")
        self.case, self.legs = case_of(task), legs_of(task)
        self.choice, self.prefix = tours.symbol("legs.use"), f"{tours.instance.name}."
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
        if not self.parts:
            return
        self._refuse_rewards(costs[self.choice])
        cost = np.where(np.minimum(*self._per_leg(upper)) < 0.5, np.inf, np.add(*self._per_leg(costs)))
        tours = self._tours(cost, limits, budget)
        if tours:
            yield flagged(np.array([leg for tour in tours for leg in tour.legs]), len(cost)).astype(float)

    def _refuse_rewards(self, leg_costs: Floats) -> None:
        """Pruning has dropped the longer ways by stations, which this objective would prefer."""
        if len(self.case.stations) and self._view.scalar("task.prune") and (leg_costs < 0).any():
            message = f"the objective gains from more driving or charging, but `{self._view.instance.name}` avoids both"
            remedy = "add `prune = false` to keep every way by stations, or see to the objective's signs"
            raise SpecError.of([Diagnostic(message, self._view.instance.span, remedy).for_user()])

    def _tours(self, cost: Floats, limits: Limits, budget: float) -> list[Tour] | None:
        from evdsl.library.routing.start import first_tours

        case, planner = self.case, Planner(self.case, self.legs, cost)
        improver, stops = Improver(planner, limits.seed), self.parts
        unseen = any(kind.full for kind in case.kinds) or case.squared_margin.any() or math.isfinite(case.longest_tour)
        patience = int(budget * min(15 * stops**2, 40_000) / (10 if unseen else 1)) + 50
        proposed, others = first_tours(
            planner, self._view.scalar("task.load_step"), limits.share(0.15 if unseen else 0.85), patience
        )
        tours, left = improver.repair(proposed)
        if not left and not unseen and len(tours) == len(proposed):
            return recombined(case, tours, filter(None, starmap(planner.plan, others)), limits)
        tries = int(budget * min(60 * stops**2, 60_000)) + 50
        found = improver.place_all(tours, left, math.inf, limits.share(0.8), 2 * tries)
        if found is None:
            return None
        if planner.cheapest[:, 0, 1:].min() > 2 * improver.typical_cost:
            fewest = math.ceil(
                max(case.pickup.sum(), case.dropoff.sum()) / max(kind.capacity for kind in case.kinds) - 1e-9
            )
            fewer = improver.fewer_vehicles(found, limits.share(0.4), tries // 2) if len(found) > fewest else found
            found = min(found, fewer, key=cost_of)
        found = improver.anneal(found, limits.share(0.9), tries)
        return recombined(case, found, improver.seen, limits)

    def variants(self, chosen: Bools) -> Bools:
        """The same stops in the same order, by any station and any kind of vehicle."""
        return np.isin(self._arc, self._arc[chosen])

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """Some related stops may go anywhere in the tours that they are on now, or on a new one."""
        case, legs = self.case, self.legs
        tours = sequences(legs.origin[chosen], legs.destination[chosen])
        seed = int(generator.integers(1, case.size))
        distance = (case.time[seed, : case.size] + case.time[: case.size, seed]) * generator.uniform(
            0.7, 1.3, case.size
        )
        if generator.random() < 0.3:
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
    after, tours = dict(zip(origins.tolist(), destinations.tolist())), []
    for stop in destinations[origins == 0].tolist():
        tour = []
        while stop:
            tour.append(stop)
            stop = after[stop]
        tours.append(np.array(tour))
    return tours
