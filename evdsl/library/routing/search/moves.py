"""The moves of ruin and recreate, and which of them are accepted."""

from __future__ import annotations

import math

from evdsl.library.routing.search.exchanges import cheapen_kind, cross, switch_kind
from evdsl.library.routing.search.insertion import insert
from evdsl.library.routing.search.keeping import settle, take_stock
from evdsl.library.routing.search.rows import commit, confirm, install, price, start_trial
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
# How often two ruined tours swap their tails.
_CROSS_CHANCE = 0.2
# How often a move is given up as soon as it costs too much, although a later step might have saved something.
_IMPATIENT_CHANCE = 0.9
# Pending jobs are ordered at random, by load, from far to near, from near to far, by window, or by opening time.
_ORDERS = (4.0, 8.0, 10.0, 11.0, 13.0, 14.0)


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
    take_stock(state)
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
    run.hasty = not placing and chance(run) < run.haste
    forced = chance(run) < _FORCED_CHANCE
    absences = _take_up_missing(state)
    missing = run.pending
    centre = rules.depots + int(chance(run) * (rules.places - rules.depots))
    if missing and chance(run) < _MISSING_CHANCE:
        centre = pending[0]
    for rank in range(min(_NEAR_OPTIONAL, rules.places - rules.depots) if forced or not placing else 0):
        job = state.near[centre, rank]
        if places[job].tour == NONE and places[job].job == job and not places[job].needed:
            pending[run.pending] = job
            run.pending += 1
            run.change -= places[job].skipping
    ruin(state, centre)
    if run.touched > 1 and chance(run) < _CROSS_CHANCE:
        cross(state, state.touched[0], state.touched[1])
    if rules.kinds > 1 and run.touched and chance(run) < _KIND_CHANCE:
        switch_kind(state, state.touched[0])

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
    if run.hasty:
        run.hasty = False
        kept = kept and _price_touched(state, allowed)
    for index in range(run.touched if kept and rules.kinds > 1 else 0):
        cheapen_kind(state, state.touched[index])
    settle(state, kept and (placing or run.change < allowed), not placing)


def _take_up_missing(state: State) -> int:
    """Make pending some of the jobs that the plan needs and lacks. Gives the sum of their absences."""
    rules, run = state.rules, state.run
    start = int(chance(run) * rules.jobs)
    absences = 0
    for index in range(rules.jobs if run.missing else 0):
        place = state.places[state.jobs[(start + index) % rules.jobs]]
        if place.tour == NONE and place.needed and run.pending < _MOST_MISSING:
            state.pending[run.pending] = place.job
            run.pending += 1
            place.absences += 1
            absences += place.absences
    return absences


def _price_touched(state: State, allowed: float) -> bool:
    """Replace the bounds of a hasty move by true costs, for as long as it stays within what is allowed."""
    for index in range(state.run.touched):
        row = state.touched[index]
        tour = state.tours[row]
        if tour.length:
            start_trial(state, row, tour.kind)
            cost = price(state, math.inf, tour.cost + allowed - state.run.change)
            if cost == math.inf:
                return False
            commit(state, row, cost)
    return True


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
