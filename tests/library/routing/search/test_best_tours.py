"""The heuristic against brute force, and against a check of its tours that shares no code with it."""

import pytest
from support.tours import checked_cost, least_cost, random_case

from evdsl.ir.backend import Limits
from evdsl.library.routing.search import best_tours


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_a_small_case_gets_the_best_plan(seed):
    case, costs = random_case(seed, 3, stations_in_a_row=1)
    found = best_tours(case, costs, Limits(), 1)
    assert checked_cost(case, costs, found) == pytest.approx(least_cost(case, costs), abs=1e-5)
