"""Quotients by variables, against closed forms and brute force."""

from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import expect_error

import evdsl
from evdsl.passes.products import ratios

BOX = "var p in [1, 20]\nvar q in [0, 6]\nvar n: integer in [1, 9]\nvar m in [-8, -2]\n"


def steps(result):
    return {step.name for step in result.reformulations} & {"ratio", "reciprocal", "division"}


@pytest.mark.parametrize("backend", [None, "highs"])
@pytest.mark.parametrize(
    ("text", "objective", "step"),
    [
        ("minimize z: 36 / p + p", 12, "reciprocal"),
        ("minimize z: 36 * p^-1 + p", 12, "reciprocal"),
        ("minimize z: 36 / (p + q) + p + 2 * q", 12, "reciprocal"),
        ("maximize z: 16 / m + m", -8, "reciprocal"),
        ("minimize z: 30 / n + n", 11, "reciprocal"),
        ("constraint c: q / (p + q) >= 0.6\nmaximize z: p", 4, "ratio"),
        ("constraint c: q / m <= -2\nminimize z: q", 4, "ratio"),
        ("constraint c: 2 * q / p + 1 == 2\nmaximize z: p", 12, "ratio"),
        ("maximize z: 36 / p + 2 * p", 41.8, "division"),
        ("constraint c: q <= p\nmaximize z: (q + 1) / (p + 2)", 7 / 8, "division"),
        ("minimize z: (q + 1) / m", -3.5, "division"),
        ("constraint c: q / n >= p\nmaximize z: n + p / 2", 6.5, "division"),
    ],
)
def test_the_optimum_and_the_form(text, objective, step, backend):
    result = evdsl.loads(BOX + text).solve(backend, brief=True)
    assert result.status == "optimal" and result.objective == pytest.approx(objective, rel=2e-4)
    assert backend or steps(result) == {step}


def test_convex_quotients_need_no_upper_bound_and_may_start_from_zero():
    result = evdsl.loads("var p: kW >= 0\nminimize z: 4 USD/h * (25 kWh / p) + 1 USD/kW * p").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(20, rel=1e-5))


def test_a_square_over_a_variable_is_a_cone():
    result = evdsl.loads("var x >= 3\nvar p >= 1\nminimize z: x^2 / p + p").solve()
    assert result.objective == pytest.approx(6, rel=1e-5)
    assert "mccormick" not in {step.name for step in result.reformulations}


@pytest.mark.parametrize("goal", ["minimize z: p / q", "maximize z: 3 / q", "minimize z: 1 / (p - 4)"])
def test_a_divisor_that_may_be_zero_is_refused(goal):
    expect_error(BOX + goal, 5, "may divide by zero", "positive lower bound")


def test_a_ratio_has_no_shadow_price_of_another_row():
    result = evdsl.loads(BOX + "constraint share: q / p >= 0.5\nconstraint cap: q <= 5\nmaximize z: p").solve("highs")
    assert {name: price.values.item() for name, price in result.prices.items()} == {"cap": pytest.approx(2)}


small = st.integers(-4, 4)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.tuples(*[small] * 7), st.sampled_from([1, -1]), st.sampled_from(["<=", ">="]))
def test_quotients_of_integers_agree_with_brute_force(numbers, sign, sense):
    a, b, c, d, e, f, g = numbers
    goal = f"({a} * x + {b} * y + {c}) / ({sign} * (x + 2 * y + 3)) + {d} / (y + 1) + {e} * x / 4"
    row = f"({f} * x + y) / ({sign} * (y + 2)) {sense} {g} / 2 + 0.01"
    values = [eval(goal, at) for x, y in product(range(-2, 4), range(4)) if eval(row, at := {"x": x, "y": y})]
    text = f"var x: integer in [-2, 3]\nvar y: integer in [0, 3]\nconstraint c: {row}\nminimize z: {goal}"
    result = evdsl.loads(text).solve("highs", gap=1e-6, brief=True)
    assert result.status == ("optimal" if values else "infeasible")
    assert not values or result.objective == pytest.approx(min(values), abs=1e-4)


ALL_THREE = BOX + "constraint share: q / p <= 0.5\nminimize z: 9 / p + q / n + p - q"


def verdicts():
    return {(one.figures.get("pass"), one.verdict) for one in evdsl.loads(ALL_THREE).validate().findings}


def test_each_step_is_explained_and_validated():
    shown = {step.name: step for one in evdsl.loads(ALL_THREE).explain() for step in one.steps}
    assert [str(line) for line in shown["ratio"].entries[0].lines] == ["-0.5 p + q <= 0"]
    assert {"reciprocal", "division"} <= set(shown)
    found = verdicts()
    assert {(name, "holds") for name in ("ratio", "reciprocal", "division")} <= found
    assert not [name for name, verdict in found if verdict == "fails"]


def test_validate_finds_a_ratio_with_the_wrong_sign(monkeypatch):
    right = ratios.sign_of
    monkeypatch.setattr(ratios, "sign_of", lambda *given: -right(*given))
    assert ("ratio", "fails") in verdicts()
