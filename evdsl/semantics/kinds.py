"""Checks that an expression is of the kind that its place needs."""

from collections.abc import Callable, Sequence
from typing import Protocol

from evdsl.diagnostics import Span, SpecError
from evdsl.ir.expressions import INSTANT, MEMBER, Expr, Ref, Type
from evdsl.ir.model import Port, Random, Variable
from evdsl.ir.unit_names import describe
from evdsl.ir.units import Unit
from evdsl.semantics.scope import Items, Scope, Value
from evdsl.semantics.units import common_unit
from evdsl.syntax import tree

_NAMES = {
    "number": "a number",
    "text": "text",
    "member": "a member of a set",
    "logic": "a condition",
    "set": "a set",
    "points": "a list of points",
}


class Translator(Protocol):
    """The methods of `Expressions`, for the modules that it imports and that must call it in turn."""

    constant: Callable[[Expr], float | str | bool]

    def value(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Value: ...
    def item(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Expr | Items: ...
    def expr(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Expr: ...
    def number(self, node: tree.Node, scope: Scope, declared: tuple[Unit, str] | None = None) -> Expr: ...
    def logic(self, node: tree.Node, scope: Scope) -> Expr: ...
    def condition(self, node: tree.Node, scope: Scope, remedy: str = "") -> Expr: ...
    def members(self, nodes: Sequence[tree.Node], scope: Scope) -> tuple[Expr, ...]: ...


def _wrong(value: Expr, wanted: str, hint: str = "") -> SpecError:
    return SpecError(
        f"{wanted} is needed here, but `{value.span.brief}` is {_NAMES[value.type.kind]}", value.span, hint
    )


def number(value: Expr) -> Expr:
    if value.type.instant:
        message = f"a number is needed here, but `{value.span.brief}` is a date and time"
        raise SpecError(message, value.span, "subtract another from it, which gives a duration")
    if value.type.kind in ("number", "member"):
        return value
    hints = {"logic": "write `if ... then 1 else 0`", "set": "its size is `count(...)`"}
    raise _wrong(value, "a number", hints.get(value.type.kind, ""))


def plain(value: Expr, role: str) -> Expr:
    """Require a number without a dimension. `role` names it in the error."""
    if number(value).unit.dimension:
        hint = f"divide it by a value in {value.unit}, such as `1 {value.unit}`"
        raise SpecError(
            f"{role} is a plain number, but `{value.span.brief}` is {describe(value.unit)}", value.span, hint
        )
    return value


def logic(value: Expr) -> Expr:
    if value.type.kind != "logic":
        hint = f"compare it with something, as in `{value.span.brief} == 1`" if value.type.kind != "set" else ""
        raise _wrong(value, "a condition", hint)
    return value


def a_set(value: Expr) -> Expr:
    if value.type.kind != "set":
        raise _wrong(
            value, "a set", f"for a range, write `1..{value.span.brief}`" if value.type.kind == "number" else ""
        )
    return value


def member(value: Expr) -> Expr:
    if value.type.kind not in ("number", "member", "text"):
        raise _wrong(value, "an integer or a string")
    return value if value.type.kind == "text" or value.type.instant else plain(value, "an index")


def data(value: Expr, role: str, scope: Scope | None = None, remedy: str = "") -> Expr:
    """Refuse a value that depends on the plan, except in a report, which is evaluated once there is one."""
    if not value.varies or (scope and scope.in_report):
        return value
    culprit = next((part for part in value.walk() if isinstance(part, Ref) and part.symbol.varies), None)
    if culprit is None:
        raise SpecError(f"{role} depends on data only, but this is a statement about chance", value.span)
    nouns = {Variable: "a variable", Port: "a port", Random: "a random value"}
    noun = nouns.get(type(culprit.symbol), "an expression of variables")
    hints = {
        "a condition": "to tie a constraint to a decision, write `x == 1 implies ...`, or multiply by a binary",
        "a param": "name an expression of variables with `let`",
        "a bound": "state it as a constraint",
    }
    raise SpecError(
        f"{role} depends on data only, but `{culprit.symbol.name}` is {noun}",
        culprit.span,
        remedy or hints.get(role, ""),
    )


def flattened(value: Expr | Items) -> list[Expr]:
    """A value's parts, with nested tuples spliced in."""
    if isinstance(value, Expr):
        return [value]
    if value.kind == "list":
        raise SpecError(
            "a list can't stand here", value.span, "a set is written `{a, b}`, and a range `low <= x <= high`"
        )
    return [part for item in value.items for part in flattened(item)]


def common_type(options: Sequence[Expr], span: Span) -> Type:
    """The type of a value that is one of several."""
    found = {option.type.kind for option in options}
    if found == {"number"}:
        return Type("number", common_unit(options, "chooses between", span))
    if found == {"logic"} or found == {"text"}:
        return options[0].type
    if options and all(option.type.instant for option in options):
        return INSTANT
    if "text" in found or any(option.type.instant for option in options):
        for option in options:
            member(option)
        return MEMBER
    unit = common_unit([number(option) for option in options], "chooses between", span)
    return MEMBER if "member" in found else Type("number", unit)
