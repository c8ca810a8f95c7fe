"""What the two sides of a comparison are measured against at a plan.

A solver's noise is relative to the terms of a row. Where those are all near 0, it is relative to the size that they
usually have, which is found by evaluating them with each variable at its magnitude. No fixed unit comes into it.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.conversion import Undecided
from evdsl.ground.frame import Frame
from evdsl.ground.references import positions
from evdsl.ir.arrays import Floats, Ints, largest
from evdsl.ir.expressions import Aggregate, Apply, Expr, Ref
from evdsl.ir.magnitudes import resolution
from evdsl.ir.model import Definition

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


def size_of(plan: Evaluator, sides: Sequence[Expr], frame: Frame, rows: Ints) -> Floats:
    """The size that a tolerance is relative to, at some rows of a comparison's frame."""
    chosen = frame.subset(rows)
    sizes: Floats = np.max([largest_term(plan, side, chosen) for side in sides], axis=0)
    if len(rows) and (typical := at_magnitudes(plan)) is not None:
        # A variable that stands as an index has no meaning at its magnitude.
        with suppress(SpecError, Undecided):
            usual = np.nan_to_num(np.max([largest_term(typical, side, chosen) for side in sides], axis=0), posinf=0)
            # However large the variables may be, a constant that the user wrote must count.
            written = max(float(largest_term(plan, side, frame, constants=True).max()) for side in sides)
            sizes = np.fmax(sizes, np.minimum(resolution(usual), written or np.inf))
    return sizes


def at_magnitudes(plan: Evaluator) -> Evaluator | None:
    """The plan with each continuous variable at its magnitude; None if it is that already."""
    if plan.magnitudes is None or plan.plan is None:
        return None
    magnitudes, values = plan.magnitudes, plan.plan

    def typical() -> Evaluator:
        # Unequal shares keep terms such as `a - b` from cancelling.
        shares = np.random.default_rng(0)
        other = plan.at(
            {
                variable: own if variable.integer else magnitudes.get(variable, 1.0) * shares.uniform(1, 1.5, len(own))
                for variable, own in values.items()
            }
        )
        other.magnitudes = None
        return other

    return plan.memo.once("magnitudes", next(iter(values)), typical, varies=True) if values else None


def largest_term(plan: Evaluator, expr: Expr, frame: Frame, constants: bool = False) -> Floats:
    """The terms of sums and lets count one by one. With `constants`, only the finite ones without a variable do."""
    if frame.size and expr.varies:
        if isinstance(expr, Apply) and expr.operator in ("+", "neg"):
            size: Floats = np.max([largest_term(plan, part, frame, constants) for part in expr.operands], axis=0)
            return size
        if isinstance(expr, Aggregate) and expr.operator == "sum":
            inner, owner = plan.summands(expr, frame)
            return largest(owner, largest_term(plan, expr.operands[0], inner, constants), frame.size, 0)
        if isinstance(expr, Ref) and isinstance(symbol := expr.symbol, Definition):
            body = symbol.body
            sizes = plan.memo.once(
                "constants" if constants else "sizes",
                symbol,
                lambda: largest_term(plan, body, plan.frame(expr.symbol), constants),
                varies=True,
            )
            return sizes[positions(plan, expr, frame)]
        if constants:
            return np.zeros(frame.size)
    values = np.abs(plan.numbers(expr, frame))
    return np.where(np.isfinite(values), values, 0) if constants else values
