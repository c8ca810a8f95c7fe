"""What a component takes and offers, read from its source.

Every input is a field. A declaration is an offer if its comment starts with `##`, and in a component without such a
comment all are. A line `# - name [unit]: meaning` in a field's comment describes a column of its file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from evdsl.editing.descriptions import code, comment_lines
from evdsl.semantics.components import statements_in
from evdsl.syntax import tree

_OFFER = "##"
_COLUMN = re.compile(r"# - (?P<name>[^\s:]+)(?: \[(?P<unit>[^\]]+)\])?: (?P<meaning>.*(?:\n#   .*)*)")
_Named = tree.Declaration | tree.Table


@dataclass(frozen=True)
class Column:
    """A column of a field's file. `unit` is that of its bare numbers."""

    name: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class Field:
    """`unit` may also be a kind, such as `text` or a component. `default` is as written, and None if it is needed."""

    name: str
    indices: list[str]
    unit: str
    default: str | None
    meaning: str
    columns: list[Column]


@dataclass(frozen=True)
class Offer:
    """`kind` is the keyword of its first declaration."""

    name: str
    indices: list[str]
    kind: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class Interface:
    description: str
    fields: list[Field]
    offers: list[Offer]


def interface_of(component: tree.Component) -> Interface:
    # A name has several declarations where each branch of a `when` has one.
    declared: dict[str, list[_Named]] = defaultdict(list)
    for node in statements_in(component.body):
        if isinstance(node, _Named) and _kind(node) != "constraint":
            declared[node.name.text].append(node)
    inputs = [one for one, *_ in declared.values() if isinstance(one, tree.Declaration) and one.keyword == "input"]
    tables = [one for one, *_ in declared.values() if isinstance(one, tree.Table)]
    others = [nodes for nodes in declared.values() if nodes[0] not in inputs]
    marked = [_offer(nodes, _OFFER) for nodes in others if any(_comments(one, _OFFER) for one in nodes)]
    offers = marked or [_offer(nodes, "#") for nodes in others]
    return Interface(_prose(_comments(component)), [_field(one, tables) for one in inputs], offers)


def _field(node: tree.Declaration, tables: Sequence[tree.Table]) -> Field:
    said = "\n".join(_comments(node))
    columns = [
        Column(found["name"], found["unit"] or "", _prose(found["meaning"].splitlines()))
        for found in _COLUMN.finditer(said)
    ]
    default = None if node.value is None else code(node.value.span)
    meaning = _prose(_COLUMN.sub("", said).splitlines())
    return Field(node.name.text, _indices(node), _unit(node), default, meaning, columns or [*_declared(node, tables)])


def _declared(field: tree.Declaration, tables: Sequence[tree.Table]) -> Iterator[Column]:
    """The columns of the tables that are read straight from a field's file. Another reader may have its own."""
    for table in tables:
        source = table.source
        if isinstance(source, tree.Call) and source.function == "file" and source.arguments:
            source = source.arguments[0]
        if isinstance(source, tree.Reference) and source.name == field.name.text:
            for one in (*table.keys, *table.columns):
                said = comment_lines(one.span, one.span.source.lines, shares_line=True)
                yield Column(one.name.text, _unit(one), _prose(said))


def _offer(nodes: Sequence[_Named], mark: str) -> Offer:
    units = {_unit(one) for one in nodes}
    said = next(filter(None, (_comments(one, mark) for one in nodes)), [])
    first = nodes[0]
    return Offer(first.name.text, _indices(first), _kind(first), units.pop() if len(units) == 1 else "", _prose(said))


def _comments(node: tree.Node, mark: str = "#") -> list[str]:
    return [line for line in comment_lines(node.span, node.span.source.lines) if line.startswith(mark)]


def _prose(lines: Sequence[str]) -> str:
    return " ".join(filter(None, (line.lstrip("# ") for line in lines)))


def _kind(node: _Named) -> str:
    return "table" if isinstance(node, tree.Table) else node.keyword


def _unit(node: _Named) -> str:
    return node.annotation.text if isinstance(node, tree.Declaration) and node.annotation else ""


def _indices(node: _Named) -> list[str]:
    clause = node.clause if isinstance(node, tree.Declaration) else None
    return [code(generator.span) for generator in clause.generators] if clause else []
