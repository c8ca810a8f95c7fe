"""Plans for random towns, against a separate simulator and a brute force."""

import math
from dataclasses import replace
from random import Random

import pytest
from support.buses import brute_force, random_town, simulate, spec_of

import evdsl


def confirmed(town, result):
    """The cost of the plan as the simulator counts it."""
    rows = result.frame("work.blocks")
    used, empty = simulate(town, rows)
    assert result.check.passed and result.series("work.fleet_bound").values[0] <= sum(used.values())
    opened = result.series("work.open").values.sum() if town.opening else 0
    assert opened >= len({*rows.get("station", [])} - {""}) or not town.opening
    return sum(kind.price * used[kind.name] for kind in town.kinds) + empty + town.opening * opened


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 14))
def test_a_small_town_has_the_optimum_of_brute_force(seed):
    town = random_town(Random(seed), 6)
    least, result = brute_force(town), evdsl.loads(spec_of(town)).solve(gap=0, brief=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least) == confirmed(town, result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 34))
def test_a_shortlist_has_a_bound_below_the_optimum_and_a_plan_above_it(seed):
    town = random_town(Random(seed), 6)
    least, result = brute_force(town), evdsl.loads(spec_of(town, ", neighbours = 0")).solve(brief=True)
    assert result.bound <= least + 1e-4 and least <= result.objective + 1e-4 < math.inf
    assert result.objective == pytest.approx(confirmed(town, result))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_simulator_confirms_the_plan_of_a_larger_town(seed):
    town = random_town(Random(seed), 70)
    result = evdsl.loads(spec_of(town, ", neighbours = 0")).solve(time_limit=4, brief=True)
    assert result.objective == pytest.approx(confirmed(town, result))


def test_the_simulator_refuses_plans_that_would_not_work():
    town = random_town(Random(2), 4)
    rows = evdsl.loads(spec_of(town)).solve(brief=True).frame("work.blocks")
    simulate(town, rows)
    for wrong in (
        replace(town, layover=600),
        replace(town, power=0.5),
        replace(town, kinds=[replace(kind, reserve=0.9) for kind in town.kinds]),
        replace(town, drive=lambda *stops: (999, town.drive(*stops)[1])),
    ):
        with pytest.raises(AssertionError):
            simulate(wrong, rows)
