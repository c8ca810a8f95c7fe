"""What `columns` merges, what it stores, and what it says where it doesn't apply."""

import json
import threading

import pytest
from support import entries, expect_error

import evdsl
from evdsl.methods import columns
from evdsl.methods.columns import pricing
from evdsl.output.documents import dumps, result_document
from evdsl.output.folder import write_folder

# Each van charges in two of four hours, and half of the vans can charge at once.
VANS = """
param vans = 6
set Vans = 1..vans
set T = 1..4
param need[Vans] = 2
var on[v in Vans, t in T]: binary
constraint filled[v in Vans]: sum(on[v, t] for t in T) >= need[v]
constraint plugs[t in T]: sum(on[v, t] for v in Vans) <= vans / 2
minimize cost: sum(t * on[v, t] for v in Vans, t in T)
solve { method = "columns", over = Vans }
"""


def solved(text, **values):
    return evdsl.loads(text, values).solve()


def notes(result):
    return " ".join(note.message for note in result.notes)


def test_the_size_of_a_fleet_costs_nothing():
    few, many = solved(VANS), solved(VANS, vans=100_000)
    assert few.size == many.size
    assert (many.status, many.objective, many.check.passed) == ("optimal", 50_000 * (1 + 2 + 3 + 4), True)


def test_a_small_result_lists_every_member():
    assert solved(VANS)["on"].sum("t").values.tolist() == [2] * 6


def test_a_large_result_stores_each_plan_once_with_its_members(tmp_path):
    result = solved(VANS, vans=100_000)
    plans, follows = result.frame("columns.plans"), result.frame("columns.members").follows
    assert set(result.frame("on").v) == set(plans.plan) == set(follows) and len(plans) <= 6
    assert plans["count"].tolist() == follows.value_counts()[plans.plan].tolist()
    assert plans.members.tolist() == [f"{first}..{first + int(n) - 1}" for first, n in zip(plans.plan, plans["count"])]
    write_folder(result, tmp_path)
    assert len((tmp_path / "columns.members.csv").read_text().splitlines()) == 100_001
    assert json.loads(dumps(result_document(result)))["tables"]["columns.plans"]["columns"] == ["count", "members"]


def test_the_check_counts_a_plan_once_for_each_member(monkeypatch):
    def one_plan_for_all(integer_solution, owners, representative, real=columns.Disaggregation):
        first = integer_solution.groups[0]
        return real(
            type(integer_solution)(
                integer_solution.shared, [type(first)(first.block, len(representative), first.values)], 0
            ),
            owners,
            representative,
        )

    monkeypatch.setattr(columns, "Disaggregation", one_plan_for_all)
    result = solved(VANS, vans=100_000)
    assert result.status == "error" and "`plugs`" in result.check.violations[0].message


def test_members_with_other_data_form_classes():
    result = solved(VANS, need={1: 1, 2: 2, 3: 1, 4: 2, 5: 3, 6: 1})
    assert "3 classes" in notes(result)
    assert result["on"].sum("t").values.tolist() == [1, 2, 1, 2, 3, 1]
    assert result.objective == 3 * (1 + 2 + 3) + 4


def test_members_may_have_names():
    result = solved(VANS.replace("1..vans", '{"a", "b"}'), vans=4)
    assert result.frame("columns.plans").members.tolist() == ['"a", "b"']


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("constraint first: on[1, 4] == 1", "singles out"),
        ("constraint order[v in Vans, w in Vans if v < w]: on[v, 1] >= on[w, 1]", "pairs"),
        ("constraint some: max(on[v, 4] for v in Vans) >= 1", "`max`"),
        ("var open: binary\nconstraint gate[v in Vans]: on[v, 4] <= open", "shared variable"),
        ("constraint odd: sum(on[v, 1] for v in Vans) != 2", "choice"),
    ],
)
def test_it_says_why_members_are_not_merged(extra, reason):
    result = solved(VANS + extra)
    note = next(note for note in result.notes if "can't be merged" in note.message)
    assert reason in note.message and note.span.line > 10
    assert result.objective == 30 and result.check.passed


def test_reports_count_every_member():
    reports = """
    report early = count(v for v in Vans if on[v, 1] == 1)
    report most = max(sum(on[v, t] for t in T) for v in Vans)
    """
    result = solved(VANS + reports, vans=100_000)
    assert (float(result["early"]), float(result["most"])) == (50_000, 2)
    assert len(result.frame("on")) <= 24


def test_a_report_on_one_member_does_not_prevent_merging(monkeypatch):
    text = VANS + "report last_van = sum(on[vans, t] for t in T)"
    result = solved(text, vans=100_000)
    assert "1 class" in notes(result) and float(result["last_van"]) == 2
    monkeypatch.setattr(columns, "_LISTABLE", 1000)
    result = solved(text, vans=100_000)
    assert result.has_plan and "`last_van` is left out" in notes(result)
    expect_error(VANS + "report beyond = on[7, 1]", 11, "outside")


def test_continuous_parts_are_not_held_to_the_corners_of_a_block():
    result = solved("""
        set Units = 1..100000
        var on[Units]: binary
        var power[Units] in [0, 10]
        constraint range[u in Units]: 4 * on[u] <= power[u] <= 10 * on[u]
        constraint load: sum(power[u] for u in Units) == 25
        minimize cost: sum(7 * on[u] + power[u] for u in Units)
        solve { method = "columns", over = Units }
    """)
    assert result.objective == pytest.approx(3 * 7 + 25) and "does not branch" in notes(result)


def test_whole_costs_round_the_bound_up():
    result = solved("""
        set Vans = 1..9
        var used[Vans]: binary
        var parcels[Vans]: integer >= 0
        constraint room[v in Vans]: parcels[v] <= 4 * used[v]
        constraint delivered: sum(parcels[v] for v in Vans) >= 9
        minimize vans: sum(used[v] for v in Vans)
        solve { method = "columns", over = Vans }
    """)
    assert (result.status, result.objective, result.bound) == ("optimal", 3, 3)


def test_linking_rows_bound_a_block_that_is_unbounded_alone():
    result = solved("""
        set Vans = 1..300000
        var power[Vans] >= 0
        constraint supply: sum(power[v] for v in Vans) <= 600
        maximize sold: sum(power[v] for v in Vans)
        solve { method = "columns", over = Vans }
    """)
    assert (result.status, result.objective) == ("optimal", pytest.approx(600))


def test_an_unbounded_block_is_solved_whole_or_refused():
    text = """
        param vans = 2
        set Vans = 1..vans
        var power[Vans]
        constraint supply: sum(power[v] for v in Vans) <= 600
        maximize sold: sum(power[v] for v in Vans)
        solve { method = "columns", over = Vans }
    """
    result = solved(text)
    assert result.objective == pytest.approx(600) and "solved whole" in notes(result)
    with pytest.raises(evdsl.SpecError, match="doesn't apply"):
        solved(text, vans=300_000)


@pytest.mark.parametrize(("need", "cause"), [(5, "member 1 of `Vans` has no plan"), (3, "meets `plugs`")])
def test_an_infeasible_fleet_is_told_why(need, cause):
    result = solved(VANS, vans=100_000, need=need)
    assert result.status == "infeasible" and cause in notes(result)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (VANS.replace(", over = Vans", ""), "needs the set"),
        (VANS + "then minimize late: on[1, 4]", "one objective"),
        (VANS.replace("over = Vans", "over = Other").replace("set T", "set Other = 1..2\nset T"), "no blocks"),
        (VANS + "var y[Vans] in [0, 1]\nconstraint round[v in Vans]: norm(y[v], on[v, 1]) <= 1", "linear"),
    ],
)
def test_it_refuses_what_it_cannot_split(text, words):
    expect_error(text, None, words)


# A van may stay at home, or go to one site and on to a second.
TRIPS = """
set Vans = 1..5
set Sites = 1..3
var out[Vans, Sites]: binary
var on[v in Vans, i in Sites, j in Sites]: binary
constraint leaves[v in Vans]: sum(out[v, i] for i in Sites) <= 1
constraint passes[v in Vans, i in Sites]: out[v, i] == sum(on[v, i, j] for j in Sites)
constraint once[j in Sites]: sum(on[v, i, j] for v in Vans, i in Sites) <= 1
maximize fares: sum((i + 2 * j - 6) * on[v, i, j] for v in Vans, i in Sites, j in Sites)
solve { method = "columns", over = Vans }
"""


def test_both_pricers_prove_the_same_bound(monkeypatch):
    by_path = solved(TRIPS)
    monkeypatch.setattr(columns, "pricer_for", pricing.ProgramPricer)
    by_program = solved(TRIPS)
    assert "shortest path" in notes(by_path) and "its MILP" in notes(by_program)
    assert entries(by_path.variables["on"]).keys() == entries(by_program.variables["on"]).keys()
    assert by_path.bound == pytest.approx(1 + 3) == by_program.bound


def test_a_stop_keeps_the_plan_that_can_be_made_so_far():
    stop, heard = threading.Event(), []

    def hear(message):
        heard.append(message)
        if "round" in message:
            stop.set()

    result = evdsl.loads(TRIPS).solve(monitor=evdsl.Monitor(progress=hear, stop=stop))
    assert any("bound" in message for message in heard)
    assert result.has_plan and result.objective <= 4 <= result.bound + 1e-6


@pytest.mark.parametrize(("vans", "verdict"), [(6, "holds"), (100_000, "skipped")])
def test_validate_solves_a_small_fleet_whole_and_tests_a_large_one_merged(vans, verdict):
    validation = evdsl.loads(VANS, {"vans": vans}).validate()
    verdicts = {finding.topic: finding.verdict for finding in validation.findings}
    assert validation.passed and verdicts["second_backend"] == verdict and verdicts["end_to_end"] == "holds"
