"""A spec's statements as a tree of headings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evdsl.diagnostics import Span
from evdsl.syntax import tree


@dataclass(frozen=True)
class Heading:
    """`kind` is that of a `Name`, or `block`. `place` is the part of `span` that names it."""

    text: str
    kind: str
    detail: str
    span: Span
    place: Span
    children: Sequence["Heading"] = ()


def outline(statements: Sequence[tree.Node]) -> list[Heading]:
    return list(_headings(statements))


def _headings(statements: Sequence[tree.Node]) -> Iterator[Heading]:
    for node in statements:
        match node:
            case tree.Declaration():
                kind = {"optional": "column", "field": "input"}.get(node.keyword, node.keyword)
                unit = f": {node.annotation.text}" if node.annotation else ""
                yield Heading(node.name.text, kind, f"{node.keyword}{unit}", node.span, node.name.span)
            case tree.Table():
                columns = outline([*node.keys, *node.columns])
                yield Heading(node.name.text, "table", "table", node.span, node.name.span, columns)
            case tree.Instance():
                yield Heading(node.name.text, "instance", node.component.text, node.span, node.name.span)
            case tree.Component():
                yield Heading(node.name.text, "component", "component", node.span, node.name.span, outline(node.body))
            case tree.Objective():
                sense = "maximize" if node.maximize else "minimize"
                yield Heading(sense, "block", "", node.span, node.span, outline(node.terms))
            case tree.When():
                inside = outline([*node.chosen, *node.otherwise])
                yield Heading(f"when {node.condition.span.brief}", "block", "", node.span, node.condition.span, inside)
            case tree.OnDemand():
                yield from _headings(node.body)
            case tree.Solve():
                yield Heading("solve", "block", "", node.span, node.span)
