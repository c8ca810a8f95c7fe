"""Finding components, and giving an instance's fields to their inputs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.ir.expressions import LOGIC, TEXT, Aggregate, Apply, Expr, Literal, Loop, Ref, Symbol, Type
from evdsl.ir.model import Column, Definition, Instance
from evdsl.semantics import instants, kinds, optional, sets
from evdsl.semantics.definitions import (
    as_datetime,
    declared_unit,
    define,
    is_datetime,
    require_dimension,
    same_cells,
    value_of,
)
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.library import library_template
from evdsl.semantics.overrides import Overrides
from evdsl.semantics.scope import Absent, Items, Scope, Template, Value, missing
from evdsl.syntax import tree


def find_component(name: str, scope: Scope, root: Scope, span: Span | None = None) -> Template | None:
    """The user's component of that name, else the library's."""
    for place in (*scope.chain(), root):
        if name in place.components:
            return place.components[name]
    return library_template(name, span)


def statements_in(body: Sequence[tree.Node]) -> Iterator[tree.Node]:
    for statement in body:
        if isinstance(statement, tree.When):
            yield from statements_in([*statement.chosen, *statement.otherwise])
        elif isinstance(statement, tree.OnDemand):
            yield from statements_in(statement.body)
        else:
            yield statement


@dataclass
class Fields:
    """What an instance statement gives, and the scope that it stands in."""

    node: tree.Instance
    scope: Scope
    given: dict[str, tree.Declaration]
    # Those of the fields that all instances have which the component doesn't declare for itself.
    common: Sequence[str] = ()

    @classmethod
    def of(cls, node: tree.Instance, template: Template, scope: Scope) -> "Fields":
        body = statements_in(template.definition.body)
        inputs = [item.name.text for item in body if isinstance(item, tree.Declaration) and item.keyword == "input"]
        common = [name for name in tree.COMMON_FIELDS if name not in inputs]
        given: dict[str, tree.Declaration] = {}
        for field in node.fields:
            name = field.name.text
            if name not in (*inputs, *common):
                hint = nearest(name, [*inputs, *common]) or (f"its fields are {', '.join(inputs)}" if inputs else "")
                raise SpecError(f"`{node.component.text}` has no field `{name}`", scope.at(field.name), hint)
            if name in given:
                raise SpecError(f"the field `{name}` is given twice", scope.at(field.name))
            given[name] = field
        return cls(node, scope, given, common)


@dataclass
class Inputs:
    """`record` adds a symbol to the model, and `is_component` tells a component's name from a unit."""

    translate: Expressions
    overrides: Overrides
    record: Callable[[Symbol], None]
    is_component: Callable[[str, Scope], bool]

    def bind(self, node: tree.Declaration, scope: Scope, fields: Fields) -> Value | Symbol:
        name = scope.prefix + node.name.text
        wanted = node.annotation.text if node.annotation else ""
        component = wanted if wanted and self.is_component(wanted, scope) else ""
        unit = None if component else declared_unit(node, scope)
        field = fields.given.get(node.name.text)

        if self.overrides.has(name):
            kind = "number" if unit else "text" if is_datetime(node) else wanted or None
            kind = "member" if kind == "members" else kind
            syntax = self.overrides.syntax(name, kind, lambda word: fields.scope.find(word) is not None)
            field = tree.Declaration(syntax.span, "field", node.name, value=syntax)
        if field and field.value and field.clause is None:
            field = replace(field, value=self._decided(field.value, fields.scope, bool(component)))
        if field and field.value and optional.is_absent(field.value, fields.scope):
            if node.value is None and not self.overrides.has(name):
                # Where an outer input was passed on, that is the one to ask for.
                _refuse_outer_absence(field.value, fields.scope)
            field = None
        if field is None and node.value is not None and optional.is_absent(node.value, scope):
            return Absent(name, fields.scope.at(fields.node))
        loop, inner = sets.clause(self.translate, node.clause, scope)
        if field is not None:
            span = fields.scope.at(field)
            marked = _marked_keys(field, fields.scope) if wanted == "members" else None
            loop, value = (loop, marked) if marked else self._field(name, field, loop, fields.scope)
        elif node.value is not None:
            span = scope.at(node)
            loop, value = value_of(self.translate, name, node.value, loop, inner, unit)
        else:
            example = f"... {unit}" if unit else f"<the name of a {component}>" if component else "..."
            message = f"the {fields.node.component.text} `{fields.node.name.text}` lacks the field `{node.name.text}`"
            raise SpecError(message, fields.scope.at(fields.node), f"add `{node.name.text} = {example}`")

        assert not isinstance(value, Absent)
        if component or (isinstance(value, Instance) and wanted):
            return _instance(name, value, wanted, span)
        if isinstance(value, Expr):
            value = as_datetime(value) if is_datetime(node) else instants.as_duration(value, unit)
        if unit is not None:
            require_dimension(value, unit, name)
        if wanted == "members":
            wanted = "set" if isinstance(value, Items) or getattr(value, "type", TEXT).kind == "set" else "text"
        if wanted in ("set", "text"):
            _require_kind(name, value, wanted, span)
        if isinstance(value, Instance | Items) or value.type.kind == "points":
            if loop.binds:
                raise SpecError(f"`{name}` takes one value per index", span)
            return value
        if isinstance(value, Ref) and value.type.kind == "set" and not value.indices and not loop.binds:
            # The set itself, so that a table keeps its columns and scenarios their weights.
            return value.symbol
        symbol = define(name, span, loop, value, unit)
        self.record(symbol)
        return symbol

    def _decided(self, node: tree.Node, scope: Scope, is_instance: bool) -> tree.Node:
        """An `if` that chooses an instance or `none` has no value to compute, so it is decided here, like `when`."""
        node = optional.chosen(node, scope)
        if not isinstance(node, tree.Operation) or node.operator != "if":
            return node
        if not is_instance and not any(optional.is_absent(branch, scope) for branch in node.operands[1:]):
            return node
        condition = kinds.data(self.translate.logic(node.operands[0], scope), "this choice")
        return self._decided(node.operands[1 if self.translate.constant(condition) else 2], scope, is_instance)

    def _field(self, name: str, field: tree.Declaration, loop: Loop, scope: Scope) -> tuple[Loop, Value]:
        assert field.value is not None
        if field.clause is None:
            return value_of(self.translate, name, field.value, loop, scope, None)
        own_loop, inner = sets.clause(self.translate, field.clause, scope)
        _, body = value_of(self.translate, name, field.value, own_loop, inner, None)
        if not isinstance(body, Expr):
            raise SpecError(f"`{name}` takes one value per index", scope.at(field))
        given = Definition(name, scope.at(field), body.type, own_loop, body)
        self.record(given)
        return loop, same_cells(name, given, loop, scope.at(field))


def _marked_keys(field: tree.Declaration, scope: Scope) -> Expr | None:
    """For a field that names a column or an indexed param: the set of its keys where it is true, or not 0."""
    node = field.value
    if not isinstance(node, tree.Reference) or node.indices is not None or not scope.find(node.path[0].text):
        return None
    target, span = scope.resolve(node.path), scope.at(node)
    if not isinstance(target, Symbol) or not target.axes or target.type.kind == "set":
        return None
    loop = sets.over(Ref(span, target.table.type, target.table)) if isinstance(target, Column) else target.loop
    keys = sets.indices(loop.binds, span)
    entry = kinds.data(Ref(span, target.type, target, keys), "a set")
    if target.type.kind not in ("logic", "number"):
        raise SpecError(f"`{span.brief}` holds text, so it marks no members", span, "use 1 and 0, or true and false")
    unmarked = Literal(span, target.type, False if target.type.kind == "logic" else 0)
    is_marked = Apply(span, LOGIC, "!=", (Apply(span, target.type, "??", (entry, unmarked)), unmarked))
    return Aggregate(
        span, Type("set", axes=loop.binds), "set", Loop(loop.generators, (*loop.conditions, is_marked)), keys
    )


def _refuse_outer_absence(node: tree.Node, scope: Scope) -> None:
    node = optional.chosen(node, scope)
    if isinstance(node, tree.Reference) and scope.find(node.path[0].text):
        absent = scope.reach(node.path)
        assert isinstance(absent, Absent)
        raise missing(absent, scope.at(node))


def _instance(name: str, value: Value, wanted: str, span: Span) -> Instance:
    if not isinstance(value, Instance) or value.component != wanted:
        found = f"a {value.component}" if isinstance(value, Instance) else "a value"
        raise SpecError(
            f"`{name}` takes a {wanted}, but this is {found}", span, f"give the name of a {wanted}, with no quotes"
        )
    return value


def _require_kind(name: str, value: Value, wanted: str, span: Span) -> None:
    if not isinstance(value, Expr):
        raise SpecError(f"`{name}` takes {'a set' if wanted == 'set' else 'text'}", span)
    kinds.data(kinds.a_set(value) if wanted == "set" else kinds.member(value), f"`{name}`")
