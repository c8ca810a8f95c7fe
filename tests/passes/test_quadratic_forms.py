"""Quadratic forms with cross terms, against linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import expect_error

import evdsl
from evdsl.passes.conic import factorisation

FORM = "sum(q.value[i, j] * x[i] * x[j] for (i, j) in q)"


def spec(matrix, rest, bounds=""):
    rows = [{"i": i + 1, "j": j + 1, "value": matrix[i, j]} for i, j in np.argwhere(matrix).tolist()]
    text = f'table q key (i, j) {{ value }} = "q.csv"\nset I = 1..{len(matrix)}\nvar x[I] {bounds}\n{rest}'
    return evdsl.loads(text, {"q": rows})


def covariance(seed, size, rank):
    loadings = np.random.default_rng(seed).normal(size=(size, rank))
    return loadings @ loadings.T


def least_variance(matrix):
    return 1 / np.linalg.solve(matrix, np.ones(len(matrix))).sum()


def portfolio(form=FORM):
    return f"constraint whole: sum(x[i] for i in I) == 1\nminimize variance: {form}"


def assert_one_cone(result, objective):
    assert (result.status, result.size.cones) == ("optimal", 1)
    assert result.objective == pytest.approx(objective, rel=1e-4)
    assert "mccormick" not in {step.name for step in result.reformulations}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 12), st.sampled_from([1e-4, 1, 1e4]))
def test_the_least_variance_needs_no_bounds(seed, size, scale):
    matrix = covariance(seed, size, size + 3) * scale
    assert_one_cone(spec(matrix, portfolio()).solve(brief=True), least_variance(matrix))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(2, 8))
def test_an_ellipsoid_about_a_distant_centre(seed, size):
    matrix = covariance(seed, size, size + 3)
    form = "sum(q.value[i, j] * (x[i] - 1000) * (x[j] - 1000) for (i, j) in q)"
    result = spec(matrix, f"constraint near: 4 >= {form}\nmaximize z: sum(x[i] - 1000 for i in I)").solve(brief=True)
    assert_one_cone(result, 2 / least_variance(matrix) ** 0.5)


@pytest.mark.parametrize(
    "form",
    [
        "sum(x[i] * sum(q.value[i, j] * x[j] for j in I) for i in I)",
        "sum(q.value[i, i] * x[i]^2 for i in I) + 2 * sum(q.value[i, j] * x[i] * x[j] for i in I, j in I if i < j)",
    ],
)
def test_other_ways_to_write_it(form):
    matrix = covariance(1, 5, 9)
    assert_one_cone(spec(matrix, portfolio(form)).solve(brief=True), least_variance(matrix))


def test_a_singular_matrix_is_convex_despite_rounding():
    matrix = covariance(2, 8, 3)
    assert np.linalg.eigvalsh(matrix).min() < 0
    goal = f"maximize z: 2 * sum(q.value[1, j] * x[j] for j in I) - {FORM}"
    assert_one_cone(spec(matrix, goal).solve(brief=True), matrix[0, 0])


@pytest.mark.slow
def test_a_large_dense_form():
    matrix = 0.6 ** np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    assert_one_cone(spec(matrix, portfolio(), ">= 0").solve(brief=True, time_limit=60), least_variance(matrix))


def test_a_long_sparse_form_stays_sparse():
    matrix = 2.5 * np.eye(400) - np.eye(400, k=1) - np.eye(400, k=-1)
    result = spec(matrix, portfolio()).solve(brief=True)
    assert_one_cone(result, least_variance(matrix))
    assert result.size.nonzeros < 2_000


def test_a_covariance_with_few_digits_keeps_its_concave_part():
    from scipy.optimize import minimize

    matrix = (covariance(1, 6, 2) + 1).round(2)
    assert np.linalg.eigvalsh(matrix).min() < -1e-4
    with pytest.raises(evdsl.SpecError, match="not quite convex"):
        spec(matrix, portfolio()).check()
    whole = {"type": "eq", "fun": lambda x: x.sum() - 1}
    found = (
        minimize(lambda x: x @ matrix @ x, x, bounds=[(0, 1)] * 6, constraints=whole, tol=1e-12) for x in np.eye(6)
    )
    result = spec(matrix, portfolio(), "in [0, 1]").solve(brief=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(one.fun for one in found), rel=2e-4))


PAIR = "var x in [-1, 2]\nvar y in [-1, 2]\n"
BOWL = "x^2 + x * y + y^2"


@pytest.mark.parametrize(
    ("text", "objective", "restated"),
    [
        (PAIR + "minimize z: x^2 + 3 * x * y + y^2", -1.25, False),
        (PAIR + f"maximize z: {BOWL}", 12, False),
        (PAIR + f"constraint c: {BOWL} == 3\nmaximize z: x + y", 2, False),
        (
            f"var x\nvar y\nvar t >= 0\nconstraint c: {BOWL} <= t^2\nconstraint d: x + y == 2\nminimize z: t",
            3**0.5,
            True,
        ),
        (f"var x\nvar y\nconstraint c: x + y == 2\nminimize z: max({BOWL}, 1)", 3, True),
        (PAIR + f"var on: binary\nconstraint c: on == 1 implies {BOWL} <= 3\nmaximize z: x + y + 3 * on", 5, True),
        (f"var x: integer\nvar y: integer\nminimize z: {BOWL} - 4 * x - 4 * y", -5, True),
        (
            "var a[1..3]\nvar b[1..3]\nconstraint c[t in 1..3]: a[t]^2 + a[t] * b[t] + b[t]^2 <= 3 * t^2\n"
            "maximize z: sum(a[t] + b[t] for t in 1..3)",
            12,
            True,
        ),
    ],
)
def test_only_a_convex_use_is_restated(text, objective, restated):
    result = evdsl.loads(text).solve(brief=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=2e-4))
    assert ("quadratic_form" in {step.name for step in result.reformulations}) == restated


def test_an_indefinite_form_still_needs_bounds():
    expect_error("var x\nvar y\nminimize z: x^2 + 3 * x * y + y^2", 3, "needs", "bound")


BOTH = f"var x\nvar y\nconstraint c: {BOWL} <= 3\nminimize z: 2 * x^2 - x * y + (y - 3) * (y - 1)"


def verdicts():
    return {(one.figures.get("pass"), one.verdict) for one in evdsl.loads(BOTH).validate().findings}


def test_it_is_explained_and_validated():
    for explanation in evdsl.loads(BOTH).explain():
        assert {"quadratic_form", "cone"} <= {step.name for step in explanation.steps}
    found = verdicts()
    assert ("quadratic_form", "holds") in found and not [name for name, verdict in found if verdict == "fails"]


def test_validate_finds_a_square_that_was_left_out(monkeypatch):
    monkeypatch.setattr(factorisation, "_ZERO", 0.66)
    assert ("quadratic_form", "fails") in verdicts()
