"""The loads of a tour, and bounds on its times and cost that need no choice of stations."""

from __future__ import annotations

import math

from evdsl.library.routing.search.state import COST, ENERGY, SLACK, STRAIGHT_ENERGY, TIME, Place, State, Vehicle


def served(
    place: Place, vehicle: Vehicle, time: float, drained: float, hours: float, kwh: float
) -> tuple[float, float]:
    """The earliest time and drained time of leaving a place, after a drive to it. Too late is infinite."""
    drained += hours + vehicle.pace * kwh
    time = max(time + hours, drained, place.opens)
    if time > place.closes + SLACK:
        return math.inf, math.inf
    return time + place.service, max(drained, time - vehicle.pace * vehicle.full) + place.service


def measure(state: State, row: int) -> bool:
    """Fill in a tour's visits, and say whether it may be feasible."""
    rules, tour = state.rules, state.tours[row]
    vehicle = state.vehicles[tour.kind]
    depot = state.places[vehicle.depot]
    if not _carries(state, row):
        return False
    leaves, returns = depot.opens, depot.closes
    # The first round's earliest return and latest start narrow the depot's hours for a second, if shifts are limited.
    for _ in range(2 if rules.longest_shift < math.inf else 1):
        if not _timed(state, row, leaves, returns):
            return False
        if rules.longest_shift < math.inf:
            leaves = max(leaves, state.visits[row, tour.length - 1].leaves - rules.longest_shift)
            returns = min(returns, state.visits[row, 0].latest + rules.longest_shift)
    first = state.visits[row, 0]
    lacking = max(first.rest_energy - vehicle.starting, 0.0)
    tour.least = vehicle.fixed + first.rest_cost + vehicle.price * lacking
    return (
        tour.least < math.inf
        and first.rest_energy <= vehicle.reach + SLACK
        and tour.driving <= rules.longest_tour + SLACK
        and tour.busy + vehicle.pace * lacking <= rules.longest_shift + SLACK
    )


def _carries(state: State, row: int) -> bool:
    rules, tour, visits = state.rules, state.tours[row], state.visits
    capacity = state.vehicles[tour.kind].capacity + SLACK
    start = 0
    while start < tour.length - 1:
        end = start + 1
        drops = picks = 0.0
        while state.points[row, end] >= rules.depots:
            place = state.places[state.points[row, end]]
            drops += place.dropoff
            picks += place.pickup
            end += 1
        dropped = picked = variance = peak = 0.0
        loaded = 0.0 if rules.paired else drops
        for position in range(start, end):
            if position > start:
                place = state.places[state.points[row, position]]
                dropped += place.dropoff
                picked += place.pickup
                variance += place.margin
            load = loaded - dropped + picked
            if variance > SLACK * SLACK:
                load += math.sqrt(variance)
            peak = max(peak, load)
            visit = visits[row, position]
            visit.dropped, visit.to_drop, visit.picked, visit.to_pick = dropped, drops - dropped, picked, picks - picked
            visit.peak_before, visit.peak_after, visit.variance = peak, load, variance
        if peak > capacity:
            return False
        if not rules.paired:
            for position in range(end - 2, start - 1, -1):
                visit = visits[row, position]
                visit.peak_after = max(visit.peak_after, visits[row, position + 1].peak_after)
                visit.variance = variance
        start = end
    return True


def _timed(state: State, row: int, leaves: float, returns: float) -> bool:
    tour, visits, points, least = state.tours[row], state.visits, state.points, state.least
    kind, last = tour.kind, tour.length - 1
    vehicle = state.vehicles[kind]
    loading = state.places[vehicle.depot].service
    time = leaves + loading
    drained = time - vehicle.pace * vehicle.starting
    driving = serving = 0.0
    for position in range(last):
        visit = visits[row, position]
        here, there = points[row, position], points[row, position + 1]
        visit.leaves, visit.drained = time, drained
        visit.hop_cost, visit.hop_time = least[kind, here, there, COST], least[kind, here, there, TIME]
        driving += visit.hop_time
        serving += state.places[here].service
        kwh = least[kind, here, there, ENERGY]
        time, drained = served(state.places[there], vehicle, time, drained, visit.hop_time, kwh)
        if time == math.inf:
            return False
    tour.driving, tour.busy = driving, driving + serving
    visit = visits[row, last]
    visit.leaves = time - loading
    visit.latest = visit.latest_drained = returns
    visit.rest_cost = visit.rest_energy = visit.rest_straight = 0.0
    for position in range(last - 1, -1, -1):
        after, visit = visit, visits[row, position]
        here, there = points[row, position], points[row, position + 1]
        place = state.places[here]
        hours, kwh = visit.hop_time + place.service, least[kind, here, there, ENERGY]
        drained = after.latest_drained - hours - vehicle.pace * kwh
        visit.latest = min(place.closes, after.latest - hours, drained + vehicle.pace * vehicle.full)
        visit.latest_drained = min(visit.latest, drained)
        visit.rest_cost = after.rest_cost + visit.hop_cost
        if there == vehicle.depot and position + 1 < last:
            visit.rest_cost += vehicle.reload
        visit.rest_energy = after.rest_energy + kwh
        visit.rest_straight = after.rest_straight + least[kind, here, there, STRAIGHT_ENERGY]
    return visits[row, last].leaves <= returns + SLACK
