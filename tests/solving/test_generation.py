"""Column generation with a pricing of its own: cutting rolls into pieces."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from evdsl.ir.affine import Affine
from evdsl.ir.backend import Limits
from evdsl.ir.program import Program, RowBlock
from evdsl.solving.columns.generation import Generation
from evdsl.solving.columns.master import Columns, RestrictedMaster

# Rolls are 100 wide.
WIDTHS, ORDERS = np.array([45, 36, 31, 14]), np.array([97, 610, 395, 211], float)
CUTS = np.array([cut for cut in product(range(8), repeat=4) if 0 < WIDTHS @ cut <= 100])


class Cutting:
    is_integral, smoothing = True, (0.8, 0.8)

    def __init__(self, rolls):
        self.rolls, none = rolls, np.zeros(0)
        rows = RowBlock.between(
            "orders", Affine.of_constants(np.zeros(5)), np.append(ORDERS, 0), np.append(ORDERS * np.inf, rolls)
        )
        self.master = RestrictedMaster(Program(none, none, none > 0, none).with_rows(rows), 4)

    def price(self, duals, costed, settled, limits):
        costs = costed - CUTS @ duals[:4]
        cut, held = CUTS[costs.argmin()], self.master.cheapest_of(settled, duals, costed)
        least = sum(cost * count for (_, cost), count in zip(held, settled.values()))
        least += min(costs.min(), 0) * (self.rolls - sum(settled.values()))
        uses = Affine(np.zeros(5, int), np.arange(5), np.append(cut, 1.0), np.zeros(1))
        return least, [Columns([tuple(cut)], np.ones(1), uses)]


def test_it_reaches_the_bound_of_all_columns_and_a_whole_solution():
    generation = Generation(Cutting(600), Limits(gap=0))
    best = generation.run()
    relaxed, whole = (linprog(np.ones(len(CUTS)), -CUTS.T, -ORDERS, integrality=flag).fun for flag in (0, 1))
    assert generation.bound == pytest.approx(relaxed) and len(generation.master.plans) < len(CUTS)
    assert best.value == generation.proven_bound == round(whole) == 453
    assert (np.rint(best.counts) @ np.array(generation.master.plans)[best.plans] >= ORDERS).all()


def test_it_proves_that_too_few_rolls_are_too_few():
    assert Generation(Cutting(452), Limits()).run() == "infeasible"
