"""Set expressions, and the clauses and loops that run over them."""

from collections.abc import Iterator
from dataclasses import replace

from evdsl.diagnostics import Span, SpecError, counted
from evdsl.ir.expressions import (
    INSTANT,
    LOGIC,
    MEMBER,
    NO_LOOP,
    Aggregate,
    Apply,
    Axis,
    Expr,
    Generator,
    Index,
    Loop,
    Ref,
    Symbol,
    Type,
)
from evdsl.ir.model import Definition, Table
from evdsl.limits import limit, refusal
from evdsl.semantics import instants, kinds
from evdsl.semantics.kinds import Translator
from evdsl.semantics.scope import Items, Scope
from evdsl.syntax import tree


def collection(translate: Translator, node: tree.Collection, scope: Scope) -> Expr:
    span = scope.at(node)
    if node.kind == "map":
        raise SpecError("a `{key: value}` map can only be the whole value of a param or field", span)
    if node.loop is not None:
        loop, inner = clause(translate, node.loop, scope)
        if node.kind == "list":
            point = tuple(map(kinds.number, kinds.flattened(translate.item(node.items[0], inner))))
            if len(point) != 2:
                raise SpecError("a list with a loop holds points `(x, y)`", span, "for a set, write `{... for ...}`")
            return Aggregate(span, Type("points"), "points", loop, point)
        parts = translate.members(node.items, inner)
        return Aggregate(span, _set_type(parts), "set", loop, parts)
    rows = [translate.members([item], scope) for item in node.items]
    for row, item in zip(rows, node.items):
        if len(row) != len(rows[0]):
            message = f"this member has {counted(len(row), 'part')}, but the set's first has {len(rows[0])}"
            raise SpecError(message, scope.at(item))
    axes = tuple(Axis("", instant=all(part.type.instant for part in parts)) for parts in zip(*rows))
    return Apply(span, Type("set", axes=axes), "set", tuple(part for row in rows for part in row))


def _set_type(parts: tuple[Expr, ...]) -> Type:
    def axis(part: Expr) -> Axis:
        if isinstance(part, Index):
            return part.axis
        if part.type.instant:
            return Axis("", instant=True)
        return next(iter(part.free)) if len(part.free) == 1 and _is_shift(part) else Axis("")

    return Type("set", axes=tuple(map(axis, parts)))


def _is_shift(part: Expr) -> bool:
    return isinstance(part, Apply) and part.operator == "+" and isinstance(part.operands[0], Index)


def operation(translate: Translator, node: tree.Operation, scope: Scope) -> Expr:
    span = scope.at(node)
    (left, right) = node.operands
    if node.operator == "..":
        ends = translate.members(node.operands, scope)
        if len(ends) != 2:
            raise SpecError("the ends of a range are single integers", span)
        return Apply(span, Type("set", axes=(Axis(""),)), "..", tuple(map(kinds.number, ends)))
    if node.operator in ("in", "not in"):
        within = translate.item(right, scope)
        if isinstance(within, Items) and within.kind == "list" and len(within.items) == 2:
            low, high = (kinds.flattened(end)[0].span.brief for end in within.items)
            hint = f"for an interval, write `{low} <= {left.span.brief} <= {high}`; for a set, `{{{low}, {high}}}`"
            raise SpecError("`in` needs a set here, but this is a list", within.span, hint)
        parts = translate.members([left], scope)
        source = of_arity(kinds.a_set(translate.expr(right, scope)), len(parts), scope.at(left))
        parts = tuple(instants.as_instant(one) if axis.instant else one for one, axis in zip(parts, source.type.axes))
        test = Apply(span, LOGIC, "in", (*parts, source))
        return test if node.operator == "in" else Apply(span, LOGIC, "not", (test,))
    operands = [kinds.a_set(translate.expr(operand, scope)) for operand in node.operands]
    kind = common_type(operands[0], operands[1], span)
    return Apply(span, kind, node.operator, tuple(with_axes(operand, kind.axes) for operand in operands))


def common_type(left: Expr, right: Expr, span: Span) -> Type:
    ours, theirs = left.type.axes, right.type.axes
    if ours and theirs and len(ours) != len(theirs):
        message = f"this joins a set whose members have {counted(len(ours), 'part')} with one of {len(theirs)}"
        raise SpecError(message, span)
    axes = tuple(
        Axis(one.name or other.name, one.origins | other.origins, one.instant and other.instant)
        for one, other in zip(ours, theirs)
    )
    return Type("set", axes=axes or ours or theirs)


def with_axes(source: Expr, axes: tuple[Axis, ...]) -> Expr:
    """Give the empty set `{}` these axes, since it fits tuples of any length. Any other set stays as it is."""
    return source if source.type.axes else Apply(source.span, Type("set", axes=axes), "set")


def of_arity(source: Expr, arity: int, use: Span) -> Expr:
    source = with_axes(source, tuple(Axis("") for _ in range(arity)))
    if len(source.type.axes) != arity:
        have = counted(len(source.type.axes), "index", "indices")
        raise SpecError(f"each member of `{source.span.brief}` has {have}, but this has {arity}", use)
    return source


def axes_of(source: Expr) -> tuple[Axis, ...]:
    """A set's axes. Those of a declared set are named after it, and have it among their origins."""
    axes = source.type.axes or (Axis(""),)
    if not isinstance(source, Ref) or source.indices:
        return tuple([axis.named(axis.name or "index") for axis in axes])
    name = source.symbol.name.rpartition(".")[2]
    if len(axes) > 1:
        return tuple(axis.named(axis.name or f"{name}_{k}") for k, axis in enumerate(axes, 1))
    name = axes[0].name if isinstance(source.symbol, Table) else name
    return (replace(axes[0], name=name, origins=axes[0].origins | names_of(source)),)


def names_of(source: Expr) -> set[Symbol]:
    """A set's name and its aliases: after `set A = B`, an index over A runs over B too."""
    if not isinstance(source, Ref) or source.indices:
        return set()
    return {source.symbol, *(names_of(source.symbol.body) if isinstance(source.symbol, Definition) else ())}


def over(source: Expr) -> Loop:
    """A loop over a whole set."""
    axes = axes_of(source)
    return Loop((Generator(axes, with_axes(source, axes)),))


def indices(axes: tuple[Axis, ...], span: Span) -> tuple[Expr, ...]:
    return tuple([Index(span, INSTANT if axis.instant else MEMBER, axis) for axis in axes])


def clause(translate: Translator, node: tree.Clause | None, scope: Scope, remedy: str = "") -> tuple[Loop, Scope]:
    """The loop, and the scope inside it. `remedy` is the help for a condition on variables."""
    if node is None:
        return NO_LOOP, scope
    inner = scope.child()
    generators: list[Generator] = []
    conditions: list[Expr] = []
    for generator in node.generators:
        source = kinds.data(kinds.a_set(translate.expr(generator.source, inner)), "a set", inner)
        if generator.pattern is None:
            generators += over(source).generators
        else:
            generators.append(_bind(translate, generator.pattern, source, inner, conditions))
    if node.condition is not None:
        conditions += _conjuncts(translate.condition(node.condition, inner, remedy))
    return Loop(tuple(generators), tuple(conditions)), inner


def _conjuncts(condition: Expr) -> Iterator[Expr]:
    if isinstance(condition, Apply) and condition.operator == "and":
        for operand in condition.operands:
            yield from _conjuncts(operand)
    else:
        yield condition


def _bind(translate: Translator, pattern: tree.Node, source: Expr, scope: Scope, conditions: list[Expr]) -> Generator:
    span = scope.at(pattern)
    if not isinstance(pattern, tree.Collection):
        name = _plain_name(pattern)
        if name is None:
            raise SpecError("an index is a name, or a tuple such as `(i, j)`", span)
        _refuse_taken(name, scope)
        axes = axes_of(source)
        if len(axes) > 1 and len(axes) > limit("NESTING"):
            raise refusal("NESTING", f"these tuples have {len(axes):,} parts", span, "number them instead")
        axes = (axes[0].named(name.text),) if len(axes) == 1 else axes
        parts = indices(axes, span)
        scope.declare(name, parts[0] if len(parts) == 1 else Items(span, "tuple", parts))
        return Generator(axes, with_axes(source, axes))

    places: list[tree.Word | Expr] = []
    for item in _pattern_items(pattern):
        name = _plain_name(item)
        if name is not None and not _is_index(name, scope):
            _refuse_taken(name, scope)
            places.append(name)
        else:
            places += translate.members([item], scope)
    source = of_arity(source, len(places), span)
    bound: list[Axis | Expr] = []
    fresh: dict[str, Expr] = {}
    for place, axis in zip(places, axes_of(source)):
        if isinstance(place, Expr):
            bound.append(place)
            continue
        axis = axis.named(place.text)
        bound.append(axis)
        (index,) = indices((axis,), scope.at(place))
        if place.text in fresh:
            conditions.append(Apply(span, LOGIC, "==", (fresh[place.text], index)))
        elif place.text != "_":
            fresh[place.text] = index
            scope.declare(place, index)
    return Generator(tuple(bound), source)


def _pattern_items(pattern: tree.Node) -> Iterator[tree.Node]:
    if isinstance(pattern, tree.Collection) and pattern.kind == "tuple":
        for item in pattern.items:
            yield from _pattern_items(item)
    else:
        yield pattern


def _plain_name(node: tree.Node) -> tree.Word | None:
    return node.path[0] if isinstance(node, tree.Reference) and len(node.path) == 1 and node.indices is None else None


def _is_index(name: tree.Word, scope: Scope) -> bool:
    binding = scope.find(name.text)
    return isinstance(binding.items[0] if isinstance(binding, Items) else binding, Index)


def _refuse_taken(name: tree.Word, scope: Scope) -> None:
    first = scope.taken(name.text)
    if first is None:
        return
    if _is_index(name, scope):
        raise SpecError(
            f"the index `{name.text}` is already bound",
            scope.at(name),
            "give this one another name",
            [(first, "bound here")],
        )
    hint = f"give the index another name; to match that value, add a condition such as `if k == {name.text}`"
    raise SpecError(
        f"the index `{name.text}` has the name of something declared on line {first.line}", scope.at(name), hint
    )
