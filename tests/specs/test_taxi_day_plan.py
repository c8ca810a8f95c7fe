"""The day plan, replayed by its rules in exact fractions."""

import csv
import itertools
import math
from collections import Counter
from fractions import Fraction

import pytest
from support import ROOT, assert_said, entries

import evdsl

SPEC = evdsl.load(ROOT / "specs/taxi_day_plan.ev")
RATE, START_COST = {"slow": Fraction(20, 3), "fast": Fraction(40)}, {"slow": 10, "fast": 20}
with open(ROOT / "specs/data/taxi_day_plan/profile.csv") as file:
    PROFILE = [{name: Fraction(cell) for name, cell in row.items()} for row in csv.DictReader(file)]


def after_charging(charge, rate):
    below = min(max(80 - charge, 0), rate)
    return min(charge + below + (rate - below) / 2, 100)


def drive(activities, prices, charge=100, drain=8, sessions=4, last=None):
    """One taxi's cost and what it counts as in each step; None if the rules forbid the day."""
    cost, counts = 0, Counter()
    for step, (activity, price) in enumerate(zip(activities, prices, strict=True)):
        counts[step, activity] += 1
        if activity == "serve":
            charge, cost = charge - drain, cost - 150
        elif activity == "idle":
            counts[step, "ready"] += charge >= 20
        else:
            gain = after_charging(charge, RATE[activity]) - charge
            charge, cost = charge + gain, cost + price * gain
            if activity != last:
                cost, sessions = cost + START_COST[activity], sessions - 1
                counts[step, "start"] += 1
        if charge < 0 or sessions < 0:
            return None
        last = activity
    return cost, counts


def fleet_cost(days, profile, plugs):
    """`days` has each taxi's cost and counts. None if a shared limit is broken."""
    cost, counts = sum(cost for cost, _ in days), sum((counts for _, counts in days), Counter())
    for step, row in enumerate(profile):
        if counts[step, "serve"] > row["active_share"] * len(days) or any(counts[step, c] > plugs[c] for c in plugs):
            return None
        cost += 20 * max(0, row["ready_share"] * len(days) - counts[step, "serve"] - counts[step, "ready"])
    return cost


def activities_of(result):
    moves = result.frame("day.move").query("value > 0.5")
    own = {taxi: rows.sort_values("step").activity.tolist() for taxi, rows in moves.groupby("vehicle")}
    return [own[leader] for leader in result.frame("columns.members").follows]


@pytest.mark.slow
def test_the_default_day_is_near_the_known_bound_and_keeps_the_rules():
    result = SPEC.solve()
    assert result.bound <= -320_282 + 0.01 <= result.objective <= 0.99 * -320_282
    days = [drive(day, [row["price"] for row in PROFILE]) for day in activities_of(result)]
    assert len(days) == 150 and None not in days
    assert fleet_cost(days, PROFILE, {"slow": 20, "fast": 3}) == pytest.approx(result.objective, rel=1e-3)
    counts = sum((counts for _, counts in days), Counter())
    for name, kinds in {"serving": ["serve"], "charging": ["slow", "fast"], "starting": ["start"]}.items():
        assert result[name].values.tolist() == [sum(counts[step, kind] for kind in kinds) for step in range(32)]


def test_a_replan_with_a_drain_off_the_grid_can_be_driven():
    charges = {taxi: (31, 77.7)[taxi % 2] for taxi in range(1, 51)}
    result = SPEC.with_values(taxis=50, first_step=21, drain=7.83, grid=1.5, start_charge=charges).solve(gap=0.02)
    prices = [row["price"] for row in PROFILE[20:]]
    days = [
        drive(day, prices, Fraction(str(charge)), Fraction("7.83"))
        for day, charge in zip(activities_of(result), charges.values(), strict=True)
    ]
    assert None not in days and fleet_cost(days, PROFILE[20:], {"slow": 6, "fast": 1}) is not None
    assert result["serving"].t.values.tolist() == list(range(21, 33))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("charges", "drain", "sessions", "plugged"),
    [((10, 42), 40, 1, "none"), ((72, 16), 60, 4, "fast"), ((21, 55), 33, 2, "slow")],
)
def test_both_forms_agree_with_enumeration_on_a_tiny_fleet(charges, drain, sessions, plugged):
    shares = [(0.5, 1, 0.5), (0, 0.5, 1), (1, 1, 0.25), (1, 1, 0.5)]
    profile = [dict(zip(("active_share", "ready_share", "price"), map(Fraction, row))) for row in shares]
    plugs, prices = {"slow": 1, "fast": 1}, [row["price"] for row in profile]
    every_day = list(itertools.product(("serve", "idle", "slow", "fast"), repeat=4))
    options = [
        list(filter(None, (drive(day, prices, charge, drain, sessions, plugged) for day in every_day)))
        for charge in charges
    ]
    best = min(cost for days in itertools.product(*options) if (cost := fleet_cost(days, profile, plugs)) is not None)
    spec = SPEC.with_values(
        taxis=2,
        profile=[{"step": step, **{k: float(v) for k, v in row.items()}} for step, row in enumerate(profile, 1)],
        start_charge=dict(enumerate(charges, 1)),
        drain=drain,
        sessions=sessions,
        plugged=plugged,
        plugs=plugs,
    )
    compact = spec.with_values(method="direct").solve(backend="highs", gap=0, brief=True)
    assert compact.objective == pytest.approx(best)
    # Every charge that these days reach is a multiple of 1/6 %.
    graph = spec.with_values(grid=1 / 6).solve(gap=0)
    assert graph.bound - 1e-6 <= best == pytest.approx(graph.objective)


def test_the_charge_of_starters_and_leavers_is_reported():
    profile = {"step": [1, 2], "active_share": [0, 1], "ready_share": [0, 0], "price": [0.1, 0.1]}
    for method in ("columns", "direct"):
        values = {
            "taxis": 1,
            "start_charge": 4,
            "drain": 20,
            "grid": 2,
            "plugs": 1,
            "profile": profile,
            "method": method,
        }
        result = SPEC.with_values(values).solve(backend="highs")
        assert entries(result.reports["starting_charge"])[1, "fast"] == pytest.approx(4)
        assert entries(result.reports["leaving_charge"])[2, "fast"] == pytest.approx(44)


def test_an_empty_battery_is_not_rounded_up_to_the_grid():
    profile = {"step": [1], "active_share": [0], "ready_share": [1], "price": [0]}
    text = SPEC.source.text.replace("knee = knee", "knee = knee, ready_from = 1 %")
    spec = evdsl.loads(text, {"taxis": 1, "grid": 9, "profile": profile}, ROOT / "specs")
    assert [spec.with_values(start_charge=charge).solve().objective for charge in (0, 1)] == [20, 0]


@pytest.mark.parametrize("drain", [0, 0.2, 2, 7, 7.83, 100])
def test_the_grid_fits_any_drain(drain):
    result = SPEC.with_values(drain=drain, first_step=31).solve()
    levels = drain / float(result["grid"])
    assert result.has_plan and (drain < 0.6 or math.isclose(levels, round(levels)))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"taxis": 1.5}, "`taxis`"),
        ({"drain": -1}, "`drain`"),
        ({"first_step": 40}, "`first_step`"),
        ({"start_charge": 120}, "`start`"),
        ({"plugged": "rapid"}, "plugged into"),
        ({"rate": 0}, "`rate`"),
        ({"grid": -1}, "`grid`"),
    ],
)
def test_bad_values_are_named(values, words):
    with pytest.raises(evdsl.SpecError) as caught:
        SPEC.with_values(values).check()
    assert_said(caught.value, None, words)
