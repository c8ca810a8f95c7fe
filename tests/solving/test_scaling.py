"""Numbers far from 1, in cases whose answers can be worked out by hand."""

import numpy as np
import pytest
from support import ROOT, solve

import evdsl

FUEL = """
var contract: L >= 0
var spot: L >= 0
constraint need: contract + spot >= 400 L
constraint cap: contract <= 100 L
minimize cost: 1.5 USD/L * contract + 2 USD/L * spot
"""


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        # A loose bound, or a loose big-M, is no magnitude.
        ("var x in [0, 1e12]  var y >= 0  constraint c: x + y >= 5  minimize o: x + 2 * y", 5),
        ("var x in [0, 1]  var y in [0, 1]  constraint c: x + y >= 5e-12  minimize o: x + 2 * y", 5e-12),
        ("var x >= 0  var b: binary  constraint m: x <= 1e9 * b  constraint c: x >= 5  minimize o: x + 3 * b", 8),
        # Nor is an epsilon.
        ("var x in [1e-12, 100]  var y in [0, 50]  constraint c: x + y <= 120  maximize o: 2 * x + y", 220),
        ("var x >= 0  var y >= 0  constraint c: x - y <= 1e-12  constraint d: x >= 100  minimize o: x + y", 200),
        # Entries of one variable may differ vastly.
        (
            "param need[1..2] = {1: 2e-11, 2: 3e4}  param price[1..2] = {1: 1e11, 2: 1e-4}  var buy[1..2] >= 0"
            "  constraint c[g in 1..2]: buy[g] >= need[g]  minimize o: sum(price[g] * buy[g] for g in 1..2)",
            5,
        ),
        # Data may trail off to nothing.
        (
            "set T = 0..60  var x[T] in [0, 100]  constraint c[t in T]: x[t] >= 90 * 0.5^t"
            "  minimize o: sum(x[t] for t in T)",
            180,
        ),
        ("var n: integer >= 0  constraint c: 1e-9 * n >= 2.5e-9  minimize o: 1e-12 * n", 3e-12),
        ("var x: L >= 0  var y: L >= 0  constraint c: x + y <= 3 L  maximize o: max(x, 2 * y) / 1 L", 6),
        ("var x: L >= 0  constraint c: x >= 3 L  minimize o: piecewise(x, [(0 L, 0), (2 L, 5), (4 L, 6)])", 5.5),
        ("var x: L >= 0  var y: L >= 0  constraint c: x + y >= 4 L  minimize a: x / 1 L  then minimize b: y / 1 L", 4),
    ],
)
def test_the_optimum_is_found(text, objective):
    assert solve(text).objective == pytest.approx(objective, rel=1e-6, abs=0)


@pytest.mark.parametrize("size", [1e-9, 1e-4, 1e4, 1e9])
@pytest.mark.parametrize("backend", ["cvxpy", "scip"])
def test_a_cone_that_only_a_profit_presses_on(size, backend):
    text = f"var x >= 0  var y >= 0  var z in [0, 1]  constraint c: norm(x, y) <= 5 * {size}"
    result = evdsl.loads(f"{text}  maximize o: (3 * x + 4 * y) / {size} + z").solve(backend, gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(26, rel=1e-5))


def test_scaling_is_by_powers_of_two_and_leaves_ordinary_numbers_alone():
    problem = evdsl.loads(FUEL).job().problem
    factors = np.concatenate([problem.units, *(rows.unit for rows in problem.rows), [problem.goals[0].scale]])
    assert (factors[:-1] < 1e-9).all() and (np.frexp(factors)[0] == 0.5).all()
    ordinary = evdsl.load(ROOT / "specs/depot_charging.ev").job().problem
    assert (ordinary.units == 1).all() and all(np.all(rows.unit == 1) for rows in ordinary.rows)


def test_compiled_models_stay_in_working_units():
    spec = evdsl.loads(FUEL)
    assert spec.compile("highs").program.rows[0].lower == pytest.approx([4e-10], abs=0)
    assert spec.to_linopy().constraints["need"].rhs.item() == pytest.approx(4e-10, abs=0)


def test_bounds_prices_and_conflicts_are_in_the_users_units():
    result = solve(FUEL)
    assert result.bound == pytest.approx(750)
    assert {name: price.values.item() for name, price in result.prices.items()} == pytest.approx(
        {"need": 2, "cap": -0.5}
    )
    conflict = evdsl.loads(f"{FUEL} constraint scarce: spot <= 250 L").solve().conflict
    assert {one.name: (one.move, one.unit) for one in conflict} == dict.fromkeys(
        ["need", "cap", "scarce"], (pytest.approx(50), "L")
    )


def test_a_rolling_horizon_carries_small_values_on():
    result = evdsl.loads("""set T = 1..4  param price[T] = {1: 1, 2: 3, 3: 2, 4: 5}
        var buy[T]: L >= 0  var tank[T]: L in [0, 10]
        constraint kept[t in T]: tank[t] == (tank[t - 1] ?? 0) + buy[t] - 10 L
        minimize cost: sum(price[t] * buy[t] / 1 L for t in T)
        solve { method = "rolling", over = T, window = 2 }""").solve()
    assert result["buy"].values == pytest.approx([20, 0, 20, 0])


def test_a_row_without_variables_fails_by_its_own_size():
    assert evdsl.loads("param stock = 100 L  constraint enough: stock >= 400 L").solve().status == "infeasible"
    text = "param share = 0  var x: L >= 0  constraint c: share * x + 0.1 GWh / 1 GWh + 0.2 <= 0.3"
    assert evdsl.loads(text.replace("share * x", "share * x / 1 L")).solve().status == "optimal"
    assert evdsl.loads("var x: L >= 0  constraint c: 0 * x >= 1 L").solve().status == "infeasible"


def test_numbers_that_no_scaling_can_reconcile_get_a_warning_that_names_both():
    text = """var x >= 0  var y >= 0
        constraint one: x + y >= 1
        constraint other: 1e-9 * x + 1e9 * y <= 1
        minimize cost: x + y"""
    (warning,) = evdsl.loads(text).solve(backend="highs").warnings
    assert "`x + y >= 1`" in warning.message or "minimize" in warning.message
    assert "`1e-9 * x + 1e9 * y <= 1`" in warning.message and "1e+18 apart" in warning.message
    assert not solve(FUEL).warnings


def test_an_earlier_priority_gives_way_no_more_than_the_manual_says():
    for size in (1e-8, 1, 1e8):
        text = f"""var x >= 0  var y >= 0  constraint c: x + y == {10 * size}  constraint d: x >= {4 * size}
            minimize first: x  then minimize second: y"""
        for backend in ("highs", "cvxpy", "scip"):
            assert solve(text, backend).terms["first"] == pytest.approx(4 * size, rel=1e-6, abs=0)


@pytest.mark.parametrize("text", ["", "\n  # nothing yet\n"])
def test_an_empty_spec_is_an_error(text):
    with pytest.raises(evdsl.SpecError, match="this spec is empty"):
        evdsl.loads(text)


def test_validate_tests_the_rows_of_a_model_in_small_units():
    found = evdsl.loads(FUEL).validate(backend="highs")
    rows = [one for one in found.findings if one.topic == "end_to_end"]
    assert found.passed and [one.verdict for one in rows] == ["holds"] * 3


def test_an_infeasible_model_with_loose_bounds_stays_infeasible_and_gets_no_warning():
    text = """var x in [0, 1e12]  var y in [0, 1e12]  var z in [0, 1e12]
        constraint a: x >= 5  constraint b: x <= y  constraint c: y <= z  constraint d: 2 * z <= x
        minimize cost: x + y + z"""
    result = evdsl.loads(text).solve("highs")
    assert (result.status, result.warnings) == ("infeasible", ())
