"""One suite for every installed backend, and for Gurobi, CPLEX and Xpress through linopy and CVXPY."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hand_built import BACKENDS, COMMERCIAL, knapsack, labelled, market_split, program, require, rows, wyndor

from evdsl.diagnostics import SpecError
from evdsl.ir.backend import Limits, Monitor

WAYS = [*sorted(BACKENDS), *(f"{backend}-{solver}" for backend in ("cvxpy", "linopy") for solver in COMMERCIAL)]


@pytest.fixture(params=WAYS)
def load(request):
    backend, _, solver = request.param.partition("-")
    require(solver)
    return partial(BACKENDS[backend].load, solver=solver or None)


@pytest.fixture(params=sorted(BACKENDS))
def load_fitting(request):
    """HiGHS and SCIP have rows fitted into their range. `test_commercial.py` has what the others refuse."""
    return partial(BACKENDS[request.param].load)


def assert_duals(load, outcome, expected):
    """SCIP's presolve leaves it without duals."""
    assert outcome.duals == (None if load.func.__self__.name == "scip" else pytest.approx(expected))


def test_an_lp_gives_its_point_bound_and_duals(load):
    outcome = load(wyndor(offset=4.0, scale=-100.0)).solve(Limits())
    assert outcome.ending == "optimal"
    assert outcome.point == pytest.approx([2, 6])
    assert outcome.bound == pytest.approx(-32)
    assert_duals(load, outcome, [0, -1.5, -1])


def test_a_milp_agrees_with_brute_force(load):
    model, best = knapsack()
    outcome = load(model).solve(Limits(gap=0))
    assert (outcome.ending, outcome.duals) == ("optimal", None)
    assert (model.value(outcome.point), outcome.bound) == pytest.approx((best, best))


def test_families_of_every_shape_keep_their_columns(load):
    model = labelled()
    point = load(model).solve(Limits()).point
    assert model.scale * model.value(point) == pytest.approx(1115)
    assert point[4:8] == pytest.approx([2, 2.5, 2, 4])


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_have_no_point(load, integer):
    for model, ending in [
        (program([1, 1], rows([[1, 1]], ">=", [5]), upper=2, integer=integer), "infeasible"),
        (program([1], lower=3, upper=2, integer=integer), "infeasible"),
        (program([-1, 0], rows([[1, -1]], "<=", [5]), integer=integer), "unbounded"),
    ]:
        outcome = load(model).solve(Limits())
        assert outcome.ending in (ending, "infeasible_or_unbounded")
        assert outcome.point is None


def test_a_model_needs_no_rows_and_no_cost(load):
    assert load(program([0], lower=2, upper=2)).solve(Limits()).point == pytest.approx([2])


def test_each_edit_reaches_the_next_solve(load):
    session = load(wyndor())
    session.solve(Limits())
    session.add_rows(rows([[0, 1]], "<=", [4.5]))
    outcome = session.solve(Limits())
    assert outcome.point == pytest.approx([3, 4.5])
    assert_duals(load, outcome, [0, 0, -1, -3])
    upper = np.array([2.5, np.inf])
    session.set_bounds(np.zeros(2), upper)
    assert session.solve(Limits()).point == pytest.approx([2.5, 4.5])
    upper[0] = 1.5
    session.set_bounds(np.zeros(2), upper)
    session.set_integer(np.array([False, True]))
    assert session.solve(Limits()).point == pytest.approx([1.5, 4])
    session.set_integer(np.array([False, False]))
    session.set_cost(np.array([1.0, -1.0]), 10.0)
    outcome = session.solve(Limits())
    assert outcome.bound == pytest.approx(5.5)
    assert_duals(load, outcome, [0, 0, 0, -1])


def test_a_relaxed_binary_gets_its_fractional_bounds_back(load):
    session = load(program([-1], upper=0.5, integer=True))
    assert session.solve(Limits()).point == pytest.approx([0])
    session.set_integer(np.array([False]))
    assert session.solve(Limits()).point == pytest.approx([0.5])


@pytest.mark.parametrize("size", [1e-14, 1e-10, 1e16])
def test_an_extreme_row_is_kept_and_priced(load_fitting, size):
    outcome = load_fitting(program([-1, -1], rows([[size, 2 * size]], "<=", [3 * size]), upper=10)).solve(Limits())
    assert outcome.point == pytest.approx([3, 0])
    assert_duals(load_fitting, outcome, [-1 / size])


def test_a_tiny_coefficient_beside_a_plain_one_counts(load):
    model = program([0, -1], rows([[1e-13, 1]], "<=", [3]), lower=[1e13, 0], upper=[1e13, 10])
    assert load(model).solve(Limits()).point[1] == pytest.approx(2)


def test_a_row_beyond_any_scaling_is_named(load_fitting):
    with pytest.raises(SpecError, match=r"`wide` has coefficients from 1e-30 to 1"):
        load_fitting(program([1, 1], rows([[1e-30, 1]], ">=", [1], "wide"))).solve(Limits())


def test_a_huge_bound_is_not_infinity(load_fitting):
    assert load_fitting(program([-1], upper=1e21)).solve(Limits()).point == pytest.approx([1e21])


def test_nothing_leaks_through_a_closed_switch(load):
    blocks = rows([[1, 0, -1e7]], "<=", [0], "switch"), rows([[1, 1, 0]], ">=", [1], "need")
    model = program([0, 50, 100], *blocks, upper=[np.inf, np.inf, 1], integer=[False, False, True])
    assert load(model).solve(Limits()).point == pytest.approx([0, 1, 0], abs=1e-6)


@pytest.mark.parametrize("slack", [False, True])
@pytest.mark.slow
def test_a_time_limit_gives_a_point_only_if_one_was_found(load, slack):
    model = market_split(slack)
    outcome = load(model).solve(Limits().within(0.7))
    assert outcome.ending == "stopped"
    assert (outcome.point is not None) == slack
    if slack:
        assert model.rows[0].left_side().at(outcome.point) == pytest.approx(model.rows[0].upper)
        assert outcome.bound <= model.value(outcome.point)


@pytest.mark.slow
def test_earlier_solves_do_not_use_up_a_time_limit(load):
    session = load(market_split(True))
    session.solve(Limits().within(0.7))
    session.set_integer(np.zeros(62, bool))
    assert session.solve(Limits().within(0.5)).ending == "optimal"


def test_a_start_survives_a_solve_with_no_time(load):
    model, _ = knapsack()
    start = np.eye(12)[0]
    outcome = load(model).solve(Limits().within(0), start)
    assert model.value(outcome.point) <= model.value(start)
    assert load(model).solve(Limits().within(0), np.ones(12)).point is None


def test_the_gap_counts_the_constant(load):
    model = replace(market_split(True), offset=1e9)
    assert load(model).solve(Limits().within(60)).ending == "optimal"


def test_a_signal_handler_stops_the_solve_and_the_session_goes_on(load):
    heard = []

    def interrupt_at_the_first_plan(message):
        heard.append(message)
        if message.startswith("best"):
            os.kill(os.getpid(), signal.SIGINT)

    monitor = Monitor(interrupt_at_the_first_plan)
    session = load(replace(market_split(True), offset=1.0, scale=-2.0))
    before = signal.signal(signal.SIGINT, lambda *_: monitor.stop.set())
    try:
        outcome = session.solve(Limits(monitor=monitor))
    finally:
        signal.signal(signal.SIGINT, before)
    assert outcome.ending == "stopped"
    assert heard[-1].startswith(f"best {-2 * session.program.value(outcome.point):.8g}")
    session.set_bounds(np.zeros(62), np.where(session.program.integer, 0, np.inf))
    assert session.solve(Limits()).ending == "optimal"


def test_logs_go_to_standard_error_and_only_on_request(load, capfd):
    load(wyndor()).solve(Limits())
    load(knapsack()[0]).solve(Limits())
    assert capfd.readouterr() == ("", "")
    load(wyndor()).solve(Limits(monitor=Monitor(log=True)))
    out, err = capfd.readouterr()
    assert not out
    assert "optimal" in err.lower() or "CPXPARAM" in err


def test_an_unknown_solver_is_told_with_the_known_ones(load):
    with pytest.raises(SpecError, match=r"`absent`.*`(highs|scip)`"):
        load(wyndor(), solver="absent")


def test_importing_a_backend_imports_no_solver():
    code = "import sys, evdsl_backends.highs, evdsl_backends.linopy; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "evdsl_backends.highs" in modules
    assert not {"highspy", "linopy", "scipy"} & set(modules)


def test_a_solvers_name_is_taken_in_any_case(load):
    name = load(wyndor()).solver
    session = load(wyndor(), solver=name.title())
    assert (session.solver, session.solve(Limits()).ending) == (name, "optimal")
