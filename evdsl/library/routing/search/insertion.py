"""Putting one job at its cheapest place in a plan.

Each gap is screened in constant time by the bounds of `measure`. The most promising few are then priced in full.
"""

from __future__ import annotations

import math

from evdsl.library.routing.search.measure import served
from evdsl.library.routing.search.rows import commit, copy_row, is_spare, price
from evdsl.library.routing.search.state import COST, ENERGY, NONE, SLACK, TIME, Offer, Rules, Run, State, Table, chance

# The chance of passing over a gap, which keeps the greedy insertion from repeating itself.
_BLINK = 0.01
# The share of a tour's cost of charging that an insertion is hoped to save, since a new stop may be on the way.
_HOPED_SAVING = 0.1
# In a large case, only the tours of so many neighbours are tried at first.
_NEIGHBOURS = 40
_LARGE = 200
# How many offers are kept where the screening sees all that pricing does, and how many elsewhere.
FEW_OFFERS = 2
MANY_OFFERS = 20


def insert(state: State, job: int, limit: float, alone: bool) -> bool:
    """Insert a job if that adds less than `limit`. With `alone`, it must start a new tour."""
    rules, run = state.rules, state.run
    run.offers, run.cutoff = 0, limit
    run.stamp += 1
    if rules.places - rules.depots > _LARGE:
        for rank in range(_NEIGHBOURS):
            row = state.places[state.near[job, rank]].tour
            if row != NONE:
                state.tours[row].stamp = run.stamp
    for nearby in (True, False):
        for row in range(0 if alone else run.rows):
            if state.tours[row].length and (state.tours[row].stamp == run.stamp) == nearby:
                if rules.paired or rules.reloads:
                    _screen_two(state, row, job)
                if not rules.paired:
                    _screen_one(state, row, job)
        if run.offers:
            break
    # A new tour is the last resort, so it has a place of its own among the offers.
    count = run.offers
    partner = state.places[job].partner
    for kind in range(rules.kinds if run.vehicles < run.most_vehicles else 0):
        if is_spare(state, kind):
            vehicle, offer = state.vehicles[kind], state.offers[count]
            offer.added = vehicle.fixed + state.least[kind, vehicle.depot, job, COST]
            offer.added += state.least[kind, job if partner == NONE else partner, vehicle.depot, COST]
            offer.added += 0.0 if partner == NONE else state.least[kind, job, partner, COST]
            offer.estimate, offer.row, offer.kind = offer.added, NONE, kind
            offer.first, offer.first_gap, offer.second, offer.second_gap = job, 0, partner, 0
            count += 1

    best, best_cost, best_key = NONE, 0.0, 0
    while count:
        index = 0
        for other in range(1, count):
            if state.offers[other].estimate < state.offers[index].estimate:
                index = other
        offer = state.offers[index]
        if not offer.estimate < limit:
            break
        offer.estimate = math.inf
        before = 0.0 if offer.row == NONE else state.tours[offer.row].cost
        _try_out(state, offer)
        cost = price(state, before + offer.added, before + limit)
        if cost < math.inf:
            best, best_cost, best_key, limit = index, cost, state.tours[rules.rows].key, cost - before
    if best == NONE:
        return False
    _try_out(state, state.offers[best])
    state.tours[rules.rows].key = best_key
    row = state.offers[best].row
    if row == NONE:
        row = 0
        while state.tours[row].length:
            row += 1
    commit(state, row, best_cost)
    return True


def _try_out(state: State, offer: Offer) -> None:
    """Make the trial what an offer proposes."""
    row, points = state.rules.rows, state.points
    trial = state.tours[row]
    if offer.row == NONE:
        trial.kind, trial.length = offer.kind, 2
        points[row, 0] = points[row, 1] = state.vehicles[offer.kind].depot
    else:
        copy_row(state, offer.row, row)
    for point, gap in ((offer.second, offer.second_gap), (offer.first, offer.first_gap)):
        if point != NONE:
            for position in range(trial.length, gap + 1, -1):
                points[row, position] = points[row, position - 1]
            points[row, gap + 1] = point
            trial.length += 1


def _offer(
    rules: Rules,
    run: Run,
    offers: Table[Offer],
    row: int,
    added: float,
    hope: float,
    where: tuple[int, int, int, int],
) -> None:
    """Note an offer. Once there are enough, it replaces the worst, and the next must beat the worst that is left."""
    if chance(run) < _BLINK:
        return
    index, most = run.offers, FEW_OFFERS if run.hasty else rules.offers
    if index < most:
        run.offers += 1
    else:
        index = 0
        while offers[index].estimate < run.cutoff:
            index += 1
    offer = offers[index]
    offer.row, offer.added, offer.estimate = row, added, added - hope
    offer.first, offer.first_gap, offer.second, offer.second_gap = where
    if run.offers == most:
        run.cutoff = offer.estimate
        for other in range(run.offers):
            run.cutoff = max(run.cutoff, offers[other].estimate)


def _screen_one(state: State, row: int, stop: int) -> None:
    rules, run, least, tour, place = state.rules, state.run, state.least, state.tours[row], state.places[stop]
    kind = tour.kind
    vehicle = state.vehicles[kind]
    capacity = vehicle.capacity + SLACK
    first = state.visits[row, 0]
    if not rules.reloads and max(first.to_drop + place.dropoff, first.to_pick + place.pickup) > capacity:
        return
    hope = _HOPED_SAVING * (tour.cost - tour.least)
    spare = min(rules.longest_tour - tour.driving, rules.longest_shift - tour.busy - place.service) + SLACK
    for gap in range(tour.length - 1):
        visit, after = state.visits[row, gap], state.visits[row, gap + 1]
        if visit.leaves > place.closes + SLACK:
            break
        if after.latest + SLACK < place.opens + place.service:
            continue
        here, there = state.points[row, gap], state.points[row, gap + 1]
        added = least[kind, here, stop, COST] + least[kind, stop, there, COST] - visit.hop_cost
        if not added - hope < run.cutoff:
            continue
        margin = math.sqrt(visit.variance + place.margin) - math.sqrt(visit.variance) if place.margin else 0.0
        inward, onward = least[kind, here, stop, TIME], least[kind, stop, there, TIME]
        time, drained = served(place, vehicle, visit.leaves, visit.drained, inward, least[kind, here, stop, ENERGY])
        if (
            max(visit.peak_before + place.dropoff, visit.peak_after + place.pickup + margin) <= capacity
            and inward + onward - visit.hop_time <= spare
            and time + onward <= after.latest + SLACK
            and drained + onward + vehicle.pace * least[kind, stop, there, ENERGY] <= after.latest_drained + SLACK
        ):
            _offer(rules, run, state.offers, row, added, hope, (stop, gap, NONE, 0))


def _screen_two(state: State, row: int, job: int) -> None:
    """Screen the two ends of a request, or a stop with a reload just after or just before it."""
    rules, run, least, tour, place = state.rules, state.run, state.least, state.tours[row], state.places[job]
    kind, points, visits = tour.kind, state.points, state.visits
    vehicle = state.vehicles[kind]
    capacity = vehicle.capacity + SLACK
    hope = _HOPED_SAVING * (tour.cost - tour.least)
    for side in range(1 if rules.paired else 2):
        first = vehicle.depot if side else job
        second = place.partner if rules.paired else job if side else vehicle.depot
        one, other = state.places[first], state.places[second]
        spare = min(rules.longest_tour - tour.driving, rules.longest_shift - tour.busy - one.service - other.service)
        for first_gap in range(tour.length - 1):
            visit = visits[row, first_gap]
            if visit.leaves > one.closes + SLACK:
                break
            here = points[row, first_gap]
            if not rules.paired:
                drops, picks = (visit.to_drop, visit.to_pick) if side else (visit.dropped, visit.picked)
                beside = here if side else points[row, first_gap + 1]
                if beside < rules.depots or max(drops + place.dropoff, picks + place.pickup) > capacity:
                    continue
            cost = least[kind, here, first, COST] + (0.0 if rules.paired else vehicle.reload)
            driving = least[kind, here, first, TIME]
            time, drained = served(one, vehicle, visit.leaves, visit.drained, driving, least[kind, here, first, ENERGY])
            here, ride = first, 0.0
            for gap in range(first_gap, tour.length - 1 if rules.paired else first_gap + 1):
                visit, after, there = visits[row, gap], visits[row, gap + 1], points[row, gap + 1]
                aboard = visit.picked - visit.dropped + place.pickup
                if time == math.inf or time > min(other.closes, after.latest) + SLACK or ride > place.ride + SLACK:
                    break
                if rules.paired and aboard + math.sqrt(max(visit.variance + place.margin, 0.0)) > capacity:
                    break
                cost -= visit.hop_cost
                driving -= visit.hop_time
                added = cost + least[kind, here, second, COST] + least[kind, second, there, COST]
                if added - hope < run.cutoff:
                    inward, onward = least[kind, here, second, TIME], least[kind, second, there, TIME]
                    leaves, spent = served(other, vehicle, time, drained, inward, least[kind, here, second, ENERGY])
                    spent += onward + vehicle.pace * least[kind, second, there, ENERGY]
                    if (
                        ride + inward <= place.ride + SLACK
                        and driving + inward + onward <= spare + SLACK
                        and leaves + onward <= after.latest + SLACK
                        and spent <= after.latest_drained + SLACK
                    ):
                        _offer(rules, run, state.offers, row, added, hope, (first, first_gap, second, gap))
                hours, passed = least[kind, here, there, TIME], state.places[there]
                time, drained = served(passed, vehicle, time, drained, hours, least[kind, here, there, ENERGY])
                cost += least[kind, here, there, COST]
                driving += hours
                ride += hours + passed.service
                here = there
                if rules.monotone and cost - hope >= run.cutoff:
                    break
