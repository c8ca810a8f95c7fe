"""`if` on a condition of variables. `test_properties.py` tries generated ones against brute force."""

import pytest
from support import expect_error, solve

import evdsl
from evdsl.passes.logic import threshold

X = "var x in [0, 10]\nvar y in [0, 10]\nvar on: binary\nvar n: integer in [0, 5]\n"
TIERS = "(if x <= 2 then 3 * x else if x <= 5 then 6 + (x - 2) else 9 + 2 * (x - 5))"


@pytest.mark.parametrize(
    ("text", "objective", "has_margin"),
    [
        ("constraint c: x + y >= 4\nminimize z: (if x > 0 then 10 + x else 0) + 3 * y", 12, False),
        ("constraint c: x + y >= 6\nminimize z: (if x > 0 then 10 + x else 0) + 3 * y", 16, False),
        ("constraint c: x >= 7\nminimize z: if x >= 8 then 0.8 * x else x", 6.4, False),
        (f"constraint c: x == 2.000001\nminimize z: {TIERS}", 6.000001, False),
        (f"maximize z: 1.5 * x - {TIERS} + (if x >= 1 then 2 else 0)", 0.5, False),
        ("constraint c: (if x > 0 then 1 else 0) + (if y > 0 then 1 else 0) <= 1\nmaximize z: x + 2 * y", 20, False),
        ("constraint c: x >= 5\nminimize z: if x >= 5 then 10 else 0", 10, True),
        ("maximize z: x - (if x >= 5 then 10 else 0)", 5, True),
        ("maximize z: (if x > 0 then 3 else 0) - x", 3, True),
        ("maximize z: (if x != y then 1 else 0) + x + y", 21, True),
        ("maximize z: if on == 1 and n < 3 then x + n else 4", 12, False),
        ("constraint c: if x >= 4 then y <= 1 else y <= 3\nmaximize z: x + y", 11, True),
        ("let high = x >= 6 or y >= 6\nmaximize z: (if high then 20 else 0) - x - 2 * y", 14, False),
        ("constraint c: prob((if on == 1 then d else 9) <= x) >= 0.5\nminimize z: x + on", 5, False),
    ],
)
def test_the_optimum_and_whether_it_took_a_margin(text, objective, has_margin):
    result = solve(f"random d ~ normal(4, 1)\n{X}{text}")
    assert result.objective == pytest.approx(objective, rel=1e-4)
    assert any("margin" in note.message for note in result.notes) == has_margin


@pytest.mark.parametrize(("least", "cost"), [(-4, -0.4), (5, 1.5)])
@pytest.mark.parametrize(
    "written", ["if g < 0 kW then 0.1 * g else 0.3 * g", "(if g >= 0 kW then 0.3 else 0.1) * g", "2 * g * price / 2"]
)
def test_branches_that_meet_in_a_convex_kink_need_no_binary_and_no_bound(written, least, cost):
    price = "let price = if g > 0 kW then 0.3 else 0.1"
    result = solve(f"var g: kW\n{price}\nconstraint c: g >= {least} kW\nminimize z: {written}")
    assert (result.objective, result.size.model_class) == (pytest.approx(cost), "LP")


def test_a_condition_on_a_binary_adds_none():
    assert solve(X + "maximize z: if on == 1 then x else y - 1").size.integers == 2


def test_data_guards_the_rest_of_the_condition_and_the_branch():
    text = "var x[1..3] in [0, 2]\nmaximize z: sum(if t > 1 and x[t - 1] <= 1 then 3 * x[t - 1] else 0 for t in 1..3)"
    assert solve(text).objective == pytest.approx(6)


def test_a_report_takes_the_branch_that_the_solver_took():
    result = solve(X + "let fee = if x >= 5 then 10 else 0\nmaximize z: x - fee\nreport paid = fee")
    assert result.reports["paid"].values.item() == 0


def test_a_condition_on_the_past_rolls():
    result = evdsl.loads("""
set T = 1..4
param need[T] = {1: 0, 2: 3, 3: 0, 4: 2}
var p[t in T] in [need[t], 5]
let running[t in T] = p[t] > 0
minimize z: sum(p[t] + (if running[t] and not (running[t - 1] ?? false) then 4 else 0) for t in T)
solve { method = "rolling", over = T, window = 1, step = 1 }""").solve("highs")
    assert result.check.passed and result.objective == pytest.approx(3 + 4 + 2 + 4, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("var free >= 0\nminimize z: if free > 0 then 1 + x else 0", ("needs an upper bound on `free`",)),
        ('let word = if x > 1 then "a" else "b"', ("only a report",)),
        ("param p = if x > 1 then 1 else 2", ("a param depends on data only",)),
        ("random d ~ normal(1, 1)\nminimize z: expect(if d > 1 then x else y)", ("`d`",)),
        ("random d ~ normal(1, 1)\nconstraint c: prob(if x > 1 then d <= x else d <= y) >= 0.9", ("outside",)),
    ],
)
def test_what_is_refused(line, words):
    expect_error(X + line, None, *words)


def test_a_curve_in_a_branch_gets_a_warning():
    (warning,) = evdsl.loads(X + "minimize z: if x <= 4 then piecewise(x, [(0, 0), (4, 1)]) else 0").check()
    assert "not taken" in warning.message


JUMP = X + "maximize z: if x >= 5 then y - 3 else x + y / 2"


def verdicts(text):
    return {(one.figures.get("pass"), one.verdict) for one in evdsl.loads(text).validate(backend="highs").findings}


def test_both_steps_are_explained_and_validated():
    (explanation,) = evdsl.loads(JUMP).explain("z")
    numbers = {step.name: {one.name: one.value for one in step.entries[0].numbers} for step in explanation.steps}
    assert numbers == {"threshold": {"margin": pytest.approx(5e-5)}, "choice": {"L": -13, "U": 2}}
    found = verdicts(JUMP)
    assert {("threshold", "holds"), ("choice", "holds")} <= found and "fails" not in dict(found).values()


def test_validate_finds_a_big_m_that_is_too_small(monkeypatch):
    monkeypatch.setattr(threshold, "greatest", lambda *_: 1.0)
    assert ("threshold", "fails") in verdicts(JUMP)
