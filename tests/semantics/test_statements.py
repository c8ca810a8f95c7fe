"""What each statement means. Expected values are worked out by hand in the tables."""

import pytest
from support import compiled, entries, expect_error, solve

import evdsl

PICK = "var a in [0, 4]\nvar b in [0, 4]\nconstraint both: a + b <= 6\n"
SEASON = """
    param season = "winter"
    when season == "winter" { param need = 7 } else { param need = 2 }
    var x >= need
    minimize o: x
"""


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("var x\nconstraint c: x >= -5\nminimize o: x", -5),
        ("var x <= -2\nmaximize o: x", -2),
        ("var n: integer\nconstraint c: n >= -2.5\nminimize o: n", -2),
        ("var n: integer in [0.5, 3.5]\nmaximize o: n", 3),
        ("var b: binary\nconstraint c: 2 * b >= 1\nminimize o: b + 10", 11),
        ("var x[i in 1..3] in [i, 2 * i]\nmaximize o: sum(x[i] for i in 1..3)", 12),
        ("var x\nlet twice[i in 1..2] = 2 * i * x\nconstraint c: twice[2] >= 8\nminimize o: twice[1]", 4),
        ("var x\nvar y\nconstraint c: 1 <= x <= y <= 3\nmaximize o: x", 3),
        ("var x\nvar y\nconstraint c: x >= 1 and y == x + 2\nminimize o: y", 3),
        ("var x >= 1\nconstraint c[i in 1..0]: x >= 9\nminimize o: x", 1),
        ("var x >= 1\nvar none[1..0]\nminimize o: x + sum(none[i] for i in 1..0)", 1),
        ("var x\nconstraint c[i in 1..2]: if i == 1 then x >= 2 else x <= 5\nmaximize o: x", 5),
        ("param c = 2\nvar x\nconstraint c: x >= c\nminimize c: x", 2),
        ('var x >= 1\nrequire 1 < 2: "never"\nsolve { time_limit = 1 min gap = 0 % }\nminimize o: x', 1),
        ('var x >= 1\nsolve { method = "direct" }\nwhen 1 > 2 { constraint c: x >= 5 }\nminimize o: x', 1),
        ('when 1 > 2 { table t key (k) { v } = "absent.csv" }\nvar x >= 1\nminimize o: x', 1),
        (SEASON, 7),
        (SEASON.replace('= "winter"', '= "summer"', 1), 2),
        ("var x in [1, 2]", 0),
        ("report r = 3", 0),
    ],
)
def test_objective(text, objective):
    assert solve(text).objective == pytest.approx(objective)


@pytest.mark.parametrize("backend", ["highs", "linopy"])
@pytest.mark.parametrize(
    ("objectives", "terms"),
    [
        ("maximize first: a\nthen maximize second: b", {"first": 4, "second": 2}),
        ("maximize first: b + 10\nthen minimize second: b - a", {"first": 14, "second": 2}),
        ("maximize { p: a, q: b }\nthen minimize low: a\nthen minimize end: -a", {"p": 2, "q": 4, "low": 2, "end": -2}),
    ],
)
def test_a_lower_priority_never_harms_a_higher_one(objectives, terms, backend):
    result = solve(PICK + objectives, backend)
    assert result.terms == pytest.approx(terms, abs=1e-4)
    assert result.objective == pytest.approx(list(terms.values())[-1], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x >= 0\nconstraint c: 0 >= 5\nminimize o: x", "infeasible"),
        ("var x >= 0\nconstraint c: x - x >= 5\nminimize o: x", "infeasible"),
        ("var x >= 0\nconstraint c[i in 0..1]: i * x >= 5\nminimize o: x", "infeasible"),
        ("constraint c: 1 == 2", "infeasible"),
        ("var x >= 0\nconstraint c: x <= -1", "infeasible"),
        ("var n: integer\nconstraint c: 2 * n == 1", "infeasible"),
        ("var x\nminimize o: x", "unbounded"),
        ("var x >= 0\nconstraint c: 0.1 + 0.2 == 0.3\nminimize o: x", "optimal"),
    ],
)
@pytest.mark.parametrize("backend", ["highs", "linopy"])
def test_status(text, status, backend):
    assert evdsl.loads(text).solve(backend=backend).status == status


@pytest.mark.parametrize(
    ("objective", "value", "unit"),
    [
        ("minimize in W { a: p }", 2e6, "W"),
        ("maximize in kWh { a: -p * 30 min }", -1000, "kWh"),
        ("minimize { a: p, b: 500 kW }", 2.5, "MW"),
        ("minimize { b: 500 kW, a: p }", 2500, "kW"),
        ("minimize a: 0.1 EUR/kWh * p * 1 h", 200, "EUR"),
        ("minimize a: p / 1 kW", 2000, ""),
    ],
)
def test_an_objective_is_shown_in_its_unit(objective, value, unit):
    result = solve(f"var p: MW >= 2\n{objective}")
    assert (result.objective, result.unit) == (pytest.approx(value), unit)
    assert sum(result.terms.values()) == pytest.approx(value)
    assert (result.variables["p"].unit, entries(result.variables["p"])) == ("MW", {(): pytest.approx(2)})


def test_solvers_get_working_units():
    program = compiled("var e: MJ in [3.6, 36]\nvar t: s <= 1800\nvar d: m >= 500\nvar p: W <= 2 MW")
    assert (program.lower[0], program.upper[0], program.upper[1]) == pytest.approx((1, 10, 0.5))
    assert (program.lower[2], program.upper[3]) == pytest.approx((0.5, 2000))


def test_a_bare_number_has_the_declared_unit():
    text = 'param cap[{"a", "b"}]: MW = {"a": 2, "b": 500 kW}\nreport r[s in {"a", "b"}]: kW = cap[s]'
    assert entries(solve(text).reports["r"]) == pytest.approx({("a",): 2000, ("b",): 500})


def test_a_report_is_any_expression_at_the_solution():
    reports = solve("""
        var x[i in 1..3] >= (i - 1)^2
        minimize o: sum(x[i] for i in 1..3)
        report root[i in 1..3] = sqrt(x[i])
        report peak = max(x[i] * x[i] for i in 1..3)
    """).reports
    assert reports["root"].labels.names == ("i",)
    assert entries(reports["root"]) == pytest.approx({(1,): 0, (2,): 1, (3,): 2})
    assert entries(reports["peak"]) == pytest.approx({(): 16})


TUNABLE = """
    param n = 2
    param mode = "slow"
    param base: kW = 1
    component part { input size: kW = 10 kW  var x: kW >= size }
    part one { size = 20 kW }
    part two { }
    var x[1..n]: kW >= base
    when mode == "fast" { constraint more: x[1] >= 100 kW }
    minimize in kW { o: sum(x[i] for i in 1..n) + one.x + two.x }
"""


@pytest.mark.parametrize(
    ("values", "objective"),
    [
        ({}, 32),
        ({"n": 5}, 35),
        ({"n": "5"}, 35),
        ({"base": 2.5}, 35),
        ({"base": "500 W"}, 31),
        ({"mode": "fast"}, 131),
        ({"one.size": "0.05 MW"}, 62),
        ({"two.size": "3 kW", "n": 1}, 24),
    ],
)
def test_values_override_params_and_fields(values, objective):
    assert solve(TUNABLE, values=values).objective == pytest.approx(objective)


@pytest.mark.parametrize(
    ("values", "words"), [({"bsae": 1}, ["bsae", "base"]), ({"one.sise": 1}, ["sise"]), ({"base": "3 km"}, ["km"])]
)
def test_a_wrong_override_is_refused(values, words):
    expect_error(TUNABLE, None, *words, values=values)


def test_paths_are_relative_to_the_file_that_states_them(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/sites.csv").write_text("name,cost\na,4\n")
    (tmp_path / "sites.csv").write_text("name,cost\na,30\n")
    (tmp_path / "parts/sites.ev").write_text('table near key (name) { cost } = "sites.csv"')
    (tmp_path / "main.ev").write_text("""
        import "parts/sites.ev"
        param file = "sites.csv"
        table far key (name) { cost } = file
        report r = near.cost["a"] + far.cost["a"]
    """)
    assert entries(evdsl.load(tmp_path / "main.ev").solve(backend="highs").reports["r"]) == {(): 34}


def test_a_fault_in_an_import_names_that_file(tmp_path):
    (tmp_path / "part.ev").write_text("\n\nparam p = missing")
    assert expect_error('import "part.ev"', 3, "missing", folder=tmp_path).span.source.name.endswith("part.ev")
