"""Testing a `require` statement, and wording its failure."""

import numpy as np

from evdsl.diagnostics import Span, SpecError
from evdsl.ground.evaluator import Evaluator
from evdsl.ground.frame import SCALAR, Frame
from evdsl.ground.loops import expand
from evdsl.ir import members
from evdsl.ir.expressions import Expr, Ref
from evdsl.ir.model import Definition, Requirement

_MOST_MEMBERS = 10


def enforce(data: Evaluator, requirement: Requirement) -> None:
    frame, _ = expand(data, requirement.loop, SCALAR)
    failing = np.flatnonzero(~data.truth(requirement.condition, frame))
    if not len(failing):
        return
    first = frame.take(failing[:1])
    text = "".join(part if isinstance(part, str) else _shown(data, part, first) for part in requirement.message)
    named = any(not isinstance(part, str) and _names_an_index(part) for part in requirement.message)
    more = f", and likewise in {len(failing) - 1:,} more" if len(failing) > 1 else ""
    span = _given_field(requirement) or requirement.span
    raise SpecError(text + ("" if named else first.where(0)) + more, span)


def _names_an_index(part: Expr) -> bool:
    return bool(part.free) and not part.parts


def _shown(data: Evaluator, expr: Expr, frame: Frame) -> str:
    try:
        if expr.type.kind == "set":
            _, keys = data.members(expr, frame)
            form = "({})" if len(keys.columns) > 1 else "{}"
            listed = [form.format(keys.show(row)) for row in range(min(keys.size, _MOST_MEMBERS))]
            return "{" + ", ".join(listed + ["..."] * (keys.size > _MOST_MEMBERS)) + "}"
        value = data.value(expr, frame)
    except SpecError:
        # The failed requirement is the news, and may be the very reason that this has no value.
        return "no value"
    if members.has_text(value) or value.dtype == bool:
        return str(members.member(int(value[0]))) if value.dtype != bool else str(value[0]).lower()
    return f"{value[0] / expr.unit.factor:.12g} {expr.unit}".strip()


def _given_field(requirement: Requirement) -> Span | None:
    """A library requirement is about the field that the user wrote, where it names one."""
    if not requirement.span.source.library:
        return None
    spans = (
        part.symbol.span if isinstance(part, Ref) and isinstance(part.symbol, Definition) else part.span
        for part in requirement.condition.walk()
    )
    return next((span for span in spans if not span.source.library), None)
