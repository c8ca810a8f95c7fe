import math
from itertools import product

import pytest
from support import assert_said, solve

import evdsl

MIXED = ["highs", "scip", "cvxpy"]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "backend"), [(1e4, None), (1e-3, None), (1e2, "scip"), (1e-3, "scip")])
@pytest.mark.parametrize("whole", ["", "var n: integer in [0, 3]\n"], ids=["continuous", "mixed"])
def test_squares_of_large_and_small_values(whole, size, backend):
    text = f"{whole}var x\nvar y\nconstraint total: x + y == {3 * size}\n"
    least = solve(f"{text}minimize g: (x^2 + 2 * y^2) / {min(size, 1) ** 2}", backend)
    assert least.objective == pytest.approx(6 * max(size, 1) ** 2, rel=1e-4)
    capped = solve(f"{text}var t\nconstraint cap: x^2 + 2 * y^2 <= t\nminimize g: t", backend)
    assert capped.objective == pytest.approx(6 * size**2, rel=1e-4, abs=1e-6)
    ball = solve(f"{text}constraint ball: x^2 + y^2 <= {5 * size**2}\nmaximize g: x / {size}", backend)
    assert ball.objective == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("backend", MIXED)
def test_a_long_mixed_integer_cone_agrees_with_brute_force(backend):
    text = """
    set I = 1..5
    var n[I]: integer in [-1, 2]
    var rest
    constraint ball: sum((n[i] - i / 4)^2 for i in I) + rest^2 <= 4
    maximize g: sum((i - 2.5) * n[i] for i in I) + 3 * rest
    """
    best = max(
        sum((i - 2.5) * n for i, n in enumerate(point, 1)) + 3 * math.sqrt(room)
        for point in product(range(-1, 3), repeat=5)
        if (room := 4 - sum((n - i / 4) ** 2 for i, n in enumerate(point, 1))) >= 0
    )
    result = solve(text, backend)
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert result.bound >= best - 1e-6


@pytest.mark.parametrize("backend", MIXED)
@pytest.mark.parametrize(
    ("statements", "status"),
    [
        ("constraint c: norm(n - 0.5, m - 0.5, x) <= 0.6\nminimize g: x", "infeasible"),
        ("constraint c: norm(n, m) <= 1 and n + m >= 1.9\nminimize g: n", "infeasible"),
        ("constraint c: norm(n - 0.5, m - 0.5) <= 0.6\nminimize g: x", "infeasible"),
        ("constraint c: norm(n, m) <= x\nmaximize g: x + n", "unbounded"),
        ("constraint c: norm(n - 0.3, m - 0.6) <= x\nminimize g: x", "optimal"),
        ("constraint c: n^2 + m^2 <= x\nminimize g: x - 7 * n - 3 * m", "optimal"),
    ],
)
def test_mixed_integer_cones_end_alike(statements, status, backend):
    result = evdsl.loads(f"var n: integer\nvar m: integer\nvar x\n{statements}").solve(backend=backend, time_limit=60)
    assert result.status == status


@pytest.mark.parametrize("backend", MIXED)
def test_a_cone_without_an_inside_is_not_called_infeasible(backend):
    text = """
    var x: integer in [-3, 4]
    var y: integer in [-2, 2]
    var z: binary
    constraint nil: (x + (z - 4 * x)^2)^2 < 0.5
    minimize g: (y - 2)^2 + y - 2 * x - 2 * z
    """
    assert solve(text, backend).objective == pytest.approx(2, abs=1e-5)


def test_a_backend_without_cones_names_those_with_them():
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.loads("var x\nvar y\nconstraint c: norm(x, y) <= 1\nminimize g: x").solve(backend="linopy")
    assert_said(caught.value, None, "`linopy` can't", "`cvxpy`", "`scip`")
