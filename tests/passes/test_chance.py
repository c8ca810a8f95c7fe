"""Each form of a chance constraint under declared laws, and the check of it."""

from itertools import product
from math import hypot, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq, minimize_scalar
from support import entries, solve

import evdsl

Z = stats.norm.ppf(0.9)
LAWS = """random a ~ normal(10, 3)  random b ~ normal(5, 4)  random u ~ uniform(2, 8)  random n ~ poisson(6)
random g ~ lognormal(4, 3)  random m ~ moments(20, 2)  random sure ~ normal(7, 0)  random none ~ poisson(0)
var two: integer in [2, 2]  var room
"""
LOGNORMAL = stats.lognorm(sqrt(np.log(25 / 16)), scale=16 / 5)


def least_room(constraint, more=""):
    result = evdsl.loads(f"{LAWS}{more}\nconstraint fits: {constraint}\nminimize size: room").solve(backend="highs")
    assert result.check.passed
    return result


def test_the_reference_lognormal_has_the_declared_moments():
    assert (LOGNORMAL.mean(), LOGNORMAL.std()) == approx((4, 3))


@pytest.mark.parametrize(
    ("event", "form", "kind", "room"),
    [
        ("a - b <= room", "normal_quantile", "exact", 5 + 5 * Z),
        ("room > a", "normal_quantile", "exact", 10 + 3 * Z),
        ("not (a > room)", "normal_quantile", "exact", 10 + 3 * Z),
        ("a + a <= room", "normal_quantile", "exact", 20 + 6 * Z),
        ("a + u - u <= room", "normal_quantile", "exact", 10 + 3 * Z),
        ("a <= room and room >= 15", "normal_quantile", "exact", 15),
        ("two * a - two * b <= room", "normal_cone", "exact", 10 + 10 * Z),
        ("two * a + a + 3 * b <= room", "normal_cone", "exact", 45 + 15 * Z),
        ("u <= room", "quantile", "exact", 7.4),
        ("-u / 2 <= room", "quantile", "exact", -1.3),
        ("u + sure + none <= room", "quantile", "exact", 14.4),
        ("n <= room", "quantile", "exact", stats.poisson(6).ppf(0.9)),
        ("-n <= room", "quantile", "exact", -stats.poisson(6).ppf(0.1)),
        ("g <= room", "quantile", "exact", LOGNORMAL.ppf(0.9)),
        ("-g <= room", "quantile", "exact", -LOGNORMAL.ppf(0.1)),
        ("m <= room", "cantelli", "exact", 26),
        ("-m <= room", "cantelli", "exact", -14),
        ("two * m <= room", "cantelli", "exact", 52),
        ("two * g <= room", "cantelli", "safe", 26),
        ("g - b <= room", "cantelli", "safe", 14),
        ("m + n <= room", "cantelli", "safe", 26 + 3 * sqrt(10)),
        ("a <= room and u <= room", "risk_split", "safe", stats.norm(10, 3).ppf(0.95)),
        ("all(a + k <= room for k in 1..4)", "risk_split", "safe", stats.norm(14, 3).ppf(0.975)),
    ],
)
def test_each_event_gets_its_form(event, form, kind, room):
    result = least_room(f"prob({event}) >= 90 %")
    assert result.objective == approx(room, rel=1e-5)
    assert (form, kind) in {(applied.name, applied.kind) for applied in result.reformulations}
    if kind == "safe":
        assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    else:
        assert (result.status, result.bound) == ("optimal", approx(room, rel=1e-4))


@pytest.mark.parametrize(
    ("constraint", "room"),
    [
        ("prob(a >= room) <= 0.1", 10 + 3 * Z),
        ("0.1 >= prob(a > room)", 10 + 3 * Z),
        ("0.9 <= prob(a <= room)", 10 + 3 * Z),
        ("0.9 <= prob(a <= room) <= 0.99", 10 + 3 * Z),
        ("prob(n > room) <= 0.1", 9),
        ("prob(m > room) <= 0.1", 26),
        ("prob(a > room or u > room) <= 0.1", stats.norm(10, 3).ppf(0.95)),
        ("prob(a <= room) >= 0.1", 10 - 3 * Z),
        ("expect(two * a + u - n + g + m) <= room", 43),
        ("prob(a - expect(a) <= room) >= 0.9", 3 * Z),
    ],
)
def test_other_ways_to_write_it(constraint, room):
    assert least_room(constraint).objective == approx(room)


@pytest.mark.parametrize("constraint", ["prob(n >= plugs) <= 0.1", "prob(n < plugs) >= 0.9"])
def test_a_strict_event_on_counts_steps_off_the_boundary(constraint):
    result = least_room(f"{constraint} and room >= plugs", "var plugs: integer")
    assert result.objective == stats.poisson(6).ppf(0.9) + 1


@pytest.mark.parametrize(
    ("more", "constraint"),
    [
        ("let twice = a + b  let total = twice + a - b", "prob(total <= room) >= 0.9"),
        ("port total[1..1]  total[1] += a for k in 1..2", "prob(total[1] <= room) >= 0.9"),
        ("port total[1..1]  total[1] += a * two / 2 for k in 1..2", "prob(total[1] <= room) >= 0.9"),
        ("let fine = 2 * a <= room", "prob(fine) >= 0.9"),
        ("let chance = prob(2 * a <= room)", "chance >= 0.9"),
    ],
)
def test_a_value_is_one_value_however_it_is_reached(more, constraint):
    assert least_room(constraint, more).objective == approx(20 + 6 * Z, rel=1e-5)


def test_units_are_converted_and_the_risk_may_differ_by_index():
    result = solve("""set Sites = {"x", "y", "z"}
        param risk[Sites]: % = {"x": 1, "y": 20, "z": 70}
        random load[Sites]: MW ~ normal(2, 300 kW)
        random stay: min ~ uniform(30, 1.5 h)
        var store[Sites]: kWh  var wait: s
        constraint enough[s in Sites]: prob(load[s] * 30 min <= store[s]) >= 1 - risk[s]
        constraint long: prob(stay <= wait) >= 0.75
        minimize size: sum(store[s] for s in Sites) + 1 kW * wait
        report usual: kW = expect(load["x"])
        report reached[s in Sites]: % = prob(load[s] * 30 min <= store[s])""")
    assert result.variables["store"].values == approx(stats.norm(1000, 150).isf([0.01, 0.2, 0.7]))
    assert result.variables["wait"].values == approx([4500])
    assert result.reports["usual"].values == approx([2000])
    assert result.reports["reached"].values == approx([99, 80, 30])


def test_the_rows_of_one_statement_each_get_their_own_form():
    result = evdsl.loads(f"""{LAWS} var size[1..4]
        constraint fits[k in 1..4]:
          prob((if k == 1 then g + b else if k == 2 then u else if k == 3 then two * a else 3) <= size[k]) >= 0.9
        minimize total: sum(size[k] for k in 1..4)""").solve(backend="highs")
    assert result.variables["size"].values == approx([24, 7.4, 20 + 6 * Z, 3], rel=1e-5)


def test_the_record_keeps_the_margin_in_deviations():
    (record,) = (
        evdsl.loads(f"{LAWS} constraint fits: prob(a <= room) >= 0.9").job().formulation.reformulated.reformulations
    )
    assert dict(record.numbers)["deviations"] == approx([Z])


def test_no_rows_are_no_constraint():
    assert solve("""random a[1..0] ~ normal(1, 1)  var x in [1, 2]
        constraint fits[k in 1..0]: prob(a[k] * x <= 0) >= 0.9  minimize size: x""").objective == approx(1)


@pytest.mark.parametrize(("seats", "gain"), [(30, 1), (20, 0)])
def test_one_binary_coefficient_needs_no_cone(seats, gain):
    assert 20 < 15 + 5 * Z < 30
    result = solve(f"{LAWS} var x: binary  constraint fits: prob(a * x + b <= {seats}) >= 0.9  maximize gain: x")
    assert (result.objective, result.size.cones) == (gain, 0)


@pytest.mark.parametrize("seats", [12, 25, 33])
def test_binary_coefficients_match_enumeration(seats):
    result = solve(f"""random own[k in 1..5] ~ normal(3 + k, 4 - k / 2)  random weather ~ normal(0, 1)
        var serve[1..5]: binary
        constraint fits: prob(sum((own[k] + weather) * serve[k] for k in 1..5) <= {seats}) >= 0.9
        maximize fares: sum((10 - k^2 / 7) * serve[k] for k in 1..5)""")
    k, plans = np.arange(1, 6), np.array(list(product((0, 1), repeat=5)))[1:]
    chance = stats.norm(plans @ (3 + k), np.sqrt(plans @ (4 - k / 2) ** 2 + plans.sum(axis=1) ** 2)).cdf(seats)
    assert result.objective == approx((plans @ (10 - k**2 / 7))[chance >= 0.9].max())


@pytest.mark.parametrize("covariance", [-6, -3, 0, 2, 6])
def test_joint_normal_values_with_variable_coefficients(covariance):
    result = solve(
        f"""set N = {{"p", "q"}}
        param mean[N]: kW = {{"p": 10, "q": 9}}
        param spread[N, N]: kW^2 = {{("p", "p"): 4, ("p", "q"): {covariance}, ("q", "p"): {covariance}, ("q", "q"): 9}}
        random d[i in N]: kW ~ mvnormal(mean[i], spread)
        var x in [0, 1]  var room: kW
        constraint fits: prob(x * d["p"] + (1 - x) * d["q"] <= room) >= 0.9
        minimize size: room""",
        backend=None,
    )

    def needed(x):
        return 9 + x + Z * sqrt(max(0, 4 * x**2 + 9 * (1 - x) ** 2 + 2 * covariance * x * (1 - x)))

    best = minimize_scalar(needed, bounds=(0, 1), options={"xatol": 1e-9})
    assert result.objective == approx(best.fun, rel=1e-4)


@pytest.mark.parametrize("reward", [1, 100])
@pytest.mark.parametrize(
    ("event", "needed"),
    [
        ("a <= size", 10 + 3 * Z),
        ("n <= size", 9),
        ("two * a + b <= size", 25 + hypot(6, 4) * Z),
        ("a * on + b <= size", 15 + 5 * Z),
        ("a <= size and u <= size", stats.norm(10, 3).ppf(0.95)),
    ],
)
def test_a_promise_under_a_condition_binds_only_when_it_is_on(event, needed, reward):
    result = evdsl.loads(f"""{LAWS} var on: binary  var size in [0, 50]
        constraint fits: on == 1 implies prob({event}) >= 0.9
        minimize cost: size - {reward} * on""").solve(backend="highs")
    assert result.check.passed
    assert result.variables["size"].values == approx([needed if reward > needed else 0], rel=1e-4)
    assert result.objective == approx(min(0, needed - reward), rel=1e-4)


def test_either_of_two_promises():
    result = least_room("room == size and (prob(a <= size) >= 0.9 or prob(u <= size) >= 0.9)", "var size in [0, 50]")
    assert result.objective == approx(7.4)


def test_a_safe_form_without_a_plan_does_not_prove_the_spec_infeasible():
    text = f"{LAWS} constraint fits: prob(u + b <= room) >= 0.9  constraint small: room <= 18"
    assert evdsl.loads(text).verify({"two": [2], "room": [18]}).passed
    assert evdsl.loads(text).solve(backend="highs").status == "no_solution"


@pytest.mark.parametrize(
    ("event", "expected", "tolerance"),
    [
        ("two * a - b <= 18", stats.norm(15, hypot(6, 4)).cdf(18), 1e-9),
        ("u >= 3.5", 0.75, 1e-9),
        ("n <= 6", stats.poisson(6).cdf(6), 1e-9),
        ("n < 6", stats.poisson(6).cdf(5), 1e-9),
        ("n >= 6", stats.poisson(6).sf(5), 1e-9),
        ("n > 6", stats.poisson(6).sf(6), 1e-9),
        ("n == 6", stats.poisson(6).pmf(6), 5e-3),
        ("g > 5", LOGNORMAL.sf(5), 1e-9),
        ("g > -1", 1, 0),
        ("m <= 24", 0.8, 1e-9),
        ("sure <= 7", 1, 0),
        ("sure < 7", 0, 0),
        ("7 <= a <= 13", 2 * stats.norm.cdf(1) - 1, 5e-3),
        ("a <= 10 and u <= 5", 0.25, 5e-3),
        ("a <= 10 or u <= 5", 0.75, 5e-3),
        ("u + n <= 10", stats.poisson(6).pmf(range(11)) @ stats.uniform(2, 6).cdf(10 - np.arange(11)), 5e-3),
    ],
)
def test_a_report_gives_the_probability_at_the_plan(event, expected, tolerance):
    assert entries(solve(f"{LAWS} report p = prob({event})").reports["p"]) == {(): approx(expected, abs=tolerance)}


MIXED = brentq(lambda room: stats.poisson(6).pmf(range(40)) @ stats.norm(10, 3).cdf(room - np.arange(40)) - 0.9, 0, 40)


@pytest.mark.parametrize(
    ("constraint", "tight", "step"),
    [
        ("prob(a <= room) >= 0.9", 10 + 3 * Z, 0.01),
        ("prob(a >= room) <= 0.1", 10 + 3 * Z, 0.01),
        ("two == 2 implies prob(a <= room) >= 0.9", 10 + 3 * Z, 0.01),
        ("prob(two * a <= room) >= 0.9", 20 + 6 * Z, 0.01),
        ("prob(-u <= room) >= 0.9", -2.6, 0.01),
        ("prob(n <= room) >= 0.9", 9, 0.01),
        ("prob(g <= room) >= 0.9", LOGNORMAL.ppf(0.9), 0.01),
        ("prob(m <= room) >= 0.9", 26, 0.01),
        ("prob(a + n <= room) >= 0.9", MIXED, 0.2),
        ("prob(a <= room and b <= room - 5) >= 0.25", 10, 0.1),
    ],
)
def test_the_check_fails_a_plan_that_misses_its_probability(constraint, tight, step):
    spec = evdsl.loads(f"{LAWS}constraint fits: {constraint}")
    assert spec.verify({"two": [2], "room": [tight + step]}).passed
    (fault,) = spec.verify({"two": [2], "room": [tight - step]}).violations
    assert fault.span.line == 4 and "`fits`" in fault.message


@pytest.mark.parametrize("risk", [1e-7, 1e-9])
def test_the_check_holds_a_small_risk_to_its_own_size(risk):
    spec = evdsl.loads(f"{LAWS}constraint fits: prob(a <= room) >= 1 - {risk}  minimize size: room")
    result = spec.solve(backend="highs")
    assert (result.status, result.objective) == ("optimal", approx(stats.norm(10, 3).isf(risk)))
    assert not spec.verify({"two": [2], "room": [stats.norm(10, 3).isf(5 * risk)]}).passed
