"""Reformulated models against Python's own evaluation of the same spec."""

import numpy as np
import pytest
from hypothesis import given, note, settings, strategies
from support.nonlinear import Writer, variables

import evdsl
from evdsl.ground.problem import ground
from evdsl.ir.backend import Limits
from evdsl.passes.bounds.propagation import implied_bounds
from evdsl.solving.backends import open_quick
from evdsl.solving.integrality import solve_exactly

randoms = strategies.randoms(use_true_random=True)
EVERYTHING = ["logic", "extreme", "piecewise", "product", "square"]


def sample(random, spec):
    """Ends of ranges, and small values on a grid that floats hold exactly."""
    point = []
    for low, high, integer, _ in spec.variables.values():
        inner = random.randint(-5, 5) + (0 if integer else random.choice([0, 0, 0.25, 0.5]))
        point.append(random.choice([low, high, *[min(max(inner, low), high)] * 3]))
    return point


def agrees_with_brute_force(random, forms):
    spec = Writer(random, forms, integral=True).spec(variables(random, True), levels=random.choice([1, 1, 2]))
    note(spec.text)
    at = spec.functions()
    best = min((goals for point in spec.integer_points() if (goals := at(*point))), default=None)
    result = evdsl.loads(spec.text).solve(backend="highs", gap=0)
    assert result.status == ("optimal" if best else "infeasible"), spec.text
    if best:
        assert tuple(result.terms.values()) == pytest.approx(best, abs=1e-5), spec.text


def keeps_points_and_values(random, forms, widest):
    spec = Writer(random, forms, integral=False).spec(variables(random, False, widest))
    note(spec.text)
    at, job = spec.functions(), evdsl.loads(spec.text).job()
    if job.problem.contradictions:
        assert not any(at(*sample(random, spec)) for _ in range(20)), spec.text
        return
    program = evdsl.loads(spec.text).compile(backend="highs").program
    for _ in range(4):
        point = sample(random, spec)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:4], upper[:4] = np.maximum(lower[:4], point), np.minimum(upper[:4], point)
        session = open_quick(program)
        session.set_bounds(lower, upper)
        found = solve_exactly(session, Limits(gap=0)).point if (lower <= upper).all() else None
        assert (found is None) == (at(*point) is None), (point, spec.text)
        if found is not None:
            assert (program.value(found) * program.scale,) == pytest.approx(at(*point), abs=1e-4), (point, spec.text)


def bounds_keep_feasible_points(random):
    spec = Writer(random, EVERYTHING, integral=False).spec(variables(random, False, random.choice([10, 10**4, 10**9])))
    note(spec.text)
    at, box = spec.functions(), implied_bounds(ground(evdsl.loads(spec.text).job().evaluator))
    for point in (sample(random, spec) for _ in range(60)):
        if at(*point):
            room = 1e-9 * np.maximum(np.abs(point), 1)
            assert (box.lower[:4] - room <= point).all() and (point <= box.upper[:4] + room).all(), (point, spec.text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "forms",
    [["logic"], ["logic", "extreme"], ["piecewise", "logic"], ["product"], ["square"], ["choice"], EVERYTHING],
    ids="-".join,
)
@settings(max_examples=15)
@given(randoms)
def test_integer_specs_agree_with_brute_force(forms, random):
    agrees_with_brute_force(random, forms)


@pytest.mark.slow
@pytest.mark.parametrize("widest", [10, 10**6])
@pytest.mark.parametrize("form", ["logic", "extreme", "piecewise", "switched"])
@settings(max_examples=12)
@given(randoms)
def test_an_exact_pass_keeps_every_point_and_its_value(form, widest, random):
    keeps_points_and_values(random, [form], widest)


@pytest.mark.slow
@settings(max_examples=25)
@given(randoms)
def test_an_if_on_continuous_variables_keeps_every_point_and_its_value(random):
    """The points lie on thresholds or well clear of them, so that no margin holds one."""
    keeps_points_and_values(random, ["choice"], 10)


@pytest.mark.slow
@settings(max_examples=80)
@given(randoms)
def test_derived_bounds_cut_off_no_feasible_point(random):
    bounds_keep_feasible_points(random)
