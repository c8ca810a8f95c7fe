"""Likely slips get the remedy that fits them."""

import pytest
from support import expect_error

import evdsl

START = "set T = 1..3\nparam c[t in T] = t * 10 kW\nvar x[T]: binary\nvar e: kWh >= 0\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("constraint k: e >= 20 %", "multiply it by an energy"),
        ("param p = 0.25 USD / kWh", "no spaces"),
        ("param p = 12 USD / week", "no spaces"),
        ("param f[t in T] = if t == 1 then 1 else f[t-1] * 2", "can't use itself"),
        ("param p = 20 degC", "offset"),
        ("param p: degF = 20", "offset"),
        ("param p = 20 cent/kWh", "currency"),
        ("param p = 0,25 USD/kWh", "`0.25`"),
        ("solve { gap = 0,25 }", "`0.25`"),
        ("param p = 1,000", "`1_000`"),
        ("param p = 08:30", "`8 h + 30 min`"),
        ("minimize o: e report total = o", "`let o"),
        ("component a { minimize o: e } a one {} report total = one.o", "objective term"),
        ("report n = count(c[t] > 1 kW for t in T)", "if c[t] > 1 kW)"),
        ("constraint k: count(t for t in T if x[t] == 1) <= 2", "sum(x[t]"),
        ("constraint k[t in T]: if t > 1 then x[t] >= x[t-1]", "implies"),
        ('param p[T, {"x"}] = {1: {"x": 1}}', "tuple keys"),
        ('require c[t] < 25 kW for t in T: "period {t} has {c[t]}"', "period 3 has 30 kW"),
        ('require c[t] < 25 kW for t in T: "{c[t] - 25 kW} over"', "5 kW over (for t = 3)"),
        ('require false: "{T}, {(1, 2)}, {count({4, 5})}, {a, b}"', "{1, 2, 3}, (1, 2), 2, {a, b}"),
        ('require true: "{e}"', "`e` is a variable"),
    ],
)
def test_the_message_fits_the_slip(text, words):
    expect_error(START + text, 5, words)


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ("report a[t in 1..3] = 2 t", ["t"]),
        ("param m = 3 report a = 60 km/h*m", ["m"]),
        ("report a[h in 1..3, s in 1..2] = h * 1 h + 30 s", []),
        ("set t = 1..3 report a = 2 t", []),
        ("report a[t in 1..3] = 2 * t", []),
    ],
)
def test_a_unit_that_may_be_a_name_is_warned_of(text, doubted):
    spec = evdsl.loads(text)
    for warnings in (spec.check(), spec.compile("highs").warnings, spec.solve("highs").warnings):
        assert [warning.message.split("`")[1] for warning in warnings] == doubted


def test_a_reported_set_is_said_to_be_no_set():
    text = "var x[1..2] in [0, 1]\nreport on = {t for t in 1..2 if x[t] > 0}\nreport level[t in on] = x[t]"
    expect_error(text, 3, "`on` is a report", "out again")


def test_the_missing_factor_is_named_in_the_units_that_were_written():
    expect_error("param fuel = 40 l\nreport cost = fuel + 3 EUR", 2, "by a value in EUR/l")
