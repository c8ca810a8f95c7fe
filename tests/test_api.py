"""The Python API. Each expected cost comes from filling the cheapest hours first."""

import inspect
import re
import sys
import threading
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from pytest import approx

import evdsl

TEXT = """
set T = 1..3
param price[T]: USD/kWh = {1: 0.30, 2: 0.10, 3: 0.20}
param plug: kW = 20
table van key (name) { need: kWh } = "vans.csv"
var power[v in van, t in T]: MW in [0, plug]
constraint filled[v in van]: sum(power[v, t] * 1 h for t in T) >= van.need[v]
minimize energy: sum(price[t] * power[v, t] * 1 h for v in van, t in T)
report peak: kW = max(power[v, t] for v in van, t in T)
"""
TWO_VANS = {"name": ["east", "west"], "need": [10, 25]}


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "vans.csv").write_text("name,need\nnorth,30\n")
    (tmp_path / "night.ev").write_text(TEXT)
    return evdsl.load(tmp_path / "night.ev")


def cost(spec):
    return spec.solve(backend="highs").objective


@pytest.mark.parametrize("backend", ["linopy", "highs"])
def test_solve_gives_a_checked_plan(spec, backend):
    result = spec.solve(backend=backend)
    assert (result.status, result.backend, result.unit) == ("optimal", backend, "USD")
    assert result.has_plan and result.check.passed
    assert (result.objective, result.bound, result.terms["energy"]) == approx((4, 4, 4))


def test_both_loaders_take_values(spec, tmp_path):
    assert cost(evdsl.load(str(tmp_path / "night.ev"), {"plug": 10})) == approx(6)
    assert cost(evdsl.loads(TEXT, {"plug": 10}, folder=tmp_path)) == approx(6)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"plug": 15}, 4.5),
        ({"plug": np.float32(15)}, 4.5),
        ({"plug": "0.015 MW"}, 4.5),
        ({"price": 0.5}, 15),
        ({"price": {1: 0.05, 2: "80 USD/MWh", 3: 1}}, 1.8),
        ({"price": pd.Series({3: 1, 2: 0.08, 1: 0.05})}, 1.8),
        ({"price": xr.DataArray([1, 0.08, 0.05], {"t": [3, 2, 1]})}, 1.8),
        ({"T": range(1, 3), "price": {1: 0.3, 2: 0.1}}, 5),
        ({"T": "1..2", "price": {1: 0.3, 2: 0.1}}, 5),
        ({"T": ["early", "late"], "price": {"early": 0.3, "late": 0.1}}, 5),
        ({"van": {"name": ["east", "west"], "need": [5, 25]}}, 3.5),
        ({"van": pl.DataFrame({"name": ["east", "west"], "need": [5, 25]})}, 3.5),
        ({"van": pd.DataFrame({"name": ["east", "west"], "need": [5, 25]}).set_index("name")}, 3.5),
        ({"van": pd.DataFrame({"name": ["east"], "need [MWh]": [0.05]})}, 9),
    ],
)
def test_values_replace_those_of_the_spec(spec, values, expected):
    assert cost(spec.with_values(values)) == approx(expected)


@pytest.mark.parametrize("kind", [str, Path])
def test_a_given_path_starts_from_the_current_folder(spec, tmp_path, monkeypatch, kind):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/vans.csv").write_text("name,need\nsouth,10\n")
    monkeypatch.chdir(tmp_path / "other")
    assert cost(spec.with_values(van=kind("vans.csv"))) == approx(1)


def test_values_accumulate_and_leave_the_first_spec_alone(spec):
    assert cost(spec.with_values(plug=10).with_values(price={1: 1, 2: 2, 3: 3})) == approx(60)
    assert cost(spec) == approx(4)


def test_a_field_is_replaced_or_left_out():
    spec = evdsl.loads("""
        component site {
          input limit: kW = none
          var draw: kW in [0, 100]
          when given(limit) { constraint capped: draw <= limit }
        }
        site depot { limit = 30 kW }
        maximize drawn: depot.draw
    """)
    assert cost(spec.with_values({"depot.limit": "0.05 MW"})) == approx(50)
    assert cost(spec.with_values({"depot.limit": None})) == approx(100)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"plugg": 1}, "did you mean `plug`"),
        ({"plug": "5 kWh"}, "an energy"),
        ({"plug": float("nan")}, "NaN"),
        ({"price": {1: 1, 2: 1, 3: 1, 4: 1}}, "key 4"),
        ({"van": pd.DataFrame({"name": ["east"]})}, "need"),
        ({"van": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_values_are_refused(spec, values, words):
    with pytest.raises(evdsl.SpecError, match=words):
        spec.with_values(values).check()


def test_results_have_labels_and_declared_units(spec):
    result = spec.with_values(van=TWO_VANS).solve(backend="highs")
    power, frame = result["power"], result.frame("power")
    assert (power.dims, power.attrs["units"], frame.attrs["unit"]) == (("v", "t"), "MW", "MW")
    assert power.sel(v="west").values == approx([0, 0.02, 0.005])
    assert frame.to_dict("list") == {
        "v": ["east"] * 3 + ["west"] * 3,
        "t": [1, 2, 3] * 2,
        "value": approx([0, 0.01, 0, 0, 0.02, 0.005]),
    }
    assert float(result["peak"]) == approx(20)
    with pytest.raises(KeyError, match="did you mean `power`"):
        result["powr"]


def test_absent_tuples_are_nan_in_an_array_and_have_no_row_in_a_frame():
    result = evdsl.loads("report total[(i, j) in {(1, 2), (2, 3)}] = i + j").solve(backend="highs")
    np.testing.assert_array_equal(result["total"], [[3, np.nan], [np.nan, 5]])
    assert result.frame("total").values.tolist() == [[1, 2, 3], [2, 3, 5]]


def test_an_infeasible_spec_gives_a_result_without_a_plan(spec):
    result = spec.with_values(plug=5).solve(backend="highs")
    assert (result.status, result.has_plan, result.objective, result.check) == ("infeasible", False, None, None)
    with pytest.raises(KeyError, match="infeasible"):
        result["power"]


@pytest.mark.parametrize("flag", [{"gap": 5}, {"time_limit": -1}, {"backend": "hihgs"}, {"method": "guess"}])
def test_bad_arguments_are_refused(spec, flag):
    with pytest.raises(evdsl.SpecError, match=next(iter(flag))):
        spec.solve(**flag)


def test_a_written_model_solves_to_the_same_cost(spec, tmp_path):
    compiled = spec.compile(backend="highs")
    assert (compiled.size.columns, compiled.size.rows, compiled.size.nonzeros) == (3, 1, 3)
    compiled.write(tmp_path / "night.mps")
    solver = highspy.Highs()
    solver.readModel(str(tmp_path / "night.mps"))
    solver.run()
    assert solver.getObjectiveValue() == approx(4)


def test_the_linopy_model_solves_alone_in_working_units(spec):
    model = spec.to_linopy()
    model.solve("highs")
    assert model.objective.value == approx(4)
    assert model.variables["power"].solution.values.ravel() == approx([0, 20, 10])


def test_verify_measures_a_plan_in_declared_units(spec):
    assert spec.verify({"power": [0.01, 0.01, 0.01]}).passed
    short = spec.verify({"power": [0.01, 0.01, 0]})
    assert not short.passed and short.max_violation == approx(10 / 30)
    assert "`filled`" in short.violations[0].message
    assert "bounds of `power`" in spec.verify({"power": [0.03, 0, 0]}).violations[0].message


@pytest.mark.parametrize(("plan", "words"), [({"power": [1, 2]}, "3 entries"), ({"powr": [1, 2, 3]}, "`powr`")])
def test_verify_refuses_a_plan_of_another_shape(spec, plan, words):
    with pytest.raises(evdsl.SpecError, match=words):
        spec.verify(plan)


def test_a_monitor_hears_progress_and_stops_a_run(spec):
    messages = []
    monitor = evdsl.Monitor(progress=messages.append)
    assert spec.solve(backend="highs", monitor=monitor).has_plan
    assert "checking the plan" in messages
    monitor.stop.set()
    assert spec.solve(backend="highs", monitor=monitor).status == "no_solution"


def test_an_error_lists_every_fault_with_its_place():
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.loads("param a = 1 kW + 1 h\nparam b = 2\nreport c = bb")
    assert [(fault.span.line, fault.span.column) for fault in caught.value.diagnostics] == [(1, 11), (3, 12)]


def test_a_missing_file_is_a_spec_error(tmp_path):
    with pytest.raises(evdsl.SpecError, match=r"absent\.ev"):
        evdsl.load(tmp_path / "absent.ev")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"plug": np.array(15.0)}, 4.5),
        ({"plug": xr.DataArray(15.0)}, 4.5),
        ({"price": {1: "0.05", 2: "80USD/MWh", 3: np.array(1)}}, 1.8),
        ({"van": {"name": "east", "need": 10}}, 1),
        ({"van": [{"name": "east", "need": 5}, {"need": 25, "name": "west"}]}, 3.5),
    ],
)
def test_scalars_and_records_serve_as_values(spec, values, expected):
    assert cost(spec.with_values(values)) == approx(expected)


@pytest.mark.parametrize(
    ("values", "place", "words"),
    [
        ({"price": [1, 2]}, "price", "one value per index"),
        ({"price": {1: 1, 2: "dear"}}, "price[2]", "dear"),
        ({"van": [1, 2]}, "van", "list of dicts"),
        ({"van": {"name": {0: "east"}, "need": {0: 5}}}, "van", "as a list"),
    ],
)
def test_a_bad_value_is_its_own_place(spec, values, place, words):
    with pytest.raises(evdsl.SpecError, match=words) as caught:
        spec.with_values(values).check()
    assert caught.value.diagnostics[0].span.source.name == f"<value of {place}>"


@pytest.mark.parametrize(
    "plan",
    [
        xr.DataArray([9, 1], {"T": [2, 1]}),
        pd.Series({2: 9, 1: 1}),
        {2: 9, 1: 1},
        pd.DataFrame({"value": [9, 1], "T": [2, 1]}),
        pl.DataFrame({"value": [9, 1], "T": [2, 1]}),
        pd.Series([1, 9]),
    ],
)
def test_verify_reads_a_plan_by_its_labels(plan):
    verdict = evdsl.loads("set T = 1..2\nvar x[T]: kW in [0, 5] # a remark").verify({"x": plan})
    assert "T = 2" in verdict.violations[0].message
    assert "a remark" not in repr(verdict)


def test_verify_takes_a_sparse_result_in_any_order_of_dimensions():
    spec = evdsl.loads("var x[(i, j) in {(1, 2), (2, 1), (2, 3)}] in [i, i]")
    assert spec.verify({"x": spec.solve(backend="highs")["x"].T}).passed


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (["a", "b"], "not numbers"),
        ({1: 1}, r"lacks `x\[2\]`"),
        ({1: 1, 2: 1, 3: 1}, "outside"),
        (pd.Series([1, 2, 3], [1, 2, 2]), "twice"),
    ],
)
def test_verify_refuses_wrong_labels_and_values(plan, words):
    with pytest.raises(evdsl.SpecError, match=words):
        evdsl.loads("var x[1..2]").verify({"x": plan})


def test_the_recursion_limit_returns_when_the_last_call_ends(spec):
    before, inside, release = sys.getrecursionlimit(), threading.Event(), threading.Event()
    monitor = evdsl.Monitor(progress=lambda message: (inside.set(), release.wait(60)))
    other = threading.Thread(target=spec.solve, kwargs={"backend": "highs", "monitor": monitor})
    other.start()
    inside.wait(60)
    with pytest.raises(evdsl.SpecError):
        evdsl.loads("param")
    during = sys.getrecursionlimit()
    release.set()
    other.join()
    assert during > before == sys.getrecursionlimit()


def test_a_result_keeps_its_unit_in_another_spec():
    text = "var p[1..2]: MW in [2, 2]\nvar q: MW in [1, 1]"
    first = evdsl.loads(text).solve(backend="highs")
    other = evdsl.loads("param p[1..2]: kW = 0\nparam q: kW = 0\nreport total = p[2] + q")
    assert other.with_values(p=first["p"], q=first["q"]).solve()["total"].item() == pytest.approx(3000)
    in_kilowatts = evdsl.loads("var p[1..2]: kW in [2000, 2000]")
    assert in_kilowatts.verify({"p": first["p"]}).passed and in_kilowatts.verify({"p": first.frame("p")}).passed
    with pytest.raises(evdsl.SpecError, match="the plan gives a power"):
        evdsl.loads("var p[1..2]: kWh").verify({"p": first["p"]})


def test_a_method_flag_sets_the_param_that_names_the_method_and_hides_no_fault():
    text = """{} how = "direct"
    var x >= 1
    when how == "search" {{ constraint c: x >= missing }}
    minimize cost: x
    solve {{ method = how }}"""
    with pytest.raises(evdsl.SpecError, match="missing"):
        evdsl.loads(text.format("param")).solve(method="search")
    # A `let` can't be set, so only the method changes.
    assert evdsl.loads(text.format("let")).solve(method="search").method == "search"


@pytest.mark.parametrize("owner", [evdsl, evdsl.Spec, evdsl.Compiled])
def test_public_functions_explain_their_parameters(owner):
    names = evdsl.__all__ if owner is evdsl else [name for name in vars(owner) if not name.startswith("_")]
    functions = [one for one in (getattr(owner, name) for name in names) if inspect.isfunction(one)]
    assert functions
    for function in functions:
        text = function.__doc__ + (evdsl.Spec.solve.__doc__ if "those of `solve`" in function.__doc__ else "")
        unexplained = [name for name in inspect.signature(function).parameters if not re.search(rf"{name}[:`]", text)]
        assert unexplained in ([], ["self"]), function.__name__
