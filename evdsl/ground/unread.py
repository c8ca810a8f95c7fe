"""The warning for the columns of a file or table that neither a component nor the spec reads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from evdsl.data.column_use import Reading, Use
from evdsl.data.headers import split_unit
from evdsl.diagnostics import Diagnostic, SpecError, nearest
from evdsl.ir.expressions import Expr, Ref
from evdsl.ir.model import Column, Headings, Model, Requirement, Scenarios, Table

if TYPE_CHECKING:
    from evdsl.ground.evaluator import Evaluator


def unread_columns(evaluator: Evaluator) -> list[Diagnostic]:
    """One warning for each source that has such columns, and one for each heading in `columns` that none has."""
    if not _warnings(evaluator):
        return []
    # The library's tables are read only when they are needed, and one of the others may read the column.
    for statement in evaluator.model.statements:
        if isinstance(statement, Table) and _reads_a_source(statement):
            with suppress(SpecError):
                evaluator.table(statement)
    return _warnings(evaluator)


def _reads_a_source(table: Table) -> bool:
    first = next(iter(table.source.arguments), None)
    is_path = isinstance(first, Expr) and first.type.kind in ("text", "member")
    return is_path or (isinstance(first, Table) and not first.span.source.library)


def _warnings(evaluator: Evaluator) -> list[Diagnostic]:
    uses: dict[Hashable, list[Use]] = defaultdict(list)
    unmatched: dict[Headings, set[str]] = {}
    for table in evaluator.model.statements:
        reading = evaluator.memo.fixed.get(("reading", table)) if isinstance(table, Table) else None
        if isinstance(table, Table) and isinstance(reading, Reading):
            for key, use in reading.uses.items():
                uses[key].append(use)
            if table.source.headings:
                renamed = {theirs for theirs, _ in reading.naming.renamed}
                unmatched.setdefault(table.source.headings, renamed).difference_update(reading.found)
    found = [warning for key, readers in uses.items() for warning in _unread(key, readers, evaluator.model)]
    hint = 'the heading in the file comes first, as in `columns = {"Gewicht": "weight"}`'
    return found + [
        Diagnostic(f"`columns` names {_listed(sorted(names))}, which no file or table here has", headings.span, hint)
        for headings, names in unmatched.items()
        if names
    ]


def _unread(key: Hashable, readers: list[Use], model: Model) -> Iterator[Diagnostic]:
    watching = [use for use in readers if use.field]
    unread = [heading for heading in readers[0].unread if all(heading in use.unread for use in readers)]
    if not watching or not unread:
        return
    assert isinstance(key, tuple)
    if isinstance(key[0], str):
        used = {column.field.name for column in _columns_in(model) if column.table.name == key[0]}
        if not (unread := [name for heading in unread if (name := split_unit(heading)[0]) not in used]):
            return
    lacking = list({name: None for use in watching for name in use.lacking})
    # Of several components that share a source, the last is the one that it was most likely written for.
    last = watching[-1]
    place = last.unread.get(unread[0])
    subject = f"the column{'s' * (len(unread) > 1)} {_listed(unread)}" + ("" if place else f" of {last.name}")
    message = f"{f'{place.place}: ' if place else ''}{subject} {'are' if len(unread) > 1 else 'is'} ignored"
    labels = ((place, "here"),) if place else ()
    yield Diagnostic(message, last.field, _remedy(unread, lacking), labels)


def _remedy(unread: list[str], lacking: list[str]) -> str:
    quoted = ", ".join(f'"{heading}"' for heading in unread)
    leave = f"if that is right, add `ignore = {f'{{{quoted}}}' if len(unread) <= 3 else 'true'}`"
    if not lacking:
        return leave
    guesses = {heading: hint for heading in unread if (hint := nearest(split_unit(heading)[0], lacking))}
    heading = next(iter(guesses), unread[0])
    read = f'to read `{heading}` as one of {", ".join(lacking)}, add `columns = {{"{heading}": "..."}}`'
    return f"{guesses[heading]} Otherwise, {leave}; {read}" if guesses else f"{leave}; {read}"


def _columns_in(model: Model) -> Iterator[Column]:
    """The columns that the spec's own statements use."""
    parts: list[object] = list(model.expressions())
    for statement in model.statements:
        others: tuple[object, ...] = ()
        if isinstance(statement, Table):
            others = statement.source.arguments
        elif isinstance(statement, Requirement):
            others = statement.message
        elif isinstance(statement, Scenarios):
            others = (statement.weight,)
        parts += [part for one in others for part in (one.walk() if isinstance(one, Expr) else [one])]
        parts.append(getattr(statement, "covariance", None))
    symbols = (part.symbol if isinstance(part, Ref) else part for part in parts)
    return (symbol for symbol in symbols if isinstance(symbol, Column))


def _listed(headings: list[str]) -> str:
    *first, last = (f"`{heading[:60]}`" for heading in headings)
    return f"{', '.join(first)} and {last}" if first else last
