"""Starts, neighbourhoods and a bound for a `routing` component."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import Diagnostic, counted
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.view import View
from evdsl.ir.arrays import Bools, Floats, flagged
from evdsl.ir.backend import Limits
from evdsl.ir.expressions import Symbol
from evdsl.ir.keys import Keys
from evdsl.library.routing.bound import COVERED, bound_of
from evdsl.library.routing.case import case_of
from evdsl.library.routing.fitting import Reading
from evdsl.library.routing.legs import Leg, legs_of_tour, tours_in
from evdsl.library.routing.pruning import uses_of
from evdsl.library.routing.tables import menu_for
from evdsl.solving.guides import FullGuide, Terms

# Travel times are scaled by a random factor in this range, so that the same stop gives different neighbourhoods.
_NOISE = (0.7, 1.3)
# How often a neighbourhood starts from a stop's entire tour.
_TOUR_CHANCE = 0.3
_MOST_NAMED = 5


class RoutingGuide(FullGuide):
    """Gives a search its first plan, the neighbourhoods in which to improve it, and a bound."""

    def __init__(self, tours: View) -> None:
        self._view = tours
        self._task = tours.part("task")
        self.case = case_of(self._task)
        self.menu = menu_for(self._task)
        self.choice = tours.symbol("legs.use")
        self.prefix = f"{tours.instance.name}."
        self.parts = len(self.case.stops)
        self.trouble: Diagnostic | None = None
        self._arc = self.menu.legs.tail * len(self.case.point_of) + self.menu.legs.head

    def proposal(self, terms: Terms, limits: Limits, budget: float) -> Floats | None:
        reading = Reading(self._view, terms)
        plan = self._plan(reading, limits, budget) if self.menu.complete else self.menu.plan
        if plan is None:
            return None
        legs = self.menu.legs
        position = {leg: row for row, leg in enumerate(legs)}
        costs = np.where(reading.open_legs, reading.leg_costs, np.inf)
        chosen = np.zeros(len(legs))
        for leg in plan:
            if leg in position:
                chosen[position[leg]] = 1
                continue
            # Pruning has dropped this way, so one that is no worse stands between the same calls.
            rivals = np.flatnonzero((legs.tail == leg.tail) & (legs.head == leg.head) & (legs.kind == leg.kind))
            if not len(rivals):
                return None
            chosen[min(rivals, key=lambda row: (not legs.via[row], costs[row]))] = 1
        return chosen

    def widened(self, evaluator: Evaluator, terms: Terms, limits: Limits, budget: float) -> Evaluator:
        """An evaluator whose model also has the legs of the heuristic's tours, if this one has only a shortlist."""
        if self.menu.complete or (plan := self._plan(Reading(self._view, terms), limits, budget)) is None:
            return evaluator
        return replace(self._task, evaluator=evaluator).renewed("menu", "Places", self.menu.widened(self.case, plan))

    def _plan(self, reading: Reading, limits: Limits, budget: float) -> Sequence[Leg] | None:
        from evdsl.library.routing.search import best_tours

        if not self.parts:
            return None
        opens, closes = reading.windows()
        kinds = [replace(kind, number=number) for kind, number in zip(self.case.kinds, reading.numbers())]
        margins = self._task.values("safe_squared_margin", Keys.of(self.case.places), 0.0)
        case = replace(self.case, opens=opens, closes=closes, kinds=kinds, squared_margin=margins)
        found = best_tours(case, reading.costs(), limits, budget)
        if not found.left_out:
            return [leg for tour in found.tours for leg in legs_of_tour(case, tour.kind, tour.points)]
        names = Keys.of(case.places[found.left_out[:_MOST_NAMED]])
        listed = ", ".join(map(names.show, range(names.size))) + ", ..." * (len(found.left_out) > _MOST_NAMED)
        message = f"the best tours found still break `{self.prefix}legs.served`: {counted(len(found.left_out), 'stop')}"
        remedy = "add vehicles, widen the windows, or make stops `optional` to see which can be served"
        self.trouble = Diagnostic(f"{message} would not fit ({listed})", self._view.instance.span, remedy).for_user()
        return None

    def bound(self, terms: Terms, limits: Limits) -> tuple[float, Sequence[Symbol]]:
        # The bound rests on these parts' constraints, which a user's copy may have loosened.
        if not all(self._view.part(name).instance.library for name in ("task", "legs", "loads")):
            return 0.0, ()
        least = bound_of(Reading(self._view, terms), uses_of(self._task), limits)
        return least, [self._view.symbol(name) for name in COVERED]

    def variants(self, chosen: Bools) -> Bools:
        """The legs that join the same stops as the chosen ones, by any stations and with any kind of vehicle."""
        return np.isin(self._arc, self._arc[chosen])

    def neighbourhood(self, chosen: Bools, size: int, generator: np.random.Generator) -> Bools:
        """The legs to leave free in one step of the search.

        `size` stops near a random one may move anywhere within the tours that they are on, or to a new tour. The other
        stops of those tours keep their order.
        """
        case, legs, calls = self.case, self.menu.legs, len(self.case.point_of)
        tours = [np.append(legs.tail[tour], legs.head[tour[-1]]) for tour in tours_in(case, legs, chosen)]
        seed = int(generator.choice(case.stops))
        distance = np.full(calls, np.inf)
        distance[case.stops] = (case.time[seed] + case.time[:, seed])[case.stops] * generator.uniform(
            *_NOISE, self.parts
        )
        if generator.random() < _TOUR_CHANCE:
            distance[next((tour for tour in tours if seed in tour), [seed])] = -1
        moved = case.stops[np.argsort(distance[case.stops])[:size]]
        loose = flagged(np.append(moved, case.partner[moved] if case.paired else moved), calls)
        touched = [tour for tour in tours if loose[tour].any()]
        within = loose | flagged(np.concatenate([np.arange(case.depots), *touched]), calls)
        loose[case.size :] = np.tile(within[case.stops], case.depots * case.reloads)
        within |= loose
        staying = [tour[~loose[tour]] for tour in touched]
        kept = np.isin(self._arc, [arc for tour in staying for arc in tour[:-1] * calls + tour[1:]])
        return np.asarray(kept | (loose[legs.tail] & within[legs.head]) | (within[legs.tail] & loose[legs.head]))
