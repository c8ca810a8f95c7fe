"""A spec's text in the canonical layout."""

import re
from dataclasses import fields

from evdsl.diagnostics import Source, Span, SpecError
from evdsl.editing.layout import laid_out
from evdsl.editing.style import Style
from evdsl.limits import deep_stack
from evdsl.syntax import tree
from evdsl.syntax.parser import parse, parse_with_tokens

_STRING_OR_COMMENT = re.compile(r'""".*?"""|"(?:[^"\\\n]|\\.)*"|#[^\n]*', re.DOTALL)


@deep_stack()
def formatted(source: Source) -> str:
    """Raises a SpecError for a syntax error. The result is parsed again, so that it can't differ in meaning."""
    statements = parse(source)
    text = laid_out(Style(source.text, parse_with_tokens(source)).document())
    if text != source.text and not _says_the_same(text, source, statements):
        message = "the canonical layout would change this spec's meaning, so it is left as it is"
        raise SpecError(message, Span(source, 1, 1, 1, 1), "this is a fault in evdsl; please report it")
    return text


def _says_the_same(text: str, source: Source, statements: list[tree.Node]) -> bool:
    try:
        again = parse(Source(source.name, text))
    except SpecError:
        return False
    return _shape(again) == _shape(statements) and _comments(text) == _comments(source.text)


def _shape(item: object) -> object:
    """A syntax tree without its places."""
    if isinstance(item, tree.Node):
        return type(item), [_shape(getattr(item, part.name)) for part in fields(item) if part.name != "span"]
    return [_shape(part) for part in item] if isinstance(item, list | tuple) else item


def _comments(text: str) -> list[str]:
    return [found.rstrip() for found in _STRING_OR_COMMENT.findall(text) if found.startswith("#")]
