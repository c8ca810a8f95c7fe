"""What is kept after a move: the plan or the one before it, the best plan so far, and a pool of good tours."""

from __future__ import annotations

import math

from evdsl.library.routing.search.rows import confirm, copy_row, install
from evdsl.library.routing.search.state import NONE, State

# Tours are pooled from plans that cost at most so many typical hops more than the best.
_GOOD = 4.0


def settle(state: State, accepted: bool, pooling: bool) -> None:
    """Keep what a move has done, or undo it."""
    rules, run = state.rules, state.run
    if accepted:
        take_stock(state)
    else:
        for index in range(run.pending):
            place = state.places[state.pending[index]]
            place.tour = NONE
            if place.partner != NONE:
                state.places[place.partner].tour = NONE
    for index in range(run.touched):
        row = state.touched[index]
        tour, saved = state.tours[row], rules.rows + 1 + row
        tour.touched = False
        if not accepted:
            install(state, saved, row)
        elif pooling and tour.length and run.cost <= run.best_cost + _GOOD * rules.typical:
            _pool(state, row)


def take_stock(state: State) -> None:
    """Add up the plan, and keep it if it is the best so far."""
    rules, run = state.rules, state.run
    run.cost, run.missing = 0.0, 0
    for row in range(run.rows):
        run.cost += state.tours[row].cost
    for index in range(rules.jobs):
        place = state.places[state.jobs[index]]
        if place.tour == NONE:
            run.missing += 1 if place.needed else 0
            run.cost += 0.0 if place.needed else place.skipping
    if run.missing > run.best_missing or (run.missing == run.best_missing and run.cost >= run.best_cost):
        return
    best = 2 * rules.rows + 1
    for row in range(0 if rules.simple else run.rows):
        tour = state.tours[row]
        if tour.length and tour.key != state.tours[best + row].key and not confirm(state, row):
            return
    for row in range(run.rows):
        copy_row(state, row, best + row)
    run.best_cost, run.best_missing, run.best_rows = run.cost, run.missing, run.rows


def _pool(state: State, row: int) -> None:
    """Keep a tour for recombining, unless one of the same kind and stops is cheaper."""
    rules, run, tour = state.rules, state.run, state.tours[row]
    if 2 * run.pooled > rules.most_pooled or run.pooled_points + tour.length > rules.most_pooled_points:
        return
    key = tour.kind + 1
    for position in range(1, tour.length - 1):
        if state.points[row, position] >= rules.depots:
            key ^= state.places[state.points[row, position]].salt
    slot = key % rules.most_pooled
    while state.pool[slot].length and state.pool[slot].key != key:
        slot = (slot + 1) % rules.most_pooled
    entry = state.pool[slot]
    if not entry.length:
        entry.key, entry.kind, entry.cost, entry.plan_cost = key, tour.kind, math.inf, math.inf
        run.pooled += 1
    entry.plan_cost = min(entry.plan_cost, run.cost)
    if tour.cost < entry.cost:
        if tour.length > entry.length:
            entry.start = run.pooled_points
            run.pooled_points += tour.length
        entry.cost, entry.length = tour.cost, tour.length
        for position in range(tour.length):
            state.pooled_points[entry.start + position] = state.points[row, position]
