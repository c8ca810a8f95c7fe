"""Algorithms B and C against trying every plan on tiny snapshots."""

import itertools
import math
import random

import pytest
from support import ROOT

import evdsl
from evdsl.library.taxi.simulation.snapshot import table

ZONES, PERIODS = (1, 2), (1, 2, 3)
KIND = {1: "slow", 2: "fast"}


@pytest.fixture(scope="module")
def zone_flows():
    return evdsl.load(ROOT / "specs/taxi_zone_flows.ev")


@pytest.fixture(scope="module")
def assignment():
    return evdsl.load(ROOT / "specs/taxi_assignment.ev")


def test_the_shipped_snapshots_solve_alone_and_send_taxis_to_charge(zone_flows, assignment):
    for spec, report in ((zone_flows, "to_station"), (assignment, "sent")):
        result = spec.solve()
        assert result.status == "optimal" and result.check.passed and result.series(report).values.sum() > 0


def rows(headings, entries):
    return table(headings, ((*key, *values) for key, values in entries.items()))


@pytest.mark.parametrize("seed", range(12))
def test_zone_flows_match_brute_force(zone_flows, seed):
    """Two zones, one station and three steps. A step's riders all go to one zone, so the best plan is whole."""
    draw, steps = random.Random(seed), PERIODS
    kind, plugs, stay = draw.choice(["slow", "fast"]), draw.randint(1, 2), draw.randint(1, 2)
    there_now = draw.randint(0, plugs)
    joining = {(i, t): draw.randint(0, 2) if t == 1 else int(draw.random() < 0.2) for i in ZONES for t in steps}
    pickups = {(i, t): draw.randint(0, 2) * (t != seed % 4) for i in ZONES for t in steps}
    goal = {t: draw.choice(ZONES) for t in steps}
    chargeable, available = ({i: draw.randint(0, 2) for i in ZONES} for _ in range(2))
    may = dict(zip(steps, sorted(draw.randint(0, there_now) for _ in steps)))
    must = {t: may[t] * (seed % 2) for t in steps}
    charging, sent = {t: draw.randint(0, 2) for t in steps}, dict(zip(steps, sorted(draw.choices(range(4), k=3))))
    move, there, back = ({i: draw.uniform(0.5, 6) for i in ZONES} for _ in range(3))
    short, late = {"slow": (8, 10), "fast": (10, 12)}[kind]

    def best(t, stock, arrivals, departed, worst_lag):
        if t > len(steps):
            return late * worst_lag
        uses = []
        for i in ZONES:
            has = stock[i] + joining[i, t]
            uses.append(
                [
                    (serve, moved, send, has - serve - moved - send)
                    for serve, moved, send in itertools.product(
                        range(pickups[i, t] + 1), range(has + 1), range(has + 1)
                    )
                    if serve + moved + send <= has
                    and (t > 1 or (send <= chargeable[i] and serve + moved <= available[i]))
                ]
            )
        least = math.inf
        for *use, fetch in itertools.product(*uses, itertools.product(range(3), repeat=2)):
            serve, moved, send, idle = (dict(zip(ZONES, part)) for part in zip(*use))
            came, gone = (*arrivals, sum(send.values())), departed + sum(fetch)
            parked = there_now + sum(came) - gone
            if not (0 <= parked <= plugs and must[t] <= gone <= may[t] + sum(came[: max(t - stay, 0)])):
                continue
            cost = sum(
                move[i] * moved[i] + there[i] * send[i] + back[i] * fetch[i - 1] + 7 * (pickups[i, t] - serve[i])
                for i in ZONES
            )
            cost += short * max(charging[t] - parked, 0) + 3 * max(parked - charging[t], 0)
            after = {i: idle[i] + moved[3 - i] + fetch[i - 1] + sum(serve.values()) * (i == goal[t]) for i in ZONES}
            state = (t + 1, tuple(after.items()), came, gone, max(worst_lag, sent[t] - sum(came)))
            if state not in known:
                known[state] = best(t + 1, after, *state[2:])
            least = min(least, cost + known[state])
        return least

    known = {}
    dropoffs = {(i, t): (pickups[1, t] + pickups[2, t]) * (i == goal[t]) for i, t in pickups}
    result = zone_flows.with_values(
        whole_steps=3,
        zone=table("name chargeable available", ((i, chargeable[i], available[i]) for i in ZONES)),
        forecast=rows(
            "zone step joining pickups dropoffs", {k: (joining[k], pickups[k], dropoffs[k]) for k in pickups}
        ),
        station=table("name kind plugs taxis shortest_stay", [(1, kind, plugs, there_now, stay)]),
        release=table("station step may must", ((1, t, may[t], must[t]) for t in steps)),
        plan=table("kind step charging sent", ((kind, t, charging[t], sent[t]) for t in steps)),
        move=table("origin destination cost", ((i, 3 - i, move[i]) for i in ZONES)),
        access=table("zone station there back", ((i, 1, there[i], back[i]) for i in ZONES)),
    ).solve(gap=0, brief=True)
    assert result.objective == pytest.approx(best(1, dict.fromkeys(ZONES, 0), (), 0, 0))


@pytest.mark.parametrize("seed", range(10))
def test_the_assignment_matches_brute_force(assignment, seed):
    """Three free taxis, two on plugs, two zones and two stations."""
    draw = random.Random(seed)
    free = {v: (draw.choice(ZONES), draw.uniform(10, 60), draw.uniform(1, 2)) for v in (1, 2, 3)}
    moves = {(v, 3 - free[v][0]): (draw.uniform(1, 18),) for v in free}
    visits = {(v, n): (draw.uniform(0.5, 4), draw.choice(PERIODS)) for v in free for n in KIND}
    plugged = {v: draw.choice(list(KIND)) for v in (4, 5)}
    level = {(v, t): start + 12 * t for v in plugged for start in [draw.uniform(20, 60)] for t in PERIODS}
    exits = {(v, j): (draw.uniform(0, 3),) for v in plugged for j in ZONES}
    plugs = {n: draw.randint(max(list(plugged.values()).count(n), 1), 2) for n in KIND}
    expected = {(n, t): int(t >= due) for n in KIND for due in [draw.randint(1, 6)] for t in PERIODS}
    charging, target = {n: draw.randint(0, 2) for n in KIND}, {n: draw.uniform(50, 90) for n in KIND}
    relocations = {(i, 3 - i): (draw.randint(1, 2),) for i in ZONES if draw.random() < 0.7}
    inward, outward = ({(i, n): (1,) for i in ZONES for n in KIND if draw.random() < p} for p in (0.7, 0.3))

    def rank(v, t):
        beside = [w for w in plugged if plugged[w] == plugged[v]]
        actions = [(-level[w, 1], max(abs(level[w, s] - target[plugged[v]]), 15)) for w in beside for s in PERIODS]
        own = (-level[v, 1], max(abs(level[v, t] - target[plugged[v]]), 15))
        return sum(action < own for action in actions) / len(actions)

    def cost(orders, stops):
        moved = [(v, 3 - free[v][0]) for v, order in zip(free, orders) if order == "move"]
        sent = [(v, order) for v, order in zip(free, orders) if order in KIND]
        left = [(v, *stop) for v, stop in zip(plugged, stops) if stop]
        total = sum(moves[v, j][0] - 4 * free[v][2] for v, j in moved)
        total += sum(visits[v, n][0] + 0.15 * free[v][1] for v, n in sent)
        total += sum(exits[v, j][0] + 4 * rank(v, t) for v, j, t in left)
        for i, k in itertools.product(ZONES, (1, 2)):
            unmoved = relocations.get((i, k), (0,))[0] - sum((free[v][0], j) == (i, k) for v, j in moved)
            unsent = ((i, k) in inward) - sum((free[v][0], n) == (i, k) for v, n in sent)
            if min(unmoved, unsent) < 0:
                return math.inf
            total += 11 * unmoved + (10.5 if k == 1 else 4.5) * unsent
            total += 20 * ((i, k) in outward and not any((j, plugged[v]) == (i, k) for v, j, _ in left))
        for n, t in expected:
            parked = (
                expected[n, t] + list(plugged.values()).count(n) + sum(m == n and visits[v, m][1] <= t for v, m in sent)
            )
            parked -= sum(plugged[v] == n and s <= t for v, _, s in left)
            if parked > plugs[n]:
                return math.inf
            total += (0.5 if n == 1 else 4) * max(charging[n] - parked, 0) + 0.5 * max(parked - charging[n], 0)
        return total

    stops = list(itertools.product([None, *itertools.product(ZONES, PERIODS)], repeat=2))
    least = min(cost(orders, stop) for orders in itertools.product([None, "move", 1, 2], repeat=3) for stop in stops)
    result = assignment.with_values(
        taxi=table("name zone charge metric", ((v, *facts) for v, facts in free.items())),
        move=rows("taxi zone cost", moves),
        visit=rows("taxi station cost arrival", visits),
        plugged=table("name station", plugged.items()),
        level=table("taxi period charge", ((*key, charge) for key, charge in level.items())),
        exit=rows("taxi zone cost", exits),
        station=table("name kind plugs", ((n, KIND[n], plugs[n]) for n in KIND)),
        inbound=table("station period expected", ((*key, count) for key, count in expected.items())),
        plan=table("kind charging leaving_charge", ((KIND[n], charging[n], target[n]) for n in KIND)),
        relocations=rows("origin destination taxis", relocations),
        to_station=rows("zone station taxis", inward),
        from_station=rows("zone station taxis", outward),
    ).solve(gap=0, brief=True)
    assert result.objective == pytest.approx(least)
