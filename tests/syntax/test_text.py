"""Precedence, units after numbers, layout and the words that stay free."""

import pytest
from support import entries, expect_error, solve


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("10 - 4 - 3", 3),
        ("24 / 4 / 2", 3),
        ("7 / 2", 3.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("2 * -3", -6),
        ("-7 div 2", -4),
        ("-7 mod 3", 2),
        ("7 mod -3", -2),
        ("2 * 7 div 4", 3),
        ("2 * 7 mod 4", 2),
        ("1.5e2 + 1e-1", 150.1),
        ("p[1] ?? 2^3", 125),
        ("p[1] ?? 2 * 3", 15),
        ("-p[9] ?? 2", -2),
        ("2^p[9] ?? 3", 8),
        ("p[9] ?? p[8] ?? 1", 1),
        ("count(1..2 + 3)", 5),
        ("count(1..3 union 3..6)", 6),
        ("if 1 < 2 then 1 else 2 + 10", 1),
        ("if 1 > 2 then 1 else if 2 > 3 then 2 else 3", 3),
        ("sqrt(16) + exp(0) + log(exp(2))", 7),
        ("floor(-1.5) + 10 * ceil(1.2) + 100 * round(2.6)", 318),
        ("abs(-3) + min(4, 2, 9) + max(1, 7)", 12),
        ("max(p[i] for i in 1..2) - min(p[i] for i in 1..2)", 1),
        ("sum(2 for i in 1..3 if i > 1)", 4),
    ],
)
def test_value(expression, expected):
    result = solve(f"param p[1..2] = {{1: 5, 2: 6}}\nreport r = {expression}")
    assert entries(result.reports["r"]) == {(): pytest.approx(expected)}


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("1 < 2 < 3", True),
        ("3 > 2 > 2", False),
        ("1 < 3 > 2", True),
        ("1 == 1 or 1 == 2 and 1 == 3", True),
        ("not 1 == 1 or 2 == 2", True),
        ("not 1 == 2 and 1 == 2", False),
        ("1 == 1 or 1 == 2 implies 1 == 3", False),
        ("1 == 2 implies 1 == 3 and 1 == 4", True),
        ("1 + 1 in 1..2", True),
        ("4 in 1..2 union 4..5", True),
        ("3 not in {1, 2}", True),
        ("not 1 in {1}", False),
        ('(1, "a") in {(1, "a"), (2, "b")}', True),
        ('"1" in {1, "a"}', False),
        ('"a#b" != "a"', True),
        ("6 min == 0.1 h", True),
        ("66 min <= 1.1 h and 66 min >= 1.1 h", True),
        ("700 W == 0.7 kW", True),
        ("57 % == 0.57", True),
    ],
)
def test_condition(condition, holds):
    assert entries(solve(f"report r = if {condition} then 1 else 0").reports["r"]) == {(): int(holds)}


@pytest.mark.parametrize(
    ("unit", "expression", "expected"),
    [
        ("min", "d / 20 km/h", 30),
        ("km", "20 km/h * h", 40),
        ("km", "60 km / h * 1 h", 30),
        ("USD", "0.22 USD/kWh * 1 MWh", 220),
        ("km", "5 % * d", 0.5),
        ("km", "1 mile", 1.609344),
        ("min", "min(30 min, 1 h)", 30),
        ("kW", "3 kvar + 2 kVA + 500 W", 5.5),
        ("kWh", "3.6 MJ + 0", 1),
        ("kWh", "sum(2 kW * 30 min for i in 1..3)", 3),
        ("km", "if d > 0 then 2 km else 0", 2),
        ("km", "sqrt((3 km)^2 + (4000 m)^2)", 5),
        ("%", "d / 40 km", 25),
    ],
)
def test_quantity(unit, expression, expected):
    report = solve(f"param d = 10 km\nparam h = 2 h\nreport r: {unit} = {expression}").reports["r"]
    assert (report.unit, entries(report)) == (unit, {(): pytest.approx(expected)})


@pytest.mark.parametrize(
    "objective",
    [
        "minimize { a: x, b: 2 }",
        "minimize { a: x b: (2) }",
        "minimize { b: 2, a: x, }",
        "minimize {\n  b: 2\n  a: x\n}",
        "minimize {\n  b: 2\n  h: x\n}",
        "minimize {\n  b: 2  # not a unit: kW\n  min: x\n}",
        "minimize\n  all\n  :\n  x\n  + 2",
        "minimize {\r\n\tb: 2\r\n\ta: x\r\n}\r\n",
    ],
)
def test_layout_is_free_and_a_unit_stays_on_its_line(objective):
    assert solve(f"var x >= 3\n{objective}").objective == pytest.approx(5)


@pytest.mark.parametrize(
    "word",
    [
        "step",
        "load",
        "range",
        "fixed",
        "use",
        "limit",
        "demand",
        "key",
        "weight",
        "text",
        "count",
        "h",
        "index",
        "set_",
    ],
)
def test_ordinary_words_are_names(word):
    text = f'''
        table site key (name) {{ {word} }} = """
          name, {word}
          a, 2
        """
        component part {{ input {word}: kW  var x: kW >= {word} }}
        part one {{ {word} = 1 kW }}
        param {word} = 3
        var x
        constraint {word}: x >= {word} + site.{word}["a"]
        minimize {word}: x + one.x / 1 kW
    '''
    assert solve(text).terms == {word: pytest.approx(6)}


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("var x\nconstraint c: x = 3", 2, ["=="]),
        ("var x\nvar y;", 2, [";"]),
        ("var x\nconstraint c: x + * 2 >= 1", 2, ["*"]),
        ("var x\nconstraint c: (x + 1 >= 2\nminimize o: x", None, [")"]),
        ("var x\nminimize { a: x", 2, ["}"]),
        ('var x\nparam s = "open', 2, []),
        ("var x\nparam p = 3 $ 4", 2, ["$"]),
        ("var x\nconstraint x >= 1", 2, [":"]),
    ],
)
def test_syntax_error(text, line, words):
    assert expect_error(text, line, *words).span is not None
