"""Reading an array of values as numbers or as set members, with the user's error where it is neither."""

from __future__ import annotations

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import arithmetic
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.frame import Frame
from evdsl.ir import members, times
from evdsl.ir.arrays import (
    Array,
    Floats,
    Ints,
    repeated,
    unrepeated,
)
from evdsl.ir.expressions import Expr


class Undecided(Exception):
    """An index depends on a plan that has no value there."""


def as_numbers(values: Array, expr: Expr, frame: Frame) -> Floats:
    """The values of `expr` as floats. Text is an error."""
    if members.has_text(values):
        row = int(np.argmax(members.is_text(values)))
        found = members.show(members.member(int(values[row])))
        if values[row] >= times.FIRST_WALL:
            hint = "to subtract times, declare their key or column as `datetime`, or write `datetime(...)` around one"
            message = f"`{expr.span.brief}` is the time {found}, but a number is needed{frame.where(row)}"
            raise SpecError(message, expr.span, hint)
        raise SpecError(f"`{expr.span.brief}` is the text {found}, but a number is needed{frame.where(row)}", expr.span)
    numbers = repeated(unrepeated(values).astype(np.float64, copy=False), len(values))
    # It may be a name's own values.
    numbers.setflags(write=False)
    return numbers


def as_codes(values: Array, expr: Expr, frame: Frame) -> Ints:
    """The values of `expr` as member codes, for use as indices. A number must be an integer, up to rounding."""
    if values.dtype == np.int64:
        return values
    with np.errstate(invalid="ignore"):
        codes = values.astype(np.int64)
        if len(codes) == 0 or ((codes == values).all() and max(codes.max(), -codes.min()) <= 2**53):
            return codes
        rounded = np.where(
            np.abs(values - np.rint(values)) < PLAN_TOLERANCE * expr.varies, np.rint(values), arithmetic.snapped(values)
        )
        faulty = ~(np.abs(rounded) <= 2**53) | (rounded != np.rint(rounded))
    if not faulty.any():
        return rounded.astype(np.int64)
    row = int(np.argmax(faulty))
    if np.isnan(values[row]):
        raise Undecided
    message = f"`{expr.span.brief}` is {values[row]:g}, but an index is an integer or a string{frame.where(row)}"
    raise SpecError(message, expr.span, "use `div`, `floor`, `ceil` or `round`" if abs(values[row]) < 2**53 else "")
