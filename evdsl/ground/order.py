"""`previous` and `next`: a member's neighbours in the order of a set. Past either end there is none."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from evdsl.diagnostics import SpecError
from evdsl.ground.frame import Frame
from evdsl.ir.arrays import Ints
from evdsl.ir.expressions import STEPS, Apply, Expr, Ref
from evdsl.ir.keys import Keys

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator

# Where an operand of one of these is past an end, so is the result.
_PASSED_ON = {*STEPS, "datetime", "+", "neg", "*", "div", "mod"}


def neighbour(evaluator: Evaluator, expr: Apply, frame: Frame) -> Ints:
    """The value of `previous` or `next`, where nothing stands in for a missing one."""
    keys, rows = _neighbours(evaluator, expr, frame)
    if (rows < 0).any():
        end = "first" if expr.operator == "previous" else "last"
        source = expr.operands[-2].span.brief
        hint = f"put `?? 0` after the reference that it indexes, or leave out `{end}({source})` with a condition"
        message = f"`{expr.span.brief}` is past the {end} member of `{source}`{frame.where(int(np.argmin(rows)))}"
        raise SpecError(message, expr.span, hint)
    return keys.columns[int(evaluator.constant(expr.operands[-1]))][rows]


def within_ends(evaluator: Evaluator, exprs: Sequence[Expr], frame: Frame) -> Ints | None:
    """The rows at which none of the expressions steps past the end of a set. None stands for all rows."""
    kept = None
    for expr in exprs:
        if isinstance(expr, Apply) and expr.operator in _PASSED_ON:
            kept = _narrowed(kept, within_ends(evaluator, expr.operands, frame if kept is None else frame.take(kept)))
            if expr.operator in STEPS:
                found = _neighbours(evaluator, expr, frame if kept is None else frame.take(kept))[1] >= 0
                kept = _narrowed(kept, None if found.all() else np.flatnonzero(found))
    return kept


def _narrowed(rows: Ints | None, among_those: Ints | None) -> Ints | None:
    return rows if among_those is None else among_those if rows is None else rows[among_those]


def _neighbours(evaluator: Evaluator, expr: Apply, frame: Frame) -> tuple[Keys, Ints]:
    """The members of the set, and for each row of the frame the position of the neighbour among them, or -1."""
    *parts, source, _ = expr.operands
    wanted = Keys.of(*(evaluator.codes(part, frame) for part in parts))
    if not source.free or not frame.size:
        keys = evaluator.keys(source) if frame.size else wanted
        owner, found = np.zeros(keys.size, np.int64), keys.find(wanted)
    else:
        owner, keys, own = _families(evaluator, source, frame)
        found = Keys.of(owner, *keys.columns).find(Keys.of(own, *wanted.columns))
    if (found < 0).any():
        row = int(np.argmin(found))
        raise SpecError(f"{wanted.show(row)} is not in `{source.span.brief}`{frame.where(row)}", expr.span)
    beside = found + STEPS[expr.operator]
    return keys, np.where(np.append(owner, -1)[beside] == owner[found], beside, -1)


def _families(evaluator: Evaluator, source: Expr, frame: Frame) -> tuple[Ints, Keys, Ints]:
    """A set that depends on indices, as (family, member) pairs, and the family of each row of the frame."""
    if isinstance(source, Ref):
        # A declared family is held once, however many rows use it.
        indices = Keys.of(*(evaluator.codes(index, frame) for index in source.indices))
        if ((own := evaluator.domain(source.symbol).find(indices)) >= 0).all():
            return *evaluator.named_sets(source.symbol), own
    indices = frame.keys(axes := tuple(source.free))
    families = indices.distinct()
    return *evaluator.members(source, Frame.of(axes, families)), families.find(indices)
