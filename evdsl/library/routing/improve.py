"""Repairing tours for charging, and improving them by ruin and recreate.

Strings of nearby stops are taken out and put back at their cheapest places, under simulated annealing; a tour is
emptied by the same moves when vehicles are dear. The scheme is Christiaens and Vanden Berghe's SISR (2020).
"""

from __future__ import annotations

import math
import random
import time
from collections import Counter
from functools import lru_cache

import numpy as np

from evdsl.ir.backend import Limits
from evdsl.library.routing.chains import ROUNDING
from evdsl.library.routing.tours import Planner, Stops, Tour, cost_of

# A ruin removes about this many stops, in strings of consecutive stops that are at most so long.
_MEAN_REMOVED = 8
_LONGEST_STRING = 10
# The chance of passing over a place to insert a stop, which keeps the greedy insertion from repeating itself.
_BLINK = 0.02
# How many of a stop's most promising places are planned in full: once one is feasible, and until then.
_MOST_TRIED = 12
_MOST_TRIED_IN_VAIN = 36
# How often removed stops go back in order of load, distance or window, and not at random.
_SORTED_CHANCE = 0.65
# While stops are left over, how often the ruin is centred on one of them.
_LEFTOVER_CHANCE = 0.5
# The first temperature, in typical legs: the lesser of a cap, and a total that is divided by the number of stops.
_MOST_HEAT = 0.6
_TOTAL_HEAT = 10
# The last temperature, as a share of the first.
_COOLING = 0.02
# Tours are kept for recombining only after this share of the annealing, since earlier ones are poor.
_WARM_UP = 0.3
# How many tours have their insertion gaps cached.
_CACHED_TOURS = 5_000
_MOVES_PER_REPORT = 200


class Improver:
    """The ruin-and-recreate search. `seen` collects the tours of its good plans, for recombining."""

    def __init__(self, planner: Planner, seed: int) -> None:
        self.planner = planner
        self.random = random.Random(seed)
        case = planner.case
        self.stops = range(1, case.size)
        apart = case.time[: case.size, : case.size]
        self.near: list[list[int]] = (np.argsort((apart + apart.T)[:, 1:], axis=1, kind="stable") + 1).tolist()
        self._orders = [
            [-(pickup + dropoff) for pickup, dropoff in zip(planner.pickup, planner.dropoff)],
            (-apart[0]).tolist(),
            apart[0].tolist(),
            (case.closes - case.opens).tolist(),
        ]
        inner = planner.cheapest[:, 1:, 1:]
        self.typical_cost = float(np.median(np.abs(inner[np.isfinite(inner)]))) if np.isfinite(inner).any() else 1.0
        self.seen: set[Tour] = set()
        self._gaps = lru_cache(_CACHED_TOURS)(self._gaps_of)

    def repair(self, proposed: list[tuple[int, Stops]]) -> tuple[list[Tour], list[int]]:
        """Shorten each proposed tour until it is feasible, and reinsert the stops.

        Also gives those that fit nowhere.
        """
        tours = []
        for kind, stops in proposed:
            tour = self.planner.plan(kind, stops)
            while stops and tour is None:
                stops = stops[:-1]
                tour = self.planner.plan(kind, stops) if stops else None
            tours += [tour] if tour else []
        served = {stop for tour in tours for stop in tour.stops}
        return tours, self._recreate(tours, [stop for stop in self.stops if stop not in served], math.inf)

    def place_all(
        self, tours: list[Tour], left: list[int], most_tours: float, limits: Limits, tries: int
    ) -> list[Tour] | None:
        """Ruin and recreate until no stop is left over, or give None.

        A move is accepted if it leaves out fewer stops, or stops that have been left out less often and so are easier
        to place.
        """
        absences: Counter[int] = Counter()
        for _ in range(tries):
            if not left or limits.over:
                break
            centres = left if self.random.random() < _LEFTOVER_CHANCE else self.stops
            changed, removed = self._ruin(tours, self.random.choice(centres))
            still = self._recreate(changed, removed + left, most_tours)
            if len(still) < len(left) or sum(absences[stop] for stop in still) < sum(absences[stop] for stop in left):
                tours, left = changed, still
            absences.update(left)
        return None if left else tours

    def fewer_vehicles(self, tours: list[Tour], limits: Limits, tries: int) -> list[Tour]:
        """Remove the shortest tour and place its stops elsewhere, for as long as that succeeds."""
        while len(tours) > 1:
            limits.monitor.progress(f"routing: trying {len(tours) - 1} vehicles")
            shortest = min(tours, key=lambda tour: len(tour.stops))
            rest = [tour for tour in tours if tour is not shortest]
            fewer = self.place_all(rest, list(shortest.stops), len(rest), limits, tries)
            if fewer is None:
                break
            tours = fewer
        return tours

    def anneal(self, tours: list[Tour], limits: Limits, tries: int) -> list[Tour]:
        """The cheapest plan that `tries` moves of simulated annealing find."""
        best = tours
        began = time.monotonic()
        seconds = limits.seconds
        heat = self.typical_cost * min(_MOST_HEAT, _TOTAL_HEAT / len(self.stops))
        for step in range(tries):
            if limits.over:
                break
            progress = max(step / tries, (time.monotonic() - began) / seconds)
            allowed = cost_of(tours) - heat * _COOLING**progress * math.log(1 - self.random.random())
            changed, removed = self._ruin(tours, self.random.choice(self.stops))
            if not self._recreate(changed, removed, math.inf, allowed):
                tours = changed
                self.seen.update(tours if progress > _WARM_UP else ())
                best = tours if cost_of(tours) < cost_of(best) - ROUNDING else best
            if step % _MOVES_PER_REPORT == 0:
                limits.monitor.progress(f"routing: improving {len(best)} tours, {progress:.0%} done")
        return best

    def _ruin(self, tours: list[Tour], seed: int) -> tuple[list[Tour], list[int]]:
        """Remove a string of stops from each of a few tours near `seed`.

        Gives the remaining tours and the removed stops.
        """
        tour_of = {stop: position for position, tour in enumerate(tours) for stop in tour.stops}
        longest = min(_LONGEST_STRING, len(tour_of) / max(len(tours), 1))
        # A small instance loses only about a third of its stops.
        mean_removed = min(_MEAN_REMOVED, 1 + len(tour_of) / 3)
        # The number of strings and their lengths are both uniform from 1 up, so each averages half its range.
        strings = int(self.random.uniform(1, 4 * mean_removed / (1 + longest) + 1))
        changed: dict[int, Tour | None] = {}
        removed: list[int] = []
        for stop in self.near[seed]:
            if len(changed) >= strings:
                break
            if stop in tour_of and tour_of[stop] not in changed:
                _, kind, stops, _ = tours[tour_of[stop]]
                length = int(self.random.uniform(1, min(len(stops), longest) + 1))
                at = stops.index(stop)
                length = min(length, len(stops))
                first = self.random.randint(max(0, at - length + 1), min(at, len(stops) - length))
                kept = stops[:first] + stops[first + length :]
                shorter = changed[tour_of[stop]] = self.planner.plan(kind, kept) if kept else None
                removed += stops[first : first + length] if shorter else stops
        return [tour for position, old in enumerate(tours) if (tour := changed.get(position, old))], removed

    def _recreate(self, tours: list[Tour], stops: list[int], most_tours: float, budget: float = math.inf) -> list[int]:
        """Insert stops into `tours`, and give those that fit nowhere.

        With a `budget` on the cost, one failure ends it.
        """
        self.random.shuffle(stops)
        if self.random.random() < _SORTED_CHANCE:
            stops.sort(key=self.random.choice(self._orders).__getitem__)
        left = []
        for stop in stops:
            if not self._insert(tours, stop, most_tours, budget - cost_of(tours)):
                left.append(stop)
                if budget < math.inf:
                    break
        if len(self.planner.case.kinds) > 1:
            self._change_kinds(tours)
        return left

    def _spare_kinds(self, tours: list[Tour]) -> list[int]:
        used = Counter(tour.kind for tour in tours)
        return [position for position, kind in enumerate(self.planner.case.kinds) if used[position] < kind.number]

    def _change_kinds(self, tours: list[Tour]) -> None:
        for position in range(len(tours)):
            for kind in self._spare_kinds(tours):
                tours[position] = (
                    self.planner.plan(kind, tours[position].stops, tours[position].cost) or tours[position]
                )

    def _gaps_of(self, kind: int, stops: Stops) -> tuple[float, float, float, list[tuple[int, int, float, float]]]:
        """A tour's total drop-offs, total pickups, a lower bound on its cost, and its gaps.

        A gap is two consecutive places, with the earliest departure from the first and the latest arrival at the
        second.
        """
        planner = self.planner
        points = (0, *stops, 0)
        times = planner.time[kind]
        leaves = [planner.opens[0]]
        latest = [planner.closes[0]]
        for position in range(1, len(points) - 1):
            stop = points[position]
            mirror = points[-1 - position]
            leaves.append(
                max(planner.opens[stop], leaves[-1] + times[points[position - 1]][stop]) + planner.service[stop]
            )
            latest.append(
                min(planner.closes[mirror], latest[-1] - times[mirror][points[-position]] - planner.service[mirror])
            )
        gaps = list(zip(points, points[1:], leaves, reversed(latest)))
        least = sum(planner.cost[kind][start][end] for start, end, _, _ in gaps)
        return sum(planner.dropoff[stop] for stop in stops), sum(planner.pickup[stop] for stop in stops), least, gaps

    def _insert(self, tours: list[Tour], stop: int, most_tours: float, most_added: float) -> bool:
        planner = self.planner
        opens = planner.opens[stop]
        closes = planner.closes[stop] + ROUNDING
        service = planner.service[stop]
        places = []
        for position, (cost, kind, stops, _) in enumerate(tours):
            dropoffs, pickups, least, gaps = self._gaps(kind, stops)
            if (
                max(dropoffs + planner.dropoff[stop], pickups + planner.pickup[stop])
                > planner.case.kinds[kind].capacity + ROUNDING
            ):
                continue
            costs, times = planner.cost[kind], planner.time[kind]
            onward_cost, onward_time = costs[stop], times[stop]
            for gap, (start, end, leaves, latest) in enumerate(gaps):
                arrives = leaves + times[start][stop]
                if arrives <= closes and max(arrives, opens) + service + onward_time[end] <= latest + ROUNDING:
                    added = costs[start][stop] + onward_cost[end] - costs[start][end]
                    # Charging detours seldom shrink by much, so half of their cost is taken to stay.
                    places.append((added + (least - cost) / 2, position, gap))
        best: tuple[int, Tour] | None = None
        for kind in self._spare_kinds(tours) if len(tours) < most_tours else ():
            if alone := planner.plan(kind, (stop,), most_added):
                best = (len(tours), alone)
                most_added = alone.cost
        for tried, (estimate, position, gap) in enumerate(sorted(places)):
            if estimate >= most_added or tried >= (_MOST_TRIED_IN_VAIN if best is None else _MOST_TRIED):
                break
            cost, kind, stops, _ = tours[position]
            if self.random.random() > _BLINK and (
                tour := planner.plan(kind, (*stops[:gap], stop, *stops[gap:]), cost + most_added)
            ):
                best = (position, tour)
                most_added = tour.cost - cost
        if best:
            tours[best[0] : best[0] + 1] = [best[1]]
        return best is not None
