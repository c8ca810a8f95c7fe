"""Continuous products: the plan is true, and so is the bound. The data are synthetic, but for Haverly's."""

import pytest
from support import ROOT, solve

import evdsl

DAY = """
set T = 1..24
param price[t in T] = 0.1 + (7 * t mod 11) / 50
var power[T] in [10, 150]
var time[T] in [0, 1]
var peak in [0, 150]
constraint highest[t in T]: power[t] <= peak
constraint filled: sum(power[t] * time[t] for t in T) >= 900
minimize cost: sum(price[t] * power[t] * time[t] + 4 * time[t] for t in T) + 0.9 * peak
"""
SESSIONS = """
set T = 1..24
var power[T] in [10, 150]
var time[T] in [0.1, 2]
constraint filled[t in T]: power[t] * time[t] >= 20 + t
minimize cost: sum(0.22 * power[t] * time[t] + 0.3 * power[t] + 24 * time[t] for t in T)
"""
POOLS = """
set Sources = 1..{sources}
set Pools = 1..{pools}
set Blends = 1..{blends}
param sulphur[s in Sources] = 0.5 + (3 * s mod 7) / 2
set Feeds = {{(s, p) for s in Sources, p in Pools if (s + p) mod 3 != 0}}
var feed[Feeds] in [0, 120]
var draw[Pools, Blends] in [0, 150]
var quality[Pools] in [0.5, 3.5]
constraint balance[p in Pools]: sum(feed[s, p] for (s, p) in Feeds) == sum(draw[p, b] for b in Blends)
constraint mix[p in Pools]:
  quality[p] * sum(draw[p, b] for b in Blends) == sum(sulphur[s] * feed[s, p] for (s, p) in Feeds)
constraint limit[b in Blends]: sum((quality[p] - 1.1 - 0.4 * b) * draw[p, b] for p in Pools) <= 0
constraint demand[b in Blends]: sum(draw[p, b] for p in Pools) <= 100 + 10 * b
maximize profit: sum((16 - 1.5 * b) * draw[p, b] for p in Pools, b in Blends)
  - sum((17 - 3.5 * sulphur[s] + s mod 2) * feed[s, p] for (s, p) in Feeds)
"""


def best_blend(sources, pools, blends):
    """The optimum of POOLS, written directly in PySCIPOpt."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParam("limits/gap", 1e-5)
    pools, blends = range(1, pools + 1), range(1, blends + 1)
    sulphur = {s: 0.5 + (3 * s % 7) / 2 for s in range(1, sources + 1)}
    feed = {p: {s: model.addVar(ub=120) for s in sulphur if (s + p) % 3} for p in pools}
    draw = {(p, b): model.addVar(ub=150) for p in pools for b in blends}
    quality = {p: model.addVar(lb=0.5, ub=3.5) for p in pools}
    for p in pools:
        drawn = sum(draw[p, b] for b in blends)
        model.addCons(sum(feed[p].values()) == drawn)
        model.addCons(quality[p] * drawn == sum(sulphur[s] * amount for s, amount in feed[p].items()))
    for b in blends:
        model.addCons(sum((quality[p] - 1.1 - 0.4 * b) * draw[p, b] for p in pools) <= 0)
        model.addCons(sum(draw[p, b] for p in pools) <= 100 + 10 * b)
    costs = sum((17 - 3.5 * sulphur[s] + s % 2) * amount for p in pools for s, amount in feed[p].items())
    model.setObjective(sum((16 - 1.5 * b) * amount for (_, b), amount in draw.items()) - costs, "maximize")
    model.optimize()
    return model.getObjVal()


def test_the_relaxation_gives_a_bound_and_no_plan():
    spec = evdsl.load(ROOT / "tests/conformance/reformulation/pooling.ev")
    relaxed, refined = spec.solve(method="relaxation"), spec.solve()
    assert 400 < relaxed.bound <= 500 + 1e-6
    assert not relaxed.has_plan and not relaxed.variables
    assert any("not a plan" in note.message for note in relaxed.notes)
    assert (refined.status, refined.objective, refined.bound) == ("optimal", *[pytest.approx(400, rel=1e-4)] * 2)


@pytest.mark.slow
def test_a_day_of_power_times_time_is_proven():
    # Every period runs at the peak, cheapest first, so the peak decides the cost.
    prices = sorted(0.1 + (7 * t % 11) / 50 for t in range(1, 25))

    def cost(peak):
        return sum(min(max(900 / peak - k, 0), 1) * (price * peak + 4) for k, price in enumerate(prices)) + 0.9 * peak

    best = min(cost(hundredths / 100) for hundredths in range(3750, 15001))
    assert solve(DAY).objective == pytest.approx(best, rel=1e-4)


# The least of a p + b t with p t = e is 2 sqrt(a b e).
SESSIONS_OPTIMUM = sum(0.22 * energy + 2 * (0.3 * 24 * energy) ** 0.5 for energy in range(21, 45))


def test_many_separate_sessions_are_proven():
    assert solve(SESSIONS, backend=None).objective == pytest.approx(SESSIONS_OPTIMUM, rel=1e-4)


def test_a_larger_pooling_problem_is_proven():
    result = solve(POOLS.format(sources=5, pools=2, blends=4))
    assert result.objective == pytest.approx(best_blend(5, 2, 4), rel=2e-4)


def test_a_run_that_is_cut_short_has_a_checked_plan_and_a_true_bound():
    from evdsl.ir.backend import Monitor

    monitor = Monitor(lambda message: message.startswith("refining") and monitor.stop.set())
    result = evdsl.loads(SESSIONS.replace(">= 20", "== 20")).solve(gap=0, monitor=monitor)
    assert (result.status, result.check.passed) == ("feasible", True)
    assert result.bound <= SESSIONS_OPTIMUM <= result.objective + 1e-5
