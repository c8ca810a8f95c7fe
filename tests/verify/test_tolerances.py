"""Tolerances follow the quantities that the user wrote, in whatever unit."""

import pytest
from scipy.stats import norm
from support import solve

import evdsl

UNITS = ["L", "g", "ms", "kW", "GWh", "IDR"]


@pytest.mark.parametrize("unit", UNITS)
def test_the_check_catches_a_small_miss_and_forgives_noise(unit):
    spec = evdsl.loads(f"""var x: {unit} in [0, 1e9]  var y: {unit} in [0, 100]  var on: binary
        constraint need: x + y >= 400 {unit}
        constraint shut: y <= 100 {unit} * on""")
    assert spec.verify({"x": [400 - 1e-5], "y": [1e-9], "on": [0]}).passed
    for x, y, on, broken in [
        (0, 0, 0, "need"),
        (399.9, 0, 0, "need"),
        (400, 0.01, 0, "shut"),
        (400, 100.1, 1, "bounds"),
    ]:
        verdict = spec.verify({"x": [x], "y": [y], "on": [on]})
        assert not verdict.passed and broken in verdict.violations[0].message


def test_an_integers_noise_lets_nothing_through_a_big_m():
    spec = evdsl.loads("var x >= 0  var on: binary  constraint c: x <= 1e9 * on  constraint d: x >= 5")
    assert not spec.verify({"x": [5], "on": [1e-8]}).passed


@pytest.mark.parametrize("unit", UNITS)
def test_conditions_in_reports(unit):
    result = solve(f"""set I = 1..3  var x[I]: {unit} >= 0
        constraint c[i in I]: x[i] >= (i - 1) * 0.1 {unit}
        minimize o: sum(x[i] for i in I)
        report used = sum(1 for i in I if x[i] > 0)
        report full = x[3] == 0.2 {unit}
        report nearly = x[3] == 0.2001 {unit}""")
    assert [result.reports[name].values.item() for name in ("used", "full", "nearly")] == [2, True, False]


@pytest.mark.parametrize("unit", UNITS)
def test_probabilities(unit):
    spec = evdsl.loads(f"""random use: {unit} ~ normal(100, 20)  var stock: {unit} >= 0
        constraint lasts: prob(use <= stock) >= 0.9
        minimize o: stock
        report short = prob(use >= stock - 20 {unit})""")
    result = spec.solve("highs")
    assert result.objective == pytest.approx(norm.ppf(0.9, 100, 20))
    assert result.reports["short"].values.item() == pytest.approx(norm.sf(norm.ppf(0.9) - 1))
    assert not spec.verify({"stock": [125]}).passed
