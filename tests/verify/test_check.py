"""The independent check, on plans that it is handed."""

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis.strategies import randoms
from support.generate import specs
from support.naive import Model
from support.render import Renderer

import evdsl

DEPOT = """var power[1..2]: MW in [0, 2]
var vans: integer >= 0
var open: binary
var spare
constraint cap[t in 1..2]: power[t] <= 500 kW * vans
constraint window: -1 <= spare <= 1
constraint staffed: open + spare == 1
"""
PLAN = {"power": [1, 1.5], "vans": [4], "open": [1], "spare": [0]}


def verify(text, plan):
    return evdsl.loads(text).verify({name: np.array(values, dtype=float) for name, values in plan.items()})


@pytest.mark.parametrize("change", [{}, {"power": [2, 0]}, {"power": [2 + 1e-10, 0], "vans": [4 - 1e-10]}])
def test_a_sound_plan_passes(change):
    check = verify(DEPOT, PLAN | change)
    assert check.passed and not check.violations
    assert check.max_violation < 1e-6


@pytest.mark.parametrize(
    ("change", "lines", "word"),
    [
        ({"vans": [2]}, {5}, "cap"),
        ({"power": [-0.1, 0]}, {1}, "power"),
        ({"power": [0, 2.1], "vans": [9]}, {1}, "power"),
        ({"vans": [4.5]}, {2}, "vans"),
        ({"open": [0.5], "spare": [0.5]}, {3}, "open"),
        ({"open": [2], "spare": [-1]}, {3}, "open"),
        ({"spare": [0.01]}, {7}, "staffed"),
        ({"spare": [-0.01]}, {7}, "staffed"),
        ({"spare": [2]}, {6, 7}, "window"),
        ({"spare": [-2]}, {6, 7}, "window"),
    ],
)
def test_a_broken_row_bound_or_integer_fails_at_its_line(change, lines, word):
    check = verify(DEPOT, PLAN | change)
    assert not check.passed and check.max_violation > 1e-6
    assert {violation.span.line for violation in check.violations} == lines
    assert any(word in violation.message for violation in check.violations)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_plan_that_is_not_finite_fails(value):
    assert not verify("var x\nconstraint c: x >= 0", {"x": [value]}).passed


def test_a_false_row_without_variables_fails():
    assert not verify("var x\nconstraint c: sum(x for i in 1..0) >= 1", {"x": [5]}).passed


def points(model, random):
    """The origin with 0, 1 or many entries moved, and then each defined variable set to fit its equation."""
    for moves in (0, 1, 1, 1, 2, 8):
        point = dict.fromkeys(model.columns, 0.0)
        for column in random.choices(list(point), k=moves):
            point[column] = random.choice([-1, 0.25, 0.5, 1, 1, 2])
        for _, _, sense, body in model.rows():
            if sense == "==" and random.random() < 0.98:
                point[next(iter(body.terms))] -= body.at(point)
        yield point


@pytest.mark.slow
@settings(max_examples=25)
@given(specs(), randoms(use_true_random=True))
def test_the_check_agrees_with_the_interpreter(statements, random):
    model, renderer = Model(statements), Renderer(other_units=True)
    text = renderer.spec(statements)
    note(text)
    spec = evdsl.loads(text)
    for point in points(model, random):
        plan = {
            name: np.array([point[name, key] for key in keys]) * renderer.scales[name.split(".")[-1]]
            for name, keys in model.variables.items()
        }
        violation = model.violation(point)
        if not 1e-9 < violation < 1e-2:
            assert spec.verify(plan).passed == (violation <= 1e-9), (violation, plan)
