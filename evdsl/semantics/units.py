"""Dimension checks, and the unit that each operation gives."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from evdsl.diagnostics import Span, SpecError
from evdsl.ir.expressions import NUMBER, Apply, Expr, Literal, Type
from evdsl.ir.unit_names import describe
from evdsl.ir.units import PLAIN, Unit, ratio


def common_unit(operands: Sequence[Expr], verb: str, span: Span) -> Unit | None:
    """The unit of operands that must agree in dimension."""
    first = None
    for other in operands:
        if other.type.unit is None:
            continue
        if first is None:
            first = other
        elif other.type.unit is not first.type.unit and other.unit.dimension != first.unit.dimension:
            labels = [(side.span, str(side.unit) or "no unit") for side in (first, other)]
            joint = {"adds": "to", "compares": "with"}.get(verb, "and")
            message = f"this {verb} {describe(first.unit)} {joint} {describe(other.unit)}"
            raise SpecError(
                message, first.span.to(other.span) if verb == "adds" else span, _remedy(first, other), labels
            )
    return first.type.unit if first else None


def _remedy(first: Expr, second: Expr) -> str:
    for one, other in ((first, second), (second, first)):
        if not one.unit.dimension and one.unit.symbols:
            return f"`{one.span.brief}` is a share: multiply it by {describe(other.unit)}"
        if not one.unit.dimension and isinstance(one, Literal):
            return f"give the number a unit: `{one.span.brief} {other.unit}`"
        if str((other.unit * one.unit**-1).working) == "h":
            return f"multiply `{one.span.brief}` by a duration"
    one, other = (second, first) if not second.unit.dimension else (first, second)
    if not one.unit.dimension:
        return f"give `{one.span.brief}` a unit where it is declared, or multiply it by a value in {other.unit}"
    return f"multiply `{one.span.brief}` by a value in {_simplest(other.unit * one.unit**-1)}"


def product(span: Span, operator: str, left: Expr, right: Expr) -> Expr:
    """`left * right` or `left / right`."""
    if left.type.unit is None or (right.type.unit is None and operator == "*"):
        return Apply(span, Type("number", None), operator, (left, right))
    if not left.unit.dimension and not right.unit.dimension:
        return Apply(span, NUMBER, operator, (left, right))
    exponent = 1 if operator == "*" else -1
    # A share of something is shown in that thing's unit.
    first, second = (unit if unit.dimension else PLAIN for unit in (left.unit, right.unit))
    shown = first * second**exponent
    if second.dimension and (first.dimension or exponent < 0):
        shown = _simplest(shown)
    result = Apply(span, Type("number", shown), operator, (left, right))
    return _converted(result, (first.working * second.working**exponent).size)


def power(span: Span, operator: str, operands: tuple[Expr, ...], exponent: Fraction) -> Expr:
    """A power or root of the first operand."""
    base = operands[0]
    if not base.unit.dimension:
        return Apply(span, NUMBER if base.type.unit or exponent <= 0 else base.type, operator, operands)
    result = Apply(span, Type("number", _simplest(base.unit**exponent)), operator, operands)
    return _converted(result, (base.unit.working**exponent).size)


def _simplest(unit: Unit) -> Unit:
    return unit if unit.dimension and len(unit.symbols) <= min(len(unit.working.symbols), 2) else unit.working


def _converted(result: Expr, size: float) -> Expr:
    """Scale a product into its own working unit, which may differ from the product of its factors' units."""
    return scaled(result, ratio(size, result.unit.working.size), result.type)


def scaled(value: Expr, factor: float, shown: Type) -> Expr:
    if factor == 1 and isinstance(value, Literal):
        return Literal(value.span, shown, value.value, value.bare)
    if factor == 1:
        return value if value.type is shown or value.type == shown else replace(value, type=shown)
    if isinstance(value, Literal) and not isinstance(value.value, str):
        return Literal(value.span, shown, value.value * factor)
    return Apply(value.span, shown, "*", (value, Literal(value.span, NUMBER, factor)))


def is_bare(value: Expr) -> bool:
    """Whether this is only numbers written without units, and arithmetic on them."""
    if isinstance(value, Literal):
        return value.bare
    return isinstance(value, Apply) and value.operator in ("+", "neg", "*", "/", "^") and all(map(is_bare, value.parts))


def in_unit(value: Expr, unit: Unit, name: str) -> Expr:
    """Check a value of `name`, which is declared in `unit`. A bare number takes that unit."""
    if is_bare(value):
        return scaled(value, unit.factor, Type("number", unit))
    if value.type.unit is not None and value.unit.dimension != unit.dimension:
        hint = f"multiply it by a value in {(unit * value.unit**-1).working}"
        if not unit.dimension:
            hint = f"declare its unit, as in `{name.rpartition('.')[2]}: {value.unit}`"
        raise SpecError(f"`{name}` is {describe(unit)}, but this is {describe(value.unit)}", value.span, hint)
    return value
