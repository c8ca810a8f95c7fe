"""Weights and covariances that an export has rounded."""

import numpy as np
import pytest
from support import expect_error, solve

WEIGHTED = "set S = 1..{n}\nparam w[S] = {{{weights}}}\nscenarios S weight w\nreport mean = expect(k for k in S)"
JOINT = """set I = 1..{n}
param c[I, I] = {{{entries}}}
param m[I] = 0
random d[i in I] ~ mvnormal(m[i], c)
var x
constraint enough: prob(sum(d[i] for i in I) <= x) >= 0.841344746
minimize z: x"""


def weighted(*weights):
    return WEIGHTED.format(n=len(weights), weights=", ".join(f"{k}: {w}" for k, w in enumerate(weights, 1)))


def joint(matrix):
    entries = ", ".join(f"({i + 1}, {j + 1}): {value}" for (i, j), value in np.ndenumerate(matrix))
    return JOINT.format(n=len(matrix), entries=entries)


@pytest.mark.parametrize(
    ("weights", "mean", "warns"),
    [([0.333333] * 3, 2, False), ([0.1429] * 7, 4, False), ([0.333] * 3, 2, False), ([0.33] * 3, 2, True)],
)
def test_rounded_weights_are_scaled(weights, mean, warns):
    result = solve(weighted(*weights))
    assert (result.reports["mean"].values.item(), bool(result.warnings)) == (pytest.approx(mean), warns)


@pytest.mark.parametrize("weights", [(0.3, 0.3, 0.3), (0.5, 0.49), (0.333, 0.333, 0.33), (0.25, 0.25, 0.25, 0.2)])
def test_other_sums_are_refused(weights):
    expect_error(weighted(*weights), 3, "not to 1")


@pytest.mark.parametrize("form", ["{:.3f}", "{:.4g}"])
def test_a_rounded_singular_covariance_gives_the_exact_ones_answer(form):
    exact = np.cov(np.random.default_rng(1).normal(size=(6, 3)) * 5)
    rounded = np.vectorize(lambda value: float(form.format(value)))(exact)
    assert np.linalg.eigvalsh(rounded)[0] < -1e-5
    # The probability is that of one standard deviation.
    assert solve(joint(rounded), None).objective == pytest.approx(np.sqrt(exact.sum()), rel=2e-3)


def test_halves_may_differ_in_the_last_digit():
    assert solve(joint(np.array([[4, 1.2346], [1.2345, 9]])), None).objective == pytest.approx(15.4691**0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("matrix", "word"), [([[4, 1.2349], [1.2345, 9]], "symmetric"), ([[1, 1.001], [1.001, 0.999]], "semidefinite")]
)
def test_more_than_rounding_is_refused(matrix, word):
    expect_error(joint(np.array(matrix)), 4, word)
