"""Solvers that linopy and CVXPY call themselves. Those that can't run here are stood in for at that call."""

from types import SimpleNamespace

import cvxpy as cp
import linopy
import numpy as np
import pytest
from hand_built import BACKENDS, program, rows, wyndor
from linopy.constants import Result, Solution, Status

from evdsl.diagnostics import SolverError, SpecError
from evdsl.ir.backend import Limits
from evdsl_backends.cvxpy.model import CvxpyModel
from evdsl_backends.cvxpy.run import run

# From the parameter reference of MOSEK's Optimizer API.
MOSEK_LIMITS = {"MSK_DPAR_OPTIMIZER_MAX_TIME": 5000, "MSK_DPAR_MIO_TOL_REL_GAP": 0.25, "MSK_IPAR_MIO_SEED": 7}


def through_linopy(monkeypatch, solver, condition, primal=(), limits=None):
    """The outcome where linopy reports this condition, and the options that it was given."""
    given = {}

    def from_name(name, options, **_):
        given.update(options)
        result = Result(Status.from_termination_condition(condition), Solution(np.array(primal, float)))
        return SimpleNamespace(solve=lambda **_: result)

    monkeypatch.setattr(linopy, "available_solvers", [solver])
    monkeypatch.setattr(linopy.solvers.Solver, "from_name", from_name)
    return BACKENDS["linopy"].load(wyndor(), solver).solve(limits or Limits()), given


def through_cvxpy(solver, status, limits=None, error=None):
    model, given = CvxpyModel(wyndor()), {}

    def solve_via_data(*_, solver_opts, **__):
        given.update(solver_opts)
        if error:
            raise error

    model.problem = SimpleNamespace(
        get_problem_data=lambda *_, **__: (None, SimpleNamespace(solve_via_data=solve_via_data), None),
        unpack_results=lambda *_: None,
        status=status,
    )
    return run(model, solver, limits or Limits(), 1e-8), given


def test_mosek_gets_its_limits(monkeypatch):
    limits = Limits(gap=0.25, seed=7).within(5000)
    expected = pytest.approx(MOSEK_LIMITS, rel=0.02)
    assert through_linopy(monkeypatch, "mosek", "infeasible", limits=limits)[1] == expected
    assert through_cvxpy("MOSEK", cp.INFEASIBLE, limits)[1]["mosek_params"] == expected


def test_a_plan_is_kept_under_a_status_that_linopy_does_not_know(monkeypatch):
    """As MOSEK's is at its time limit."""
    outcome, _ = through_linopy(monkeypatch, "mosek", "solsta.prim_feas", [1, 1])
    assert (outcome.ending, outcome.point.tolist(), outcome.bound) == ("stopped", [1, 1], -np.inf)


@pytest.mark.parametrize(
    ("solver", "condition"), [("glpk", "infeasible_or_unbounded"), ("knitro", "infeasible"), ("knitro", "unbounded")]
)
def test_a_verdict_that_linopy_made_up_is_not_passed_on(monkeypatch, solver, condition):
    with pytest.raises(SolverError, match="neither a plan nor a proof"):
        through_linopy(monkeypatch, solver, condition)


@pytest.mark.parametrize(
    ("solver", "status"),
    [
        ("SCS", cp.UNBOUNDED_INACCURATE),
        ("COPT", cp.INFEASIBLE_INACCURATE),
        ("KNITRO", cp.INFEASIBLE),
        ("CBC", cp.UNBOUNDED),
    ],
)
def test_a_verdict_that_cvxpy_made_up_is_not_passed_on(solver, status):
    assert through_cvxpy(solver, status)[0] is None


def test_scipy_refusing_a_model_does_not_make_it_infeasible():
    load = BACKENDS["cvxpy"].load
    assert load(program([1, 1], rows([[1, 1]], ">=", [5]), upper=2), "SciPy").solve(Limits()).ending == "infeasible"
    with pytest.raises(SolverError):
        load(program([1, 1], rows([[1e18, 1]], ">=", [5])), "SciPy").solve(Limits())


def test_a_missing_licence_is_told_through_cvxpy():
    with pytest.raises(SpecError, match="`mosek` has no licence"):
        through_cvxpy("MOSEK", None, error=OSError("err_missing_license_file(1008): License cannot be located."))
