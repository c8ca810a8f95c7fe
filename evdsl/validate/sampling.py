"""Seeded choices of entries, and of points in a box."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from evdsl.ir.affine import Affine
from evdsl.ir.arrays import Bools, Floats, Ints
from evdsl.ir.problem import Box, Problem

# Where a side is open, points lie up to this many times the other end's size away.
_REACH = 10.0
# Each operand overwrites the columns that it shares with the last, so aiming at more gains little.
_MOST_DIRECTIONS = 6


def some_entries(size: int, most: int, random: Generator, wanted: Sequence[int] = ()) -> Ints:
    """All of a small family. Of a large one the `wanted` entries, the two ends, and others at random."""
    if size <= most:
        return np.arange(size)
    chosen = dict.fromkeys([*wanted, 0, size - 1, *random.choice(size, most, replace=False).tolist()])
    return np.sort(np.array(list(chosen)[:most], np.int64))


def bounds(problem: Problem, box: Box | None) -> tuple[Floats, Floats]:
    """The box, with their own bounds for the columns that it doesn't cover."""
    if box is None:
        return problem.lower, problem.upper
    known = len(box.lower)
    return np.append(box.lower, problem.lower[known:]), np.append(box.upper, problem.upper[known:])


def box_points(lower: Floats, upper: Floats, integral: Bools, count: int, random: Generator) -> Floats:
    """Points in a box, one per column. They take turns: a corner, an inner point, a face, and near the origin."""
    low, high = (end[:, None] for end in _closed(lower, upper))
    shape = (len(lower), count)
    turn = np.arange(count) % 4
    # Each point has its own bias, so that a long sum also comes near its ends.
    corner = np.where(random.random(shape) < random.beta(0.7, 0.7, count), low, high)
    share = random.random(shape)
    inner = low + share * (high - low)
    centre = np.clip(0, low, high)
    near = centre + (inner - centre) * random.random(count) ** 4 / np.maximum(1, (high - low) / 1e3)
    points = np.choose(turn, [corner, inner, np.where(random.random(shape) < 0.5, corner, inner), near])
    return np.clip(np.where(integral[:, None], np.rint(points), points), low, high)


def aimed_points(
    lower: Floats, upper: Floats, integral: Bools, operands: Sequence[Affine], count: int, random: Generator
) -> Floats:
    """Like `box_points`, with half at the corners where the operands are least or greatest, or a step from those."""
    points = box_points(lower, upper, integral, count, random)
    ends = np.stack(_closed(lower, upper))
    rows = Affine.stack(operands).tidy()
    assert rows.starts is not None
    terms = [slice(rows.starts[row], rows.starts[row + 1]) for row in np.flatnonzero(rows.counts())]
    for point in range(0, count if terms else 0, 2):
        for row in random.permutation(len(terms))[:_MOST_DIRECTIONS]:
            columns = rows.column[terms[row]]
            rising = rows.value[terms[row]] > 0
            side = (rising == (random.random() < 0.5)).astype(int)
            points[columns, point] = ends[side, columns]
        if point % 4:
            step = random.integers(len(columns))
            points[columns[step], point] = ends[1 - side[step], columns[step]]
    return points


def _closed(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    anchor = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
    reach = np.ceil(_REACH * np.maximum(1, np.abs(anchor)))
    return np.where(np.isfinite(lower), lower, anchor - reach), np.where(np.isfinite(upper), upper, anchor + reach)
