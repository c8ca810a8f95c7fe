"""Branch and bound on the factors' ranges, with one linear program per box.

Partitions solve a new MILP in each round. With few factors and no integers this search is often much quicker, so
the two take turns and the better bound counts.
"""

import heapq
import math
from dataclasses import replace
from itertools import count

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, total
from evdsl.ir.backend import Limits, is_closed
from evdsl.ir.program import Program, RowBlock
from evdsl.passes.products.envelope import envelope
from evdsl.solving.backends import open_quick
from evdsl.solving.bilinear.partitions import Partition

# Past either size, a linear program per box is slower than partitions.
_MOST_FACTORS, _MOST_NONZEROS = 40, 2_000
# Then partitions get their turn.
_BOXES_PER_TURN = 400


class Boxes:
    """The open boxes, least bound first. Each is its bound, a serial number, its ends and its relaxed point."""

    def __init__(self, program: Program, grid: Partition) -> None:
        self._program, self._grid, self._serial = program, grid, count(1)
        size = program.size
        self._usable = size.model_class == "LP" and len(grid.low) <= _MOST_FACTORS and size.nonzeros <= _MOST_NONZEROS
        self._open: list[tuple[float, int, Floats, Floats, Floats]] = []
        self._started = False

    def search(self, value: float, limits: Limits) -> tuple[float, Floats | None]:
        """A bound, no greater than `value`, and the most promising point. Values are those of the program."""
        if self._usable and not self._started:
            self._started = True
            self._add(-math.inf, self._grid.low, self._grid.high, limits)
        for _ in range(_BOXES_PER_TURN // 2):
            if not self._usable or not self._open or limits.over or is_closed(value, self._open[0][0], limits.gap / 2):
                break
            bound, _, low, high, point = self._open[0]
            factor = self._factor_to_split(low, high, point)
            if factor is None:
                break
            heapq.heappop(self._open)
            at = np.clip(point[self._grid.products.factors[factor]], low[factor], high[factor])
            below, above = high.copy(), low.copy()
            below[factor] = above[factor] = (at + low[factor] + high[factor]) / 3
            self._add(bound, low, below, limits)
            self._add(bound, above, high, limits)
        if not self._usable:
            return -math.inf, None
        return (min(self._open[0][0], value), self._open[0][4]) if self._open else (value, None)

    def _factor_to_split(self, low: Floats, high: Floats, point: Floats) -> int | None:
        products = self._grid.products
        result, x, y = (part.at(point) for part in products.affines())
        errors = np.tile(np.abs(result - x * y) * (products.errors(point) > 1e-9), 2)
        share = (high - low) / np.maximum(self._grid.high - self._grid.low, np.maximum(high - low, 1e-9))
        score = total(np.append(products.left, products.right), errors, len(low)) * share
        score[high - low < 1e-7 * np.maximum(np.abs(low), 1)] = 0
        return int(np.argmax(score)) if score.any() else None

    def _add(self, bound: float, low: Floats, high: Floats, limits: Limits) -> None:
        products, program = self._grid.products, self._program
        low, high = np.maximum(low, self._grid.low), np.minimum(high, self._grid.high)
        if (low > high).any():
            return
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[products.factors], upper[products.factors] = low, high
        ranges = [(low[side], high[side]) for side in (products.left, products.right)]
        rows = [body if sense == "<=" else -body for _, body, sense in envelope(*products.affines(), *ranges)]
        box = replace(program, lower=lower, upper=upper).with_rows(RowBlock.of("box", Affine.stack(rows), "<="))
        try:
            # A box that is left unsolved would void the bound, so this short solve has no deadline.
            outcome = open_quick(box).solve(Limits(seed=limits.seed))
        except SolverError:
            self._usable = False
            return
        if outcome.ending == "optimal" and outcome.point is not None:
            heapq.heappush(self._open, (max(bound, outcome.bound), next(self._serial), low, high, outcome.point))
        elif outcome.ending != "infeasible":
            self._usable = False
