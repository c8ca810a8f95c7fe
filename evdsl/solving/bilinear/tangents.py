"""Planes for the convex side of a product, which then needs no partition and no binaries.

`w = x x` lies above every tangent of the parabola. And where `x y >= c > 0` with factors of fixed sign, as in
`power * time >= 45 kWh`, the factors lie beyond every tangent of that hyperbola.
"""

from dataclasses import replace

import numpy as np

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats
from evdsl.ir.draft import Draft
from evdsl.ir.problem import Problem
from evdsl.passes.bounds.propagation import implied_bounds
from evdsl.solving.bilinear.products import Products

# Each curve starts with this many tangents, spread over its range.
_FIRST_PLANES = 8
_VIOLATED = 1e-6


class Tangents:
    def __init__(self, problem: Problem, products: Products) -> None:
        self._products, self._planes = products, Affine.stack([])
        box = implied_bounds(replace(problem, box=None))
        low, high = box.lower[products.factors], box.upper[products.factors]
        sign = np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0))
        signs = sign[products.left] * sign[products.right]
        least = np.where(signs > 0, box.lower[products.result], -box.upper[products.result])
        is_square = products.left == products.right
        result, x, y = products.affines()
        self._squares = np.flatnonzero(is_square)
        self._square, self._base = result.take(self._squares), x.take(self._squares)
        self._curved = np.flatnonzero(~is_square & (signs != 0) & (least > _VIOLATED))
        self._least, left = least[self._curved], products.left[self._curved]
        self._x = x.take(self._curved) * sign[left]
        self._y = y.take(self._curved) * sign[products.right[self._curved]]

        size = np.maximum(np.maximum(-low, high), _VIOLATED)
        nearest, bases = self._least / size[products.right[self._curved]], products.left[self._squares]
        for share in np.linspace(0, 1, _FIRST_PLANES):
            parabolas = self._parabolas(low[bases] + share * (high - low)[bases])
            hyperbolas = self._hyperbolas(nearest ** (1 - share) * size[left] ** share)
            self._planes = Affine.stack([self._planes, parabolas, hyperbolas])

    def _parabolas(self, at: Floats) -> Affine:
        return self._square - self._base * (2 * at) + at**2

    def _hyperbolas(self, at: Floats) -> Affine:
        return self._x * (1 / at) + self._y * (at / self._least) - 2

    def cut_at(self, point: Floats, touching: bool = False) -> Bools:
        """Add the planes that a point breaks, or with `touching` also those it lies on. Says for which products."""
        x, y = (np.maximum(factor.at(point), 1e-6 * np.sqrt(self._least)) for factor in (self._x, self._y))
        base = self._base.at(point)
        planes = Affine.stack([self._parabolas(base), self._hyperbolas(np.sqrt(self._least * x / y))])
        slack = planes.at(point) / np.append(np.maximum(base**2, 1), np.ones(len(x)))
        chosen = np.flatnonzero(slack < (_VIOLATED if touching else -_VIOLATED))
        self._planes = Affine.stack([self._planes, planes.take(chosen)])
        cut = np.zeros(len(self._products.result), bool)
        cut[np.append(self._squares, self._curved)[chosen]] = True
        return cut

    def added_to(self, problem: Problem) -> Problem:
        draft = Draft(problem)
        draft.add_rows("refined.planes", self._products.entries(len(self._planes)), self._planes, ">=")
        return draft.problem()
