"""Pricing a trial tour, and putting it into the plan in a way that can be undone."""

from __future__ import annotations

import math

from evdsl.library.routing.search.labels import label
from evdsl.library.routing.search.measure import measure
from evdsl.library.routing.search.state import State, stirred

# Labelling is much quicker under a tight limit, so it first allows only so many typical hops over what is expected.
_FIRST_MARGIN = 0.5
# The relative error of a cost that is summed in another order.
_COST_ROUNDING = 1e-12


def price(state: State, expected: float, limit: float) -> float:
    """The cost of the trial tour, or infinity if it is infeasible or not under `limit`."""
    rules = state.rules
    row = rules.rows
    trial = state.tours[row]
    key = trial.kind + 1
    for position in range(trial.length):
        key = stirred(key ^ state.places[state.points[row, position]].salt)
    trial.key = key
    if rules.simple or state.run.hasty:
        return trial.least if measure(state, row) and trial.least < limit else math.inf
    memo = state.memos[key % rules.most_memos]
    if memo.key != key or not (memo.exact or memo.cost >= limit):
        memo.key, memo.cost, memo.exact = key, math.inf, True
        if measure(state, row):
            tight = min(limit, max(expected, trial.least) + _FIRST_MARGIN * rules.typical)
            memo.cost = label(state, row, tight)
            if memo.cost == math.inf and state.run.cut and tight < limit:
                memo.cost = label(state, row, limit)
            if memo.cost == math.inf and state.run.cut:
                memo.cost, memo.exact = limit, False
    return memo.cost if memo.cost < limit else math.inf


def confirm(state: State, row: int) -> bool:
    """Label a priced tour afresh, which trusts no hash and leaves its ways in the steps."""
    tour = state.tours[row]
    if not measure(state, row):
        return False
    limit = tour.cost + _COST_ROUNDING * (abs(tour.cost) + state.rules.typical) * tour.length
    return label(state, row, limit) < math.inf or label(state, row, math.inf) < math.inf


def copy_row(state: State, source: int, target: int) -> None:
    old, new = state.tours[source], state.tours[target]
    new.kind, new.length, new.cost, new.key = old.kind, old.length, old.cost, old.key
    for position in range(old.length):
        state.points[target, position] = state.points[source, position]


def start_trial(state: State, row: int, kind: int) -> None:
    """Make a tour the trial, as driven by a kind of vehicle from its own depot."""
    rules = state.rules
    copy_row(state, row, rules.rows)
    trial = state.tours[rules.rows]
    trial.kind = kind
    for position in range(trial.length):
        if state.points[rules.rows, position] < rules.depots:
            state.points[rules.rows, position] = state.vehicles[kind].depot


def commit(state: State, row: int, cost: float) -> None:
    """Replace a tour by the trial. A trial of no length frees the vehicle."""
    rules, run, tour = state.rules, state.run, state.tours[row]
    if not tour.touched:
        tour.touched = True
        state.touched[run.touched] = row
        run.touched += 1
        copy_row(state, row, rules.rows + 1 + row)
    run.change += cost - tour.cost
    state.tours[rules.rows].cost = cost
    install(state, rules.rows, row)


def install(state: State, source: int, row: int) -> None:
    """Copy a tour into the plan, and bring up to date what depends on it."""
    run, tour = state.run, state.tours[row]
    if tour.length:
        state.vehicles[state.vehicles[tour.kind].model].used -= 1
        run.vehicles -= 1
    copy_row(state, source, row)
    if tour.length:
        state.vehicles[state.vehicles[tour.kind].model].used += 1
        run.vehicles += 1
        run.rows = max(run.rows, row + 1)
        measure(state, row)
        for position in range(1, tour.length - 1):
            state.places[state.points[row, position]].tour = row
    while run.rows and not state.tours[run.rows - 1].length:
        run.rows -= 1


def is_spare(state: State, kind: int) -> bool:
    model = state.vehicles[state.vehicles[kind].model]
    return model.used < model.number
