from math import nan

import pytest

from evdsl.diagnostics import Diagnostic
from evdsl.ir.result import Check
from evdsl.output.render import render
from evdsl.output.terminal import result_view
from evdsl.output.text import number


def shown(result):
    return [" ".join(line.split()) for line in render(result_view(result)).splitlines()]


def test_a_plan_shows_its_cost_by_term_and_its_reports_with_units(result, series):
    facts = {"objective": 45.9, "unit": "USD", "bound": 45.0, "gap": 0.02, "term_units": {"energy": "USD"}}
    reports = {"peak": series([60.0], "kW"), "late": series([True]), "draw": series([0.0, nan], "kW", t=[1, 2])}
    lines = shown(result("feasible", terms={"energy": 9.9}, reports=reports, variables={"x": series([1.0])}, **facts))
    expected = ["objective 45.9 USD", "gap 2 % (bound 45 USD)", "energy 9.9 USD", "peak 60 kW", "late true"]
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
