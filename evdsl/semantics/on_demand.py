"""`on_demand { ... }`: statements that join the model only if something outside uses a name that they declare."""

from collections.abc import Iterable, Sequence

from evdsl.ir.expressions import Expr, Ref, Symbol
from evdsl.ir.model import Column, Definition, Statement, Table


def needed_statements(
    statements: Sequence[Statement], blocks: Sequence[Sequence[Statement]], goals: Iterable[Expr]
) -> tuple[Statement, ...]:
    """The statements, less the `on_demand` blocks that nothing uses.

    `blocks` has the statements of each block, inner blocks first. `goals` are the objectives and reports.
    """
    if not blocks:
        return tuple(statements)
    block_of: dict[Statement, int] = {}
    for position, block in enumerate(blocks):
        for statement in block:
            block_of.setdefault(statement, position)
    needed: set[int] = set()
    seen: set[Statement] = set()

    def visit(statement: Statement) -> None:
        if statement in seen:
            return
        seen.add(statement)
        if statement in block_of and block_of[statement] not in needed:
            needed.add(block_of[statement])
            visit_all(item for item in blocks[block_of[statement]] if block_of[item] == block_of[statement])
        if isinstance(statement, Column):
            visit(statement.table)
        follow(statement.source.arguments if isinstance(statement, Table) else statement.parts)

    def follow(parts: Iterable[object]) -> None:
        for part in parts:
            if isinstance(part, Symbol):
                visit(part)
            elif isinstance(part, Expr):
                follow([inner.symbol for inner in part.walk() if isinstance(inner, Ref)])

    def visit_all(stated: Iterable[Statement]) -> None:
        # A name that the library merely offers is no use of what it stands for.
        for statement in stated:
            if not (isinstance(statement, Definition) and statement.span.source.library):
                visit(statement)

    visit_all(statement for statement in statements if statement not in block_of)
    follow(goals)
    return tuple(statement for statement in statements if statement not in block_of or block_of[statement] in needed)
