"""`previous` and `next`, against Python's own lists."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import entries, expect_error, solve

import evdsl

atoms = st.integers(-3, 9) | st.sampled_from(["night", "early", "late", "a b"])
ordered_sets = st.lists(atoms, min_size=1, unique=True) | st.lists(st.tuples(atoms, atoms), min_size=1, unique=True)


def written(member):
    return f"({', '.join(map(written, member))})" if isinstance(member, tuple) else json.dumps(member)


def reports(text):
    return {name: list(entries(series).values()) for name, series in solve(text).reports.items()}


@settings(max_examples=30)
@given(ordered_sets)
def test_neighbours_are_those_of_a_list(members):
    found = reports(f"""
set S = {{{", ".join(map(written, members))}}}
param place[m in S] = position(m, S)
report before[m in S] = place[previous(m, S)] ?? 0
report two_on[m in S] = place[next(next(m, S), S)] ?? 0
report around[m in S] = place[next(m, S) ?? first(S)]
report inner[m in S if next(m, S) in S] = place[next(m, S)]
report total = sum(place[previous(m, S)] ?? 0 for m in S)""")
    places = list(range(1, len(members) + 1))
    assert found == {
        "before": [0, *places[:-1]],
        "two_on": [*places, 0, 0][2:],
        "around": [*places[1:], 1],
        "inner": places[1:],
        "total": [sum(places[:-1])],
    }


@settings(max_examples=20)
@given(st.lists(st.lists(st.integers(1, 6), unique=True, min_size=1), min_size=1, max_size=4))
def test_each_set_of_a_family_has_its_own_order(tours):
    visits = ", ".join(f"({k}, {stop})" for k, tour in enumerate(tours, 1) for stop in tour)
    found = reports(f"""
set Visits = {{{visits}}}
set Tour[k in 1..{len(tours)}] = {{s for (k, s) in Visits}}
report named[(k, s) in Visits] = next(s, Tour[k]) ?? 0
report built[(k, s) in Visits] = previous(s, {{u for (k, u) in Visits}}) ?? 0""")
    assert found["named"] == [stop for tour in tours for stop in [*tour[1:], 0]]
    assert found["built"] == [stop for tour in tours for stop in [0, *tour[:-1]]]


def test_the_time_between_instants_follows_the_clock_change():
    found = reports('''
solve { zone = "Europe/Berlin" }
table price key (hour: datetime) { rate } = """
hour,rate
2024-10-27 00:00,1
2024-10-27 01:00,2
2024-10-27 04:00,3
"""
report length[t in price] = (next(t, price) ?? t) - t
report before = price.rate[previous("2024-10-27T03:00:00Z", price)]''')
    assert found == {"length": [1, 4, 0], "before": [2]}


def test_the_words_stay_free_as_names():
    text = "set T = 1..3\nparam next[t in T] = 2 * t\nparam previous = 7\nreport r = next[next(1, T)] + previous"
    assert reports(text) == {"r": [11]}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("constraint c[t in T]: x[previous(t, T)] <= 1", ("past the first member of `T`", "t = 1", "??")),
        ("report r = next(3, T)", ("past the last member",)),
        ("report r = x[next(7, T)] ?? 0", ("7 is not in `T`",)),
        ("report r = x[next((1, 2), T)]", ("has 1 index, but this has 2",)),
        ("report r = x[next(3, T) ?? (1, 2)]", ("its default has 2",)),
        ("report r = next(1)", ("takes 2 arguments",)),
    ],
)
def test_mistakes(line, words):
    expect_error(f"set T = 1..3\nvar x[T] in [0, 1]\n{line}", 3, *words)


STORE = """
set T = {"mon", "tue", "wed", "thu"}
param price[T] = {"mon": 1, "tue": 5, "wed": 2, "thu": 9}
var buy[T] in [0, 2]
var level[T] in [0, 1]
constraint balance[t in T]: level[t] == (level[previous(t, T)] ?? 0) + buy[t] - 1
minimize cost: sum(price[t] * buy[t] for t in T)
"""


def test_a_horizon_of_named_periods_rolls():
    result = evdsl.loads(STORE + 'solve { method = "rolling", over = T, window = 2, step = 1 }').solve("highs")
    assert result.check.passed and result.objective == pytest.approx(2 * 1 + 2 * 2)


def test_it_is_typeset():
    assert r"\text{previous}" in evdsl.loads(STORE).latex()


@pytest.mark.parametrize(
    ("value", "suggestion"),
    [
        ("a[t] ?? 2 * b", "a[t] ?? (2 * b)"),
        ("3 * a[t] ?? b / 2", "a[t] ?? (b / 2)"),
        ("a[t - 1] ?? a[t] ?? 2 ^ b", "a[t] ?? (2 ^ b)"),
        ("(a[t] ?? 2) * b", None),
        ("a[t] ?? (2 * b)", None),
        ("a[t] ?? 0 * b", None),
        ("a[t] ?? 1 * b", None),
        ("a[t] ?? 2 + b", None),
        ("b * a[t] ?? 2", None),
        ("a[t] ?? 2 * power", None),
    ],
)
def test_a_default_that_may_have_been_meant_to_be_longer_gets_a_warning(value, suggestion):
    result = solve(f"param a = {{1: 5}}\nparam b = 3\nparam power = 2 kW\nreport r[t in 1..2] = {value}")
    assert [suggestion in warning.help for warning in result.warnings] == [True] * bool(suggestion)


def test_the_error_of_units_from_a_short_default_says_how_it_was_read():
    text = "param a: kW = {1: 5}\nparam b = 3 kW\nreport r[t in 1..2] = a[t] ?? 2 * b"
    expect_error(text, 3, "`a[t] ?? (2 * b)`")
