import pytest

import evdsl

SPEC = """set T = 1..9
var on[T]: binary
var power[T]: kW >= 0
var time: min in [5, 90]
constraint cable[t in T]: power[t] <= 0.02 MW * t
constraint idle[t in T]: on[t] == 0 implies power[t] <= 5 kW
let energy = power[1] * time
constraint filled: energy >= 1 kWh
constraint capped: 2 * time * power[1] <= 50 kWh
constraint lowest: min(power[2], power[3]) >= 1 kW
minimize bill: 0.2 USD/kWh * time * power[1]
"""


def explained(name, text=SPEC):
    (explanation,) = evdsl.loads(text).explain(name)
    return explanation


def test_a_linear_constraint_is_its_first_rows():
    cable = explained("cable")
    assert (cable.kind, cable.count, cable.steps) == ("exact", 9, ())
    assert (cable.lines[1].label, str(cable.lines[1]), cable.lines[1].unit) == ("cable[2]", "power[2] <= 40", "kW")
    assert len(cable.lines) < 9


def test_an_entry_has_its_m_and_the_bound_behind_it():
    (step,) = explained("idle[4]").steps
    (entry,) = step.entries
    assert [str(line) for line in entry.lines] == ["-75 on[4] + power[4] <= 5"]
    assert [(number.name, number.value, number.unit) for number in entry.numbers] == [("M", pytest.approx(75), "kW")]
    (bound,) = entry.bounds
    assert (bound.of.name, bound.side, bound.through, bound.span.line) == ("power[4]", "upper", "cable", 5)


@pytest.mark.parametrize("name", ["energy", "filled", "capped", "bill"])
def test_lets_and_shared_products_are_followed(name):
    explanation = explained(name)
    *earlier, step = explanation.steps
    assert [one.name for one in earlier] == (["sharing"] if name in ("capped", "bill") else [])
    assert (explanation.kind, step.name, len(step.entries[0].lines)) == ("relaxation", "mccormick", 4)
    bounds = {(bound.of.name, bound.side): bound for bound in step.entries[0].bounds}
    longest = bounds["time", "upper"]
    assert (longest.of.value, longest.of.unit, longest.reason, longest.span.line) == (90, "min", "declared", 4)


def test_a_minimum_is_shown_as_written():
    lowest = explained("lowest")
    assert str(lowest.lines[0]) == "min(power[2], power[3]) >= 1"
    assert lowest.steps[0].held == "at most its true value"


def test_a_chance_constraint_shows_only_where_it_is_used():
    text = """random gain ~ normal(5, 1)
    var x in [0, 9]
    var y in [0, 9]
    constraint plain: x + y <= 9
    constraint sure: prob(gain * (x + y) >= 4) >= 0.9"""
    assert explained("plain", text).steps == ()
    assert [step.name for step in explained("sure", text).steps] == ["normal_cone", "norm"]


def test_text_indices_and_a_shared_name():
    text = (
        'set S = {"a b", "c,d"}\nvar x[S] in [-1, 2]\nconstraint cost[s in S]: x[s] >= 0\nminimize cost: abs(x["a b"])'
    )
    constraint, term = evdsl.loads(text).explain("cost")
    assert (constraint.steps, [step.name for step in term.steps]) == ((), ["abs"])
    assert [str(line) for line in explained('cost["c,d"]', text).lines] == ['x["c,d"] >= 0']


def test_without_a_name_everything_is_explained():
    names = [one.name for one in evdsl.loads(SPEC).explain()]
    assert names == ["cable", "idle", "energy", "filled", "capped", "lowest", "bill"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("idel", "did you mean `idle`"),
        ("idle[10]", r"no entry \[10\]"),
        ("idle[1, 2]", "no entry"),
        ("idle[1", "not a name"),
        ("power", "becomes no rows"),
    ],
)
def test_a_wrong_name_is_told(name, said):
    with pytest.raises(evdsl.SpecError, match=said):
        explained(name)
