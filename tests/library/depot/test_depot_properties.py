"""Random depots against a simulator, against brute force, and against themselves in another zone."""

from dataclasses import replace
from datetime import datetime
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support.depot import Case, Visit, bill_of, confirm, first_come

import evdsl

# A need is a whole number of minutes at full power, so that the simulator's plugs change hands on the minute.
VISITS = st.lists(st.tuples(st.integers(0, 700), st.integers(1, 740), st.integers(0, 240)), min_size=1, max_size=5)
# The turn of a month, and the nights on which the clocks change.
STARTS = [datetime(2025, 1, 31, 12), datetime(2025, 3, 29, 18), datetime(2025, 10, 25, 18)]


@st.composite
def cases(draw, starts=STARTS):
    efficiency = draw(st.sampled_from([1, 0.9]))
    return Case(
        tuple(Visit(start, start + stay, efficiency * minutes / 6) for start, stay, minutes in draw(VISITS)),
        start=draw(st.sampled_from(starts)),
        step=draw(st.sampled_from([30, 60, 90])),
        plugs=draw(st.sampled_from([None, 2, 3])),
        efficiency=efficiency,
        base=draw(st.sampled_from([0, 4])),
    )


def solved(case):
    return evdsl.loads(case.spec).solve(gap=1e-9)


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(cases())
def test_a_simulator_confirms_the_plan_and_both_bills(case):
    result = solved(case)
    if result.status == "infeasible":
        assert case.plugs < len(case.visits)
        result = solved(case := replace(case, plugs=len(case.visits)))
    assert result.status == "optimal"
    confirm(case, result)
    assert result.reports["yard.unmanaged_cost"].values.item() == pytest.approx(bill_of(case, first_come(case)))


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(cases(STARTS[:1]), st.sampled_from(["Asia/Kathmandu", "America/St_Johns", "Pacific/Auckland", "UTC"]))
def test_the_same_case_in_another_zone_has_the_same_bills(case, zone):
    here, there = solved(case), solved(case.moved(zone))
    assert here.status == there.status
    if here.has_plan:
        for name in ("cost", "energy"):
            one, other = (result.tables["yard.comparison"][name].values for result in (here, there))
            assert one == pytest.approx(other)


def least_bill(case):
    """Try every session for every visit, on one plug, with a linear program for each choice. Times are whole hours."""
    hours, count, best = case.hours, len(case.visits), np.inf
    for sessions in product(*(combinations(range(v.arrives // 60, v.leaves // 60 + 1), 2) for v in case.visits)):
        on = np.array([[start <= hour < end for hour in range(hours)] for start, end in sessions])
        if on.sum(axis=0).max() == 1:
            found = linprog(
                [*[case.price(60 * hour) for hour in range(hours)] * count, case.demand_charge],
                np.hstack([np.tile(np.eye(hours), count), -np.ones((hours, 1))]),
                np.zeros(hours),
                np.hstack([np.kron(np.eye(count), np.ones(hours)), np.zeros((count, 1))]),
                [visit.need for visit in case.visits],
                [*((0, case.power * flag) for flag in on.ravel()), (0, None)],
            )
            best = min(best, found.fun if found.success else np.inf)
    return best


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_brute_force_confirms_the_optimum_with_one_plug(seed):
    needs = np.random.default_rng(seed).uniform(5, 18, 3)
    visits = tuple(Visit(60 * start, 60 * end, need) for (start, end), need in zip([(0, 6), (1, 4), (2, 7)], needs))
    rates = ((0, 0.1), (13, 0.9), (15, 0.5), (17, 0.05))
    case = Case(visits, hours=7, plugs=1, rates=rates, demand_charge=0.2)
    result = solved(case)
    confirm(case, result)
    assert result.objective == pytest.approx(least_bill(case))
    assert result.objective > solved(replace(case, plugs=None)).objective + 0.1
