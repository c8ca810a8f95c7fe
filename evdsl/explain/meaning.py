"""Evaluate atoms from their definitions alone, with no code of the passes, so that they can be tested against it.

`points` has a row per column of the Problem and a column per point. Results have a row per entry and a column per
point.
"""

from collections.abc import Iterable

import numpy as np

from evdsl.ground.statistics import tail_mean
from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Floats, Ints
from evdsl.ir.atoms import (
    Atom,
    Choice,
    Conditional,
    Function,
    Maximum,
    Norm,
    Piecewise,
    Product,
    Quotient,
    Rotated,
    TailMean,
    Threshold,
)
from evdsl.ir.problem import Problem


def values(body: Affine, points: Floats) -> Floats:
    """The value of each entry at each point."""
    return np.asarray(body.matrix(len(points)) @ points + body.constant[:, None])


def sizes(body: Affine, points: Floats) -> Floats:
    """The sum of the sizes of each entry's terms, which rounding is relative to."""
    return np.asarray(abs(body.matrix(len(points))) @ np.abs(points) + np.abs(body.constant)[:, None])


def combined(how: np.ufunc, start: float, owner: Ints, items: Floats, size: int) -> Floats:
    """Reduce the items of each owner with a ufunc, from the value `start`."""
    result = np.full((size, items.shape[1]), start)
    how.at(result, owner, items)
    return result


def lengths(entries: Affine, owner: Ints, size: int, points: Floats) -> Floats:
    """The Euclidean length of each owner's entries."""
    return np.sqrt(combined(np.add, 0.0, owner, values(entries, points) ** 2, size))


def true_value(atom: Function, points: Floats) -> Floats:
    """A function's value at each point, or NaN where it has none."""
    if isinstance(atom, Product):
        return values(atom.left, points) * values(atom.right, points)
    if isinstance(atom, Quotient):
        divisor = values(atom.divisor, points)
        return values(atom.dividend, points) / np.where(divisor == 0, np.nan, divisor)
    if isinstance(atom, Threshold):
        body = values(atom.body, points)
        return np.where(np.isnan(body), np.nan, body <= 1e-13 * sizes(atom.body, points))
    if isinstance(atom, Choice):
        switch = values(atom.switch, points)
        return np.select(
            [switch == 1, switch == 0], [values(atom.chosen, points), values(atom.otherwise, points)], np.nan
        )
    if isinstance(atom, Maximum):
        return combined(np.maximum, -np.inf, atom.owner, values(atom.entries, points), len(atom))
    if isinstance(atom, Norm):
        return lengths(atom.entries, atom.owner, len(atom), points)
    if isinstance(atom, TailMean):
        return np.stack(
            [tail_mean(at, atom.weights, atom.owner, atom.level) for at in values(atom.entries, points).T], 1
        )
    assert isinstance(atom, Piecewise), f"{type(atom).__name__} has no stated meaning"
    first = np.flatnonzero(atom.owner[1:] == atom.owner[:-1])
    x = values(atom.argument, points)[atom.owner[first]]
    share = (x - atom.xs[first, None]) / (atom.xs[first + 1] - atom.xs[first])[:, None]
    height = (1 - share) * atom.ys[first, None] + share * atom.ys[first + 1, None]
    on_segment = np.abs(share - 0.5) <= 0.5 + 1e-9
    return combined(np.fmax, np.nan, atom.owner[first], np.where(on_segment, height, np.nan), len(atom))


def excess(atom: Atom, points: Floats) -> Floats:
    """By how much a constraining atom is broken, relative to its terms; NaN where it says nothing of a point."""
    if isinstance(atom, Conditional):
        return guarded(atom.guard, values(atom.body, points) / np.maximum(1, sizes(atom.body, points)), points)
    assert isinstance(atom, Rotated), f"{type(atom).__name__} has no stated meaning"
    first, second = values(atom.first, points), values(atom.second, points)
    length = lengths(atom.entries, atom.owner, len(atom), points)
    cap = np.sqrt(np.abs(first * second))
    scale = np.maximum(1, np.maximum(length, np.maximum(np.abs(first), np.abs(second))))
    return np.asarray(np.maximum(length - cap, -np.minimum(first, second)) / scale)


def guarded(guard: Affine, broken_by: Floats, points: Floats) -> Floats:
    """`broken_by` where the guard is 0, a slack of 1 where it is more, and NaN where it is no count at all."""
    excuses = values(guard, points)
    possible = (excuses > -1e-9) & (np.abs(excuses - np.rint(excuses)) < 1e-9)
    return np.where(possible, np.where(excuses > 0.5, -1.0, broken_by), np.nan)


def functions(grounded: Problem, reformulated: Problem) -> list[Function]:
    """The functions of a Problem before and after the passes, each after those whose results it uses."""
    written = [atom for atom in grounded.atoms if isinstance(atom, Function)]
    recorded = (record.before for record in reformulated.reformulations if isinstance(record.before, Function))
    added = (atom.take(np.flatnonzero(atom.result >= grounded.width)) for atom in recorded)
    return written + sorted(filter(len, added), key=lambda atom: int(atom.result[0]))


def restated_products(problem: Problem, first_column: int) -> list[Function]:
    """The products that restating steps made or replaced, of those whose results are `first_column` or later."""
    atoms = [
        atom.take(np.flatnonzero(atom.result >= first_column))
        for record in problem.restatements
        for atom in (record.before, *(piece.made for piece in record.pieces))
        if isinstance(atom, Product)
    ]
    return [atom for atom in atoms if len(atom)]


def completed(atoms: Iterable[Function], points: Floats) -> Floats:
    """The points with each function's result at its true value."""
    points = points.copy()
    for atom in atoms:
        points[atom.result] = true_value(atom, points)
    return points
