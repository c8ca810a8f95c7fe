"""The nodes of the syntax tree: one method per rule of the grammar."""

import math
import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any
from unicodedata import normalize

from evdsl.diagnostics import Source, Span, SpecError
from evdsl.ir.members import LARGEST_INTEGER
from evdsl.syntax import tree
from evdsl.syntax.mistakes import refuse_raised

_NUMBER = re.compile(r"([0-9_.]+(?:[eE][+-]?[0-9]+)?)[ \t]*(.*)")
# Ligatures from a PDF, and the italics of an equation editor, stand for plain letters.
_TYPESET = re.compile("[\\ufb00-\\ufb06\\u210e\\U0001d400-\\U0001d7ff]")
_MOST_DIGITS = len(str(LARGEST_INTEGER))
_DECLARATIONS = {
    "set": ("clause", "value"),
    "param": ("clause", "annotation", "value"),
    "let": ("clause", "annotation", "value"),
    "report": ("clause", "annotation", "value"),
    "input": ("clause", "annotation", "value"),
    "random": ("clause", "annotation", "value"),
    "port": ("clause", "annotation"),
    "constraint": ("clause", "value"),
    "field": ("clause", "value"),
    "term": ("value",),
}
_LISTS = {"start", "body", "terms", "fields", "path", "table_keys", "table_columns"}


class Builder:
    """Builds the syntax tree of one source."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.makers = _Makers(self)

    def word(self, span: Span, text: str) -> tree.Word:
        if text.isascii() or text[0] == '"':
            return tree.Word(span, text)
        refuse_raised(text, span)
        return tree.Word(span, _TYPESET.sub(lambda found: normalize("NFKC", found[0]), text))

    def _var(self, span: Span, name: tree.Word, clause: Any, annotation: Any, *bounds: Any) -> tree.Node:
        return tree.Declaration(span, "var", name, clause, annotation, None, sum(bounds, ()))

    def _at_least(self, span: Span, bound: tree.Node) -> Any:
        return (("lower", bound),)

    def _at_most(self, span: Span, bound: tree.Node) -> Any:
        return (("upper", bound),)

    def _between(self, span: Span, lower: tree.Node, upper: tree.Node) -> Any:
        return ("lower", lower), ("upper", upper)

    def _table(self, span: Span, name: tree.Word, keys: Any, columns: Any, source: tree.Node) -> tree.Node:
        return tree.Table(span, name, keys or [], columns or [], source)

    def _table_key(self, span: Span, name: tree.Word, annotation: Any) -> tree.Node:
        return tree.Declaration(span, "key", name, None, annotation)

    def _table_column(self, span: Span, name: tree.Word, optional: Any, annotation: Any) -> tree.Node:
        return tree.Declaration(span, "optional" if optional else "column", name, None, annotation)

    def _objective(self, span: Span, then: Any, sense: tree.Word, unit: Any, terms: Any) -> tree.Node:
        return tree.Objective(span, then is not None, sense.text == "maximize", unit, terms)

    def _when(self, span: Span, condition: tree.Node, chosen: Any, otherwise: Any) -> tree.Node:
        return tree.When(span, condition, chosen, [otherwise] if isinstance(otherwise, tree.When) else otherwise or [])

    def _require(self, span: Span, condition: tree.Node, loop: Any, message: tree.Word) -> tree.Node:
        return tree.Require(span, condition, loop, self._string(message.span, message))

    def _import(self, span: Span, path: tree.Word) -> tree.Node:
        return tree.Import(span, self._string(path.span, path))

    def _contribution(self, span: Span, target: tree.Reference, value: tree.Node, loop: Any = None) -> tree.Node:
        return tree.Contribution(span, target, value, loop)

    _scenarios = tree.Scenarios
    _on_demand = tree.OnDemand
    _component = tree.Component
    _instance = tree.Instance
    _solve = tree.Solve

    def _clause(self, span: Span, *parts: Any) -> tree.Node:
        generators = [
            tree.Generator(item.span, item.operands[0], item.operands[1])
            if isinstance(item, tree.Operation) and item.operator == "in"
            else tree.Generator(item.span, None, item)
            for item in parts[:-1]
        ]
        return tree.Clause(span, generators, parts[-1])

    def _value(self, span: Span, inner: Any) -> Any:
        return inner

    _sense = _value

    def _parenthesised(self, span: Span, inner: tree.Node) -> tree.Node:
        inner.span = span
        return inner

    def _conditional(self, span: Span, *operands: tree.Node) -> tree.Node:
        return tree.Operation(span, "if", list(operands))

    def _infix(self, span: Span, left: tree.Node, operator: tree.Word, right: tree.Node) -> tree.Node:
        return tree.Operation(span, operator.text, [left, right])

    def _prefix(self, span: Span, operator: tree.Word, operand: tree.Node) -> tree.Node:
        return tree.Operation(span, {"-": "neg"}.get(operator.text, operator.text), [operand])

    def _flat(self, span: Span, *parts: Any) -> tree.Node:
        operands = [parts[0]]
        for k in range(2, len(parts), 2):
            operands.append(tree.Operation(parts[k].span, "neg", [parts[k]]) if parts[k - 1].text == "-" else parts[k])
        return tree.Operation(span, parts[1].text.replace("-", "+"), operands)

    def _comparator(self, span: Span, *words: tree.Word) -> str:
        return words[0].text if len(words) == 1 else " ".join(word.text for word in words)

    def _chain(self, span: Span, *parts: Any) -> tree.Node:
        if len(parts) == 3:
            return tree.Operation(parts[0].span.to(parts[2].span), parts[1], [parts[0], parts[2]])
        links: list[tree.Node] = [
            tree.Operation(left.span.to(right.span), operator, [left, right])
            for operator, (left, right) in zip(parts[1::2], pairwise(parts[::2]))
        ]
        return tree.Operation(span, "and", links)

    def _number(self, span: Span, token: tree.Word) -> tree.Node:
        if token.text.isdigit() and len(token.text) <= _MOST_DIGITS:
            return tree.Number(span, int(token.text), None)
        match = _NUMBER.fullmatch(token.text)
        assert match is not None
        digits = match[1].replace("_", "")
        if not math.isfinite(float(digits)):
            raise SpecError(f"the number {span.brief} is too large", span)
        integral = digits.isdigit() and len(digits) <= _MOST_DIGITS
        unit_span = Span(self.source, span.line, span.column + match.start(2), span.end_line, span.end_column)
        unit = tree.Word(unit_span, match[2]) if match[2] else None
        return tree.Number(span, int(digits) if integral else float(digits), unit)

    def _string(self, span: Span, token: tree.Word) -> tree.String:
        if token.text.startswith('"""'):
            return tree.String(span, token.text[3:-3], triple=True)
        # Only a quote and a backslash are escaped, so that Windows paths mean what they show.
        return tree.String(span, re.sub(r'\\(["\\])', r"\1", token.text[1:-1]))

    def _reference(self, span: Span, path: list[tree.Word], *indices: Any) -> tree.Node:
        return tree.Reference(span, path, list(indices) if indices and indices[0] is not None else None)

    def _call(self, span: Span, function: tree.Word, *parts: Any) -> tree.Node:
        loop = next((part for part in parts if isinstance(part, tree.Clause)), None)
        return tree.Call(span, function.text, [part for part in _given(parts) if part is not loop], loop)

    def _tuple(self, span: Span, *items: tree.Node) -> tree.Node:
        return tree.Collection(span, "tuple", list(items))

    def _list(self, span: Span, *items: tree.Node) -> tree.Node:
        return tree.Collection(span, "list", list(items))

    def _list_builder(self, span: Span, item: tree.Node, loop: tree.Clause) -> tree.Node:
        return tree.Collection(span, "list", [item], loop)

    def _set_literal(self, span: Span, *items: Any) -> tree.Node:
        return tree.Collection(span, "set", _given(items))

    def _set_builder(self, span: Span, item: tree.Node, loop: tree.Clause) -> tree.Node:
        return tree.Collection(span, "set", [item], loop)

    def _entry(self, span: Span, *pair: tree.Node) -> Any:
        return pair

    def _map(self, span: Span, *entries: Any) -> tree.Node:
        return tree.Collection(span, "map", [part for entry in entries for part in entry])


class _Makers(dict[str, Callable[..., Any] | None]):
    """For each rule, the function from its span and parts to its node; None where the list of parts is all."""

    def __init__(self, builder: Builder) -> None:
        super().__init__(dict.fromkeys(_LISTS))
        self._builder = builder

    def __missing__(self, rule: str) -> Callable[..., Any] | None:
        self[rule] = partial(_declaration, rule) if rule in _DECLARATIONS else getattr(self._builder, f"_{rule}")
        return self[rule]


def _declaration(keyword: str, span: Span, name: tree.Word, *parts: Any) -> tree.Node:
    if len(parts) == 3:
        return tree.Declaration(span, keyword, name, parts[0], parts[1], parts[2])
    return tree.Declaration(span, keyword, name, **dict(zip(_DECLARATIONS[keyword], parts)))


def _given(parts: tuple[Any, ...]) -> list[Any]:
    return [part for part in parts if part is not None]
