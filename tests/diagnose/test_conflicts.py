"""Conflicts are held against brute force: the named constraints have no point, and without any one of them there is."""

from itertools import product

import pytest
from hypothesis import given, note, settings, strategies
from support import ROOT

import evdsl
from evdsl.output.documents import result_document
from evdsl.output.render import render
from evdsl.output.terminal import result_view


def conflict(text, **flags):
    result = evdsl.loads(text).solve(**{"backend": "highs", **flags})
    assert result.status == "infeasible"
    return {(one.name, one.kind, *one.index.values()): one for one in result.conflict}


SUPPLY = """set T = 1..3
param need[T]: MW = {1: 0.02, 2: 0.09, 3: 0.01}
var bought[T]: kW in [0, 50]
var made[T]: kW >= 0
var idle in [0, 1]
constraint served[t in T]: bought[t] + made[t] >= need[t]
constraint rating[t in T]: made[t] <= 30 kW
constraint other: idle <= 0.5
minimize cost: sum(bought[t] for t in T)
"""


@pytest.mark.parametrize("backend", ["highs", "linopy", "cvxpy", "scip"])
def test_a_conflict_names_entries_lines_and_moves_in_their_units(backend):
    found = conflict(SUPPLY, backend=backend)
    assert {key: (one.span.line, one.move, one.unit) for key, one in found.items()} == {
        ("bought", "upper bound", 2): (3, pytest.approx(10), "kW"),
        ("served", "constraint", 2): (6, pytest.approx(0.01), "MW"),
        ("rating", "constraint", 2): (7, pytest.approx(10), "kW"),
    }


def test_a_move_is_enough_only_if_no_other_conflict_is_left():
    assert all(one.enough for one in conflict(SUPPLY).values())
    twice = conflict(f"{SUPPLY}constraint also: idle >= 2")
    assert all(one.move and not one.enough for one in twice.values())


def test_the_terminal_and_json_both_have_it():
    result = evdsl.loads(SUPPLY).solve(backend="highs")
    shown = render(result_view(result))
    assert "the upper bound of `bought` for T = 2" in shown and "0.01 MW" in shown and "other" not in shown
    rating = next(one for one in result_document(result)["conflict"] if one["name"] == "rating")
    assert (rating["line"], rating["index"], rating["move"], rating["unit"]) == (7, {"t": 2}, pytest.approx(10), "kW")


def test_a_bound_that_only_gave_an_m_is_not_blamed_for_a_switched_row():
    found = conflict("""
    var on: binary
    var x in [0, 100]
    var y in [0, 100]
    constraint wanted: on == 1
    constraint switched: on == 1 implies x >= 40
    constraint low: x <= 25
    constraint idle: on == 1 implies y >= 5
    """)
    assert {name for name, *_ in found} == {"wanted", "switched", "low", "x"}
    assert found["low", "constraint"].move == pytest.approx(15)
    assert found["switched", "constraint"].move == pytest.approx(15)


@pytest.mark.parametrize(
    ("statement", "move"),
    [
        ("norm(x, y) <= 4", 1),
        ("x^2 + y^2 <= 16", 9),
        ("abs(x - 10) + abs(y + 1) <= 2", 3),
        ("max(x, y) <= 3.5", 0.5),
        ("prob(y + noise <= 5) >= 0.975", 0.959964),
    ],
)
def test_a_conflict_is_found_through_a_reformulation(statement, move):
    text = f"var x\nvar y\nvar z\nrandom noise ~ normal(0, 1)\nconstraint far: {statement}\n"
    found = conflict(f"{text}constraint a: x >= 3\nconstraint b: y >= 4\nconstraint c: z >= 1", backend=None)
    assert {"far", "b"} <= {name for name, _ in found} <= {"far", "a", "b"}
    assert found["far", "constraint"].move == pytest.approx(move, abs=1e-4)


def test_the_ends_of_a_curve_are_named():
    found = conflict("var x\nvar y\nconstraint curve: y == piecewise(x, [(0, 0), (2, 1)])\nconstraint far: x >= 3")
    assert found["far", "constraint"].move == pytest.approx(1)
    assert "piecewise" in found["curve", "constraint"].span.text


def test_a_row_without_variables_and_crossed_bounds_are_conflicts_too():
    (row,) = conflict("var x: kW\nconstraint c[i in 1..3]: i * 1 kW + (3 - i) * x <= 2500 W").values()
    assert (row.name, row.index, row.move, row.unit) == ("c", {"i": 3}, pytest.approx(500), "W")
    assert set(conflict("var x[i in 1..2] in [i, 1.5]")) == {("x", "lower bound", 2), ("x", "upper bound", 2)}


def test_a_library_component_is_blamed_at_the_users_line():
    text = """feeder grid { file = "ieee33", voltage = [0.9, 1.1] }
    var p: kW
    grid.load[18, 1] += p
    constraint big: p >= 1 MW"""
    result = evdsl.loads(text).solve(backend="highs")
    listed = result_document(result)["conflict"]
    assert {one["line"] for one in listed} == {1, 4}
    assert all((one["library"] is not None) == (one["line"] == 1) for one in listed)
    most = evdsl.loads(text.replace("constraint big: p >= 1 MW", "maximize most: p")).solve(backend="highs").objective
    assert next(one["move"] for one in listed if one["name"] == "big") == pytest.approx(1 - most / 1000, rel=1e-5)


@pytest.mark.slow
def test_the_depot_names_its_connection():
    result = evdsl.load(ROOT / "specs/depot_charging.ev", {"connection": "200 kW"}).solve(backend="highs")
    assert "within_connection" in {one.name for one in result.conflict}
    assert not result.notes


def test_brief_and_feasible_results_have_none():
    assert not evdsl.loads(SUPPLY).solve(backend="highs", brief=True).conflict
    assert result_document(evdsl.loads("var x in [0, 1]").solve(backend="highs"))["conflict"] is None


@pytest.mark.slow
@settings(max_examples=25)
@given(strategies.randoms(use_true_random=True))
def test_a_conflict_has_no_point_and_nothing_to_spare(random):
    def side():
        return " + ".join(f"({random.randint(-3, 3) or 1}) * {name}" for name in random.sample("abcd", 2))

    def row():
        return f"{side()} {random.choice(['<=', '>=', '>=', '=='])} {random.randint(-2, 3)}"

    forms = [
        row,
        row,
        lambda: f"({row()}) or ({row()})",
        lambda: f"abs({side()}) >= 2",
        lambda: f"a * b + c <= {side()}",
    ]
    rules = {f"c{k}": random.choice(forms)() for k in range(7)}
    text = "".join(f"var {name}: binary\n" for name in "abcd")
    text += "".join(f"constraint {name}: {rule}\n" for name, rule in rules.items())
    note(text)

    def possible(names):
        points = (dict(zip("abcd", point)) for point in product((0, 1), repeat=4))
        return any(all(eval(rules[name], point) for name in names) for point in points)

    result = evdsl.loads(text).solve(backend="highs")
    assert result.has_plan == possible(rules)
    if not result.has_plan:
        named = {one.name for one in result.conflict}
        assert named and not possible(named)
        assert all(possible(named - {name}) for name in named)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var x[1..3] >= 0\nvar y\nconstraint c: x[1] + x[3] <= 4\nmaximize g: x[1] + x[2]", [("x", "rises", 2)]),
        ("var x\nvar y\nconstraint c: x >= -2 * y\nminimize g: x", [("x", "falls"), ("y", "rises")]),
        (
            "var n: integer\nvar t\nconstraint c: norm(n, 1) <= t\nminimize g: t - 2 * n",
            [("n", "rises"), ("t", "rises")],
        ),
        ("var x >= 0\nvar y\nminimize a: x\nthen maximize b: 5 * x - y", [("y", "falls")]),
    ],
)
def test_an_unbounded_spec_names_what_runs_away(text, expected):
    result = evdsl.loads(text).solve()
    assert result.status == "unbounded"
    assert [(one.name, one.kind, *one.index.values()) for one in result.runaway] == expected
    assert f"{expected[0][1]} without end" in render(result_view(result))
