"""Values given from outside a spec, by `--set` or the Python API, as syntax to put in place of its own."""

import math
import os
import re
import reprlib
from collections.abc import Callable, Mapping
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from evdsl.diagnostics import Source, Span, SpecError, nearest
from evdsl.ir import members
from evdsl.syntax import tree
from evdsl.syntax.parser import parse_value

_QUANTITY = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)? +(?:%|[^\W\d])[\w*/^()-]*")
_TRUTH = {**dict.fromkeys(("true", "yes", "on", "1"), "true"), **dict.fromkeys(("false", "no", "off", "0"), "false")}


class Overrides:
    """The overrides of one run, by name."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        self.settable: set[str] = set()

    def has(self, name: str) -> bool:
        self.settable.add(name)
        return name in self._values

    def raw(self, name: str) -> Any:
        return self._values[name]

    def span(self, name: str) -> Span:
        return _place_of(name, self._values[name])

    def syntax(self, name: str, kind: str | None, known: Callable[[str], bool]) -> tree.Node:
        """An override as syntax. `kind` is that of the value replaced, if known, and `known` tests if a name is in
        scope.
        """
        value = self._values[name]
        span = self.span(name)
        if not isinstance(value, str) and not (kind == "logic" and isinstance(value, Integral) and value in (0, 1)):
            return _from_python(name, value, span, kind)
        text = str(value).strip()
        if kind == "logic" and text.lower() in _TRUTH:
            return tree.Reference(span, [tree.Word(span, _TRUTH[text.lower()])], None)
        quoted = len(text) > 1 and text[0] == text[-1] == '"'
        if kind == "text" and not quoted:
            return _member(text, span)
        try:
            node = parse_value(span.source)
        except SpecError:
            if kind not in (None, "member"):
                raise
            return _member(text, span)
        if kind in (None, "member") and not quoted and not _is_value(node, text, known):
            return _member(text, span)
        return node

    def refuse_unused(self) -> None:
        for name in self._values:
            if name not in self.settable:
                choices = sorted(offered for offered in self.settable if "." not in offered)
                hint = nearest(name, self.settable) or (f"it has {', '.join(choices)}" if choices else "")
                raise SpecError(f"the spec has no param or field `{name}` to set", self.span(name), hint)


def _place_of(name: str, value: Any) -> Span:
    text = str(value) if isinstance(value, str | Real | os.PathLike) else " ".join(reprlib.repr(value).split())
    source = Source(f"<value of {name}>", text, Path())
    return Span(source, 1, 1, len(source.lines), len(source.lines[-1]) + 1)


def _member(text: str, span: Span) -> tree.Node:
    member = members.from_text(text)
    return tree.String(span, member) if isinstance(member, str) else tree.Number(span, member, None)


def _is_value(node: tree.Node, text: str, known: Callable[[str], bool]) -> bool:
    """Whether unquoted text reads as a value of the language, and not as a word or a path."""
    if isinstance(node, tree.Reference):
        return node.name in ("true", "false", "none", "inf") or (known(node.path[0].text) and not os.path.exists(text))
    if isinstance(node, tree.Operation):
        return all(_is_value(operand, text, known) for operand in node.operands)
    return not (text.isdigit() and isinstance(members.from_text(text), str))


def _from_python(name: str, value: Any, span: Span, kind: str | None = None) -> tree.Node:
    if hasattr(value, "dims") and (unit := value.attrs.get("units")):
        node = _from_python(name, value.drop_attrs(), span, kind)
        for number in node.items[1::2] if isinstance(node, tree.Collection) else [node]:
            if isinstance(number, tree.Number):
                number.unit = tree.Word(span, str(unit))
        return node
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if hasattr(value, "to_series"):
        value = value.to_series().dropna()
    if value is None or (str(value) in ("True", "False") and not isinstance(value, str)):
        return tree.Reference(span, [tree.Word(span, str(value).lower())], None)
    if isinstance(value, date):
        return tree.String(span, value.isoformat())
    if isinstance(value, str | os.PathLike):
        return tree.String(span, os.fspath(value))
    if isinstance(value, Integral) and abs(int(value)) <= members.LARGEST_INTEGER:
        return tree.Number(span, int(value), None)
    if isinstance(value, Real):
        if math.isnan(value):
            raise SpecError(f"`{name}` is set to NaN, which is not a number", span)
        return tree.Number(span, float(value), None)
    if hasattr(value, "items"):
        parts = []
        for key, entry in value.items():
            label = f"{name}[{', '.join(map(str, key)) if isinstance(key, tuple) else key}]"
            parts += [_from_python(name, key, span, "text"), _entry(label, entry, kind)]
        return tree.Collection(span, "map", parts)
    if hasattr(value, "__iter__"):
        form = "set" if kind == "set" else "tuple" if isinstance(value, tuple) else "list"
        ordered = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        inner = "text" if form == "set" else kind
        return tree.Collection(span, form, [_entry(f"{name}[{k}]", item, inner) for k, item in enumerate(ordered, 1)])
    raise SpecError(f"`{name}` can't be set to a {type(value).__name__}", span)


def _entry(label: str, value: Any, kind: str | None) -> tree.Node:
    """An entry of a map or list, which may be a quantity in words, such as "50 kW"."""
    span = _place_of(label, value)
    if isinstance(value, str) and (kind == "number" or (kind in (None, "list") and _QUANTITY.fullmatch(value))):
        return parse_value(span.source)
    return _from_python(label, value, span, kind)
