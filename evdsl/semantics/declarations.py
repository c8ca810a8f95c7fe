"""Translate the declarations of variables, ports, random values, scenarios and tables into the Model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from evdsl.diagnostics import SpecError, counted, nearest
from evdsl.ir.expressions import Axis, Expr, Loop, Ref, Symbol, Type
from evdsl.ir.model import (
    Contribution,
    Field,
    Instance,
    Port,
    Random,
    Scenarios,
    Table,
    TableSource,
    Variable,
)
from evdsl.ir.unit_names import describe
from evdsl.ir.units import PLAIN
from evdsl.semantics import kinds, optional, sets, units
from evdsl.semantics.definitions import declared_unit, is_datetime, require_dimension, same_cells
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.functions import LAWS
from evdsl.semantics.scope import Absent, AlreadyReported, Items, Scope, is_sound
from evdsl.semantics.unit_words import read_unit
from evdsl.syntax import tree


@cache
def _nearest_kind(word: str) -> str:
    return nearest(word, ["binary", "integer"])


def variable(translate: Expressions, node: tree.Declaration, scope: Scope) -> Variable:
    name = scope.prefix + node.name.text
    loop, inner = sets.clause(translate, node.clause, scope)
    word = node.annotation
    integer = word is not None and word.text in ("binary", "integer")
    if word and not integer and len(word.text) > 2 and (hint := _nearest_kind(word.text)):
        raise SpecError(f"unknown kind of variable `{word.text}`", scope.at(word), hint)
    unit = PLAIN if integer or word is None else read_unit(word, scope)
    bounds: dict[str, list[Expr]] = {"lower": [], "upper": []}
    for side, bound in node.bounds:
        bounds[side].append(kinds.data(translate.number(bound, inner, (unit, name)), "a bound"))
    binary = word is not None and word.text == "binary"
    kind = Type("number", unit)
    return Variable(name, scope.at(node), kind, loop, integer, binary, tuple(bounds["lower"]), tuple(bounds["upper"]))


def port(translate: Expressions, node: tree.Declaration, scope: Scope) -> Port:
    loop, _ = sets.clause(translate, node.clause, scope)
    return Port(
        scope.prefix + node.name.text, scope.at(node), Type("number", declared_unit(node, scope) or PLAIN), loop
    )


def contribution(translate: Expressions, node: tree.Contribution, scope: Scope) -> Contribution:
    loop, inner = sets.clause(translate, node.loop, scope)
    target = translate.expr(node.target, inner)
    if not isinstance(target, Ref) or not isinstance(target.symbol, Port):
        hint = "only a name declared with `port` can be added to"
        raise SpecError(f"`{node.target.name}` is not a port", target.span, hint)
    value = translate.number(node.value, inner)
    require_dimension(value, target.unit, node.target.name)
    return Contribution(scope.at(node), target, value, loop)


def random(translate: Expressions, node: tree.Declaration, scope: Scope) -> Random:
    name = scope.prefix + node.name.text
    call = node.value
    assert isinstance(call, tree.Call)
    law = call.function
    span = scope.at(call)
    if law not in LAWS:
        raise SpecError(f"unknown law `{law}`", span, nearest(law, LAWS) or f"the laws are {', '.join(LAWS)}")
    if len(call.arguments) != len(LAWS[law]) or call.loop:
        wanted = counted(len(LAWS[law]), "argument")
        raise SpecError(f"`{law}` takes {wanted}", span, f"write `{law}({', '.join(LAWS[law])})`")
    loop, inner = sets.clause(translate, node.clause, scope)
    unit = declared_unit(node, scope)
    arguments = call.arguments[:1] if law == "mvnormal" else call.arguments
    parameters = tuple(
        kinds.data(translate.number(argument, inner, (unit, name) if unit else None), "a law") for argument in arguments
    )
    unit = unit or units.common_unit(parameters, "mixes", span) or PLAIN
    if law == "poisson" and unit.dimension:
        raise SpecError(f"a Poisson law counts, so it can't be {describe(unit)}", span, "multiply the count by a value")
    covariance: Symbol | None = None
    if law == "mvnormal":
        given = call.arguments[1]
        named = scope.resolve(given.path) if isinstance(given, tree.Reference) and not given.indices else None
        if not isinstance(named, Symbol) or named.varies or len(named.axes) != 2 * len(loop.binds):
            hint = "write `random d[i in N] ~ mvnormal(mean[i], covariance)` with `param covariance[N, N]`"
            raise SpecError(
                "the covariance is the name of a param with the value's indices twice", scope.at(given), hint
            )
        covariance = named
        require_dimension(Ref(scope.at(given), covariance.type, covariance), unit**2, f"the covariance of {name}")
    return Random(name, scope.at(node), Type("number", unit), loop, law, parameters, covariance)


def scenarios(translate: Expressions, node: tree.Scenarios, scope: Scope) -> Scenarios:
    members = kinds.a_set(translate.expr(node.members, scope))
    if not isinstance(members, Ref) or members.indices:
        raise SpecError("`scenarios` takes the name of a set", members.span)
    if members.symbol in scope.scenarios:
        raise SpecError(f"`{node.members.name}` is already a scenario set", members.span)
    loop = sets.over(members)
    weight = None
    if node.weight is not None:
        target = scope.resolve(node.weight.path)
        if not isinstance(target, Symbol) or node.weight.indices:
            raise SpecError("the weight is the name of a param or column over the scenarios", scope.at(node.weight))
        cells = kinds.data(same_cells("the weight", target, loop, scope.at(node.weight)), "a weight")
        weight = kinds.plain(cells.parts[0], "a weight")
    return Scenarios(scope.at(node), members.symbol, loop, weight)


def table(node: tree.Table, source: TableSource, scope: Scope) -> Table:
    for key in node.keys:
        if key.annotation is not None and key.annotation.text not in ("text", "datetime"):
            raise SpecError("a key is `text` or `datetime`", scope.at(key.annotation), "leave out the unit")
    dated = {column.name.text for column in (*node.keys, *node.columns) if is_datetime(column)}
    keys = tuple(
        Field(key.name.text, scope.at(key.name), text=True, instant=key.name.text in dated) for key in node.keys
    )
    fields = tuple(
        Field(
            column.name.text,
            scope.at(column.name),
            declared_unit(column, scope) or PLAIN,
            text=column.annotation is not None and column.annotation.text in ("text", "datetime"),
            optional=column.keyword == "optional",
            instant=is_datetime(column),
        )
        for column in node.columns
    )
    for group in (keys, fields):
        for position, field in enumerate(group):
            if any(field.name == earlier.name for earlier in group[:position]):
                raise SpecError(f"the column `{field.name}` is listed twice", field.span)
    kind = Type("set", axes=tuple(Axis(key.name, instant=key.instant) for key in keys) or (Axis("row"),))
    return Table(scope.prefix + node.name.text, scope.at(node), kind, Loop(), keys, fields, source)


def table_source(translate: Expressions, node: tree.Node, scope: Scope) -> TableSource:
    """Where a table's contents come from: inline text, a file, or a reader with its arguments."""
    node = optional.chosen(node, scope)
    span = scope.at(node)
    if isinstance(node, tree.String) and node.triple:
        return TableSource(span, text=node.value)
    if not isinstance(node, tree.Call):
        path = kinds.data(translate.expr(node, scope), "a table's source")
        if path.type.kind not in ("text", "member"):
            raise SpecError("a table's source is a path, CSV text between triple quotes, or a reader", span)
        return TableSource(span, arguments=(path,))
    arguments: list[Expr | Symbol | Instance] = []
    for argument in node.arguments:
        parts = _reader_argument(translate, argument, scope)
        # The items of any but the last would take the places of the arguments after it.
        if len(parts) != 1 and argument is not node.arguments[-1]:
            raise SpecError(f"`{argument.span.brief}` takes one value, but has {len(parts)}", scope.at(argument))
        arguments += parts
    return TableSource(span, reader=node.function, arguments=tuple(arguments))


def _reader_argument(translate: Expressions, node: tree.Node, scope: Scope) -> list[Expr | Symbol | Instance]:
    """The arguments that one written argument gives a reader.

    A table, instance or indexed param is passed as one, a list item by item, and `none` as empty text.
    """
    node = optional.chosen(node, scope)
    if isinstance(node, tree.Reference) and node.indices is None and scope.find(node.path[0].text):
        target = scope.resolve(node.path)
        if isinstance(target, Instance):
            if not is_sound(target):
                raise AlreadyReported
            return [target]
        if isinstance(target, Symbol) and (target.axes or isinstance(target, Table)):
            kinds.data(Ref(scope.at(node), target.type, target), "a reader")
            return [target]
    if isinstance(translate.value(node, scope), Absent):
        node = tree.String(node.span, "")
    value = translate.item(node, scope)
    parts = kinds.flattened(replace(value, kind="tuple") if isinstance(value, Items) else value)
    return [kinds.data(part, "a reader") for part in parts]


def columns_in_memory(value: Any) -> Mapping[str, Any] | None:
    """The columns of a data frame, a mapping or a list of records, or None for any other value."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple) and all(isinstance(record, Mapping) for record in value):
        headings = dict.fromkeys(heading for record in value for heading in record)
        return {heading: [record.get(heading) for record in value] for heading in headings}
    if not hasattr(value, "columns"):
        return None
    if hasattr(value, "reset_index") and any(value.index.names):
        value = value.reset_index()
    # As an array, a Polars column of times would lose its zone.
    zoned = {name for name in value.columns if getattr(getattr(value[name], "dtype", None), "time_zone", None)}
    return {str(name): value[name].to_list() if name in zoned else value[name].to_numpy() for name in value.columns}
