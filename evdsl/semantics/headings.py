"""The fields `columns` and `ignore`, which every instance has unless its component has an input of that name."""

from evdsl.diagnostics import SpecError
from evdsl.ir.expressions import Expr, Ref, Symbol
from evdsl.ir.model import Definition, Headings
from evdsl.semantics import kinds
from evdsl.semantics.components import Fields, Inputs
from evdsl.semantics.scope import Absent, Items, Scope, Value
from evdsl.syntax import tree


def headings_of(inputs: Inputs, fields: Fields, instance: Scope) -> Headings | None:
    """What an instance says about the headings of its files, or None if it says nothing."""
    given: dict[str, Value | Symbol] = {}
    for name in fields.common:
        if name in fields.given or inputs.overrides.has(instance.prefix + name):
            place = fields.given.get(name, fields.node).span
            none = tree.Reference(place, [tree.Word(place, "none")], None)
            declaration = tree.Declaration(place, "input", tree.Word(place, name), value=none)
            # In a scope of their own, so that the component may use the two names for anything else.
            value = inputs.bind(declaration, Scope(prefix=instance.prefix), fields)
            given |= {} if isinstance(value, Absent) else {name: value}
    if not given:
        return None
    columns, ignore = given.get("columns"), given.get("ignore")
    span = fields.scope.at(fields.given.get("columns", fields.node))
    if columns is not None and not (isinstance(columns, Definition) and len(columns.axes) == 1 and _is_text(columns)):
        raise SpecError("`columns` maps headings to names", span, 'write `columns = {"Gewicht": "weight"}`')
    return Headings(span, columns, () if ignore is None else _ignored(ignore, fields))


def _is_text(value: Symbol | Expr) -> bool:
    return value.type.kind in ("text", "member")


def _ignored(value: Value | Symbol, fields: Fields) -> tuple[Expr, ...]:
    parts: list[Expr] | None = None
    if isinstance(value, Items):
        parts = list(kinds.flattened(Items(value.span, "tuple", value.items)))
    elif isinstance(value, Symbol) and not value.loop.binds:
        parts = [Ref(value.span, value.type, value)]
    if parts is None or not all(map(_can_be_ignored, parts)):
        place = fields.scope.at(fields.given.get("ignore", fields.node))
        hint = 'write `ignore = {"notes", "phone"}`, or `ignore = true` for all that are not read'
        raise SpecError("`ignore` lists headings", place, hint)
    return tuple(kinds.data(part, "`ignore`") for part in parts)


def _can_be_ignored(part: Expr) -> bool:
    return _is_text(part) or part.type.kind == "logic" or (part.type.kind == "set" and len(part.type.axes) <= 1)
