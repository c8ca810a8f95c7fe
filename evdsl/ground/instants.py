"""Arithmetic and comparisons on times, and text that is read as a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evdsl.data.grid import CellError
from evdsl.data.numbers import hours_on_clock
from evdsl.data.stamps import code_of_text, is_stamp
from evdsl.diagnostics import SpecError
from evdsl.ground.frame import Frame
from evdsl.ir import members, times
from evdsl.ir.arrays import Array, Floats, Ints, unrepeated
from evdsl.ir.expressions import Apply, Expr

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

_STATE_A_ZONE = 'say which zone the times are in, with a `calendar` or `solve { zone = "Europe/Berlin" }`'


def has_times(values: Array) -> bool:
    return bool(values.dtype == np.int64 and len(values) and unrepeated(values).max() >= times.FIRST_WALL)


def literal_code(evaluator: Evaluator, text: str, expr: Expr) -> int:
    """A string's code. In a spec with a zone, a date with a time of day is an instant in any spelling."""
    if evaluator.zone is not None and is_stamp(text):
        return _read(evaluator, text, expr)
    if (moment := times.moment_in(text)) and moment.tzinfo:
        evaluator.spellings.setdefault(times.code_of(moment), times.Stamp.of(moment, text))
    return members.code(text)


def _read(evaluator: Evaluator, text: str, expr: Expr) -> int:
    try:
        return code_of_text(text, evaluator.zone)
    except CellError as error:
        help = error.help if hours_on_clock(text) is None else "a clock time has no date; compare it with a time of day"
        raise SpecError(f"`{text}` {error.problem}", expr.span, help) from None


def as_times(evaluator: Evaluator, values: Array, expr: Expr, frame: Frame) -> Ints:
    """The values of `expr` as the codes of times. Text is read as a stamp, and a number is an error."""
    if not (is_text := members.is_text(values)).all():
        row = int(np.argmin(is_text))
        message = f"`{expr.span.brief}` is the number {values[row]:g}, but a date and time is needed{frame.where(row)}"
        raise SpecError(message, expr.span)
    if values.min(initial=times.FIRST_INSTANT) >= (times.FIRST_INSTANT if evaluator.zone else times.FIRST_WALL):
        return values
    distinct, rows = np.unique(values, return_inverse=True)
    return np.array([_read(evaluator, str(members.member(code)), expr) for code in distinct.tolist()], np.int64)[rows]


def require_alike(sides: Sequence[Array], expr: Expr) -> None:
    """Refuse to set a time with an offset against one without, which could be in any zone."""
    codes = np.concatenate([unrepeated(side) for side in sides])
    walls, instants = codes[times.is_time(codes) & (codes < times.FIRST_INSTANT)], codes[codes >= times.FIRST_INSTANT]
    if len(walls) and len(instants):
        wall, instant = (times.spelling(int(found[0])) for found in (walls, instants))
        raise SpecError(f"`{wall}` has no offset, so it can't be set against `{instant}`", expr.span, _STATE_A_ZONE)


def is_term(operand: Expr) -> bool:
    """Whether an operand of `+` is a time, added or subtracted."""
    return _unsigned(operand).type.instant


def _unsigned(operand: Expr) -> Expr:
    return operand.operands[0] if isinstance(operand, Apply) and operand.operator == "neg" else operand


def add(evaluator: Evaluator, expr: Apply, frame: Frame) -> Array:
    """A sum of times and durations, which is a time or a duration."""
    count, hours, met = np.zeros(frame.size, np.int64), np.zeros(frame.size), []
    for operand in expr.operands:
        if is_term(operand):
            met.append(evaluator.value(_unsigned(operand), frame))
            count += times.counts_of(met[-1]) * (1 if operand is _unsigned(operand) else -1)
        else:
            hours += evaluator.numbers(operand, frame)
    require_alike(met, expr)
    if not expr.type.instant:
        return count / times.HOUR + hours
    reached = count + hours * times.HOUR
    if not (inside := (reached >= times.EARLIEST) & (reached < times.LATEST)).all():
        where = frame.where(int(np.argmin(inside)))
        raise SpecError(f"`{expr.span.brief}` lies outside the years 1000 to 9998{where}", expr.span)
    return count + np.rint(hours * times.HOUR).astype(np.int64) + (met[0] - times.counts_of(met[0]))


def durations(values: Array, expr: Expr, frame: Frame) -> Floats:
    """Clock times, such as "08:30", as hours since midnight."""
    hours = _on_clock(values)
    if np.isnan(hours).any():
        row = int(np.argmax(np.isnan(hours)))
        found = members.show(members.member(int(values[row])))
        message = f'a duration or a clock time such as "08:30" is needed here, but this is {found}{frame.where(row)}'
        raise SpecError(message, expr.span)
    return hours


def _on_clock(values: Array) -> Floats:
    distinct, rows = np.unique(values, return_inverse=True)
    hours = [hours_on_clock(str(members.member(code))) for code in distinct.tolist()]
    return np.array(hours, float)[rows]


def may_differ_in_spelling(left: Array, right: Array) -> bool:
    """Whether equal values may have different codes: two clock times, or a time and text of another kind."""
    if not (members.has_text(left[:1]) and members.has_text(right[:1])):
        return False
    kinds = np.searchsorted([times.FIRST_WALL, times.FIRST_INSTANT], [left[0], right[0]], "right")
    return bool(kinds[0] != kinds[1]) or hours_on_clock(str(members.member(int(left[0])))) is not None


def comparable(evaluator: Evaluator, expr: Apply, frame: Frame, left: Array, right: Array) -> tuple[Array, Array]:
    """The two sides of a comparison of text, as counts where both are times or both are clock times."""
    if not (members.is_text(left).all() and members.is_text(right).all()):
        if expr.operator not in ("==", "!=") and (has_times(left) or has_times(right)):
            for values, side in zip((left, right), expr.operands):
                as_times(evaluator, values, side, frame)
        return left, right
    if not (has_times(left) or has_times(right)):
        if any(hours_on_clock(str(members.member(int(side[0])))) is None for side in (left, right)):
            return left, right
        clocks = _on_clock(left), _on_clock(right)
        return (left, right) if np.isnan(clocks).any() else clocks
    try:
        sides = [as_times(evaluator, values, side, frame) for values, side in zip((left, right), expr.operands)]
    except SpecError:
        # A wall time is also text, which may be set against any other, such as the "2024-03" that it starts with.
        if expr.operator in ("==", "!=") or max(left.max(), right.max()) < times.FIRST_INSTANT:
            return left, right
        raise
    require_alike(sides, expr)
    return times.counts_of(sides[0]), times.counts_of(sides[1])


def extreme(evaluator: Evaluator, expr: Expr, frame: Frame, values: Array, owner: Ints, size: int, least: bool) -> Ints:
    """The earliest or latest of the times that belong to each of `size` rows."""
    codes = as_times(evaluator, values, expr, frame)
    require_alike([codes], expr)
    result = np.full(size, codes.max() if least else codes.min())
    (np.minimum if least else np.maximum).at(result, owner, codes)
    return result
