"""What the shared suite leaves out for Gurobi, CPLEX and Xpress: cones, parameters, licences and whole commands."""

import itertools
import json
import math
import re
import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hand_built import BACKENDS, COMMERCIAL, in_a_ball, knapsack, market_split, program, require, rows, wyndor
from support import shared

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.affine import Affine
from evdsl.ir.backend import Limits, Monitor
from evdsl.ir.program import ConeBlock
from evdsl_backends import commercial
from evdsl_backends.commercial.run import Report
from evdsl_backends.common.failures import failure


@pytest.fixture(params=COMMERCIAL)
def solver(request):
    require(request.param)
    return request.param


@pytest.fixture(params=["linopy", "cvxpy"])
def backend(request):
    return request.param


@pytest.fixture
def load(backend, solver):
    return partial(BACKENDS[backend].load, solver=solver)


@pytest.fixture
def load_cones(solver):
    return partial(BACKENDS["cvxpy"].load, solver=solver)


def test_a_cone_program_gives_its_point_bound_and_duals(load_cones, capfd):
    """The most of x + y in a circle of radius 5, with x at most b, is b + sqrt(25 - b^2). Its slope at 3 is 1/4."""
    model = in_a_ball(program([-1, -1], rows([[1, 0], [0, 1]], "<=", [3, 9]), offset=2.0), [0, 1], 5)
    outcome = load_cones(model).solve(Limits())
    assert outcome.ending == "optimal"
    assert outcome.point == pytest.approx([3, 4])
    assert outcome.bound == pytest.approx(-5)
    assert outcome.duals == pytest.approx([-0.25, 0], abs=1e-4)
    assert capfd.readouterr() == ("", "")


def test_duals_at_the_tip_of_a_cone_are_right_or_absent(load_cones):
    """The cone closes to a point at the optimum. The duals are Clarabel's, which holds a cone as a norm."""
    blocks = rows([[0, -2, 1, 4, 1, -1], [-1, 4, -2, -4, 3, -2]], "<=", [-5, 3])
    head = Affine.of_columns(np.array([5])) * 0.7 + 2.0
    body = rows([[-1.5, 0, 2, 3, -3, -2]], "==", [0]).left_side() + 2.0
    bounds = {"lower": [-3, -np.inf, -3, -3, -np.inf, -3], "upper": [9, 4, 9, 9, 4, np.inf]}
    model = program([1, 4, -2, 0, -3, 5], blocks, **bounds, cones=ConeBlock(head, body, np.array([0])))
    duals = load_cones(model).solve(Limits()).duals
    assert duals is None or duals == pytest.approx([-20 / 7, -3 / 7], rel=1e-4)


def test_a_cone_with_one_plan_is_not_called_infeasible(load_cones):
    """Xpress calls it so if it is told to keep every coefficient, however small. The optimum is SCIP's."""
    body = rows([[-1.5, -3, 2, 2, -1], [-1.5, 0, 3, 1, -2], [3.5, 1, -1, -1, -3]], "==", [0, 0, 0]).left_side()
    cones = ConeBlock(Affine.of_columns(np.array([4])) * 0.7, body + np.array([-2.0, 2, 1]), np.zeros(3, int))
    blocks = rows([[2, 0, 2, 0, 3]], "<=", [5], "a"), rows([[-2, 1, 4, 3, -4]], ">=", [2], "b")
    bounds = {"lower": [-np.inf, -6, -6, -6, -6], "upper": [9, 6, 6, 6, 6]}
    model = program([-3, -5, 1, 4, -1], *blocks, **bounds, integer=[False] + [True] * 4, cones=cones)
    expected = BACKENDS["scip"].load(model).solve(Limits(gap=0)).point
    assert load_cones(model).solve(Limits(gap=0)).point == pytest.approx(expected, abs=1e-5)


def test_an_unbounded_cone_program_is_not_called_optimal(load_cones):
    """Along (-6, 3, 0, 5, 0) the cone stands still and the cost falls by 14. Gurobi and Xpress miss it in presolve."""
    body = rows([[-2.5, 0, 1, -3, -3], [1.5, -2, -3, 3, -2]], "==", [0, 0]).left_side() + np.array([-1.0, 2])
    cones = ConeBlock(Affine.of_columns(np.array([4])) * 0.7 + 5.0, body, np.zeros(2, int))
    model = program([5, 2, -5, 2, 5], lower=[-np.inf, 0, -3, -3, 0], upper=[4, np.inf, 4, np.inf, 4], cones=cones)
    assert load_cones(model).solve(Limits()).ending in ("unbounded", "infeasible_or_unbounded")


def test_an_unbounded_milp_is_not_called_optimal(load):
    """Along (0, -2, 0, 3) every row holds and the cost falls by 11. Left to itself, Gurobi 14 says -372 is optimal."""
    blocks = (
        rows([[4, 2, -4, -2]], "<=", [-5], "a"),
        rows([[2, -2, -3, 4], [-4, -2, -4, -1]], ">=", [1, -2], "b"),
        rows([[1, -3, -4, -2]], "==", [2], "c"),
    )
    bounds = {"lower": [-6, -np.inf, -6, 0], "upper": [6, 9, 6, np.inf]}
    model = program([4, 1, -5, -3], *blocks, **bounds, integer=[True, False, True, False])
    assert load(model).solve(Limits()).ending in ("unbounded", "infeasible_or_unbounded")


def test_a_mixed_integer_cone_program_agrees_with_brute_force(load_cones):
    model = in_a_ball(program([-3, -5, -4], integer=True, offset=1.0), [0, 1, 2], 6.5)
    best = min(model.value(np.array(x)) for x in itertools.product(range(7), repeat=3) if math.hypot(*x) <= 6.5)
    outcome = load_cones(model).solve(Limits(gap=0))
    assert outcome.ending == "optimal"
    assert (model.value(outcome.point), outcome.bound) == pytest.approx((best, best))


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_cones_have_no_point(load_cones, integer):
    outside = in_a_ball(program([1, 1], rows([[1, 1]], ">=", [8]), integer=integer), [0, 1], 5)
    cone = ConeBlock(Affine.of_columns(np.array([0])), Affine.of_columns(np.array([1, 2])), np.array([0, 0]))
    for model, ending in [(outside, "infeasible"), (program([0, -1, -1], integer=integer, cones=cone), "unbounded")]:
        outcome = load_cones(model).solve(Limits().within(5))
        assert outcome.ending in (ending, "infeasible_or_unbounded")
        assert outcome.point is None


@pytest.mark.parametrize("slack", [False, True])
def test_cones_out_of_time_give_a_point_only_if_one_was_found(load_cones, slack):
    model = in_a_ball(market_split(slack), range(10), 3)
    outcome = load_cones(model).solve(Limits().within(0.5))
    assert (outcome.ending, outcome.point is not None) == ("stopped", slack)


def test_a_stop_keeps_the_plan_of_a_cone_program(load_cones):
    model = in_a_ball(market_split(True), range(10), 3)
    monitor = Monitor(lambda message: message.startswith("best") and monitor.stop.set())
    outcome = load_cones(model).solve(Limits(monitor=monitor).within(20))
    assert outcome.ending == "stopped"
    assert model.violation(outcome.point) < 1e-5
    assert outcome.bound <= 0


def test_a_wide_gap_ends_early_with_a_bound_that_is_proven(load):
    """The relaxation has no slack, so nothing but hours of search proves more than the constant."""
    model = replace(market_split(True), offset=100.0)
    outcome = load(model).solve(Limits(gap=0.5).within(20))
    assert outcome.ending == "optimal"
    assert outcome.bound == pytest.approx(100)
    assert 100.5 < model.value(outcome.point) <= 200


def test_the_limits_reach_the_solver(load, solver, capfd):
    """Each solver's log repeats the parameters that it was given."""
    load(knapsack()[0]).solve(Limits(gap=0.25, seed=4711, monitor=Monitor(log=True)).within(5000))
    out, err = capfd.readouterr()
    # Xpress measures its gap against the larger of plan and bound: 0.25 of the smaller is 0.2 of that.
    given = {
        "gurobi": {"TimeLimit": 5000, "MIPGap": 0.25, "Seed": 4711},
        "cplex": {"TimeLimit": 5000, "MIPGap": 0.25, "RandomSeed": 4711},
        "xpress": {"TIMELIMIT": 5000, "MIPRELSTOP": 0.2, "RANDOMSEED": 4711},
    }[solver]
    assert not out
    assert {name: float(re.search(rf"{name}[ =]+(\S+)", err)[1]) for name in given} == pytest.approx(given, rel=0.02)


def test_the_greatest_seed_is_taken(load):
    assert load(knapsack()[0]).solve(Limits(seed=2**31 - 1)).ending == "optimal"


@pytest.mark.parametrize("found", [None, [9.0, 9.0], [1.0, 1.0]])
def test_a_status_that_proves_nothing_is_no_verdict(load, solver, monkeypatch, found):
    run = commercial.SOLVERS[solver].load(wyndor())._run
    monkeypatch.setattr(run, "solve", lambda *_: Report(None, "numerical trouble", False, found, 7.0))
    if found == [1.0, 1.0]:
        outcome = load(wyndor()).solve(Limits())
        assert (outcome.ending, outcome.point.tolist(), outcome.bound) == ("stopped", found, -math.inf)
    else:
        with pytest.raises(SolverError, match=r"neither a plan nor a proof.*numerical trouble"):
            load(wyndor()).solve(Limits())


def test_numbers_that_the_solver_would_misread_are_refused(load, solver):
    with pytest.raises(SpecError, match=r"bound of 1e\+21, which .* reads as infinite"):
        load(program([-1], upper=1e21)).solve(Limits())
    assert load(program([1], lower=2, upper=1e21)).solve(Limits()).point == pytest.approx([2])
    with pytest.raises(SpecError, match=r"`wide.* has a coefficient of 1e\+25"):
        load(program([1, 1], rows([[1e25, 1]], ">=", [1], "wide"))).solve(Limits())
    assert load(program([1, 1], rows([[1e-17, 1]], ">=", [1]))).solve(Limits()).point == pytest.approx([0, 1])
    if solver == "gurobi":
        with pytest.raises(SpecError, match=r"`faint.* has a coefficient of 1e-14"):
            load(program([-1, 1], rows([[1e-14, 1]], "<=", [1], "faint"), upper=1e15)).solve(Limits())


def test_a_model_over_the_size_limit_is_told_as_such(load, capfd):
    try:
        outcome = load(program([1] * 6000, rows([[1] * 6000], ">=", [1]))).solve(Limits())
    except SpecError as error:
        assert "6,000 variables and 1 row is over the size limit of your" in str(error)
        assert capfd.readouterr() == ("", "")
    else:
        assert outcome.bound == pytest.approx(1)
        pytest.skip("this licence has no size limit")


def test_an_expired_licence_is_no_failure_of_the_solver():
    assert "Gurobi has no licence" in str(failure("Gurobi", "License expired 2020-01-01", wyndor()))
    assert isinstance(failure("Gurobi", "Out of memory", wyndor()), SolverError)


def test_an_absent_solver_is_told_with_its_package(backend, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(SpecError, match="`gurobi` is not installed") as caught:
        BACKENDS[backend].load(wyndor(), "Gurobi")
    assert "pip install gurobipy" in caught.value.diagnostics[0].help


def command(backend, solver, *more):
    spec = shared("cases/solvers/hard.ev")
    choice = ["--backend", backend, "--solver", solver.upper()]
    return [
        sys.executable,
        "-c",
        "from evdsl.commands.main import main; main()",
        "solve",
        spec,
        "--json",
        *choice,
        *more,
    ]


@pytest.mark.slow
def test_out_of_time_with_no_plan_is_not_infeasible(backend, solver):
    done = subprocess.run(command(backend, solver, "--set", "slack=0", "--time-limit", "4"), capture_output=True)
    assert json.loads(done.stdout)["status"] == "no_solution"


@pytest.mark.slow
def test_ctrl_c_keeps_the_plan(backend, solver):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command(backend, solver, "-v", "--time-limit", "20"), **pipes) as process:
        next(line for line in process.stderr if "best " in line and "bound 1" in line)
        process.send_signal(signal.SIGINT)
        out = process.communicate()[0]
    result = json.loads(out)
    assert (result["status"], result["solver"]) == ("feasible", solver)
    assert result["bound"] == pytest.approx(1)
    assert "stopped at your request" in out
