"""The moves of ruin and recreate: which are accepted, and what is kept of the plans that they pass through."""

from __future__ import annotations

import math

from evdsl.library.routing.search.insertion import insert
from evdsl.library.routing.search.rows import commit, confirm, copy_row, install, is_spare, price, start_trial
from evdsl.library.routing.search.ruin import ruin
from evdsl.library.routing.search.state import NONE, State, chance

# What `work` is asked to do.
ADD, CONFIRM, PLACE, ANNEAL = range(4)
# A move takes up at most so many jobs that the plan lacks: those that it needs, and others among so many neighbours.
_MOST_MISSING = 30
_NEAR_OPTIONAL = 12
# While jobs are missing, how often the ruin is centred on one of them.
_MISSING_CHANCE = 0.5
# How often optional jobs go in at any cost, since several together may pay for a detour that none does alone.
_FORCED_CHANCE = 0.2
# How often the first job starts a new tour, and how often a ruined tour gets another kind of vehicle.
_ALONE_CHANCE = 0.03
_KIND_CHANCE = 0.15
# How often a move is given up as soon as it costs too much, although a later step might have saved something.
_IMPATIENT_CHANCE = 0.9
# Pending jobs are ordered at random, by load, from far to near, from near to far, by window, or by opening time.
_ORDERS = (4.0, 8.0, 10.0, 11.0, 13.0, 14.0)
# Tours are pooled from plans that cost at most so many typical hops more than the best.
_GOOD = 4.0


def work(state: State, task: int, count: int, heat: float, cooling: float) -> bool:
    """The one entry to the compiled code.

    `ADD` puts the trial into the plan as row `count`, and `CONFIRM` labels it: both say whether it is feasible. `PLACE`
    makes up to `count` moves, until no job is missing. `ANNEAL` makes them at a temperature that falls with each.
    """
    rules, run = state.rules, state.run
    if task == CONFIRM:
        return confirm(state, rules.rows)
    if task == ADD:
        cost = price(state, -math.inf, math.inf)
        if cost < math.inf:
            state.tours[rules.rows].cost = cost
            install(state, rules.rows, count)
        return cost < math.inf
    _take_stock(state)
    for _ in range(count):
        if (task == PLACE and not run.missing) or 2 * run.hops > rules.most_hops:
            break
        _move(state, task == PLACE, -heat * math.log(1 - chance(run)))
        heat *= cooling
    return True


def _move(state: State, placing: bool, allowed: float) -> None:
    """Ruin and recreate, and keep the result if it costs less than `allowed` more.

    When `placing`, it is kept if fewer jobs are missing, or jobs that have been missing less often and so are easier.
    """
    rules, run, places, pending = state.rules, state.run, state.places, state.pending
    run.touched = run.pending = 0
    run.change = 0.0
    forced = chance(run) < _FORCED_CHANCE
    start = int(chance(run) * rules.jobs)
    centre = rules.depots + int(chance(run) * (rules.places - rules.depots))
    absences = 0
    for index in range(rules.jobs if run.missing else 0):
        job = state.jobs[(start + index) % rules.jobs]
        if places[job].tour == NONE and places[job].needed and run.pending < _MOST_MISSING:
            pending[run.pending] = job
            run.pending += 1
            places[job].absences += 1
            absences += places[job].absences
    missing = run.pending
    if missing and chance(run) < _MISSING_CHANCE:
        centre = pending[0]
    for rank in range(min(_NEAR_OPTIONAL, rules.places - rules.depots) if forced or not placing else 0):
        job = state.near[centre, rank]
        if places[job].tour == NONE and places[job].job == job and not places[job].needed:
            pending[run.pending] = job
            run.pending += 1
            run.change -= places[job].skipping
    ruin(state, centre)
    if rules.kinds > 1 and run.touched and chance(run) < _KIND_CHANCE:
        _switch_kind(state, state.touched[0])

    _sort_pending(state)
    impatient = not placing and rules.monotone and chance(run) < _IMPATIENT_CHANCE
    alone = chance(run) < _ALONE_CHANCE and run.vehicles < run.most_vehicles
    still = still_absences = 0
    kept = True
    for index in range(run.pending):
        place = places[pending[index]]
        limit = allowed - run.change if impatient else math.inf
        if not (place.needed or forced):
            limit = -math.inf if placing else min(limit, place.skipping)
        if not insert(state, pending[index], limit, alone and index == 0):
            still += 1 if place.needed else 0
            still_absences += place.absences if place.needed else 0
            run.change += 0.0 if place.needed else place.skipping
            if still and (not placing or (still >= missing and still_absences > absences)):
                kept = False
                break
    if kept and rules.kinds > 1:
        for index in range(run.touched):
            _cheapen_kind(state, state.touched[index])
    _settle(state, kept and (placing or run.change < allowed), not placing)


def _sort_pending(state: State) -> None:
    run, pending = state.run, state.pending
    order = chance(run) * _ORDERS[5]
    for index in range(run.pending):
        job = pending[index]
        place = state.places[job]
        if order < _ORDERS[0]:
            key = chance(run)
        elif order < _ORDERS[1]:
            key = -place.pickup - place.dropoff
        elif order < _ORDERS[3]:
            key = -place.remoteness if order < _ORDERS[2] else place.remoteness
        else:
            key = place.closes - place.opens if order < _ORDERS[4] else place.opens
        place.urgency = key
        # Equals come in a random order.
        other = int(chance(run) * (index + 1))
        pending[index], pending[other] = pending[other], job
    for index in range(1, run.pending):
        job, at = pending[index], index
        while at and state.places[pending[at - 1]].urgency > state.places[job].urgency:
            pending[at] = pending[at - 1]
            at -= 1
        pending[at] = job


def _switch_kind(state: State, row: int) -> None:
    """Give a tour a random kind of vehicle. If none of those is spare, it swaps with a tour that has one."""
    rules, run, tour = state.rules, state.run, state.tours[row]
    own, kind = tour.kind, int(chance(run) * rules.kinds)
    if not tour.length or kind == own:
        return
    model = state.vehicles[kind].model
    start_trial(state, row, kind)
    cost = price(state, tour.cost, math.inf)
    if cost == math.inf:
        return
    if model != state.vehicles[own].model and not is_spare(state, kind):
        other = int(chance(run) * run.rows)
        if not state.tours[other].length or state.vehicles[state.tours[other].kind].model != model:
            return
        start_trial(state, other, own)
        other_cost = price(state, state.tours[other].cost, math.inf)
        if other_cost == math.inf:
            return
        commit(state, other, other_cost)
        start_trial(state, row, kind)
        price(state, tour.cost, math.inf)
    commit(state, row, cost)


def _cheapen_kind(state: State, row: int) -> None:
    tour = state.tours[row]
    for kind in range(state.rules.kinds if tour.length else 0):
        if kind != tour.kind and (
            is_spare(state, kind) or state.vehicles[kind].model == state.vehicles[tour.kind].model
        ):
            start_trial(state, row, kind)
            cost = price(state, tour.cost, tour.cost)
            if cost < math.inf:
                commit(state, row, cost)


def _settle(state: State, accepted: bool, pooling: bool) -> None:
    """Keep what a move has done, or undo it."""
    rules, run = state.rules, state.run
    if accepted:
        _take_stock(state)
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


def _take_stock(state: State) -> None:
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
