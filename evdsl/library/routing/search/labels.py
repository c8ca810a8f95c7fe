"""Choose where and how much one tour charges, and when it waits, by a labelling algorithm.

A tour that it finds is feasible. It keeps only a few labels at each position, so it may miss one.
"""

from __future__ import annotations

import math
from typing import Any

from evdsl.library.routing.search.state import CHARGE, EFFORT, NONE, SLACK, Hop, Label, Rules, State, Step, Table
from evdsl.library.routing.search.ways import find_ways

MOST_LABELS = 12
# How often the start of the shift, or of a ride, may be put off: so many times, and as many again for each of them.
_DELAYS = 3


def label(state: State, row: int, limit: float) -> float:
    """The cost of a measured tour, or infinity if none under `limit` is found. The steps then hold its ways.

    Each pass serves every place as early as it can. A label whose shift or ride is too long is dropped, and if a later
    start would have saved it, the next pass has that start as a floor.
    """
    tour, steps, labels = state.tours[row], state.steps, state.labels
    vehicle = state.vehicles[tour.kind]
    last = tour.length - 1
    passes = _DELAYS * (1 + _set_steps(state, row))
    state.run.cut = False
    best, start = math.inf, 0
    for _ in range(passes):
        first = labels[0, 0]
        first.cost, first.charge = vehicle.fixed, vehicle.starting
        first.time, first.pace = steps[0].floor + state.places[vehicle.depot].service, 1.0
        steps[0].labels = 1
        delayed, floor = NONE, 0.0
        for position in range(max(start, 1), last + 1):
            wish = _extend(state, row, position, limit)
            if wish < math.inf:
                delayed, floor = steps[position].since, wish
            if not steps[position].labels:
                start = delayed
                break
        else:
            found = 0
            for other in range(1, steps[last].labels):
                if labels[last, other].cost < labels[last, found].cost:
                    found = other
            best = limit = labels[last, found].cost
            for position in range(last, 0, -1):
                steps[position].way, found = labels[position, found].way, labels[position, found].parent
            start = 0
        if delayed == NONE or floor > state.visits[row, delayed].latest + SLACK:
            break
        steps[delayed].floor = floor
    return best


def _set_steps(state: State, row: int) -> int:
    """Give each position its earliest start, and the shift or ride that ends there. Gives the number of those."""
    rules, steps = state.rules, state.steps
    last = state.tours[row].length - 1
    count = under_way = 1 if rules.longest_shift < math.inf else 0
    for position in range(last + 1):
        point = state.points[row, position]
        place, step = state.places[point], steps[position]
        step.floor, step.since, step.spans = place.opens, NONE, under_way
        if rules.spans and point >= rules.depots and place.ride < math.inf:
            if place.job == point:
                place.position = position
                under_way += 1
                count += 1
            else:
                step.since, step.within = state.places[place.job].position, place.ride
                under_way -= 1
    if rules.longest_shift < math.inf:
        loading = state.places[state.points[row, 0]].service
        steps[0].floor = state.visits[row, 0].leaves - loading
        steps[last].since, steps[last].within = 0, rules.longest_shift - loading
    return count


def _extend(state: State, row: int, position: int, limit: float) -> float:
    """Make the labels of a position from those before it. Gives the least floor that would save one more, if any."""
    rules, labels, hops, curves = state.rules, state.labels, state.roads.hops, state.curves
    kind = state.tours[row].kind
    vehicle, visit, step = state.vehicles[kind], state.visits[row, position], state.steps[position]
    here, there = state.points[row, position - 1], state.points[row, position]
    if not state.roads.first_hop[kind, here, there]:
        find_ways(state, kind, here, there)
    toll = vehicle.reload if there == vehicle.depot and position < state.tours[row].length - 1 else 0.0
    service, latest = state.places[there].service, visit.latest + SLACK
    new = labels[0, 1]
    wish = math.inf
    count = 0
    for parent in range(state.steps[position - 1].labels):
        old = labels[position - 1, parent]
        following = state.roads.first_hop[kind, here, there]
        while hops[following].way_cost < math.inf:
            way, head = following, hops[following]
            following += head.stations + 1
            if old.cost + head.way_cost + visit.rest_cost >= limit and vehicle.price >= 0:
                state.run.cut = True
                break
            if (
                old.time + head.way_time > latest
                or head.energy > old.charge + old.room + SLACK
                or old.driven + head.way_time > rules.longest_tour + SLACK
                or (head.stations > 0 and position == 1 and not rules.detours)
            ):
                continue
            for top_up in range(rules.top_ups if head.stations > 1 or (head.stations and old.room > 0) else 1):
                if not _drive(rules, curves, hops, kind, vehicle.full, old, new, way, top_up, visit.rest_energy):
                    continue
                if new.time > latest or new.time - vehicle.pace * new.charge > visit.latest_drained + SLACK:
                    continue
                new.waited = max(step.floor - new.time, 0.0)
                if new.waited > 0 and new.room > 0:
                    free = min(new.room, _gain(rules, curves, kind, new.level, new.waited / new.pace))
                    if new.price > 0:
                        free = min(free, max(visit.rest_straight - new.charge, 0.0))
                    hours = _take(rules, curves, kind, new, free)
                    new.pushed += 0.0 if head.stations else hours
                new.time = max(new.time, step.floor)
                new.cost += toll
                new.parent = parent
                if new.cost + visit.rest_cost + vehicle.price * max(visit.rest_energy - new.charge, 0.0) >= limit:
                    state.run.cut = True
                    continue
                spare = visit.latest - new.time
                if step.since != NONE:
                    over, slack, charged = _overrun(labels, hops, step, new, position)
                    if over > SLACK:
                        if over <= slack + SLACK:
                            origin = state.places[state.points[row, step.since]]
                            wish = min(wish, new.time - step.within - origin.service)
                        continue
                    spare = min(spare, -over) if charged else spare
                if new.room > 0:
                    new.room = min(new.room, _gain(rules, curves, kind, new.level, max(spare, 0.0) / new.pace))
                new.strain = old.strain + step.spans * (new.time - new.waited - old.time) if step.spans else 0.0
                new.time += service
                count = _keep(rules, labels, position, count, new, vehicle.pace)
            # A vehicle that can finish on what it has needs no dearer way.
            if not head.stations and old.charge >= state.visits[row, position - 1].rest_straight:
                break
    step.labels = count
    return wish


def _drive(
    rules: Rules,
    curves: Any,
    hops: Table[Hop],
    kind: int,
    full: float,
    old: Label,
    new: Label,
    way: int,
    top_up: int,
    rest: float,
) -> bool:
    """Take `old` along a way, into `new`. On reaching a station, the one before is topped up to the knot `top_up`."""
    head = hops[way]
    new.cost, new.driven, new.way = old.cost + head.way_cost, old.driven + head.way_time, way
    new.time, new.charge, new.level = old.time, old.charge, old.level
    new.room, new.pace, new.price, new.pushed = old.room, old.pace, old.price, 0.0
    for step in range(head.stations + 1):
        hop = hops[way + step]
        new.time += hop.time
        new.charge -= hop.energy
        extra = -new.charge
        if top_up and step < head.stations:
            useful = hop.onward + rest - new.charge
            extra = max(extra, min(new.room, curves[kind, CHARGE, top_up] - new.level, useful))
        if extra > new.room + SLACK:
            return False
        if extra > 0 and new.room > 0:
            hours = _take(rules, curves, kind, new, min(extra, new.room))
            new.pushed += 0.0 if step else hours
        if step < head.stations:
            new.pace, new.price, new.level = hop.pace, hop.price, new.charge
            new.room = max(full - new.charge, 0.0)
            if rules.full_recharge:
                if _take(rules, curves, kind, new, new.room) > rules.longest_session + SLACK:
                    return False
            elif rules.longest_session < math.inf:
                new.room = min(new.room, _gain(rules, curves, kind, new.level, rules.longest_session / new.pace))
    return True


def _take(rules: Rules, curves: Any, kind: int, new: Label, kwh: float) -> float:
    """Charge so much more at the last station. Gives the hours that this takes."""
    effort = kwh
    if rules.knots > 2:
        effort = _along(rules, curves, kind, CHARGE, new.level + kwh) - _along(rules, curves, kind, CHARGE, new.level)
    new.time += new.pace * effort
    new.cost += new.price * kwh
    new.charge += kwh
    new.level += kwh
    new.room -= kwh
    return new.pace * effort


def _gain(rules: Rules, curves: Any, kind: int, level: float, effort: float) -> float:
    """The kWh that an effort adds to a charge."""
    if rules.knots == 2 or effort == math.inf:
        return effort
    return max(_along(rules, curves, kind, EFFORT, _along(rules, curves, kind, CHARGE, level) + effort) - level, 0.0)


def _along(rules: Rules, curves: Any, kind: int, axis: int, value: float) -> float:
    """The other coordinate of a point on the charging curve."""
    knot = 1
    while knot < rules.knots - 1 and curves[kind, axis, knot] < value:
        knot += 1
    low, high, base = curves[kind, axis, knot - 1], curves[kind, axis, knot], curves[kind, 1 - axis, knot - 1]
    return float(base + (value - low) / (high - low) * (curves[kind, 1 - axis, knot] - base))


def _overrun(
    labels: Table[Label], hops: Table[Hop], step: Step, new: Label, position: int
) -> tuple[float, float, bool]:
    """By how much a shift or ride is too long, how much a later start could save, and whether it passes a station."""
    pushed = slack = 0.0
    charged = False
    one = new
    for before in range(position - 1, step.since - 1, -1):
        if hops[one.way].stations:
            pushed, charged = 0.0, True
        pushed += one.pushed
        slack += one.waited
        one = labels[before, one.parent]
    return new.time - one.time - pushed - step.within, slack + (one.room * one.pace if charged else 0.0), charged


def _keep(rules: Rules, labels: Table[Label], position: int, count: int, new: Label, pace: float) -> int:
    """Add a label to those of a position, unless one of them dominates it. Gives their number."""
    for index in range(count):
        if _dominates(rules, labels[position, index], new):
            return count
    for index in range(count - 1, -1, -1):
        if _dominates(rules, new, labels[position, index]):
            count -= 1
            _copy(labels[position, count], labels[position, index])
    _copy(new, labels[position, count])
    if count < MOST_LABELS:
        return count + 1
    # The dearest goes, unless it is the quickest or has most range, and so may be the only one to finish the tour.
    quickest = furthest = 0
    for index in range(1, count + 1):
        one, quick, far = labels[position, index], labels[position, quickest], labels[position, furthest]
        quickest = index if one.time - pace * one.charge < quick.time - pace * quick.charge else quickest
        furthest = index if one.charge + one.room > far.charge + far.room else furthest
    dearest, most = 0, -math.inf
    for index in range(count + 1):
        if index != quickest and index != furthest and labels[position, index].cost > most:
            dearest, most = index, labels[position, index].cost
    _copy(labels[position, count], labels[position, dearest])
    return count


def _dominates(rules: Rules, one: Label, other: Label) -> bool:
    behind = max(other.charge - one.charge, 0.0)
    return (
        one.cost + behind * one.price <= other.cost
        and one.charge + one.room >= other.charge + other.room - SLACK
        and one.time + behind * one.pace <= other.time + SLACK
        and one.strain <= other.strain + SLACK
        and (one.driven <= other.driven + SLACK or rules.longest_tour == math.inf)
        and (other.room <= 0 or rules.top_ups == 1 or (one.pace <= other.pace and one.price <= other.price))
    )


def _copy(old: Label, new: Label) -> None:
    new.cost, new.time, new.charge, new.level, new.room = old.cost, old.time, old.charge, old.level, old.room
    new.pace, new.price, new.driven, new.strain = old.pace, old.price, old.driven, old.strain
    new.waited, new.pushed, new.parent, new.way = old.waited, old.pushed, old.parent, old.way
