"""The order of the passes, and the contract that each keeps."""

import pytest

import evdsl
from evdsl.ground.problem import ground
from evdsl.ir.atoms import Product
from evdsl.passes import chain
from evdsl.passes.logic import implication, maximum
from evdsl.passes.rewrite import PassOrderError

EVERY_FORM = """
set Days = {"slow", "busy"}
scenarios Days
random load ~ normal(1, 1)
var x in [-2, 3]
var y in [1, 5]
var on: binary
var n: integer in [1, 4]
var k: integer in [0, 7]
var u in [-50, 50]
var v in [-50, 50]
var loss[Days] in [0, 9]
constraint likely: prob(load <= y) >= 0.9
constraint far: norm(x, y) >= 2
constraint disc: x^2 + y^2 <= 25
constraint drop: n * (u - v) == y
constraint shared: k * x + k * y + (x + 1) * y <= 9
constraint switch: on == 1 implies abs(x) <= 1
var p in [1, 5]
constraint share: x / p <= 0.5
constraint slow: 4 / p + y / p <= 9
constraint bowl: u^2 + u * v + v^2 <= 900
constraint tier: (if x >= 1 then y else p) <= 4
minimize cost: piecewise(x, [(-2, 4), (0, 0), (3, 3)]) + cvar(0.5, loss[d] for d in Days)
"""


def name_of(step):
    return step.__module__.rpartition(".")[2]


@pytest.fixture(scope="module")
def grounded():
    return ground(evdsl.loads(EVERY_FORM).job().evaluator)


def test_every_pass_has_a_stated_place():
    assert {*chain.BEFORE, *(step for later in chain.BEFORE.values() for step in later)} == set(chain.PASSES)


@pytest.mark.parametrize(
    ("first", "second"), [(first, second) for first, later in chain.BEFORE.items() for second in later], ids=name_of
)
def test_passes_in_the_wrong_order_are_refused(grounded, first, second):
    swapped = [{first: second, second: first}.get(step, step) for step in chain.PASSES]
    with pytest.raises(PassOrderError, match="must run before"):
        chain.reformulate(grounded, swapped)


@pytest.mark.parametrize(
    ("passes", "missing"), [([implication.run], "propagate"), ([chain.propagate, maximum.run], "find_monotonicity")]
)
def test_a_pass_says_which_analysis_it_lacks(grounded, passes, missing):
    with pytest.raises(PassOrderError, match=missing):
        chain.reformulate(grounded, passes)


def test_each_pass_keeps_a_record_and_the_numbers_of_the_columns(grounded):
    def records(problem):
        return len(problem.reformulations) + len(problem.restatements)

    def places(problem):
        return [(family.name, family.start, len(family)) for family in problem.columns]

    before = grounded
    for step in chain.PASSES:
        after = step(before)
        only_analyses = step in (chain.propagate, chain.find_monotonicity)
        assert (records(after) > records(before)) != only_analyses, name_of(step)
        assert places(after)[: len(before.columns)] == places(before), name_of(step)
        before = after
    assert {type(atom) for atom in before.atoms} == {Product}
