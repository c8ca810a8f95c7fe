"""Inputs that may be left out, and requirements that stop an instance."""

import pytest
from support import expect_error, solve

import evdsl


def report(body, fields=""):
    text = f"set T = 1..2\nparam base[t in T] = t * 1 kW\ncomponent a {{\n{body}\n}}\na one {{ {fields} }}"
    return solve(text).reports["one.r"].values.tolist()


@pytest.mark.parametrize(
    "value",
    [
        "if given(x) then x else 3 kW",
        "if not given(x) then 3 kW else x",
        "if given(x) and x > 1 kW then x else 3 kW",
        "if not given(x) or x < 1 kW then 3 kW else x",
        "if given(x) implies x < 1 kW then 3 kW else x",
        "if given(y) or given(x) then x else 3 kW",
        "x ?? 3 kW",
        "y ?? x ?? 3 kW",
        "(x ?? y) ?? 3",
    ],
)
def test_only_the_chosen_branch_needs_a_value(value):
    body = f"input x: kW = none\ninput y: kW = none\nreport r: kW = {value}"
    assert (report(body), report(body, "x = 7 kW")) == ([3], [7])


@pytest.mark.parametrize(
    "value", ["[T] = x ?? base", "[t in T] = x[t] ?? base[t]", "[T] = if given(x) then x else base"]
)
def test_an_indexed_input_falls_back(value):
    body = f"input x[T]: kW = none\nparam p{value}\nreport r[t in T] = p[t]"
    assert (report(body), report(body, "x = 7 kW")) == ([1, 2], [7, 7])


def test_a_list_falls_back():
    body = "input x = none\nparam band = x ?? [1, 2]\nreport r = band[2] + x[1] ?? 10"
    assert (report(body), report(body, "x = [3, 4]")) == ([12], [7])


@pytest.mark.parametrize("field", ["p = x", "p[t in T] = x[t]", "p = if given(x) then x else none"])
def test_none_passed_on_leaves_the_default(field):
    body = f"""input x[T]: kW = none
        component b {{ input p[T]: kW = 22 }}
        b inner {{ {field} }}
        report r = inner.p[1]"""
    assert (report(body), report(body, "x = 7 kW")) == ([22], [7])


def test_none_passed_to_a_needed_field_names_the_outer_input():
    expect_error("component b { input p }\ncomponent a { input x = none\nb inner { p = x } }\na one {}", 3, "`one.x`")


def test_a_failed_requirement_replaces_the_faults_of_its_instance_only():
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.loads("""component a {
              input file: text = none
              input size = 0
              table early { n } = file
              param share = 1 / size
              var x >= 0
              minimize cost: x
              require given(file) or size > 0: "give a file or a size"
              table late { n } = file
            }
            a one {}
            constraint c: one.x >= 1
            param other = 1 / 0""")
    first, second = caught.value.diagnostics
    assert (first.message, first.labels[-1][0].line, second.span.line) == ("give a file or a size", 11, 13)


def test_a_requirement_on_now_waits_for_the_solve_block():
    text = 'set T = 1..3\ncomponent a { param p = now\nrequire p == 3: "no" }\na one {}\nsolve { over = T }'
    assert evdsl.loads(text).check() == ()
