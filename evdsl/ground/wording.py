"""Values as text, for the messages of `require` and for text reports."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from evdsl.ground.frame import Frame
from evdsl.ir import members, times
from evdsl.ir.arrays import Ints, offsets
from evdsl.ir.expressions import Apply, Expr

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

# A text lists this many members of a set, to stay readable.
_MOST_MEMBERS = 10
# A solver's answer is no more exact than this many digits, or this size.
_DIGITS_OF_A_PLAN, _NOISE = 7, 1e-9


def worded(evaluator: Evaluator, expr: Expr, frame: Frame) -> list[str]:
    """An expression's value for each row, with its unit."""
    if expr.type.kind == "set":
        owner, keys = evaluator.members(expr, frame)
        form = "({})" if len(keys.columns) > 1 else "{}"
        starts = offsets(owner, frame.size).tolist()
        listed = [
            [form.format(keys.show(row)) for row in range(start, end)[:_MOST_MEMBERS]]
            + ["..."] * (end - start > _MOST_MEMBERS)
            for start, end in pairwise(starts)
        ]
        return ["{" + ", ".join(shown) + "}" for shown in listed]
    values = evaluator.value(expr, frame)
    if values.dtype == bool:
        return [str(value).lower() for value in values.tolist()]
    if members.has_text(values):
        return [_member(evaluator, code) for code in values.tolist()]
    digits = 12
    if expr.varies:
        values, digits = np.where(np.abs(values) < _NOISE, 0, values), _DIGITS_OF_A_PLAN
    rounded = (float(f"{value:.{digits}g}") for value in (values / expr.unit.factor).tolist())
    return [f"{value:.12g} {expr.unit}".strip() for value in rounded]


def _member(evaluator: Evaluator, code: int) -> str:
    if code >= times.FIRST_INSTANT and evaluator.zone:
        return times.Stamp.of(times.moment_of(code, evaluator.zone)).brief
    return str(evaluator.spellings.get(code) or members.member(code))


def joined(evaluator: Evaluator, expr: Apply, frame: Frame) -> Ints:
    """The text that is made of an expression's operands."""
    return members.encode(list(map("".join, zip(*(worded(evaluator, part, frame) for part in expr.operands)))))
