"""The method `split`, on a model of production that has nothing to do with depots, against `direct`."""

import pytest
from support import expect_error

import evdsl
from evdsl.ir.backend import Monitor
from evdsl.methods import split
from evdsl.methods.split import integers, linear

# Orders overlap the weeks' ends, each week pays for its peak, and one size holds for all time.
WORKS = """
param ratchet = 0
param size_cost = 0
param most = 9
param setup = 0
set T = 1..84
set Orders = 1..40
set Weeks = 0..5
set Open = {(k, t) for k in Orders, t in T if 2 * k - 1 <= t <= 2 * k + 4}
var make[Open] in [0, 5]
var size in [0, most]
let load[t in T] = sum(make[k, t] for (k, t) in Open)
let peak[w in Weeks] = max(load[t] for t in T if (t - 1) div 14 == w)
constraint done[k in Orders]: sum(make[k, t] for (k, t) in Open) == 3 + (k * k) mod 7
constraint fits[t in T]: load[t] <= size
var runs[t in T if setup > 0]: binary
constraint running[t in T if setup > 0]: load[t] <= 4 * runs[t]
constraint rest[t in T if setup > 0 and t > 3]: sum(runs[s] for s in t - 3..t) <= 3
minimize {
  work: sum(((t * t) mod 11) * load[t] + setup * (runs[t] ?? 0) for t in T)
  peaks: 20 * sum(max(peak[w], ratchet * (peak[w - 1] ?? 0)) for w in Weeks)
  plant: size_cost * size
}
solve { method = "split", over = T }
"""


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    for module in (split, linear):
        monkeypatch.setattr(module, "LEAST_COLUMNS", 25)
    monkeypatch.setattr(linear, "_LONG", 100)
    monkeypatch.setattr(split, "_PROVABLE", 0)
    monkeypatch.setattr(integers, "_WINDOW_INTEGERS", 14)


def both(text=WORKS, **values):
    spec, heard = evdsl.loads(text, values), []
    return spec.solve(monitor=Monitor(heard.append)), spec.solve(method="direct", backend="highs"), " ".join(heard)


@pytest.mark.parametrize("values", [{}, {"ratchet": 0.95}, {"size_cost": 150}])
def test_a_linear_model_is_solved_exactly_from_its_stretches(values):
    found, whole, heard = both(**values)
    assert "joining" in heard
    assert (found.status, found.objective) == ("optimal", pytest.approx(whole.objective))


def test_its_shadow_prices_are_the_whole_models():
    text = WORKS.replace("(t * t) mod 11", "sqrt(t * t mod 11 + t / 97)").replace("mod 7", "mod 7 + sqrt(k) / 9")
    found, whole, _ = both(text)
    assert found.prices["done"].values == pytest.approx(whole.prices["done"].values)


@pytest.mark.parametrize("setup", [0, 1])
@pytest.mark.slow
def test_a_model_without_a_plan_is_infeasible(setup):
    assert evdsl.loads(WORKS, {"most": 1, "setup": setup}).solve().status == "infeasible"


@pytest.mark.slow
def test_one_window_without_a_plan_settles_it():
    text = WORKS + "constraint closed: sum(runs[t] for t in 41..46) <= 0.9"
    heard = []
    assert evdsl.loads(text, {"setup": 1}).solve(monitor=Monitor(heard.append)).status == "infeasible"
    assert evdsl.loads(text, {"setup": 1}).solve(method="direct", backend="highs").status == "infeasible"
    assert not any("confirming" in line for line in heard)


@pytest.mark.slow
def test_integers_are_decided_window_by_window_above_a_true_bound():
    found, whole, heard = both(setup=1)
    assert "window 2 of" in heard and found.check.passed
    assert found.bound <= whole.objective <= found.objective + 1e-6 <= 1.05 * whole.objective


def test_a_row_that_the_relaxation_left_out_still_holds_in_the_plan():
    text = """
        set T = 1..30
        var flow[T] in [0, 2]
        var spare[T] in [0, 1]
        var open[T]: binary
        constraint total: sum(flow[t] for t in T) == 30
        constraint gate[t in T]: spare[t] <= open[t]
        constraint wide[t in T]: flow[t] <= 0.5 + spare[t]
        let spent = sum(t * flow[t] for t in T)
        var cost
        constraint paid: cost >= spent
        minimize least: cost
        solve { method = "split", over = T }
    """
    found, whole, _ = both(text)
    assert found.has_plan and found.objective >= whole.objective - 1e-6 >= found.bound - 2e-6


def test_priorities_are_kept():
    found, whole, _ = both(WORKS.replace("minimize {", "minimize least: size\nthen minimize {"))
    assert found.terms["least"] == pytest.approx(whole.terms["least"])
    assert found.objective == pytest.approx(whole.objective)


def test_it_needs_the_time_set():
    expect_error('var x in [0, 1]\nsolve { method = "split" }', 2, "`over`")
