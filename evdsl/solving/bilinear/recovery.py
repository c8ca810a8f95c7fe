"""From a relaxation's point to one that satisfies the true products.

Near (a, b), `x y` is `b x + a y - a b` but for (x - a)(y - b). That is exact if either factor is held, so one
factor of every product is fixed and the rest is solved. Both may also move within a region that halves at each
step, which finds a nearby optimum and copes with equations that no fixed factor can meet. Where the point
is so far off that neither works, the same steps first minimise how far they miss.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evdsl.diagnostics import SolverError
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, flagged
from evdsl.ir.backend import Limits
from evdsl.ir.program import Program, RowBlock
from evdsl.solving.backends import open_quick
from evdsl.solving.bilinear.products import Products
from evdsl.solving.integrality import solve_exactly

# A product's relative error counts as none below the first figure, and passes the check below the second.
EXACT = 1e-10
_CLOSE_ENOUGH = 1e-7
# The trust region halves this many times, which takes it below any tolerance.
_STEPS = 40


def recover(program: Program, products: Products, point: Floats, widths: Floats, limits: Limits) -> Iterator[Floats]:
    """Points that are feasible for the true products. `widths` are the ranges of the factors."""
    fixed = program.with_integers_fixed(point)
    found = list(_with_factors_held(fixed, products, point, limits))
    if not found and (closer := _least_missed(fixed, products, point, widths, limits)) is not None:
        point, found = closer, list(_with_factors_held(fixed, products, closer, limits))
    yield from found
    near: Floats | None = point
    for step in range(_STEPS):
        if near is None or limits.over:
            break
        point, near = near, _solve_near(fixed, products, near, widths * 0.5 ** (step + 2), limits)
        if near is not None and step > 6 and products.errors(near).max() <= EXACT:
            break
    point = point if near is None else near
    if products.errors(point).max() <= _CLOSE_ENOUGH:
        yield point
    yield from _with_factors_held(program, products, point, limits.share(0.2))


def _least_missed(program: Program, products: Products, point: Floats, widths: Floats, limits: Limits) -> Floats | None:
    """A point with true products, if steps that miss their tangents by as little as they can lead to one."""
    width, extra = len(program.cost), 2 * len(products.left)
    elastic = Program(
        np.pad(program.lower, (0, extra)),
        np.append(program.upper, np.full(extra, np.inf)),
        np.pad(program.integer, (0, extra)),
        np.append(np.zeros(width), np.ones(extra)),
        rows=program.rows,
        cones=program.cones,
    )
    over, under = map(Affine.of_columns, np.split(width + np.arange(extra), 2))
    near: Floats | None = np.pad(point, (0, extra))
    for step in range(_STEPS):
        if near is None or limits.over:
            break
        if products.errors(near).max() <= _CLOSE_ENOUGH:
            return near[:width]
        near = _solve_near(elastic, products, near, widths * 0.5 ** (step + 1), limits, over - under)
    return None


def _with_factors_held(program: Program, products: Products, point: Floats, limits: Limits) -> Iterator[Floats]:
    for held in _covers(products):
        found = _solve_near(program, products, point, np.where(held, 0, np.inf), limits)
        if found is not None and products.errors(found).max() <= _CLOSE_ENOUGH:
            yield found


def _covers(products: Products) -> Iterator[Bools]:
    """Two ways to hold a factor of each product: the one in more products, and the one in fewer."""
    uses = np.bincount(np.append(products.left, products.right))
    left_first = (uses[products.left] > uses[products.right]) | (
        (uses[products.left] == uses[products.right]) & (products.left < products.right)
    )
    for choice in (left_first, ~left_first):
        yield flagged(np.where(choice, products.left, products.right), len(products.factors))


def _solve_near(
    program: Program, products: Products, point: Floats, radius: Floats, limits: Limits, miss: Affine | float = 0.0
) -> Floats | None:
    columns = products.factors
    lower, upper = program.lower.copy(), program.upper.copy()
    centre = np.clip(point[columns], lower[columns], upper[columns])
    centre = np.where(program.integer[columns], np.rint(centre), centre)
    lower[columns], upper[columns] = (
        np.maximum(lower[columns], centre - radius),
        np.minimum(upper[columns], centre + radius),
    )
    result, x, y = products.affines()
    a, b = centre[products.left], centre[products.right]
    tangent = RowBlock.of("refined.tangent", result - x * b - y * a + a * b + miss, "==")
    try:
        return solve_exactly(open_quick(replace(program, lower=lower, upper=upper).with_rows(tangent)), limits).point
    except SolverError:
        return None
