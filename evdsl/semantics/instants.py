"""The types of sums and comparisons that hold times."""

from collections.abc import Sequence
from dataclasses import replace

from evdsl.diagnostics import Span, SpecError
from evdsl.ir.expressions import INSTANT, Apply, Expr, Type
from evdsl.ir.unit_names import describe, parse_unit
from evdsl.ir.units import Unit

_HOUR = parse_unit("h")


def is_duration(unit: Unit | None) -> bool:
    return unit is not None and unit.dimension == _HOUR.dimension


def as_instant(value: Expr) -> Expr:
    """Read text, or a member of a set, as a date and time."""
    if value.type.instant:
        return value
    if value.type.kind not in ("text", "member"):
        hint = 'write it in quotes, as in "2025-03-01 17:00"'
        raise SpecError(f"a date and time is needed here, but `{value.span.brief}` is not one", value.span, hint)
    return Apply(value.span, INSTANT, "datetime", (value,))


def as_duration(value: Expr, unit: Unit | None) -> Expr:
    """Where a duration is wanted, text such as "08:30" is the time since midnight. Any other value stays as it is."""
    if is_duration(unit) and value.type.kind == "text":
        return Apply(value.span, Type("number", unit), "clock", (value,))
    return value


def compared(sides: Sequence[Expr]) -> tuple[Expr, ...]:
    """The values, as times if one of them is a time, and with clock times as durations beside a duration."""
    if {side.type.kind for side in sides} == {"number"}:
        return tuple(sides)
    if any(side.type.instant for side in sides):
        return tuple(map(as_instant, sides))
    unit = next((side.type.unit for side in sides if is_duration(side.type.unit)), None)
    return tuple(as_duration(side, unit) for side in sides)


def sum_of(span: Span, terms: Sequence[tuple[Expr, bool]]) -> Expr | None:
    """A sum that holds times, or None for any other. Each term comes with whether it is subtracted.

    Only the data can tell what a set's member is, so it counts as a time where it stands beside one or a duration.
    """
    named = [term for term, _ in terms if term.type.kind in ("text", "member")]
    if not named or not any(term.type.instant or is_duration(term.type.unit) for term, _ in terms):
        return None
    operands, balance = [], 0
    for term, subtracted in terms:
        if term.type.kind in ("text", "member"):
            term = as_instant(term)
            balance += -1 if subtracted else 1
        elif term.type.kind != "number" or not (term.type.unit is None or is_duration(term.unit)):
            found = describe(term.unit) if term.type.kind == "number" else "not one"
            message = f"only a duration can be added to a date and time, but `{term.span.brief}` is {found}"
            raise SpecError(message, term.span, "give it a unit of time, such as `h` or `min`")
        operands.append(Apply(term.span, replace(term.type, instant=False), "neg", (term,)) if subtracted else term)
    if balance not in (0, 1):
        return None
    return Apply(span, INSTANT if balance else Type("number", _HOUR), "+", tuple(operands))
