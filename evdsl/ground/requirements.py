"""Testing a `require` statement, and wording its failure."""

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ground.wording import worded
from evdsl.ir.expressions import Axis, Expr, Ref
from evdsl.ir.model import Column, Definition, Requirement, Table


def enforce(evaluator: Evaluator, requirement: Requirement) -> None:
    """Raise the requirement's own message if its condition fails for any tuple."""
    frame, _ = expand(evaluator, requirement.loop, SCALAR)
    failing = np.flatnonzero(~evaluator.truth(requirement.condition, frame))
    if not len(failing):
        return
    first = frame.take(failing[:1])
    text = "".join(part if isinstance(part, str) else _shown(evaluator, part, first) for part in requirement.message)
    named = any(not isinstance(part, str) and _names_an_index(part) for part in requirement.message)
    more = f", and likewise in {len(failing) - 1:,} more" if len(failing) > 1 else ""
    span = _given_field(requirement) or requirement.span
    text += ("" if named else first.where(0)) + more
    if cell := _cell_at_fault(evaluator, requirement, first):
        raise SpecError(f"{cell.place}: {text}", span, labels=[(cell, "in this row")])
    raise SpecError(text, span)


def _cell_at_fault(evaluator: Evaluator, requirement: Requirement, frame: Frame) -> Span | None:
    """The cell of the user's file to blame, where a library requirement runs over a table's rows."""
    if not requirement.span.source.library or not requirement.loop.generators:
        return None
    source = requirement.loop.generators[0].source
    key = requirement.loop.generators[0].pattern
    axes = tuple(part for part in key if isinstance(part, Axis))
    if not isinstance(source, Ref) or not isinstance(source.symbol, Table) or len(axes) != len(key):
        return None
    table = evaluator.table(source.symbol)
    used = [part for part in requirement.condition.walk() if isinstance(part, Ref)]
    column = next((part.symbol.field.name for part in used if isinstance(part.symbol, Column)), "")
    return table.locate(int(table.keys.find(frame.keys(axes))[0]), column)


def _names_an_index(part: Expr) -> bool:
    return bool(part.free) and not part.parts


def _shown(evaluator: Evaluator, expr: Expr, frame: Frame) -> str:
    try:
        return worded(evaluator, expr, frame)[0]
    except SpecError:
        # The failed requirement is the news, and may be the very reason that this has no value.
        return "no value"


def _given_field(requirement: Requirement) -> Span | None:
    """The field that the user wrote, where a library requirement names one, so that the error can point at it."""
    if not requirement.span.source.library:
        return None
    spans = (
        part.symbol.span if isinstance(part, Ref) and isinstance(part.symbol, Definition) else part.span
        for part in requirement.condition.walk()
    )
    return next((span for span in spans if not span.source.library), None)
