import random
import threading
from itertools import product

import numpy as np
import pytest
from support.routing import Station, Stop, Town, Van, on_plane, places_of, simulate, spec_of

import evdsl
from evdsl.ir.backend import Limits
from evdsl.methods import search
from evdsl.solving.subproblems import solve_held


def searched(text, **options):
    return evdsl.loads(text).solve(method="search", brief=True, **options)


def test_a_knapsack_has_no_guide_and_is_still_solved():
    draw = random.Random(3)
    items = [(draw.randint(5, 40), draw.randint(5, 40)) for _ in range(30)]
    best = [0] * 201
    for weight, value in items:
        best = [max(best[room], best[room - weight] + value) if room >= weight else best[room] for room in range(201)]
    rows = "\n".join(f"{weight},{value}" for weight, value in items)
    result = searched(f'''table item {{ weight, value }} = """\nweight,value\n{rows}\n"""
var take[item]: binary
constraint fits: sum(item.weight[i] * take[i] for i in item) <= 200
maximize worth: sum(item.value[i] * take[i] for i in item)''')
    assert (result.status, result.objective, result.method) == ("optimal", best[200], "search")


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x in [0, 3]\nmaximize a: x", "optimal"),
        ("var n: integer in [0, 9]\nconstraint odd: 2 * n == 5", "infeasible"),
        ("var n: integer >= 0\nmaximize a: n", "unbounded"),
    ],
)
def test_other_endings(text, status):
    assert searched(text).status == status


@pytest.mark.parametrize(("switch", "left"), list(product((0, 1), (None, 1.5))))
def test_a_held_part_has_the_optimum_of_the_whole_with_those_values(switch, left):
    problem = (
        evdsl.loads("""
var on: binary
var x in [0, 4]
var y in [0, 4]
constraint powered: y <= 1 + 3 * on
constraint budget: x + y <= 5
maximize area: x * y""")
        .job()
        .problem
    )
    values, held = np.zeros(problem.width), np.zeros(problem.width, bool)
    values[:2], held[:2] = (switch, left or 0), (True, left is not None)
    point = solve_held(problem, problem.goals[0], held, values, Limits()).point
    best = {(0, None): 4, (1, None): 6.25, (0, 1.5): 1.5, (1, 1.5): 5.25}[switch, left]
    assert point[0] == switch and point[1] * point[2] == pytest.approx(best, rel=1e-3)
    values[:3], held[:3] = (switch, 4, 1.5), True
    assert solve_held(problem, problem.goals[0], held, values, Limits()).ending == "infeasible"


def ring():
    points = {f"c{k}": (round(9 * np.cos(k * np.pi / 6), 2), round(9 * np.sin(k * np.pi / 6), 2)) for k in range(12)}
    stops = {name: Stop(1, 2, 0, 200) for name in points}
    stations = {"E": Station("c0"), "W": Station("c6")}
    return Town(on_plane(**points), stops, (Van(6, 8, 30),), stations, detours=False)


def until(words):
    """A monitor that stops the run at the first message with these words."""
    stop = threading.Event()
    return evdsl.Monitor(progress=lambda message: words in message and stop.set(), stop=stop)


def test_a_constraint_that_the_guide_cannot_see_is_worked_in():
    town = ring()
    result = searched(spec_of(town, "constraint busy: tours.vehicles_used >= 5"), monitor=until("search: best"))
    assert len(places_of(result)) >= 5 and simulate(town, result) == pytest.approx(result.objective)


@pytest.mark.slow
def test_a_stop_request_keeps_the_start():
    result = searched(spec_of(ring()), monitor=until("routing: improving"))
    assert result.status == "feasible" and simulate(ring(), result) == pytest.approx(result.objective)


def market_split(fixed_cost):
    """Four equations in 30 binaries, whose relaxation has no slack and whose optimum takes minutes to prove."""
    draw = random.Random(1)
    text = "set J = 1..30\nvar x[J]: binary\nvar miss[1..4] >= 0\n"
    for row in range(1, 5):
        weights = [draw.randint(0, 99) for _ in range(30)]
        total = " + ".join(f"{weight} * x[{j}]" for j, weight in enumerate(weights, 1))
        text += f"constraint share{row}: -miss[{row}] <= {total} - {sum(weights) // 2} <= miss[{row}]\n"
    return text + f"minimize missed: {fixed_cost} + sum(miss[i] for i in 1..4)"


@pytest.mark.parametrize(
    ("fixed_cost", "time_limit", "reason"),
    [(1, None, "has no time limit"), (10_000, 600, "the gap is at most 1%"), (1, 600, "the time limit was reached")],
)
def test_the_search_says_why_it_stopped_and_uses_its_time_while_the_gap_is_wide(
    monkeypatch, fixed_cost, time_limit, reason
):
    for name, seconds in (("_PATIENCE_SECONDS", 0), ("_PART_SECONDS", 0.1), ("_PROOF_SECONDS", 0.1)):
        monkeypatch.setattr(f"evdsl.methods.search.{name}", seconds)
    real_round = search._Search._round

    def timed_round(self, best):
        """Time runs out when a second round begins, however quick the machine is."""
        if self.effort > 1:
            monkeypatch.setattr(Limits, "seconds", 0.0)
        return real_round(self, best)

    monkeypatch.setattr(search._Search, "_round", timed_round)
    result = searched(market_split(fixed_cost), time_limit=time_limit, gap=0)
    assert result.status == "feasible" and reason in result.notes[0].message
