"""Taking strings of nearby stops out of a plan, after Christiaens and Vanden Berghe's SISR (2020)."""

from __future__ import annotations

import math

from evdsl.library.routing.search.rows import commit, copy_row, price
from evdsl.library.routing.search.state import NONE, State, chance

# A ruin removes about this many stops, in strings of consecutive stops that are at most so long.
_MEAN_REMOVED = 10
_LONGEST_STRING = 10
# How often a string spares some stops in its middle, and the chance that it spares one more.
_SPLIT_CHANCE = 0.5
_LONGER_SPLIT_CHANCE = 0.9
# How often the first tour is removed whole, and how often a tour is if its remainder is infeasible.
_WHOLE_CHANCE = 0.01
_DISSOLVE_CHANCE = 0.5


def ruin(state: State, centre: int) -> None:
    """Remove a string from each of a few tours near a stop. The removed jobs become pending."""
    rules, run = state.rules, state.run
    stops = rules.places - rules.depots
    longest = min(_LONGEST_STRING, stops / max(run.vehicles, 1))
    # The number of strings and their lengths are both uniform from 1 up, so each averages half its range.
    strings = int(1 + chance(run) * max(4 * min(_MEAN_REMOVED, 1 + stops / 2) / (1 + longest) - 1, 1.5))
    whole = chance(run) < _WHOLE_CHANCE
    for rank in range(stops):
        if run.touched >= strings:
            break
        stop = state.near[centre, rank]
        row = state.places[stop].tour
        if row == NONE or state.tours[row].touched:
            continue
        inner = state.tours[row].length - 2
        length = inner if whole else min(int(1 + chance(run) * min(inner, longest)), inner)
        whole = False
        spared = 0
        if 1 < length < inner and chance(run) < _SPLIT_CHANCE:
            spared = 1
            while length + spared < inner and chance(run) < _LONGER_SPLIT_CHANCE:
                spared += 1
        at = 1
        while state.points[row, at] != stop:
            at += 1
        low, high = max(1, at - length - spared + 1), min(at, inner - length - spared + 1)
        first = low + int(chance(run) * (high - low + 1))
        split = first + 1 + int(chance(run) * (length - 1))
        run.stamp += 1
        for position in range(first, first + length + spared):
            if not split <= position < split + spared:
                state.places[state.places[state.points[row, position]].job].stamp = run.stamp
        state.tours[row].cut = first - 1
        _shorten(state, row)


def _shorten(state: State, row: int) -> None:
    """Take the stamped jobs out of a tour, and the reloads that it can then do without."""
    rules, run, points, tour = state.rules, state.run, state.points, state.tours[row]
    trial = state.tours[rules.rows]
    copy_row(state, row, rules.rows)
    trial.length = 1
    for position in range(1, tour.length):
        point = points[row, position]
        if point < rules.depots:
            stays = points[rules.rows, trial.length - 1] >= rules.depots
        else:
            stays = state.places[state.places[point].job].stamp != run.stamp
        if stays:
            points[rules.rows, trial.length] = point
            trial.length += 1
    cost = price(state, tour.cost, math.inf) if trial.length > 1 else math.inf
    if cost == math.inf:
        if trial.length > 1 and chance(run) >= _DISSOLVE_CHANCE:
            return
        trial.length, trial.key, cost = 0, 0, 0.0
    for position in range(1, tour.length - 1):
        point = points[row, position]
        place = state.places[point]
        if point >= rules.depots and (not trial.length or state.places[place.job].stamp == run.stamp):
            place.tour = NONE
            if place.job == point:
                state.pending[run.pending] = point
                run.pending += 1
    commit(state, row, cost)
    for position in range(tour.length - 2 if rules.reloads else 0, 0, -1):
        if points[row, position] < rules.depots:
            copy_row(state, row, rules.rows)
            trial.length -= 1
            for later in range(position, trial.length):
                points[rules.rows, later] = points[row, later + 1]
            cost = price(state, tour.cost, tour.cost + rules.typical * chance(run))
            if cost < math.inf:
                commit(state, row, cost)
