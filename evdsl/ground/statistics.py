"""Statistics of weighted scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.frame import Frame
from evdsl.ir.arrays import (
    Floats,
    Ints,
    total,
)
from evdsl.ir.expressions import Aggregate

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


def scenario_weights(evaluator: Evaluator, expr: Aggregate, frame: Frame, inner: Frame, owner: Ints) -> Floats:
    """Scenario weights that sum to 1 for each row, so that a loop with a condition is conditional on it."""
    weights = evaluator.numbers(expr.operands[1], inner)
    sums = total(owner, weights, frame.size)
    if (sums <= 0).any():
        raise SpecError(
            f"`{expr.operator}` has no scenario with any weight{frame.where(int(np.argmin(sums)))}", expr.span
        )
    return weights / sums[owner]


def tail_level(evaluator: Evaluator, expr: Aggregate, frame: Frame) -> Floats:
    """The probability level of `cvar`, for each row."""
    level = evaluator.numbers(expr.operands[2], frame)
    faulty = (level < 0) | (level >= 1)
    if faulty.any():
        row = int(np.argmax(faulty))
        message = f"the level of `cvar` is a probability from 0 to below 1, but is {level[row]:g}{frame.where(row)}"
        raise SpecError(message, expr.operands[2].span, "write 0.9 or `90 %` for the mean of the largest 10 %")
    return level


def tail_mean(values: Floats, weights: Floats, owner: Ints, level: Floats) -> Floats:
    """The mean of each owner's largest `1 - level`. Every owner has entries, whose weights sum to 1."""
    order = np.lexsort((-values, owner))
    values, weights, owner = values[order], weights[order], owner[order]
    before = np.cumsum(weights) - weights
    before -= before[np.searchsorted(owner, owner)]
    tail = 1 - level[owner]
    return total(owner, values * np.clip(tail - before, 0, weights) / tail, len(level))
