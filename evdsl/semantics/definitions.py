"""Names for values: sets, params, lets, reports and the inputs of components."""

from dataclasses import replace

from evdsl.diagnostics import Span, SpecError, counted
from evdsl.ir.expressions import INSTANT, Apply, Axis, Expr, Generator, Literal, Loop, Ref, Symbol, Type
from evdsl.ir.model import Definition
from evdsl.ir.unit_names import describe
from evdsl.ir.units import Unit
from evdsl.semantics import instants, kinds, optional, sets
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.scope import Items, Scope, Value
from evdsl.semantics.unit_words import read_unit
from evdsl.syntax import tree


def declared_unit(node: tree.Declaration, scope: Scope) -> Unit | None:
    word = node.annotation
    return None if word is None or word.text in ("text", "set", "members", "datetime") else read_unit(word, scope)


def is_datetime(node: tree.Declaration) -> bool:
    return node.annotation is not None and node.annotation.text == "datetime"


def as_datetime(value: Expr) -> Expr:
    """The value of a name that is declared as `datetime`. Entries that a map or a column lacks stay missing."""
    if isinstance(value, Apply) and value.operator in ("map", "cells"):
        instants.as_instant(value)
        return replace(value, type=INSTANT)
    return instants.as_instant(value)


def value_of(
    translate: Expressions, name: str, node: tree.Node, loop: Loop, scope: Scope, unit: Unit | None
) -> tuple[Loop, Value]:
    """The value of a declaration with the indices `loop`. A map gives those where there are none."""
    declared = None if unit is None else (unit, name)
    node = optional.chosen(node, scope)
    span = scope.at(node)
    if isinstance(node, tree.Collection) and node.kind == "map":
        return _map(translate, name, node, loop, scope, declared)
    if loop.binds and isinstance(node, tree.Reference) and node.indices is None and scope.find(node.path[0].text):
        target = scope.resolve(node.path)
        if isinstance(target, Symbol) and target.axes:
            return loop, same_cells(name, target, loop, span)
    return loop, translate.value(node, scope, declared)


def same_cells(name: str, target: Symbol, loop: Loop, span: Span) -> Expr:
    """An expression that copies an indexed name entry by entry, as in `price = tariff`. Empty entries stay empty."""
    if len(target.axes) != len(loop.binds):
        wanted = counted(len(loop.binds), "index", "indices")
        raise SpecError(f"`{name}` has {wanted}, but `{span.brief}` has {len(target.axes)}", span)
    reference = Ref(span, target.type, target, sets.indices(loop.binds, span))
    return reference if target.varies or target.type.kind == "set" else Apply(span, target.type, "cells", (reference,))


def _map(
    translate: Expressions,
    name: str,
    node: tree.Collection,
    loop: Loop,
    scope: Scope,
    declared: tuple[Unit, str] | None,
) -> tuple[Loop, Expr]:
    span = scope.at(node)
    for entry in node.items[1::2]:
        if isinstance(entry, tree.Collection) and entry.kind == "map":
            raise SpecError("a map can't hold another map", scope.at(entry), 'write tuple keys: `{(1, "x"): 5}`')
    keys = [translate.members([key], scope) for key in node.items[::2]]
    values = [kinds.data(translate.expr(value, scope, declared), "a map's value") for value in node.items[1::2]]
    if not loop.binds and keys:
        axes = tuple(Axis("index") for _ in keys[0])
        domain = Apply(span, Type("set", axes=axes), "set", tuple(part for key in keys for part in key))
        loop = Loop((Generator(axes, domain),))
    for key, written in zip(keys, node.items[::2]):
        if len(key) != len(loop.binds):
            wanted = counted(len(loop.binds), "index", "indices")
            raise SpecError(f"`{name}` takes {wanted}, but this key has {len(key)}", scope.at(written))
    flat = tuple(part for key, value in zip(keys, values) for part in (*key, value))
    if any(part.free for part in flat):
        raise SpecError("a map lists every entry, so it can't use the declaration's indices", span)
    return loop, Apply(span, kinds.common_type(values, span), "map", flat)


def require_dimension(value: Value, unit: Unit, name: str) -> None:
    """Check the unit of a value that is stated away from its declaration, where a bare number doesn't take it."""
    if isinstance(value, Items):
        for item in value.items:
            require_dimension(item, unit, name)
    elif isinstance(value, Expr) and kinds.number(value).type.unit and value.unit.dimension != unit.dimension:
        example = f"{value.span.brief} {unit}" if isinstance(value, Literal) and value.bare else ""
        hint = (
            f"give it a unit: `{example}`" if example else f"give it in {unit}" if unit.dimension else "drop the unit"
        )
        raise SpecError(f"`{name}` is {describe(unit)}, but this is {describe(value.unit)}", value.span, hint)


def define(name: str, span: Span, loop: Loop, body: Expr, unit: Unit | None) -> Definition:
    if unit is not None:
        require_dimension(body, unit, name)
        return Definition(name, span, Type("number", unit), loop, body)
    # Only a written 0 fits any unit: a name must not change its dimension with its value.
    is_open = body.type.unit is None and (not isinstance(body, Literal) or body.bare)
    kind = replace(body.type, unit=body.unit) if is_open else body.type
    return Definition(name, span, kind, loop, body)
