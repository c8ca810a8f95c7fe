"""The linopy model is one that a user can read, extend and solve."""

import linopy
import numpy as np
import pytest
from hand_built import BACKENDS, knapsack, labelled, market_split, program, rows, wyndor

from evdsl.ir.backend import Limits

load = BACKENDS["linopy"].load
needs_scip = pytest.mark.skipif("scip" not in linopy.available_solvers, reason="PySCIPOpt is not installed")


def test_families_keep_their_names_labels_and_kinds():
    model = load(labelled()).native
    power, inflow = model.variables["van.power"], model.variables["inflow"]
    assert power.dims == ("v", "t")
    assert power.coords["v"].values.tolist() == ["a", "7"]
    assert inflow.dims == ("inflow_index",)
    assert inflow.coords["i"].values.tolist() == [1, 2, 2]
    assert model.constraints["van.limit"].rhs.sel(v="7") == 4
    assert list(model.binaries) == ["on"]
    assert list(model.integers) == ["van.power", "inflow.integer", "idle"]


def test_a_user_extends_and_solves_the_model_without_changing_the_session():
    session = load(labelled())
    model = session.native
    model.solve("highs", output_flag=False)
    assert model.objective.value == pytest.approx(1115)
    model.add_constraints(model.variables["van.power"].sum("v") <= 1, name="feeder")
    model.solve("highs", output_flag=False)
    assert model.objective.value == pytest.approx(1065)
    assert session.solve(Limits()).bound == pytest.approx(-111.5)


def test_the_model_follows_edits():
    session = load(wyndor())
    session.solve(Limits())
    session.add_rows(rows([[0, 1]], "<=", [4.5], "cut"))
    session.native.solve("highs", output_flag=False)
    assert session.native.objective.value == pytest.approx(31.5)


def test_solving_leaves_linopys_options_alone():
    with linopy.options as options:
        options.reset()
        before = options["semantics"]
        load(labelled()).solve(Limits())
        assert options["semantics"] == before


@needs_scip
def test_another_solver_gives_the_same_answers_in_silence(capfd):
    for model, best in [knapsack(), (labelled(), -111.5), (wyndor(offset=1.0), -35)]:
        outcome = load(model, "scip").solve(Limits(gap=0))
        assert (model.value(outcome.point), outcome.bound) == pytest.approx((best, best))
    assert outcome.duals is None or outcome.duals == pytest.approx([0, -1.5, -1])
    assert load(program([1, 1], rows([[1, 1]], ">=", [5]), upper=2), "scip").solve(Limits()).ending == "infeasible"
    assert capfd.readouterr() == ("", "")


@needs_scip
@pytest.mark.parametrize("slack", [False, True])
def test_another_solver_keeps_the_time_limit(slack):
    outcome = load(market_split(slack), "scip").solve(Limits().within(1))
    assert outcome.ending == "stopped"
    assert isinstance(outcome.point, np.ndarray) == slack
