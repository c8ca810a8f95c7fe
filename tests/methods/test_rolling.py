"""The rolling horizon against the direct optimum, on generated stores and on specs of every awkward form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, assert_said, entries

import evdsl
from evdsl.ir.backend import Limits
from evdsl.methods.rolling import Rolling
from evdsl.solving.cones.cuts import CutSession


def rolled(text, window, step=1, **values):
    block = f'\nsolve {{ method = "rolling", over = T, window = {window}, step = {step}, gap = 0 }}'
    return evdsl.loads(text + block, values).solve(brief=True)


def direct(text, **values):
    spec = evdsl.loads(text + "\nsolve { over = T, gap = 0 }", values)
    return spec.solve(backend=None if "^" in text or "norm" in text else "highs", brief=True)


def said(result):
    return " ".join(f"{note.message} {note.help}" for note in result.notes)


# A store that buys ahead of demand. Orders may take a period or two to come, and are on their way meanwhile.
STORE = """
set T = 1..{count}
param actual[T] = 0
param forecast[T] = 0
param price[T] = 0
param lag[T] = 0
param demand[t in T] = if t <= now then actual[t] else forecast[t]
var order[T] in [0, 6]
var stock[T] in [0, 8]
var short[T] in [0, {short}]
port delivered[T]
delivered[t + lag[t]] += order[t] for t in T if t + lag[t] in T
constraint balance[t in T]: stock[t] == (stock[t - 1] ?? 3) + delivered[t] + short[t] - demand[t]
let bought = sum(price[t] * order[t] for t in T)
{statements}
minimize {{ goods: bought, holding: sum(0.3 * stock[t] + 20 * short[t] for t in T), {terms} }}
"""
EXTRAS = [
    ("var on[T]: binary\nconstraint setup[t in T]: order[t] <= 6 * on[t]", "setups: sum(4 * on[t] for t in T)"),
    ("var big[T]: binary\nconstraint lot[t in T]: big[t] == 0 implies order[t] <= 2", "lots: sum(big[t] for t in T)"),
    ("constraint ramp[t in T if t > 1]: abs(order[t] - order[t - 1]) <= 3", ""),
    ("constraint ahead[t in T if t + 2 in T]: order[t] + order[t + 2] <= 7", ""),
    ("constraint budget: sum(order[t] for t in T) <= 11", ""),
    ("constraint quota: sum(order[t] for t in T) >= 4", ""),
    ("constraint closing: stock[last(T)] >= 2", ""),
    ("constraint so_far[t in T]: sum(order[u] for u in T if u <= t) <= 4 * t", ""),
    ("var size in [0, 8]\nconstraint fits[t in T]: stock[t] <= size", "building: 1.5 * size"),
    ("", "peak: 2 * max(order[t] for t in T)"),
    ("", "overspent: 3 * max(0, bought - 12)"),
]


@st.composite
def stores(draw):
    count = draw(st.integers(2, 6))
    extras = draw(st.lists(st.sampled_from(EXTRAS), max_size=3, unique=True))
    statements, terms = "\n".join(extra[0] for extra in extras), " ".join(extra[1] for extra in extras)
    text = STORE.format(count=count, short=draw(st.sampled_from([1, 9])), statements=statements, terms=terms)
    values = {name: draw(series(count, most)) for name, most in (("actual", 5), ("price", 6), ("lag", 2))}
    return text.replace(",  }", " }"), count, {**values, "forecast": values["actual"]}


def series(count, most):
    return st.fixed_dictionaries({t: st.integers(0, most) for t in range(1, count + 1)})


@settings(max_examples=25)
@given(stores(), st.data())
def test_a_window_as_long_as_the_horizon_gives_the_direct_optimum(store, data):
    text, count, values = store
    best, result = direct(text, **values), rolled(text, count, data.draw(st.integers(1, count)), **values)
    assert result.has_plan == best.has_plan
    assert result.bound is None
    if best.has_plan:
        assert result.objective == pytest.approx(best.objective, abs=1e-4)


@pytest.mark.slow
@settings(max_examples=30)
@given(stores(), st.data())
def test_a_shorter_window_is_feasible_or_says_so_and_is_never_better(store, data):
    text, count, values = store
    window = data.draw(st.integers(1, count - 1))
    best, result = direct(text, **values), rolled(text, window, data.draw(st.integers(1, window)), **values)
    if result.has_plan:
        assert (result.status, result.check.passed, result.bound) == ("feasible", True, None)
        assert result.objective >= best.objective - 1e-5
    else:
        assert result.status == "no_solution"
        assert "the window" in said(result) and "has no plan" in said(result)


@settings(max_examples=20)
@given(stores(), st.data())
@pytest.mark.slow
def test_later_actual_data_never_changes_earlier_decisions(store, data):
    text, count, values = store
    window, until = data.draw(st.integers(1, count)), data.draw(st.integers(1, count - 1))
    values["forecast"], other = data.draw(series(count, 5)), data.draw(series(count, 5))
    changed = {t: value if t <= until else other[t] for t, value in values["actual"].items()}

    def early(result):
        assert result.status in ("feasible", "no_solution")
        timed = {name: entries(found) for name, found in result.variables.items() if name != "size"}
        return {(name, key): value for name in timed for key, value in timed[name].items() if key[0] <= until}

    first, second = (rolled(text, window, **{**values, "actual": actual}) for actual in (values["actual"], changed))
    assert early(first) == pytest.approx(early(second), abs=1e-8)


def test_a_forecast_misleads_and_the_check_uses_actual_data():
    text = STORE.format(count=3, short=9, statements="", terms="none_more: 0")
    values = {"actual": {1: 3, 2: 0, 3: 0}, "forecast": {1: 0, 2: 5, 3: 0}, "price": {1: 1, 2: 6, 3: 6}}
    result = rolled(text, 2, **values)
    assert result.check.passed
    assert result["order"].values.tolist() == pytest.approx([5, 0, 0])
    assert result["stock"].values.tolist() == pytest.approx([5, 5, 5])
    # With a step of 2, the second period is fixed on a demand that never comes.
    hasty = rolled(text, 2, 2, **values)
    assert not hasty.has_plan and "forecasts" in said(hasty)


# In each of these a window of two periods loses nothing, so the rolled plan must be the best one.
PRICED = "set T = 1..5\nparam p[T] = {1: 1, 2: 2, 3: 3, 4: 4, 5: 5}\n"
FORMS = {
    "state before the first period": PRICED
    + """var x[T] in [0, 2]
    var s[0..5] in [0, 3]
    constraint begin: s[0] == 0
    constraint step[t in T]: s[t] == s[t - 1] + x[t]
    maximize gain: sum(x[t] / p[t] for t in T)""",
    "state after the last period": PRICED
    + """var x[T] in [0, 2]
    var s[1..6] in [0, 3]
    constraint begin: s[1] == 0
    constraint step[t in T]: s[t + 1] == s[t] + x[t]
    maximize gain: sum(x[t] / p[t] for t in T)""",
    "periods that are text": """set T = {"mon", "tue", "wed", "thu"}
    set Next = {("mon", "tue"), ("tue", "wed"), ("wed", "thu")}
    var x[T] in [0, 9]
    constraint begin: x["mon"] <= 1
    constraint ramp[(t, u) in Next]: x[u] <= x[t] + 2
    maximize gain: sum(x[t] for t in T)""",
    "periods that count down": """set T = {4, 3, 2, 1}
    var x[T] in [0, 9]
    constraint begin: x[4] <= 1
    constraint ramp[t in T if t > 1]: x[t - 1] <= x[t] + 2
    maximize gain: sum(x[t] for t in T)""",
    "periods with gaps": """set T = {0, 15, 30, 45}
    var x[T] in [0, 9]
    constraint begin: x[0] <= 1
    constraint ramp[t in T if t < 45]: x[t + 15] <= x[t] + 2
    maximize gain: sum(x[t] for t in T)""",
    "a table of periods": '''table slot key (t) { cap } = """\nt,cap\n1,3\n2,1\n3,4\n"""
    set T = slot
    var x[t in slot] in [0, slot.cap[t]]
    maximize gain: sum(x[t] for t in slot)''',
    "a cycle": PRICED
    + """var x[t in T] in [0, 6 - p[t]]
    constraint apart[t in T]: x[t] + (x[t - 1] ?? x[5]) <= 9
    maximize gain: sum(x[t] / p[t] for t in T)""",
    "a sum that is also used nonlinearly": PRICED
    + """var x[T] in [0, 2]
    let all_of = sum(x[t] / p[t] for t in T)
    maximize gain: all_of - 5 * max(0, all_of - 2.5)""",
    "a cost gathered in a port": PRICED
    + """var x[T] in [1, 2]
    port cost
    cost += (p[t] - 2.5) * x[t] for t in T
    minimize total: cost""",
    "priorities": PRICED
    + """var x[T]: integer in [0, 3]
    var y[T] in [0, 3]
    constraint need[t in T]: x[t] + y[t] >= p[t]
    minimize most: sum(y[t] for t in T)
    then minimize rest: sum(x[t] for t in T)""",
    "logic across periods": PRICED
    + """var on[T]: binary
    var x[T] in [0, 4]
    let rests[t in T] = on[t] == 0
    constraint idle[t in T]: rests[t] implies x[t] <= 1
    constraint pause[t in T if t > 1]: rests[t - 1] or rests[t]
    maximize gain: sum(x[t] / p[t] for t in T)""",
    "a curve of a past value": PRICED
    + """var x[T] in [0, 4]
    constraint grow[t in T]: x[t] <= (if t == 1 then 1 else piecewise(x[t - 1], [(0, 1), (2, 4), (4, 4)]))
    maximize gain: sum(x[t] for t in T)""",
    "a product with a past value": PRICED
    + """var on[T]: binary
    var x[T] in [0, 4]
    constraint warm[t in T]: x[t] <= 1 + on[t] * (x[t - 1] ?? 0)
    maximize gain: sum(x[t] - 0.1 * on[t] for t in T)""",
    "cones": PRICED
    + """var x[T] >= 0
    var y[T] >= 0
    constraint round[t in T]: norm(x[t], y[t]) <= 1000 * p[t]
    constraint rising[t in T]: all(x[u]^2 + y[u]^2 <= (1000 * p[t])^2 for u in T if u < t)
    maximize gain: sum(x[t] + 2 * y[t] for t in T)""",
    "integer cones": PRICED
    + """var n[T]: integer in [0, 9]
    var y[T] >= 0
    constraint round[t in T]: norm(n[t], y[t]) <= p[t] + 0.5
    maximize gain: sum(n[t] + 2 * y[t] for t in T)""",
    "chance constraints": PRICED
    + """random need[t in T] ~ normal(p[t], 1)
    var x[T] in [0, 20]
    constraint enough[t in T]: prob(x[t] >= need[t]) >= 0.95
    minimize cost: sum(x[t] for t in T)""",
    "scenarios": PRICED
    + """set S = 1..3
    scenarios S
    var x[T] in [0, 20]
    var extra[S, T] >= 0
    constraint enough[s in S, t in T]: x[t] + extra[s, t] >= s * p[t]
    minimize cost: sum(x[t] for t in T) + expect(sum(2 * extra[s, t] for t in T) for s in S)""",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_rolls(form):
    best, result = direct(FORMS[form]), rolled(FORMS[form], 2)
    assert (best.status, result.status) == ("optimal", "feasible")
    assert result.check.passed
    assert result.terms == pytest.approx(best.terms, rel=1e-5)


def test_only_the_window_is_built_under_any_name_of_the_time_set():
    text = """set T = 1..200
    set Day = T
    set Later = Day except {1}
    var x[Day] in [0, 9]
    var y[Later] in [0, 9]
    constraint so_far[t in Later]: sum(x[u] for u in Day if t - 2 <= u <= t) + y[t] <= 5
    maximize gain: sum(x[t] for t in Day) + sum(y[t] for t in Later)"""
    result = rolled(text, 50, 50)
    assert result.check.passed and (result.size.columns, result.size.rows) == (100, 50)


def test_a_sum_over_all_periods_counts_the_past_and_leaves_the_future_its_bounds():
    text = PRICED + "var x[T] in [0, 2]\nconstraint quota: sum(x[t] for t in T) >= 5\n"
    result = rolled(text + "minimize cost: sum(p[t] * x[t] for t in T)", 1)
    assert result["x"].values.tolist() == pytest.approx([0, 0, 1, 2, 2])


TRAP = """set T = 1..6
param need[t in T] = if t == 5 then 6 else 0
var buy[T] in [0, 2]
var stock[T] >= 0
constraint balance[t in T]: stock[t] == (stock[t - 1] ?? 1) + buy[t] - need[t]
minimize cost: sum(buy[t] + stock[t] for t in T)
"""


def test_a_window_without_a_plan_is_named_with_its_conflict_and_the_past_is_kept():
    result = evdsl.loads(TRAP + 'solve { method = "rolling", over = T, window = 2 }').solve()
    assert result.status == "no_solution"
    assert "the window 4..5 of `T` has no plan" in said(result) and "balance" in f"{said(result)} {result.conflict}"
    assert entries(result.variables["stock"]) == pytest.approx({(1,): 1, (2,): 1, (3,): 1})
    assert rolled(TRAP, 3).check.passed


def test_only_the_first_window_can_prove_a_spec_infeasible():
    text = TRAP.replace("then 6", "then 60")
    assert [rolled(text, window).status for window in (4, 5)] == ["no_solution", "infeasible"]


def test_a_window_that_only_later_rows_would_bound_says_so():
    text = """set T = 1..3
    var x[T] >= 0
    constraint late[t in T if t == 3]: x[t] + x[t - 1] + x[t - 2] <= 5
    maximize gain: sum(x[t] for t in T)"""
    result = rolled(text, 1)
    assert result.status == "no_solution" and "1..1 of `T` is unbounded" in said(result)
    assert rolled(text.replace("<= 5", ">= 5"), 3).status == "unbounded"


@pytest.mark.parametrize(
    ("text", "window", "step", "line", "words"),
    [
        ("set T = 1..3\nvar x[t in T if t <= now] in [0, 1]", 2, 1, 2, "which entries it has depends on `now`"),
        ("set T = 1..3\nvar x in [0, 1]", 2, 1, 3, "nothing to roll"),
        ("set T = 1..0\nvar x[T] in [0, 1]", 2, 1, 3, "nothing to roll"),
        ("set T = 1..3\nvar x[T] in [0, 1]", 2, 3, 3, "would skip periods"),
        ('set T = {"a", "b"}\nvar x[T union {"c"}] in [0, 1]', 1, 1, 2, "has no place in time"),
        ('set T = 1..3\nvar x[T] in [0, 1]\nrequire now != 2: "not in the second"', 1, 1, 3, "not in the second"),
        (
            "set T = 1..3\nvar x[T]\nport p[T]\np[t] += p[t] + x[t] for t in T\nconstraint c[t in T]: p[t] <= 1",
            1,
            1,
            None,
            "depends on itself",
        ),
    ],
)
def test_what_cannot_be_rolled_gets_a_located_error(text, window, step, line, words):
    with pytest.raises(evdsl.SpecError) as caught:
        rolled(text, window, step)
    assert_said(caught.value, line, words)


def test_a_window_that_outruns_its_share_of_the_time_still_gives_a_plan(monkeypatch):
    monkeypatch.setattr(Limits, "share", lambda limits, fraction: limits.within(0))
    result = rolled(FORMS["logic across periods"], 2)
    assert result.check.passed and "4 windows of 4 ended before reaching the gap" in said(result)


def test_the_method_needs_its_time_set():
    with pytest.raises(evdsl.SpecError, match="needs the time set"):
        evdsl.loads(TRAP).solve(method="rolling")


def test_each_window_begins_with_the_last_plan_and_its_cuts(monkeypatch):
    beginnings, solve = [], CutSession.solve

    def watched(session, limits, start=None):
        if session.program.size.integers == 3 and (start is not None or not beginnings):
            beginnings.append((start, [point[:3] for point in session.cut_points]))
        return solve(session, limits, start)

    monkeypatch.setattr(CutSession, "solve", watched)
    plan = rolled(FORMS["integer cones"], 3)["n"].values
    assert len(beginnings) == 3 and beginnings[0] == (None, [])
    for first, (start, points) in enumerate(beginnings[1:], 1):
        assert start[:2] == pytest.approx(plan[first : first + 2])
        assert points and all(np.isnan(point).tolist() == [False, False, True] for point in points)


def test_the_depot_rolls_with_no_change_but_its_solve_block():
    folder = ROOT / "specs"
    text = (folder / "depot_charging.ev").read_text(encoding="utf-8")
    best = evdsl.loads(text, folder=folder).solve(backend="highs")
    costs = {}
    for window in (6, 28):
        block = f'solve {{ method = "rolling", over = T, window = {window} }}'
        result = evdsl.loads(text + block, folder=folder).solve()
        assert result.status == "feasible" and result.check.passed
        costs[window] = result.objective
    assert costs[6] > costs[28] == pytest.approx(best.objective)


def test_what_the_past_has_cost_does_not_stretch_a_windows_gap():
    # `owed` may look any way ahead, so a window has its past entries too.
    text = """
    set T = 1..3
    param debt[T] = {1: 1000, 2: 0, 3: 0}
    var paid[T] in [0, 1]
    let owed[t in T] = debt[t] + 1 - sum(paid[u] for u in T if u == t)
    minimize cost: sum(owed[t] for t in T)
    solve { method = "rolling", over = T, window = 1 }
    """
    rolling = Rolling(evdsl.loads(text).job())
    rolling.run()
    (goal,) = rolling.build(2).formulation.grounded.goals
    assert goal.body.constant[0] * goal.scale == pytest.approx(1)
