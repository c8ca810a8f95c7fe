"""The components that families offer, and which of them a user's component is a copy of."""

import re
from functools import cache
from pathlib import Path

from evdsl import plugins
from evdsl.diagnostics import Source, Span, SpecError
from evdsl.semantics.scope import Scope, Template
from evdsl.syntax import tree
from evdsl.syntax.parser import parse_cached

_COMMENT = re.compile(r"#.*")
_DECLARED = re.compile(r"\b(?:input|set|param|let|var|port|table|constraint|report)\s+(\w+)")
# A component that declares this share of a library component's names is taken for a copy under a new name.
_SHARE_OF_A_COPY = 2 / 3


def library_template(name: str, span: Span | None = None) -> Template | None:
    component = plugins.component(name, span)
    return None if component is None else _template(component.path)


@cache
def _template(path: Path) -> Template:
    source = Source(f"library/{path.name}", path.read_text(encoding="utf-8"), path.parent, library=True)
    match parse_cached(source):
        case [tree.Component() as definition] if definition.name.text == path.stem:
            return Template(definition, Scope())
    raise SpecError(f"{path} must hold the component `{path.stem}`, and nothing else")


def original_of(definition: tree.Component) -> str:
    """The name under which a component's hooks are found: its own, or that of the one that it is a renamed copy of."""
    span, name = definition.span, definition.name.text
    if span.source.library or plugins.component(name, span):
        return name
    text = _COMMENT.sub("", "\n".join(span.source.lines[span.line - 1 : span.end_line]))
    declared, shares = set(_DECLARED.findall(text)), {}
    for other, component in plugins.components().items():
        # One that wraps the original passes on its inputs, and has the hooks through the instance that it holds.
        wraps = re.search(rf"\b{other}\s+\w+\s*{{", text)
        if component.hooks != plugins.Hooks() and not wraps and (names := _names_in(component.path)):
            shares[other] = len(declared & names) / len(names)
    nearest = max(shares, key=shares.__getitem__, default=name)
    return nearest if shares.get(nearest, 0) >= _SHARE_OF_A_COPY else name


@cache
def _names_in(path: Path) -> frozenset[str]:
    """Read from the text, since parsing the whole library would slow down every spec that defines a component."""
    return frozenset(_DECLARED.findall(_COMMENT.sub("", path.read_text(encoding="utf-8"))))
