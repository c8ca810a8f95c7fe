"""Text with values in braces, as in a `require` message or a report."""

import re
from collections.abc import Iterator

from evdsl.diagnostics import SpecError
from evdsl.ir.expressions import Expr
from evdsl.semantics import optional
from evdsl.semantics.kinds import Translator
from evdsl.semantics.scope import Items, Scope
from evdsl.syntax import tree
from evdsl.syntax.parser import parse_within

BRACES = re.compile(r"\{((?:[^{}]|\{[^{}]*\})+)\}")


def pieces(translate: Translator, message: tree.String, scope: Scope) -> Iterator[str | Expr]:
    """The text's own parts, with the expressions to show between them."""
    text = message.value
    span = message.span
    done = 0
    for match in BRACES.finditer(text):
        node = parse_within(span.source, match[1], span.line, span.column + 1 + match.start(1))
        if node is None or (match[1].isidentifier() and scope.find(match[1]) is None):
            continue
        yield text[done : match.start()]
        yield from ["none"] if optional.is_absent(node, scope) else _flat(translate.item(node, scope))
        done = match.end()
    yield text[done:]


def _flat(value: Expr | Items) -> Iterator[str | Expr]:
    if isinstance(value, Items):
        opening, closing = "()" if value.kind == "tuple" else "[]"
        for position, item in enumerate(value.items):
            yield ", " if position else opening
            yield from _flat(item)
        yield closing
    elif value.type.kind == "points":
        raise SpecError("a message can't show a list of points", value.span)
    else:
        yield value
