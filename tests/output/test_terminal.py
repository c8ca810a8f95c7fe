from math import nan

import pytest

from evdsl.diagnostics import Diagnostic
from evdsl.ir.result import Applied, Baseline, Check
from evdsl.output.render import render
from evdsl.output.terminal import result_view
from evdsl.output.text import number, rounded


def shown(result, verbose=False):
    return [" ".join(line.split()) for line in render(result_view(result, verbose)).splitlines()]


def test_a_plan_shows_its_cost_by_term_and_its_reports_with_units(result, series):
    facts = {"objective": 45.9, "unit": "USD", "bound": 45.0, "gap": 0.02, "term_units": {"energy": "USD"}}
    reports = {"peak": series([60.0], "kW"), "late": series([True]), "draw": series([0.0, nan], "kW", t=[1, 2])}
    lines = shown(result("feasible", terms={"energy": 9.9}, reports=reports, variables={"x": series([1.0])}, **facts))
    expected = ["objective 45.90 USD", "gap 2 % (bound 45.00 USD)", "energy 9.90 USD", "peak 60 kW", "late true"]
    assert {*expected, "t draw [kW]", "1 0", "2 undefined"} <= set(lines)
    assert "x 1" not in lines


def test_variables_stand_in_for_reports_and_long_tables_are_shortened(result, series):
    lines = shown(result(variables={"x": series([float(t) for t in range(101)], t=range(101))}))
    assert lines[-3:] == ["20 20", "... and 80 more rows; -o DIR writes them all", "(1 zero left out)"]


def test_a_failed_check_shows_violations_and_no_plan(result, series):
    check = Check(False, 3.0, (Diagnostic("`cap` is broken"),))
    text = "\n".join(shown(result("error", objective=7.0, check=check, reports={"peak": series([60.0])})))
    assert "FAILED" in text and "error: `cap` is broken" in text
    assert "peak" not in text and "objective" not in text


def test_the_librarys_internals_are_kept_for_verbose(result, series):
    plan = result(
        variables={"mine": series([2.0]), "part.inner": series([3.0], t=[1])},
        internal=frozenset({"part.inner"}),
        reformulations=(Applied("cone", "relaxation", "part.ev:171", 4),),
    )
    brief, full = ("\n".join(shown(plan, verbose)) for verbose in (False, True))
    assert "mine 2" in brief and full.count("mine 2") == 1
    assert all(text in full and text not in brief for text in ("part.inner", "part.ev:171", "3 columns", "highs"))


def test_the_answer_and_its_faults_come_before_the_tables(result, series):
    lines = shown(
        result(
            objective=5.0,
            terms={"size": 3.0, "cost": 5.0},
            term_units={"size": "", "cost": "EUR"},
            levels=(("size",), ("cost",)),
            reports={"peak": series([60.0], "kW")},
            tables={"site.rows": {"a": series([1.0], t=[1]), "b": series([1.0], t=[1])}},
            baselines=(Baseline("as usual", {"cost": (5.0, 4.0, "EUR")}, instance="site"),),
            warnings=(Diagnostic("mind this"),),
        )
    )
    order = [
        "objective 3 (size), then 5.00 EUR (cost)",
        "peak 60 kW",
        "cost [EUR] 5.00 4.00 +25 %",
        "warning: mind this",
    ]
    assert sorted([*order, "site.rows"], key=lines.index) == [*order, "site.rows"]


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (3.24215e7, "USD", "32,421,500"),
        (-1234.5, "EUR", "-1,234.50"),
        (1234.6, "JPY", "1,235"),
        (0.00123, "USD", "0.0012"),
        (-1e-9, "USD", "0.00"),
        (0.12346, "USD/kWh", "0.1235"),
        (828.9369, "km", "828.94"),
        (60.0000001, "kW", "60"),
        (2.345e-12, "", "2.3e-12"),
        (nan, "USD", "undefined"),
    ],
)
def test_amounts(value, unit, text):
    assert rounded(value, unit) == text


def test_labels_stay_text(result, series):
    assert shown(result(reports={"r": series(["[/b]"], b=["\x1b[2J[red]\n"])}))[-1] == "\\x1b[2J[red]\\n [/b]"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-0.0, "0"),
        (100.0, "100"),
        (1 / 3, "0.333333"),
        (1234567.891, "1,234,567.89"),
        (2e-9, "2e-09"),
        (0.9999999, "1"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text
