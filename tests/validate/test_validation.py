"""`validate` passes sound reformulations, and catches each kind of broken one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import evdsl
from evdsl.diagnostics import Diagnostic
from evdsl.ground import logic
from evdsl.ir.problem import Monotonicity
from evdsl.passes import chain, chance, rewrite
from evdsl.passes.conic import reverse_norms, squares
from evdsl.passes.logic import implication, maximum
from evdsl.passes.products import envelope, integer_product, sharing
from evdsl.solving import formulation
from evdsl.validate import suite
from evdsl.validate.monte_carlo import interval
from evdsl.validate.solution import compared

CONFORMANCE = Path(__file__).parents[1] / "conformance"
SHARED = Path(__file__).parents[3] / "shared/conformance"

ENERGY = """
var power: kW in [10, 150]
var time: min in [5, 90]
constraint filled: power * time >= 45 kWh
minimize in USD { energy: 0.22 USD/kWh * power * time, peak: 0.30 USD/kW * power, waiting: 24 USD/h * time }
"""
SWITCH = """
set S = 1..3
var open[S]: binary
var flow[s in S]: MW in [0, s * 10 MW]
constraint shut[s in S]: open[s] == 0 implies flow[s] <= 0
minimize cost: sum(open[s] for s in S)
"""
DISTANCE = "var x in [-4, 7]\nvar y in [-5, 3]\nconstraint far: abs(x - y) >= 2\nminimize cost: x + 2 * y"
SEATS = """
random riders ~ {law}
var seats in [0, 100]
constraint fits: prob(riders <= seats) >= 0.95
minimize cost: seats
"""
STALL = """
set Days = {"slow", "busy"}
param odds[Days] = {"slow": 0.75, "busy": 0.25}
param demand[Days] = {"slow": 10, "busy": 50}
scenarios Days weight odds
var stock in [0, 100]
var sold[d in Days] in [0, demand[d]]
constraint held[d in Days]: sold[d] <= stock
"""


def validated(text, **flags):
    return evdsl.loads(text).validate(**flags)


def of_topic(found, topic, verdict=None):
    return [one for one in found.findings if one.topic == topic and verdict in (None, one.verdict)]


def example(finding):
    return {value.name: (value.value, value.unit) for value in finding.counterexample}


def with_pass(monkeypatch, old, new):
    passes = [new if step is old else step for step in (*chain.PREPARING, *chain.LOWERING)]
    monkeypatch.setattr(formulation, "reformulate", lambda problem: chain.reformulate(problem, passes))


def conformance_specs():
    for part in ("core", "reformulation", "uncertainty"):
        paths = sorted((CONFORMANCE / part).glob("*.ev")) or sorted((SHARED / part).glob("*.ev"))
        if not paths:
            yield pytest.param(None, id=part, marks=pytest.mark.skip(reason=f"conformance/{part} is absent"))
        for path in paths:
            if not path.read_text(encoding="utf-8").startswith("# expect error"):
                yield pytest.param(path, id=f"{part}/{path.stem}")


@pytest.mark.parametrize("path", list(conformance_specs()))
def test_conformance_specs_validate_with_every_reformulation_tested(path):
    spec = evdsl.load(path)
    found = spec.validate()
    assert found.failures == ()
    problem = spec.job().formulation.reformulated
    assert len(of_topic(found, "reformulation", "holds")) == len(problem.reformulations) + len(problem.restatements)


@pytest.mark.parametrize("dropped", ["above", "below", "above_low", "below_low_high"])
def test_half_an_envelope_is_caught_at_a_corner(monkeypatch, dropped):
    entire = envelope.envelope
    monkeypatch.setattr(envelope, "envelope", lambda *a: (row for row in entire(*a) if not row[0].startswith(dropped)))
    (failure,) = of_topic(validated(ENERGY, method="relaxation"), "reformulation", "fails")
    assert "corner" in failure.message
    # power * time >= 45 kWh lifts the lower bounds to 30 kW and 18 min.
    assert example(failure)["power"] in [(pytest.approx(end), "kW") for end in (30, 150)]
    assert example(failure)["time"] in [(pytest.approx(end), "min") for end in (18, 90)]


def test_an_m_that_is_slightly_too_small_is_caught(monkeypatch):
    greatest = implication.greatest
    monkeypatch.setattr(implication, "greatest", lambda *arguments: 0.999 * greatest(*arguments))
    (failure,) = of_topic(validated(SWITCH), "reformulation", "fails")
    assert "cut off" in failure.message
    assert example(failure) == {"open[1]": (1, ""), "flow[1]": (pytest.approx(10), "MW")}


def test_a_small_m_in_a_maximum_is_caught(monkeypatch):
    big_ms = maximum._big_ms
    monkeypatch.setattr(maximum, "_big_ms", lambda *arguments: 0.9 * big_ms(*arguments))
    assert "cut off" in of_topic(validated(DISTANCE), "reformulation", "fails")[0].message


@pytest.mark.parametrize(
    "text",
    [
        SWITCH,
        DISTANCE,
        ENERGY,
        "var n: integer in [-2, 9]\nvar y in [-1, 4]\nmaximize gain: n * y",
        "var x in [0, 9]\nconstraint on: piecewise(x, [(0, 0), (3, 5), (6, 1), (9, 4)]) == 2",
        STALL + "minimize risk: cvar(0.5, stock - 3 * sold[d] for d in Days)",
    ],
)
def test_a_flipped_sign_is_caught(monkeypatch, text):
    assert validated(text).passed
    rows = rewrite.Rewrite.rows
    monkeypatch.setattr(rewrite.Rewrite, "rows", lambda self, role, body, *rest: rows(self, role, -body, *rest))
    assert of_topic(validated(text, method="relaxation"), "reformulation", "fails")[0].counterexample


@pytest.mark.parametrize("text", [DISTANCE, "var x in [-4, 7]\nmaximize size: abs(x)"])
def test_holding_the_wrong_side_is_caught(monkeypatch, text):
    def swapped(problem):
        found = chain.find_monotonicity(problem)
        return replace(found, monotonicity=Monotonicity(found.monotonicity.hypograph, found.monotonicity.epigraph))

    with_pass(monkeypatch, chain.find_monotonicity, swapped)
    found = validated(text)
    assert of_topic(found, "sides", "fails") and of_topic(found, "end_to_end", "fails")


def test_a_fault_in_shared_products_is_caught(monkeypatch):
    expand = sharing._Sharing._expand
    monkeypatch.setattr(sharing._Sharing, "_expand", lambda self, atom: expand(self, atom) * 1.1)
    found = validated("var b: binary\nvar y in [1, 9]\nmaximize gain: (b + 1) * (y - 2)")
    assert of_topic(found, "end_to_end", "fails")
    assert [one.figures["pass"] for one in of_topic(found, "reformulation", "fails")] == ["sharing"]


def test_a_fault_in_a_square_is_caught(monkeypatch):
    balanced = squares._balanced
    monkeypatch.setattr(squares, "_balanced", lambda cap: balanced(cap * 2.0))
    found = validated("var x in [-4, 4]\nvar y in [-4, 4]\nvar n: binary\nconstraint disc: x^2 + y^2 <= 9 + n")
    point = {name: value for name, (value, _) in example(of_topic(found, "end_to_end", "fails")[0]).items()}
    assert point["x"] ** 2 + point["y"] ** 2 > 9 + point["n"]


@pytest.mark.parametrize("far", ["norm(x, y) >= 2", "length >= 2 or n == 1"])
def test_a_norm_that_is_bounded_from_below_needs_its_hypograph(monkeypatch, far):
    text = f"var x in [-3, 3]\nvar y in [-3, 3]\nvar n: binary\nlet length = norm(x, y)\nconstraint far: {far}"
    assert validated(text, method="relaxation").passed
    with_pass(monkeypatch, reverse_norms.run, lambda problem: problem)
    found = validated(text, method="relaxation")
    assert of_topic(found, "sides", "fails") and of_topic(found, "end_to_end", "fails")


def test_a_reversed_guard_is_caught(monkeypatch):
    count = logic.Logic._count
    monkeypatch.setattr(logic.Logic, "_count", lambda *a: None if count(*a) is None else -count(*a) + 1)
    assert "shut[" in of_topic(validated(SWITCH), "end_to_end", "fails")[0].message


def test_derived_bounds_that_are_too_tight_are_caught(monkeypatch):
    def halved(problem):
        box = (found := chain.propagate(problem)).box
        return replace(found, box=replace(box, upper=np.where(problem.integral, box.upper, box.upper / 2)))

    with_pass(monkeypatch, chain.propagate, halved)
    assert "derived bounds" in [failure.subject for failure in validated(SWITCH).failures]


def test_an_infeasible_spec_still_has_its_reformulations_tested():
    found = validated(SWITCH + "constraint much: sum(flow[s] for s in S) >= 100 MW")
    assert found.result.status == "infeasible" and found.passed
    assert of_topic(found, "reformulation", "holds") and of_topic(found, "second_backend", "holds")


def test_a_large_family_is_sampled_and_the_seed_repeats():
    text = SWITCH.replace("1..3", "1..500")
    first, again = (of_topic(validated(text, seed=4), "reformulation")[0] for _ in range(2))
    assert first.figures["entries"] == 500 and 0 < first.figures["entries_tested"] < 20
    assert first.figures == again.figures


def test_the_solution_is_measured():
    figures = {name: value for one in validated(ENERGY).findings for name, value in one.figures.items()}
    assert figures["product_error"] < 1e-5
    assert figures["objective"] == pytest.approx(45.9, rel=2e-4)
    loose = validated("var x in [3, 3]\nvar y in [4, 4]\nvar n: integer in [10, 10]\nconstraint c: norm(x, y) <= n")
    assert [one.figures["cone_slack"] for one in loose.findings if one.subject == "cone slack"] == [
        pytest.approx(1 / 3)
    ]


@pytest.mark.parametrize(
    ("change", "topic"),
    [({"objective": -1.0, "bound": -1.0}, "second_backend"), ({"replay_faults": (Diagnostic("sags"),)}, "replay")],
)
def test_a_wrong_optimum_or_a_replay_fault_fails(monkeypatch, change, topic):
    run = suite.run_with_answer

    def spoilt(job):
        result, answer = run(job)
        return replace(result, **change), answer

    monkeypatch.setattr(suite, "run_with_answer", spoilt)
    assert [failure.topic for failure in validated(SWITCH).failures] == [topic]


def test_a_second_solver_that_breaks_down_is_no_verdict_on_the_plan():
    first = evdsl.loads(SWITCH).solve(backend="highs")
    verdicts = [
        compared(first, replace(first, status=status, bound=None), False, 0, 1).verdict
        for status in ("error", "infeasible", "optimal")
    ]
    assert verdicts == ["noted", "fails", "holds"]


@pytest.mark.parametrize(
    ("law", "true"),
    [("normal(40, 8)", 0.95), ("moments(40, 8)", 0.95), ("poisson(3)", stats.poisson.cdf(6, 3))],
)
def test_the_observed_probability_is_the_true_one(law, true):
    (finding,) = of_topic(validated(SEATS.format(law=law)), "chance", "holds")
    assert finding.figures["promised"] == 0.95
    assert true - 0.006 < finding.figures["low"] < true < finding.figures["high"] < true + 0.006


def test_a_plan_with_the_safety_margin_reversed_fails(monkeypatch):
    deviation = chance._deviation
    monkeypatch.setattr(chance, "_deviation", lambda *arguments: -deviation(*arguments))
    found = validated(SEATS.format(law="normal(40, 8)"))
    assert of_topic(found, "chance", "fails")[0].figures["observed"] == pytest.approx(0.05, abs=0.005)
    assert of_topic(found, "reformulation", "fails")


def test_an_exact_form_with_too_wide_a_margin_fails(monkeypatch):
    deviation = chance._deviation
    monkeypatch.setattr(chance, "_deviation", lambda *arguments: deviation(*arguments) * 1.01)
    found = validated(SEATS.format(law="normal(40, 8)"))
    assert of_topic(found, "reformulation", "fails") and of_topic(found, "chance", "holds")


def test_safe_forms_hold_and_a_switched_off_promise_is_skipped():
    found = validated("""
    random a ~ uniform(0, 10)
    random b ~ lognormal(5, 2)
    var cap in [0, 100]
    var extra: binary
    constraint mixed: prob(a + b <= cap) >= 0.9
    constraint both: prob(a <= cap and b <= cap) >= 0.9
    constraint off: extra == 1 implies prob(a + 90 <= cap) >= 0.9
    minimize cost: cap + extra
    """)
    assert found.passed
    assert [one.verdict for one in of_topic(found, "chance")] == ["holds", "holds", "skipped"]


def test_the_interval_is_clopper_and_pearsons():
    for happened in (0, 37, 100):
        expected = stats.binomtest(happened, 100).proportion_ci(0.99)
        assert np.ravel(interval(np.array([happened]), 100, 0.01)) == pytest.approx(expected)


def test_the_farmer_has_the_published_values():
    found = evdsl.load(CONFORMANCE / "uncertainty/farmer.ev").validate()
    assert (found.evpi, found.vss) == pytest.approx((7015.56, 1150), abs=0.005)


def test_values_of_information_with_weights_and_a_maximum():
    # Stocking 10 earns 20. Foresight earns 2 * 20 on average. Stocking the mean of 20 earns 3 * 12.5 - 20.
    found = validated(STALL + "maximize profit: 3 * expect(sold[d] for d in Days) - stock")
    assert (found.evpi, found.vss) == pytest.approx((20, 2.5))


@pytest.mark.parametrize(
    ("rest", "evpi", "reason"),
    [
        ("minimize risk: cvar(0.5, stock - 3 * sold[d] for d in Days)", None, "cvar"),
        ("constraint all_met[d in Days]: sold[d] == demand[d]\nminimize cost: stock", 30, "infeasible"),
    ],
)
def test_undefined_values_say_why(rest, evpi, reason):
    found = validated(STALL + rest)
    assert found.passed and found.vss is None and found.evpi == pytest.approx(evpi)
    assert reason in of_topic(found, "two_stage")[1].message


def test_very_wide_bounds_raise_no_false_alarm_and_hide_no_fault(monkeypatch):
    text = "var n: integer in [-2, 9]\nvar y in [-300000006.3, 1e8]\nvar b: binary\nmaximize gain: n * y + b * y"
    assert validated(text).passed
    ranges = integer_product.factor_ranges

    def halved(*arguments):
        return {name: end / 2 if name.startswith("right") else end for name, end in ranges(*arguments).items()}

    monkeypatch.setattr(integer_product, "factor_ranges", halved)
    assert "integer_product" in of_topic(validated(text), "reformulation", "fails")[0].subject


def test_another_name_for_the_scenarios_changes_nothing():
    text = "set S = 1..2\nscenarios S\nset Days = S\nvar bought in [0, 9]\nvar late[Days] >= 0\n"
    text += "constraint need[d in Days]: bought + late[d] >= 2 * d\n"
    text += "minimize cost: bought + expect(3 * late[s] for s in S)"
    # Not knowing costs 4; knowing costs the mean need, 3.
    assert evdsl.loads(text).validate(backend="highs").evpi == pytest.approx(1)
