"""What names mean at a place in a spec."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from evdsl.diagnostics import Span, SpecError, nearest
from evdsl.ir.expressions import Expr, Symbol
from evdsl.ir.model import Column, Instance, Scenarios, Table
from evdsl.ir.records import record
from evdsl.ir.unit_names import COMMON, CURRENCIES, parse_unit
from evdsl.syntax import tree


@dataclass(frozen=True)
class Items:
    """A tuple or a list. Both exist only while compiling: their parts are spliced in where they are used."""

    span: Span
    kind: str
    items: tuple[Items | Expr, ...]


@dataclass(frozen=True)
class Absent:
    """An input that is `none`."""

    name: str
    instance: Span | None = None


class AlreadyReported(Exception):
    """A statement uses a name whose own declaration was faulty."""


@record
class Faulty:
    """Stands for a name whose declaration had an error, so that its uses don't report another."""


def is_sound(instance: Instance) -> bool:
    parts = instance.members.values()
    return not any(isinstance(part, Faulty) or (isinstance(part, Instance) and not is_sound(part)) for part in parts)


Value = Expr | Items | Instance | Absent
Binding = Value | Symbol | Faulty


@record
class Template:
    """A component and the scope in which it was written."""

    definition: tree.Component
    scope: Scope


@dataclass
class Scope:
    """The names that are visible at one place.

    `prefix` qualifies the names declared here, and `via` is the instance statement that is being expanded.
    """

    parent: Scope | None = None
    prefix: str = ""
    via: Span | None = None
    in_report: bool = False
    values: dict[str, Binding] = field(default_factory=dict)
    places: dict[str, Span] = field(default_factory=dict)
    components: dict[str, Template] = field(default_factory=dict)
    scenarios: dict[Symbol, Scenarios] = field(default_factory=dict)
    # Names that an index may hide: reports and instances.
    weak: set[str] = field(default_factory=set)
    # Every name that the file declares, to tell "too early" from "unknown".
    upcoming: dict[str, Span] = field(default_factory=dict)
    # The full names of the objective terms so far, shared by all scopes.
    terms: set[str] = field(default_factory=set)
    # The name whose declaration is being read.
    declaring: str = ""

    def child(self) -> Scope:
        return Scope(self, self.prefix, self.via, self.in_report, scenarios=self.scenarios, terms=self.terms)

    def snapshot(self) -> Scope:
        """The values as they stand now, so that a component can't use what is declared after it."""
        return replace(self, values=dict(self.values))

    def chain(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def at(self, node: tree.Node) -> Span:
        """A node's place in the spec, with the instance statement through which it was reached."""
        span = node.span
        return Span(span.source, span.line, span.column, span.end_line, span.end_column, self.via) if self.via else span

    def find(self, name: str) -> Binding | None:
        scope: Scope | None = self
        while scope and name not in scope.values:
            scope = scope.parent
        return scope.values[name] if scope else None

    def taken(self, name: str) -> Span | None:
        """Where `name` was declared, if that forbids using it as the name of an index."""
        scope: Scope | None = self
        while scope and name not in scope.values:
            scope = scope.parent
        return scope.places[name] if scope and name not in scope.weak else None

    def is_open(self, name: str) -> bool:
        """Whether a name may be declared here. An input that was left out may be given a value under its own name."""
        earlier = self.values.get(name)
        return earlier is None or (isinstance(earlier, Absent) and earlier.instance is not None)

    def declare(self, name: tree.Word, binding: Binding) -> None:
        if not self.is_open(name.text):
            first = self.places[name.text]
            message = f"`{name.text}` is already declared, on line {first.line}"
            raise SpecError(message, self.at(name), "give one of them another name", [(first, "first declared here")])
        self.values[name.text] = binding
        self.places[name.text] = self.at(name)

    def resolve(self, path: list[tree.Word]) -> Value | Symbol:
        """What a dotted name stands for."""
        binding = self.find(path[0].text)
        if binding is None:
            raise self._unknown(path[0])
        for position in range(1, len(path)):
            binding = self._member(binding, ".".join(part.text for part in path[:position]), path[position])
        if isinstance(binding, Faulty):
            raise AlreadyReported
        return binding

    def reach(self, path: list[tree.Word]) -> Value | Symbol:
        """Like `resolve`, but a part of what is `none` is `none` too.

        To the library, so is a part that a user's copy of a component lacks: the copy may be of an earlier release.
        """
        for length in range(1, len(path) + 1):
            if isinstance(found := self.resolve(path[:length]), Absent):
                break
            asked = path[length].text if length < len(path) and path[length].span.source.library else None
            if asked and isinstance(found, Instance) and not found.library and asked not in found.members:
                return Absent(f"{found.name}.{asked}")
        return found

    def _member(self, owner: Binding, owner_name: str, word: tree.Word) -> Binding:
        if isinstance(owner, Faulty):
            raise AlreadyReported
        if isinstance(owner, Absent):
            raise missing(owner, self.at(word))
        members: Mapping[str, Binding] = {}
        if isinstance(owner, Instance):
            members = owner.members
        elif isinstance(owner, Table):
            asked = [field for field in owner.fields if field.name == word.text]
            members = {field.name: Column.of(owner, field) for field in asked or owner.fields}
        if word.text in members:
            return members[word.text]
        if isinstance(owner, Instance) and f"{owner.name}.{word.text}" in self.terms:
            raise self._a_term(word)
        if isinstance(owner, Table) and any(key.name == word.text for key in owner.keys):
            keys = ", ".join(key.name for key in owner.keys)
            hint = f"a loop gives the keys: `for {f'({keys})' if len(owner.keys) > 1 else keys} in {owner_name}`"
            raise SpecError(f"`{word.text}` is a key of `{owner_name}`, not a column", self.at(word), hint)
        hint = nearest(word.text, members) or (f"it has {', '.join(members)}" if members else "")
        raise SpecError(f"`{owner_name}` has no `{word.text}`", self.at(word), hint)

    def _a_term(self, word: tree.Word) -> SpecError:
        hint = f"name its expression first, `let {word.text} = ...`, and use that in the objective and here"
        return SpecError(f"`{word.text}` is an objective term, which an expression can't use", self.at(word), hint)

    def _unknown(self, word: tree.Word) -> SpecError:
        if any(scope.prefix + word.text in self.terms for scope in self.chain()):
            return self._a_term(word)
        if any(scope.declaring == word.text for scope in self.chain()):
            hint = (
                "write it in closed form, such as a `sum`, or declare a variable and link its entries by a constraint"
            )
            return SpecError(f"the definition of `{word.text}` can't use itself", self.at(word), hint)
        later = next((scope.upcoming[word.text] for scope in self.chain() if word.text in scope.upcoming), None)
        if later and (later.source is not word.span.source or later.line > word.span.line):
            hint = f"it is declared on line {later.line}; move that above its first use"
            return SpecError(f"`{word.text}` is used before it is declared", self.at(word), hint)
        known = [name for scope in self.chain() for name in scope.values]
        hint = (
            _as_unit(word, nearest(word.text, known))
            or f'declare it first; if it is text, write "{word.text}" in quotes'
        )
        return SpecError(f"unknown name `{word.text}`", self.at(word), hint)


def _as_unit(word: tree.Word, otherwise: str) -> str:
    """The help for an unknown name that is a unit cut off by spaces, as in `0.25 USD / kWh`."""
    before = word.span.source.lines[word.span.line - 1][: word.span.column - 1]
    after_unit = re.search(r"\d\s*(?:%|[^\W\d])\S*\s*[*/]\s*\(?$", before[-80:])
    is_everyday = word.text in COMMON or word.text in CURRENCIES
    if not (is_everyday and (after_unit or len(word.text) > 1)):
        if otherwise or not after_unit:
            return otherwise
        try:
            parse_unit(word.text)
        except SpecError:
            return ""
    return f"if you mean the unit `{word.text}`: a unit follows its number and has no spaces, as in `0.25 USD/kWh`"


def missing(absent: Absent, use: Span) -> SpecError:
    """The error for using an input that is `none`."""
    if absent.instance is None:
        return SpecError(f"`{absent.name}` has no value", use, "test for it with `when given(...) { ... }`")
    field_name = absent.name.rpartition(".")[2]
    return SpecError(f"`{absent.name}` is needed here, but was not given", use, f"add the field `{field_name} = ...`")
