"""`??` binds tightest of all, so `a[t] ?? 2 * b` is `(a[t] ?? 2) * b`. This finds where the other reading is likely."""

from evdsl.diagnostics import Diagnostic
from evdsl.semantics.scope import Scope
from evdsl.syntax import tree


def doubt(node: tree.Operation, scope: Scope) -> Diagnostic | None:
    """The warning for a product, quotient or power whose left operand ends in a `??` without parentheses."""
    left, right = node.operands
    while _is_open(left, "*", "/", "neg"):
        assert isinstance(left, tree.Operation)
        left = left.operands[-1]
    if not _is_open(left, "??") or node.span.source.library:
        return None
    guarded = fallback = left
    while _is_open(fallback, "??"):
        assert isinstance(fallback, tree.Operation)
        guarded, fallback = fallback.operands
    # Nobody means a default of `0 * b`, `1 * b` or `inf * b`.
    is_zero = isinstance(fallback, tree.Number) and fallback.value == 0
    if is_zero or fallback.span.text in ("inf", "-inf") or (fallback.span.text, node.operator) == ("1", "*"):
        return None
    rest = f"{node.operator} {right.span.brief}"
    return Diagnostic(
        f"`??` binds tightest, so this is read as `({left.span.brief}) {rest}`",
        scope.at(left),
        f"write `{guarded.span.brief} ?? ({fallback.span.brief} {rest})` if all of that is the default; "
        "otherwise add the parentheses as they are read",
    ).for_user()


def _is_open(node: tree.Node, *operators: str) -> bool:
    """Whether this is one of the operators, with no parenthesis after its last operand."""
    if not isinstance(node, tree.Operation) or node.operator not in operators:
        return False
    last = node.operands[-1].span
    return (node.span.end_line, node.span.end_column) == (last.end_line, last.end_column)
