"""Settle the choices that depend only on which inputs were given.

This is done on the syntax, so that the branch that is not taken may use an input that is `none`.
"""

from evdsl.ir.expressions import Expr
from evdsl.semantics.scope import Absent, Items, Scope
from evdsl.syntax import tree


def settled(node: tree.Node, scope: Scope) -> bool | None:
    """The truth of a condition, where its `given(...)` tests alone decide it."""
    if isinstance(node, tree.Call) and node.function == "given" and node.loop is None:
        match node.arguments:
            case [tree.Reference(indices=None) as name]:
                return not isinstance(scope.reach(name.path), Absent)
    if not isinstance(node, tree.Operation) or node.operator not in ("not", "and", "or", "implies"):
        return None
    deciding = node.operator != "and"
    is_open = False
    for position, operand in enumerate(node.operands):
        truth = settled(operand, scope)
        negated = node.operator in ("not", "implies") and position == 0
        if truth is None:
            is_open = True
        elif (truth != negated) == deciding:
            return deciding
    return None if is_open else not deciding


def chosen(node: tree.Node, scope: Scope) -> tree.Node:
    """The branch that an `if` or `??` takes, where the given inputs settle that. Otherwise the node itself."""
    if not isinstance(node, tree.Operation) or node.operator not in ("if", "??"):
        return node
    first, last = node.operands[0], node.operands[-1]
    if node.operator == "if":
        truth = settled(first, scope)
        return node if truth is None else chosen(node.operands[1] if truth else last, scope)
    if isinstance(first, tree.Operation) and first.operator == "??":
        rest = tree.Operation(node.span, "??", [first.operands[1], last])
        return chosen(tree.Operation(node.span, "??", [first.operands[0], rest]), scope)
    if is_absent(first, scope):
        return chosen(last, scope)
    return first if _is_present(first, scope) or is_absent(last, scope) else node


def is_absent(node: tree.Node, scope: Scope) -> bool:
    """Whether this is `none`, or an entry or part of something that is."""
    node = chosen(node, scope)
    if not isinstance(node, tree.Reference):
        return False
    if scope.find(node.path[0].text) is None:
        return node.name == "none"
    return isinstance(scope.reach(node.path), Absent)


def _is_present(node: tree.Node, scope: Scope) -> bool:
    """Whether this surely has a value: a name without indices or an item of a list, which can't be a missing entry."""
    if not isinstance(node, tree.Reference) or scope.find(node.path[0].text) is None:
        return False
    target = scope.reach(node.path)
    if isinstance(target, Expr):
        return target.type.kind == "points"
    return node.indices is None or isinstance(target, Items)
