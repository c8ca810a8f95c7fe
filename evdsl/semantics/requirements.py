"""`require` statements, with the values in their messages."""

from evdsl.ir.expressions import Apply
from evdsl.ir.model import Instance, Requirement
from evdsl.ir.traversal import reached
from evdsl.semantics import kinds, sets, templates
from evdsl.semantics.expressions import Expressions
from evdsl.semantics.scope import Scope
from evdsl.syntax import tree


def requirement(translate: Expressions, node: tree.Require, scope: Scope) -> Requirement:
    loop, inner = sets.clause(translate, node.loop, scope)
    condition = kinds.data(translate.logic(node.condition, inner), "`require`")
    pieces = templates.pieces(translate, node.message, inner)
    message = tuple(piece if isinstance(piece, str) else kinds.data(piece, "a message") for piece in pieces)
    return Requirement(scope.at(node), loop, condition, message)


def needs_a_run(stated: Requirement) -> bool:
    """Whether it uses `now`, `sample` or a reader of an instance, which need the whole Model and the run's seed."""
    parts = reached(part for part in (*stated.parts, *stated.message) if not isinstance(part, str))
    return any(
        isinstance(part, Instance) or (isinstance(part, Apply) and part.operator in ("now", "sample")) for part in parts
    )
