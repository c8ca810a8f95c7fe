"""Changes to whole tours, which insertions can't make: swapping their tails, and their kinds of vehicle."""

from __future__ import annotations

import math

from evdsl.library.routing.search.rows import commit, copy_row, is_spare, price, start_trial
from evdsl.library.routing.search.state import COST, NONE, TIME, State, chance


def cross(state: State, one: int, other: int) -> None:
    """Let two tours swap their tails: from where the first was cut, and from where that suits the second best.

    Insertions alone would take a long tail across only through many bad plans.
    """
    rules, points, visits, least = state.rules, state.points, state.visits, state.least
    first, second = state.tours[one], state.tours[other]
    if not first.length or not second.length:
        return
    at = min(first.cut, first.length - 2)
    aboard = 0
    for position in range(1, at + 1 if rules.paired else 0):
        aboard += 1 if state.places[points[one, position]].job == points[one, position] else -1
    if aboard:
        return
    best, best_cost = NONE, math.inf
    head, tail = points[one, at], points[one, at + 1]
    for gap in range(second.length - 1):
        here, there = points[other, gap], points[other, gap + 1]
        if rules.paired and gap:
            aboard += 1 if state.places[here].job == here else -1
        cost = least[first.kind, head, there, COST] + least[second.kind, here, tail, COST] - visits[other, gap].hop_cost
        if (
            cost < best_cost
            and not aboard
            and min(max(head, there), max(here, tail), max(head, here), max(tail, there)) >= rules.depots
            and visits[one, at].leaves + least[first.kind, head, there, TIME] <= visits[other, gap + 1].latest
            and visits[other, gap].leaves + least[second.kind, here, tail, TIME] <= visits[one, at + 1].latest
        ):
            best, best_cost = gap, cost
    second_cost = math.inf if best == NONE else _joined(state, other, best, one, at)
    if second_cost == math.inf:
        return
    spare = 3 * rules.rows + 1
    copy_row(state, rules.rows, spare)
    first_cost = _joined(state, one, at, other, best)
    if first_cost < math.inf:
        commit(state, one, first_cost)
        copy_row(state, spare, rules.rows)
        commit(state, other, second_cost)


def _joined(state: State, head: int, end: int, tail: int, start: int) -> float:
    """Make the trial of one tour up to a position and another after a position, and price it."""
    row = state.rules.rows
    copy_row(state, head, row)
    trial = state.tours[row]
    trial.length = end + state.tours[tail].length - start
    for position in range(end + 1, trial.length):
        state.points[row, position] = state.points[tail, position - end + start]
    start_trial(state, row, trial.kind)
    return price(state, -math.inf, math.inf)


def switch_kind(state: State, row: int) -> None:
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


def cheapen_kind(state: State, row: int) -> None:
    """Give a tour the cheapest kind of vehicle that is to be had."""
    tour = state.tours[row]
    for kind in range(state.rules.kinds if tour.length else 0):
        if kind != tour.kind and (
            is_spare(state, kind) or state.vehicles[kind].model == state.vehicles[tour.kind].model
        ):
            start_trial(state, row, kind)
            cost = price(state, tour.cost, tour.cost)
            if cost < math.inf:
                commit(state, row, cost)
