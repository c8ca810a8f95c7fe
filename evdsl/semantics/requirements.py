"""`require` statements, with the values in their messages."""

import re
from collections.abc import Iterator

from evdsl.diagnostics import SpecError
from evdsl.ir.expressions import Apply, Expr
from evdsl.ir.model import Instance, Requirement
from evdsl.ir.traversal import reached
from evdsl.semantics import kinds, optional, sets
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.scope import Items, Scope
from evdsl.syntax import tree
from evdsl.syntax.parser import parse_within

_BRACES = re.compile(r"\{((?:[^{}]|\{[^{}]*\})+)\}")


def requirement(translate: Expressions, node: tree.Require, scope: Scope) -> Requirement:
    loop, inner = sets.clause(translate, node.loop, scope)
    condition = kinds.data(translate.logic(node.condition, inner), "`require`")
    return Requirement(scope.at(node), loop, condition, tuple(_message(translate, node.message, inner)))


def _message(translate: Expressions, message: tree.String, scope: Scope) -> Iterator[str | Expr]:
    text = message.value
    span = message.span
    done = 0
    for match in _BRACES.finditer(text):
        node = parse_within(span.source, match[1], span.line, span.column + 1 + match.start(1))
        if node is None or (match[1].isidentifier() and scope.find(match[1]) is None):
            continue
        yield text[done : match.start()]
        yield from ["none"] if optional.is_absent(node, scope) else _pieces(translate.item(node, scope))
        done = match.end()
    yield text[done:]


def _pieces(value: Expr | Items) -> Iterator[str | Expr]:
    if isinstance(value, Items):
        opening, closing = "()" if value.kind == "tuple" else "[]"
        for position, item in enumerate(value.items):
            yield ", " if position else opening
            yield from _pieces(item)
        yield closing
    elif value.type.kind == "points":
        raise SpecError("a message can't show a list of points", value.span)
    else:
        yield kinds.data(value, "a message")


def needs_a_run(stated: Requirement) -> bool:
    """Whether it uses `now`, `sample` or a reader of an instance, which need the whole Model and the run's seed."""
    parts = reached(part for part in (*stated.parts, *stated.message) if not isinstance(part, str))
    return any(
        isinstance(part, Instance) or (isinstance(part, Apply) and part.operator in ("now", "sample")) for part in parts
    )
