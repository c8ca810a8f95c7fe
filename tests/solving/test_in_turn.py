"""Specs with a table that is read from the plan."""

import pytest
from support import expect_error

import evdsl
from evdsl.data import readers
from evdsl.data.tables import read_columns
from evdsl.ground.view import View

SPEC = """
component maker { var size: integer in [1, 4] }
maker early { }
table orders key (number) { weight } = from_plan("orders", early)
var share[orders] in [0, 1]
var cover >= 0
param most = 100
constraint enough[k in orders]: share[k] * orders.weight[k] >= 1 / 2
constraint covered: sum(share[k] for k in orders) <= cover <= most
constraint at_least: early.size >= 2
"""


@pytest.fixture(autouse=True)
def orders(monkeypatch):
    """A row for each unit of the size, whose weight is the square of the size."""

    def read(spec, arguments):
        size = round(View(*arguments[0].instance).scalar("size"))
        return read_columns({"number": list(range(size)), "weight": [size**2] * size}, spec)

    monkeypatch.setitem(readers._BUILT_IN, "orders", read)


def test_each_stage_has_its_part_of_the_objective_and_the_whole_is_not_called_optimal():
    result = evdsl.loads(SPEC + "let total = (early.size + 100 * cover) / 2\nminimize cost: total").solve()
    # A size of 4 would cost 8.25, which solving in turn can't see.
    assert (result.status, result.objective, result.bound) == ("feasible", pytest.approx(13.5), None)
    assert (
        "first `early`, for cost = 1 (optimal); then, with that plan held, `share` and `cover`"
        in result.notes[0].message
    )


def test_the_whole_is_optimal_if_the_second_stage_adds_nothing_to_the_objective():
    result = evdsl.loads(SPEC + "maximize size: early.size\nreport rows = count(orders)").solve()
    assert (result.status, result.objective, result.bound, result.series("rows").values[0]) == ("optimal", 4, 4, 4)


def test_a_variable_that_both_stages_share_is_chosen_again():
    result = evdsl.loads(SPEC + "constraint budget: early.size + cover <= 9\nminimize size: early.size").solve()
    assert result.status == "optimal" and result.series("cover").values[0] >= 0.25 - 1e-9


def test_a_second_stage_without_a_plan_proves_nothing_of_the_spec():
    result = evdsl.loads(SPEC + "minimize size: early.size", {"most": 0.2}).solve()
    assert result.status == "no_solution" and {"enough", "covered"} == {one.name for one in result.conflict}


def test_a_first_stage_without_a_plan_does():
    assert evdsl.loads(SPEC + "constraint small: early.size <= 1").solve().status == "infeasible"


def test_commands_without_a_plan_have_the_first_stage_and_say_so():
    spec = evdsl.loads(SPEC + "minimize size: early.size + cover")
    compiled = spec.compile("highs")
    assert compiled.size.columns == 1 and spec.explain("at_least")
    assert all("only its first stage" in said[-1].message for said in (spec.check(), compiled.warnings))
    with pytest.raises(evdsl.SpecError, match="second stage"):
        spec.explain("covered")
    validation = spec.validate()
    assert validation.passed and any("solved in turn" in one.message for one in validation.findings)


def test_other_faults_are_still_found():
    expect_error(SPEC + "constraint wrong: cover <= nothing", 11, "nothing")
