"""Piecewise-linear curves: their points, and their values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import arithmetic
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.frame import Frame
from evdsl.ground.loops import expand
from evdsl.ir.arrays import (
    Floats,
    Ints,
    flagged,
    offsets,
    total,
)
from evdsl.ir.expressions import Aggregate, Apply, Expr
from evdsl.ir.magnitudes import resolution
from evdsl.ir.records import record

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


@record
class Curve:
    """One curve for each row of a frame. Point k belongs to row `owner[k]`, and row r's points begin at `starts[r]`."""

    owner: Ints
    xs: Floats
    ys: Floats
    starts: Ints

    def at(self, x: Floats) -> Floats:
        """Each curve's height at its own x. The end segments are extended."""
        passed = total(self.owner, self.xs <= x[self.owner], len(x)).astype(np.int64)
        left = np.clip(self.starts[:-1] + passed - 1, self.starts[:-1], self.starts[1:] - 2)
        slope = (self.ys[left + 1] - self.ys[left]) / (self.xs[left + 1] - self.xs[left])
        return np.asarray(self.ys[left] + slope * (x - self.xs[left]))


def curve_of(evaluator: Evaluator, points: Expr, frame: Frame) -> Curve:
    """Evaluate the points of `piecewise`, and refuse any that don't make a curve."""
    if isinstance(points, Aggregate):
        inner, owner = expand(evaluator, points.loop, frame)
        xs, ys = (evaluator.numbers(part, inner) for part in points.operands)
    else:
        xs, ys = (np.array([evaluator.numbers(part, frame) for part in points.parts[k::2]]).T.ravel() for k in (0, 1))
        owner = np.repeat(np.arange(frame.size), len(points.parts) // 2)
    starts = offsets(owner, frame.size)
    faults = {
        "at least 2 points": np.diff(starts) < 2,
        "finite points": flagged(owner[~np.isfinite(xs + ys)], frame.size),
        "each point's x to be above the last": flagged(
            owner[1:][(np.diff(xs) <= 0) & (np.diff(owner) == 0)], frame.size
        ),
    }
    for need, faulty in faults.items():
        if faulty.any():
            raise SpecError(f"a piecewise curve needs {need}{frame.where(int(np.argmax(faulty)))}", points.span)
    return Curve(owner, xs, ys, starts)


def piecewise(evaluator: Evaluator, expr: Apply, frame: Frame) -> Floats:
    """The value of `piecewise`. Beyond the end points it is an error for data, and NaN at a plan."""
    x = evaluator.numbers(expr.operands[0], frame)
    curve = curve_of(evaluator, expr.operands[1], frame)
    firsts, lasts = curve.starts[:-1], curve.starts[1:] - 1
    low, high = curve.xs[firsts], curve.xs[lasts]
    slack = PLAN_TOLERANCE * np.maximum(np.abs(x), resolution(high - low)) if expr.varies else None
    outside = arithmetic.compare("<", x, low, slack) | arithmetic.compare(">", x, high, slack)
    if outside.any() and not expr.varies:
        row = int(np.argmax(outside))
        unit = expr.operands[0].unit
        raise SpecError(
            f"{x[row] / unit.factor:g} {unit} is beyond the curve's end points{frame.where(row)}", expr.span
        )
    return np.where(outside, np.nan, curve.at(x))
