"""Each fault is reported at its line, in the user's words. The faulty statement is the last line of each text."""

import pytest
from support import assert_said, expect_error

import evdsl

START = "set T = 1..3\nparam price[T] = {1: 4, 2: 0, 3: -1}\nvar power[T]: kW\nvar x\n"
FAULTS = {
    "unknown name": ("constraint c: pwoer[1] >= 0", "pwoer", "power"),
    "unknown set": ("var y[Times]", "Times"),
    "unknown function": ("param p = sqr(4)", "sqr", "sqrt"),
    "used before declared": ("param a = later param later = 1", "later"),
    "declared twice": ("var price", "price"),
    "constraint twice": ("constraint low: x >= 0\nconstraint low: x >= 1", "low"),
    "term twice": ("minimize { fuel: x, fuel: x }", "fuel"),
    "index out of scope": ("param p = sum(t for t in T) + t", "t"),
    "index bound twice": ("constraint c[hour in T]: sum(power[hour] for hour in T) >= 0", "hour"),
    "index named as a param": ("param p = sum(1 for price in T)", "price"),
    "index named as a set": ("param p = sum(1 for T in 1..2)", "T"),
    "index named as a variable": ("param p[power in T] = 1", "power"),
    "unknown unit": ("param p = 3 kWhh", "kWhh"),
    "compared units": ("constraint c: power[1] >= 3 kWh", "kW", "kWh"),
    "added units": ("param p = 1 km + 1 h", "km", "h"),
    "bare number": ("constraint c: power[1] >= 3", "kW"),
    "currencies": ("param p = 1 USD + 1 EUR", "USD", "EUR"),
    "declared unit": ("param p: kW = 3 km", "kW", "km"),
    "bound's unit": ("var y: kW in [0, 3 km]", "kW", "km"),
    "objective's unit": ("minimize in USD { o: power[1] }", "USD", "kW"),
    "terms' units": ("minimize { a: power[1], b: 2 km }", "km", "kW"),
    "branches' units": ("param p[t in T] = if t > 1 then 1 km else 1 kW", "km", "kW"),
    "default's unit": ("constraint c: (power[0] ?? 1 km) >= 0", "km", "kW"),
    "unit in exp": ("param p = exp(1 km)", "km"),
    "too many indices": ("constraint c: power[1, 2] >= 0", "power", "1", "2"),
    "no index": ("constraint c: power >= 0", "power", "1"),
    "indexed scalar": ("constraint c: x[1] >= 0", "x"),
    "pattern too long": ("param p = sum(1 for (i, j) in T)", "1", "2"),
    "mixed tuple lengths": ("set S = {1, (2, 3)}",),
    "union of other lengths": ("set S = T union {(2, 3)}", "1", "2"),
    "outside the domain": ("constraint c[t in T]: power[t + 1] >= 0", "power", "4"),
    "outside, times zero": ("constraint c: 0 * power[7] >= 0", "power", "7"),
    "outside, in a bound": ("var y[t in 1..4] >= price[t]", "price", "4"),
    "outside, in a filter": ("constraint c[t in T if price[t - 1] > 0]: x >= 0", "price", "0"),
    "outside, in a report": ("report r = price[8]", "price", "8"),
    "outside, in a key of ??": ("param p = price[price[9]] ?? 1", "price", "9"),
    "outside, in a default": ("param p = price[8] ?? price[9]", "price", "9"),
    "string for an integer": ('param p = price["1"]', "price", '"1"'),
    "fractional index": ("param p = price[1.5]", "1.5"),
    "fractional range": ("set S = 1..2.5", "2.5"),
    "key outside the domain": ("param p[T] = {1: 1, 2: 1, 3: 1, 7: 1}", "7"),
    "key left out": ("param p[T] = {1: 1, 2: 1} report r = p[3]", "p", "3"),
    "repeated key": ("param p[T] = {1: 1, 2: 1, 3: 1, 2: 5}", "2"),
    "first of nothing": ("param p = first(1..0)", "empty"),
    "division by zero": ("param p[t in T] = 1 / price[t]", "division by zero", "2"),
    "variable over zero": ("constraint c[t in T]: x / price[t] >= 0", "division by zero", "2"),
    "div by zero": ("param p = 1 div 0", "division by zero"),
    "mod by zero": ("param p = 1 mod 0", "division by zero"),
    "root of a negative": ("param p[t in T] = sqrt(price[t])", "sqrt", "3"),
    "logarithm of zero": ("param p = log(0)", "log"),
    "fractional power of a negative": ("constraint c: x >= price[3]^0.5",),
    "overflow": ("constraint c: exp(1000) * x >= 1",),
    "arithmetic on text": ('param p = "a" + 1',),
    "variable in a param": ("param p = 2 * x", "x"),
    "variable in a filter": ("constraint c[t in T if x > 0]: x >= t", "x"),
    "variable in an index": ("constraint c: power[x] >= 0", "x"),
    "variable in when": ("when x > 0 { var y }", "x"),
    "variable in require": ('require x > 0: "positive"', "x"),
    "no comparison": ("constraint c: x + 1",),
    "strict comparison": ("constraint c: x < 1", "<"),
    "requirement": ('require price[3] > 0: "prices must be positive"', "prices must be positive"),
    "missing table": ('table t key (k) { v } = "absent.csv"', "absent.csv"),
    "missing import": ('import "absent.ev"', "absent.ev"),
    "unknown option": ("solve { time_limt = 3 s }", "time_limt", "time_limit"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_fault(fault, tmp_path):
    text, *words = FAULTS[fault]
    expect_error(START + text, (START + text).count("\n") + 1, *words, folder=tmp_path)


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("name,cost\nnorth,1\nsouth,2\nnorth,3\n", 4, ["north"]),
        ("name,cost\nnorth,1\nsouth,cheap\n", 3, ["cheap", "cost"]),
        ("name,cost\nnorth,1\n\nsouth,NaN\n", 4, ["cost"]),
        ("name,cost\nnorth,1\n,2\n", 3, ["name"]),
        ("name,cost\nnorth,1\nsouth,2,3\n", 3, []),
        ("name,cots\nnorth,1\n", None, ["cost", "cots"]),
    ],
)
def test_a_fault_in_data_names_its_file_and_line(content, line, words, tmp_path):
    (tmp_path / "sites.csv").write_text(content)
    said = expect_error('table site key (name) { cost } = "sites.csv"', line, *words, folder=tmp_path)
    assert "sites.csv" in str(said)


def test_inline_data_is_located_in_the_spec():
    expect_error('\ntable site key (name) { cost } = """\n  name, cost\n  a, 1\n  b, cheap\n"""', 5, "cheap")


def test_check_reports_every_fault():
    with pytest.raises(evdsl.SpecError) as caught:
        evdsl.loads(START + "constraint a: pwoer[1] >= 0\nconstraint b: power[1] >= 1 km").check()
    assert_said(caught.value, 5, "pwoer")
    assert_said(caught.value, 6, "km")


def test_a_missing_spec_is_named(tmp_path):
    with pytest.raises(evdsl.SpecError, match=r"absent\.ev"):
        evdsl.load(tmp_path / "absent.ev")
