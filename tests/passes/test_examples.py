"""One model before and after each pass. The rows are worked out from the textbook forms."""

import numpy as np
import pytest
from support import compiled, expect_error, solve

import evdsl

BOX = "var x in [-2, 3]\nvar y in [1, 5]\nvar on: binary\nvar n: integer in [2, 7]\n"
BOWL, HILL = "[(-2, 4), (0, 0), (3, 3)]", "[(-2, 0), (0, 4), (3, 5)]"


def rows_of(text):
    """Each row as `(*coefficients, side)` of `... <= side`, less the columns that no row uses."""
    program = compiled(text)
    rows = program.all_rows()
    matrix = np.array([rows.left_side().at(unit) for unit in np.eye(len(program.cost))]).T
    matrix = matrix[:, matrix.any(axis=0)]
    sides = np.vstack([np.column_stack([matrix, rows.upper]), -np.column_stack([matrix, rows.lower])])
    return {tuple(row) for row in sides.tolist() if np.isfinite(row[-1])}


def applied(text):
    return [(item.name, item.kind, item.count) for item in evdsl.loads(text).compile().reformulations]


@pytest.mark.parametrize(
    ("before", "name", "kind", "after"),
    [
        (
            "minimize g: x * y",
            "mccormick",
            "relaxation",
            {(1, -2, -1, -2), (5, 3, -1, 15), (-1, -3, 1, -3), (-5, 2, 1, 10)},
        ),
        (
            "minimize g: on * x",
            "binary_product",
            "exact",
            {(0, -2, -1, 0), (1, 3, -1, 3), (-1, 2, 1, 2), (0, -3, 1, 0)},
        ),
        ("constraint c: on == 1 implies x + y <= 2", "implication", "exact", {(1, 1, 6, 8)}),
        ("constraint c: on == 0 implies x >= 1", "implication", "exact", {(-1, -3, -1)}),
        ("minimize g: abs(x)", "abs", "exact", {(1, -1, 0), (-1, -1, 0)}),
        ("maximize g: min(x, y)", "min", "exact", {(-1, 0, -1, 0), (0, -1, -1, 0)}),
        ("maximize g: max(x, y)", "max", "exact", {(-1, 0, 1, 7, 7), (0, -1, 1, -2, 0)}),
        (f"minimize g: piecewise(x, {BOWL})", "piecewise", "exact", {(-1, 0, 2), (1, 0, 3), (-2, -1, 0), (1, -1, 0)}),
    ],
)
def test_the_rows_that_a_pass_writes(before, name, kind, after):
    assert applied(BOX + before) == [(name, kind, 1)]
    assert rows_of(BOX + before) == after


def test_an_integer_factor_is_spelt_in_binary_digits():
    text = BOX + "constraint c: n * x == -9\nminimize g: n + x"
    assert applied(text) == [("integer_product", "exact", 1)]
    assert compiled(text).size.integers == 2 + 2  # n is narrowed to 5..7
    assert solve(text).objective == pytest.approx(5 - 9 / 5)


@pytest.mark.parametrize(
    ("before", "inside", "outside"),
    [
        ("norm(x, y) <= 5", (3, 4), (3, 4.1)),
        ("x^2 + y^2 <= 25", (3, 4), (3, 4.1)),
        ("x^2 + 5 <= y * n", (3, 2), (3, 1.9)),
    ],
)
def test_a_convex_quadratic_is_one_cone(before, inside, outside):
    for (x, y), status in ((inside, "optimal"), (outside, "infeasible")):
        result = evdsl.loads(f"{BOX}constraint c: {before}\nconstraint at: x >= {x} and y == {y}").solve(backend="scip")
        assert (result.status, result.size.cones, result.size.integers) == (status, 1, 2)


@pytest.mark.slow
def test_a_norm_bounded_from_below_is_refined():
    text = BOX + "constraint c: norm(x, y) >= 5\nminimize g: y"
    assert "relaxation" in [kind for _, kind, _ in applied(text)]
    assert solve(text, backend=None).objective == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("use", "binaries"),
    [
        ("minimize g: abs(x) + max(x, y, 2) - min(x, y - 3)", 0),
        ("constraint c: max(abs(x - 1), abs(y - 2)) <= 1", 0),
        (f"maximize g: piecewise(x, {HILL}) + min(x, y)", 0),
        ("minimize g: (x - 1)^2 + norm(x, y) + max(x, 0)^2", 0),
        ("maximize g: abs(y)", 0),
        ("constraint c: on == 1 implies abs(x) <= 1 and y <= 2", 0),
        ("maximize g: abs(x)", 1),
        (f"minimize g: piecewise(x, {HILL})", 1),
        ("constraint c: x <= 0 or y <= 2", 1),
    ],
)
def test_binaries_are_added_only_where_a_use_is_not_convex(use, binaries):
    model = evdsl.loads(BOX + use).compile()
    assert model.size.integers == 2 + binaries
    assert {item.kind for item in model.reformulations} == {"exact"}


def test_equal_products_share_a_column():
    text = BOX + "constraint a: x * y <= 4\nconstraint b: (2 * y) * (x + 1) >= 1\nminimize g: y * x"
    assert applied(text) == [("mccormick", "relaxation", 1), ("sharing", "exact", 1), ("sharing", "exact", 1)]
    assert compiled(text).size.columns == 4 + 1


@pytest.mark.parametrize(
    ("use", "side"),
    [
        ("constraint c: on == 0 implies flow[2] <= 0", "an upper"),
        ("constraint c: flow[2] >= 1 or x <= 0", "a lower"),
        ("constraint c: on == 0 implies 2 * max(flow[2], x) <= 1", "an upper"),
        ("minimize g: on * flow[2]", "bound"),
        ("minimize g: x * y * abs(flow[2])", "bound"),
        ("maximize g: max(flow[2], x)", "bound"),
        ("constraint c: norm(flow[2], x) >= 9", "bound"),
    ],
)
def test_a_missing_bound_names_the_users_variable(use, side):
    expect_error(f"{BOX}var flow[1..2]\n{use}", 6, "`flow[2]`", side)


def test_a_bound_is_derived_through_a_long_chain():
    text = """
    set T = 1..500
    var level[T] >= 0
    var on: binary
    constraint start: level[1] <= 5
    constraint step[t in T if t > 1]: level[t] <= level[t - 1] + 5
    constraint switch: on == 0 implies level[500] <= 0
    maximize g: level[500] - 100 * on
    """
    assert np.abs(compiled(text).rows[-1].values).max() == 2500
    assert solve(text).objective == pytest.approx(2400)


def test_a_bound_is_derived_from_both_cases_of_a_switch():
    text = "var on: binary\nvar p >= 0\nconstraint a: on == 0 implies p <= 1\nconstraint b: on == 1 implies p <= 9\n"
    assert solve(text + "maximize g: p - 2 * on").objective == pytest.approx(7)


def test_bounds_pass_through_families_that_are_read_in_blocks():
    job = evdsl.loads("""
set T = 1..30_000
var use[t in T] in [0, 1 + t mod 5]
var level[T] >= 0
var spare[T]
var on[T]: binary
constraint rises[t in T]: level[t] <= (if t mod 10 == 1 then 0 else level[t - 1]) + use[t]
constraint rest[t in T]: spare[t] == 7 - 2 * level[t]
constraint total: sum(use[t] for t in T) <= 3
minimize cost: sum(on[t] * spare[t] for t in T)""").job()
    box, most = job.formulation.reformulated.box, np.minimum(1 + np.arange(1, 30_001) % 5, 3)
    level = most.reshape(-1, 10).cumsum(axis=1).ravel()
    assert box.upper[:60_000] == pytest.approx(np.append(most, level))
    assert box.lower[60_000:90_000] == pytest.approx(7 - 2 * level)
    assert {box.reasons[reason].statement for reason in np.unique(box.lower_reason[60_000:90_000])} == {"rest"}
