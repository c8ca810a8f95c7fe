"""The value of each operator and aggregate of the language, for every row of a frame at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground import arithmetic, instants, sets, wording
from evdsl.ground.arithmetic import PLAN_TOLERANCE
from evdsl.ground.conversion import as_codes, as_numbers
from evdsl.ground.curves import piecewise
from evdsl.ground.frame import Frame
from evdsl.ground.order import neighbour, within_ends
from evdsl.ground.references import locate
from evdsl.ground.statistics import scenario_weights, tail_level, tail_mean
from evdsl.ground.stored import SMALL_INTEGER
from evdsl.ground.tolerance import size_of
from evdsl.ir import members
from evdsl.ir.arrays import (
    Array,
    Bools,
    Ints,
    flagged,
    largest,
    offsets,
    smallest,
    total,
    unrepeated,
)
from evdsl.ir.expressions import COMPARISONS, STEPS, Aggregate, Apply, Expr, Literal, Ref
from evdsl.ir.keys import Keys

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

# Plain Python looks through fewer numbers than this sooner than NumPy starts to.
_FEW = 32


def apply(evaluator: Evaluator, expr: Apply, frame: Frame) -> Array:
    """The value of an operator or function."""
    operator = expr.operator
    operands = expr.operands
    if operator == "+" and any(map(instants.is_term, operands)):
        return instants.add(evaluator, expr, frame)
    if operator in arithmetic.OPERATORS:
        values = [evaluator.value(operand, frame) for operand in operands]
        if operator in ("min", "max") and all(map(instants.has_times, values)):
            owner = np.tile(np.arange(frame.size), len(values))
            every = np.concatenate(values)
            return instants.extreme(evaluator, expr, frame.take(owner), every, owner, frame.size, operator == "min")
        if operator in ("+", "neg") and all(map(_is_small_integers, values)):
            # Shifted indices stay integers, which spares a round trip through floats.
            return -values[0] if operator == "neg" else sum(values[1:], values[0])
        if operator == "mod" and all(map(_is_small_integers, values)) and unrepeated(values[1]).all():
            return values[0] % values[1]
        values = [as_numbers(value, operand, frame) for value, operand in zip(values, operands)]
        result = arithmetic.OPERATORS[operator](*values)
        fault = None if expr.varies else arithmetic.first_fault(operator, values, result)
        if fault:
            raise SpecError(f"{fault[1]} in `{expr.span.brief}`{frame.where(fault[0])}", expr.span)
        return result
    if operator in COMPARISONS:
        left, right = (evaluator.value(operand, frame) for operand in operands)
        if members.has_text(left) or members.has_text(right):
            return arithmetic.compare(operator, *instants.comparable(evaluator, expr, frame, left, right))
        if not expr.varies or float not in (left.dtype, right.dtype):
            return arithmetic.compare(operator, left, right)
        slack, unequal = np.zeros(frame.size), np.flatnonzero(left != right)
        slack[unequal] = PLAN_TOLERANCE * size_of(evaluator, operands, frame, unequal)
        return arithmetic.compare(operator, left, right, slack)
    if operator in ("if", "??"):
        return _choose(evaluator, expr, frame)
    if operator == "not":
        return ~evaluator.truth(operands[0], frame)
    if operator in ("and", "or", "implies"):
        return _connective(evaluator, operator, operands, frame)
    if operator == "in":
        return _is_member(evaluator, operands[:-1], operands[-1], frame)
    if operator in STEPS:
        return neighbour(evaluator, expr, frame)
    if operator == "position":
        return _position(evaluator, expr, frame)
    if operator in ("count", "first", "last"):
        return _of_set(evaluator, expr, frame)
    if operator == "datetime":
        return instants.as_times(evaluator, evaluator.value(operands[0], frame), operands[0], frame)
    if operator == "clock":
        return instants.durations(evaluator.value(operands[0], frame), operands[0], frame)
    if operator == "text":
        return wording.joined(evaluator, expr, frame)
    if operator == "piecewise":
        return piecewise(evaluator, expr, frame)
    return evaluator.extensions[operator](evaluator, expr, frame)


def aggregate(evaluator: Evaluator, expr: Aggregate, frame: Frame) -> Array:
    """The value of `sum`, `min`, `expect` and the like, over their loops."""
    operator = expr.operator
    size = frame.size
    inner, owner = evaluator.summands(expr, frame)
    if operator in ("all", "any"):
        deciding = evaluator.truth(expr.operands[0], inner) == (operator == "any")
        return np.asarray(flagged(owner[deciding], size) == (operator == "any"))
    if operator in ("min", "max") and expr.operands[0].type.kind == "member":
        codes = evaluator.value(expr.operands[0], inner)
        if expr.type.instant or instants.has_times(codes):
            require_entries(expr, frame, owner)
            return instants.extreme(evaluator, expr.operands[0], inner, codes, owner, size, operator == "min")
    values = evaluator.numbers(expr.operands[0], inner)
    if operator in ("min", "max"):
        if not expr.varies:
            require_entries(expr, frame, owner)
        return (smallest if operator == "min" else largest)(owner, values, size)
    if operator == "norm":
        return np.sqrt(total(owner, values**2, size))
    if operator == "cvar":
        return tail_mean(
            values, scenario_weights(evaluator, expr, frame, inner, owner), owner, tail_level(evaluator, expr, frame)
        )
    result = total(
        owner, values if operator == "sum" else values * scenario_weights(evaluator, expr, frame, inner, owner), size
    )
    if not expr.varies and np.isnan(result).any():
        where = frame.where(int(np.argmax(np.isnan(result))))
        raise SpecError(f"`{expr.span.brief}` is not a number (NaN){where}", expr.span)
    return result


def branches(
    evaluator: Evaluator, choice: Apply, frame: Frame, zeros: bool = True
) -> Iterator[tuple[Expr, Ints, Ints | None]]:
    """Each option of `if` or `??`, the rows that take it, and for a guarded reference the entries found.

    Without `zeros`, a last option that is a written 0 is left out.
    """
    first = choice.operands[0]
    found = None
    if isinstance(first, Ref) and choice.operator == "??":
        found = locate(evaluator, first, frame)
        chosen = found >= 0
    elif choice.operator == "??":
        kept = within_ends(evaluator, [first], frame)
        chosen = np.ones(frame.size, bool) if kept is None else flagged(kept, frame.size)
    else:
        chosen = evaluator.truth(first, frame)
    rows = chosen.nonzero()[0]
    if isinstance(first, Ref) and found is not None:
        evaluator.lookups.note(evaluator, first, frame.size, len(rows))
        evaluator.lookups.note_next(evaluator, first, choice.operands[-1], frame)
    yield choice.operands[-2], rows, None if found is None else found[rows]
    if zeros or not (isinstance(last := choice.operands[-1], Literal) and last.value == 0):
        yield choice.operands[-1], np.flatnonzero(~chosen), None


def require_entries(expr: Aggregate, frame: Frame, owner: Ints) -> None:
    """Refuse a `min` or `max` that has nothing to choose from in some row."""
    empty = ~flagged(owner, frame.size)
    if empty.any():
        hint = "leave those cases out with a condition, or choose a value with `if ... then ... else`"
        raise SpecError(
            f"`{expr.operator}` runs over an empty set{frame.where(int(np.argmax(empty)))}", expr.span, hint
        )


def last_period(evaluator: Evaluator, expr: Apply, frame: Frame) -> Array:
    """The value of `now` outside a rolling horizon."""
    periods = evaluator.model.options.over
    if periods is None:
        raise SpecError(
            "`now` needs a time set", expr.span, 'name it: `solve { method = "rolling", over = T, window = 6 }`'
        )
    keys = evaluator.keys(Ref(expr.span, periods.type, periods))
    if keys.size == 0:
        raise SpecError(f"`{periods.name}` is empty, so `now` has no value", expr.span)
    return keys.columns[0][-1:]


def sparse_factor(expr: Expr) -> Ref | None:
    """The `x[i, j]` in a product with a factor `x[i, j] ?? 0`, which is zero wherever x has no entry."""
    if isinstance(expr, Apply) and expr.operator in ("*", "neg"):
        return next(filter(None, map(sparse_factor, expr.operands)), None)
    if isinstance(expr, Apply) and expr.operator == "??":
        guarded, fallback = expr.operands
        if isinstance(guarded, Ref) and isinstance(fallback, Literal) and fallback.value == 0:
            return guarded
    return None


def _choose(evaluator: Evaluator, expr: Apply, frame: Frame) -> Array:
    parts: list[tuple[Expr, Ints, Array]] = []
    for option, rows, found in branches(evaluator, expr, frame):
        if len(rows) and isinstance(option, Ref) and found is not None:
            parts.append((option, rows, evaluator.stored(option.symbol).values[found]))
        elif len(rows):
            parts.append((option, rows, evaluator.value(option, frame.subset(rows))))
    if any(members.has_text(values) for _, _, values in parts):
        parts = [(option, rows, as_codes(values, option, frame.subset(rows))) for option, rows, values in parts]
    result = np.empty(frame.size, np.result_type(*(values for _, _, values in parts)))
    for _, rows, values in parts:
        result[rows] = values
    return result


def _connective(evaluator: Evaluator, operator: str, operands: Sequence[Expr], frame: Frame) -> Bools:
    """Left to right, each operand only where those before it leave the answer open."""
    open_rows = np.arange(frame.size)
    for position, operand in enumerate(operands):
        stays_open = operator == "and" or (operator == "implies" and position == 0)
        open_rows = open_rows[evaluator.truth(operand, frame.subset(open_rows)) == stays_open]
    return np.asarray(flagged(open_rows, frame.size) == (operator == "and"))


def _is_member(evaluator: Evaluator, parts: Sequence[Expr], source: Expr, frame: Frame) -> Bools:
    """What lies past the end of a set is in none."""
    kept = within_ends(evaluator, parts, frame)
    asked = frame if kept is None else frame.take(kept)
    wanted = Keys.of(*(evaluator.codes(part, asked) for part in parts))
    found = sets.contains(evaluator, source, asked, np.arange(asked.size), wanted)
    return found if kept is None else flagged(kept[found], frame.size)


def _of_set(evaluator: Evaluator, expr: Apply, frame: Frame) -> Array:
    owner, keys = evaluator.members(expr.operands[0], frame)
    starts = offsets(owner, frame.size)
    counts = np.diff(starts)
    if expr.operator == "count":
        return counts
    if not counts.all():
        message = f"`{expr.operands[0].span.brief}` is empty, so it has no {expr.operator} member"
        raise SpecError(message + frame.where(int(np.argmin(counts))), expr.span)
    return keys.columns[int(evaluator.constant(expr.operands[1]))][
        starts[:-1] if expr.operator == "first" else starts[1:] - 1
    ]


def _position(evaluator: Evaluator, expr: Apply, frame: Frame) -> Ints:
    *parts, source = expr.operands
    wanted = Keys.of(*(evaluator.codes(part, frame) for part in parts))
    found = evaluator.keys(source).find(wanted)
    if (found < 0).any():
        raise SpecError(f"{wanted.show(int(np.argmin(found)))} is not in `{source.span.brief}`", expr.span)
    return found + 1


def _is_small_integers(values: Array) -> bool:
    if values.dtype != np.int64:
        return False
    if len(values := unrepeated(values)) < _FEW:
        return bool(max(map(abs, values.tolist())) < SMALL_INTEGER)
    return bool(max(values.max(), -values.min()) < SMALL_INTEGER)
