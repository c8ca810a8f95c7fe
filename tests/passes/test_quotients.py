"""Dividing by a small integer, against enumeration of that integer."""

from dataclasses import replace

import numpy as np
import pytest
from support import compiled, solve

import evdsl
from evdsl.ir.backend import Limits
from evdsl.solving.backends import open_quick


def divider(factor, product="({factor}) * (u - v)", count="var n: integer in [1, 4]"):
    return f"""
    {count}
    var u in [-50, 50] var v in [-50, 50] var flow in [3, 5]
    constraint drop: {product.format(factor=factor)} == flow
    minimize cost: 9 * abs(u - v) + n - flow
    """


@pytest.mark.parametrize("product", ["({factor}) * (u - v)", "(u - v) * ({factor})"])
@pytest.mark.parametrize("factor", ["n", "1 + n", "0.5 + 3 * n", "-2 * n", "9 - 2 * n", "n - 2.5", "n - 1"])
def test_the_optimum_is_the_best_over_each_value(factor, product):
    sizes = {n: abs(eval(factor)) for n in range(1, 5)}
    best = min(9 * flow / size + n - flow for n, size in sizes.items() if size for flow in (3, 5))
    assert solve(divider(factor, product)).objective == pytest.approx(best, rel=1e-4)


def test_the_relaxation_keeps_the_drop_above_its_least_true_value():
    program = compiled(divider("1 + n"))
    cost = np.zeros(len(program.cost))
    cost[1:3] = 1, -1
    relaxed = replace(program, integer=np.zeros_like(program.integer), cost=cost, offset=0.0)
    assert open_quick(relaxed).solve(Limits()).bound == pytest.approx(3 / 5)


def test_validation_accepts_it():
    assert evdsl.loads(divider("1 + n")).validate(backend="highs").passed


@pytest.mark.parametrize("sign", [1, -1])
def test_an_integer_with_steps_uses_them_for_its_other_products(sign):
    result = evdsl.loads(f"""
    var n: integer in [1, 4]
    var u in [-50, 50] var v in [-50, 50] var w in [-2, 3]
    constraint drop: (1 + n) * (u - v) == 12
    minimize cost: {sign} * (2 * n - 3) * w + 1.5 * (u - v) + n
    """).solve()
    best = min(sign * (2 * n - 3) * w + 18 / (1 + n) + n for n in range(1, 5) for w in (-2, 3))
    assert result.objective == pytest.approx(best) and result.size.integers == 1 + 3
