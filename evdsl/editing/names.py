"""Which declaration each name in a spec stands for.

Unlike the compiler, this reads no data. It follows both branches of a `when`, and enters components that have no
instance, so it knows every place where a name is written.
"""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path

from evdsl import plugins
from evdsl.diagnostics import Source, Span, SpecError
from evdsl.editing.recovery import masked, recovered
from evdsl.semantics.templates import BRACES
from evdsl.syntax import tree
from evdsl.syntax.parser import parse_within

Scope = ChainMap[str, "Name"]
# An index may hide these, and an expression means them only where nothing else has their name.
_WEAK = ("report", "instance")
_DOTTED = re.compile(r"[^\W\d]\w*(?:\.[^\W\d]\w*)*")


@dataclass(eq=False)
class Name:
    """Something declared. `kind` is its keyword, or `instance`, `index`, `term`, `key` or `column`.

    It has several `places` where each branch of a `when` declares it. `like` are those whose members it has: an
    instance's component, or what an input is given.
    """

    text: str
    kind: str
    statement: tree.Node
    places: list[Span]
    owner: Name | None = None
    own: dict[str, Name] = field(default_factory=dict)
    like: list[Name] = field(default_factory=list)

    @property
    def members(self) -> dict[str, Name]:
        found: dict[str, Name] = {}
        reached = [self]
        for name in reached:
            found = name.own | found
            reached += [other for other in name.like if other not in reached]
        return found

    @property
    def inputs(self) -> dict[str, Name]:
        return {text: name for text, name in self.own.items() if name.kind == "input"}

    @property
    def identity(self) -> tuple[str, int, int]:
        """The same in every index that holds this name."""
        return self.places[0].source.name, self.places[0].line, self.places[0].column


@dataclass(frozen=True)
class Mention:
    """A place where a name is declared or used. `name` is None if it is unknown."""

    word: tree.Word
    name: Name | None
    path: str


class Index:
    """The names of a spec and of the files that it imports, which `read` opens."""

    def __init__(self, source: Source, read: Callable[[Path], Source]) -> None:
        self.source, self._read = source, read
        self.sources = {source.name: source}
        # By the path that the compiler asks for.
        self.imported: dict[str, Source] = {}
        self.mentions: list[Mention] = []
        self.components: dict[str, Name] = {}
        self.top: Scope = ChainMap()
        self._pending: list[tuple[tree.Reference, Scope, Name | None]] = []
        self._aliases: list[tuple[Name, tree.Reference, Name]] = []
        self._importing = [source.name]
        self.statements, self.is_whole = recovered(source)
        self._block(self.statements, self.top, None)
        self._link()

    def component(self, text: str) -> Name | None:
        return self.components.get(text) or library_component(text)

    def at(self, line: int, column: int) -> Mention | None:
        for mention in self.mentions:
            span = mention.word.span
            if span.line == line and span.column <= column <= span.end_column and span.source.name == self.source.name:
                return mention
        return None if self.is_whole else self._in_broken_statement(line, column)

    def _in_broken_statement(self, line: int, column: int) -> Mention | None:
        """Such a statement has no tree, so the dotted name is read from its text."""
        for found in _DOTTED.finditer(masked(self.source.text).split("\n")[line - 1]):
            if found.start() < column <= found.end() + 1:
                path = found[0].split(".")[: found[0].count(".", 0, column - 1 - found.start()) + 1]
                end = found.start() + len(".".join(path)) + 1
                word = tree.Word(Span(self.source, line, end - len(path[-1]), line, end), path[-1])
                first = self.visible(line).get(path[0]) or self.component(path[0])
                return Mention(word, member(first, path[1:]), ".".join(path))
        return None

    def visible(self, line: int) -> dict[str, Name]:
        """The names, other than indices, that a statement on this line may use."""
        names = dict(self.top)
        for component in self.components.values():
            span = component.statement.span
            if span.source.name == self.source.name and span.line <= line <= span.end_line:
                names |= component.own
        return {
            text: name
            for text, name in names.items()
            if name.places[0].line <= line or name.places[0].source.name != self.source.name
        }

    def _block(self, statements: Sequence[tree.Node], scope: Scope, owner: Name | None) -> None:
        for node in statements:
            match node:
                case tree.Declaration():
                    self._declaration(node, scope, owner)
                case tree.Table():
                    self._expression(node.source, scope)
                    table = self._declare(node.name, "table", node, scope.maps[0], owner)
                    for key in node.keys:
                        self._declare(key.name, "key", key, {}, table)
                    for column in node.columns:
                        self._declare(column.name, "column", column, table.own, table)
                case tree.Instance():
                    self._instance(node, scope, owner)
                case tree.Component():
                    component = self._declare(node.name, "component", node, self.components, None)
                    self._block(node.body, scope.new_child(component.own), component)
                case tree.When():
                    self._expression(node.condition, scope)
                    self._block([*node.chosen, *node.otherwise], scope, owner)
                case tree.OnDemand():
                    self._block(node.body, scope, owner)
                case tree.Import():
                    self._import(node, scope, owner)
                case tree.Objective():
                    for term in node.terms:
                        self._expression(term.value, scope)
                        self._declare(term.name, "term", term, {}, owner)
                case tree.Solve():
                    self._expression([one.value for one in node.fields], scope)
                case _:
                    self._expression(node, scope, isinstance(node, tree.Require))

    def _declare(
        self, word: tree.Word, kind: str, node: tree.Node, among: MutableMapping[str, Name], owner: Name | None
    ) -> Name:
        name = among.setdefault(word.text, Name(word.text, kind, node, [], owner))
        name.places.append(word.span)
        self.mentions.append(Mention(word, name, word.text))
        return name

    def _declaration(self, node: tree.Declaration, scope: Scope, owner: Name | None) -> None:
        inner = self._clause(node.clause, scope)
        self._expression([node.value, *(bound for _, bound in node.bounds)], inner, node.keyword == "report")
        earlier = scope.maps[0].get(node.name.text)
        apart = node.keyword == "constraint" or (node.keyword == "report" and earlier and earlier.kind != "report")
        targets = list(self._targets(node.value, scope))
        name = self._declare(node.name, node.keyword, node, {} if apart else scope.maps[0], owner)
        self._aliases += [(name, *target) for target in targets]
        if node.keyword == "input" and node.annotation and (component := self.component(node.annotation.text)):
            self.mentions.append(Mention(node.annotation, component, component.text))
            name.like.append(component)

    def _instance(self, node: tree.Instance, scope: Scope, owner: Name | None) -> None:
        component = self.component(node.component.text)
        self.mentions.append(Mention(node.component, component, node.component.text))
        for given in node.fields:
            wanted = component.inputs.get(given.name.text) if component else None
            self.mentions.append(Mention(given.name, wanted, f"{node.name.text}.{given.name.text}"))
            self._expression(given.value, self._clause(given.clause, scope))
            # The library's names are shared by all specs.
            if wanted and not wanted.places[0].source.library:
                self._aliases += [(wanted, *target) for target in self._targets(given.value, scope)]
        self._declare(node.name, "instance", node, scope.maps[0], owner).like += [component] if component else []

    def _targets(self, value: tree.Node | None, scope: Scope) -> Iterator[tuple[tree.Reference, Name]]:
        """The tables or instances that a value may be."""
        if isinstance(value, tree.Reference) and value.indices is None and value.path[0].text in scope:
            yield value, scope[value.path[0].text]
        elif isinstance(value, tree.Operation) and value.operator in ("if", "??"):
            for branch in value.operands[-2:]:
                yield from self._targets(branch, scope)

    def _import(self, node: tree.Import, scope: Scope, owner: Name | None) -> None:
        path = node.span.source.folder / node.path.value
        try:
            source = self.imported[str(path)] = self._read(path)
        except SpecError:
            return
        if source.name not in self._importing and (owner or source.name not in self.sources):
            self.sources[source.name] = source
            statements, is_whole = recovered(source)
            self.is_whole &= is_whole
            self._importing.append(source.name)
            self._block(statements, scope, owner)
            self._importing.pop()

    def _clause(self, clause: tree.Clause | None, scope: Scope) -> Scope:
        if clause is None:
            return scope
        inner = scope.new_child()
        for generator in clause.generators:
            self._expression(generator.source, inner)
            self._pattern(generator.pattern, generator, inner)
        self._expression(clause.condition, inner)
        return inner

    def _pattern(self, node: tree.Node | None, generator: tree.Generator, scope: Scope) -> None:
        match node:
            case tree.Collection(kind="tuple"):
                for item in node.items:
                    self._pattern(item, generator, scope)
            case tree.Reference(path=[word], indices=None) if word.text not in scope or scope[word.text].kind in _WEAK:
                self._declare(word, "index", generator, {} if word.text == "_" else scope.maps[0], None)
            case _:
                self._expression(node, scope)

    def _expression(self, node: object, scope: Scope, in_message: bool = False) -> None:
        if isinstance(node, list):
            for item in node:
                self._expression(item, scope, in_message)
        elif isinstance(node, tree.Reference):
            self._pending.append((node, scope, scope.get(node.path[0].text)))
            self._expression(node.indices, scope)
        elif isinstance(node, tree.String) and in_message:
            self._expression(list(_in_braces(node, scope)), scope)
        elif isinstance(node, tree.Node):
            inner = self._clause(getattr(node, "loop", None), scope)
            for part in fields(node):
                if part.name not in ("span", "loop"):
                    shown = in_message and not (isinstance(node, tree.Require) and part.name == "condition")
                    self._expression(getattr(node, part.name), inner, shown)

    def _link(self) -> None:
        """Members are looked up last, since a component's instances tell what its inputs are."""
        linked = True
        while linked:
            linked = False
            for name, reference, head in self._aliases:
                target = member(head, [word.text for word in reference.path[1:]])
                if target and target not in name.like:
                    name.like.append(target)
                    linked = True
        for reference, scope, first in self._pending:
            texts = [word.text for word in reference.path]
            # A name that is used too early is an error, but it is clear what it means.
            if first is None and (later := scope.get(texts[0])) and later.kind != "index":
                first = later
            for length, word in enumerate(reference.path, 1):
                self.mentions.append(Mention(word, member(first, texts[1:length]), ".".join(texts[:length])))


def member(name: Name | None, path: Sequence[str]) -> Name | None:
    for text in path:
        name = name.members.get(text) if name else None
    return name


def _in_braces(text: tree.String, scope: Mapping[str, Name]) -> Iterator[tree.Node]:
    """The expressions that a message shows, at their places in the text as written."""
    span = text.span
    for number, line in enumerate(span.source.lines[span.line - 1 : span.end_line], span.line):
        end = span.end_column - 1 if number == span.end_line else len(line)
        for found in BRACES.finditer(line, span.column if number == span.line else 0, end):
            # An escaped quote keeps its width, so that the names after it keep their columns.
            node = parse_within(span.source, re.sub(r'\\"', ' "', found[1]), number, found.start(1) + 1)
            if node and (found[1] in scope or not found[1].isidentifier()):
                yield node


@cache
def library_component(text: str) -> Name | None:
    """Its source is named by its full path, so that an editor can open it."""
    if (found := plugins.components(parts=True).get(text)) is None or text in _being_read:
        return None
    source = Source(str(found.path), found.path.read_text("utf-8"), found.path.parent, library=True)
    _being_read.add(text)
    try:
        return Index(source, lambda path: Source(str(path))).components.get(text)
    finally:
        _being_read.discard(text)


# Against components that name each other.
_being_read: set[str] = set()
