"""Shadow prices against Dantzig's published ones, and against solving again with the constant moved."""

import pytest
from support import ROOT, entries, solve

import evdsl


@pytest.mark.parametrize("backend", ["highs", "linopy", "cvxpy", "scip"])
def test_the_transport_problem_has_its_published_prices(backend):
    prices = evdsl.load(ROOT / "tests/conformance/core/transport.ev").solve(backend=backend).prices
    assert entries(prices["served"]) == pytest.approx({("new-york",): 0.225, ("chicago",): 0.153, ("topeka",): 0.126})


def test_a_price_is_in_the_objectives_unit_per_the_constraints():
    text = "var p: kW >= 0\nconstraint filled: p * 2 h >= 0.03 MWh\nminimize cost: 0.5 USD/kW * p"
    price = solve(text).prices["filled"]
    assert (price.values.item(), price.unit) == (pytest.approx(250), "USD/MWh")


BASE = "param side = {side}\nvar x in [-50, 50]\nvar y in [-50, 50]\nvar on: binary\nvar n: integer in [0, 3]\n"


@pytest.mark.parametrize(
    ("side", "statements"),
    [
        (4, "constraint c: x + 2 * y <= side\nconstraint d: y >= x\nmaximize g: 3 * x + y"),
        (4, "constraint c: side <= x <= 9\nminimize g: 3 * x"),
        (9, "constraint c: 4 <= x <= side\nmaximize g: 3 * x"),
        (4, "constraint c: side == x - y\nminimize g: 2 * x + y"),
        (7, "constraint c: x <= side\nconstraint d: on == 0 implies x <= 0\nmaximize g: 3 * x - 2 * on"),
        (7, "constraint c: x <= side\nconstraint d: x >= 0\nmaximize g: 3 * x * on - 2 * on"),
        (7, "constraint c: x <= side\nconstraint d: x >= 0\nmaximize g: x * n - n"),
        (7, "constraint c: on == 1 implies x >= side\nminimize g: 2 * x - 500 * on"),
        (7, "constraint c: on == 1 implies x == side\nminimize g: 2 * x - 500 * on"),
        (7, "constraint c: on == 1 implies x == side\nmaximize g: 2 * x + 500 * on"),
        (7, "constraint c: x >= side or x <= -20\nminimize g: 2 * abs(x)"),
        (7, "constraint c: x <= side\nconstraint d: x >= -1\nmaximize g: 2 * abs(x)"),
        (5, "constraint c: norm(x, y) <= side\nmaximize g: 3 * x + 4 * y"),
        (5, "constraint c: x + y >= side\nminimize g: x^2 + 2 * y^2"),
        (5, "random w ~ normal(0, 1)\nconstraint c: prob(x + w >= side) >= 0.9\nminimize g: 2 * x"),
        (5, "constraint c: x + y <= side\nminimize g: abs(x - 1)\nthen maximize h: 3 * y"),
    ],
)
def test_a_price_is_the_slope_of_the_optimum(side, statements):
    below, at, above = (
        evdsl.loads(BASE.format(side=side + step) + statements).solve(
            backend=None if "norm(" in statements or "^" in statements else "highs", gap=1e-7
        )
        for step in (-0.1, 0, 0.1)
    )
    slope = (above.objective - below.objective) / 0.2
    assert abs(slope) > 0.5
    assert at.prices["c"].values.item() == pytest.approx(slope, rel=1e-3)


def test_continuous_products_have_none():
    assert not solve("var x in [1, 4]\nvar y in [1, 4]\nconstraint c: x * y >= 4\nminimize g: x + y").prices
