"""Text to syntax tree."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from evdsl.diagnostics import Diagnostic, Source, Span, SpecError
from evdsl.limits import limit, no_collections
from evdsl.syntax import tree
from evdsl.syntax.cache import cached
from evdsl.syntax.driver import Driver
from evdsl.syntax.mistakes import STATEMENT_KEYWORDS, Unexpected, explain
from evdsl.syntax.tables import Lexer, Rule, Tables, tables_of

GRAMMAR = Path(__file__).with_name("grammar.lark")
# Further syntax errors mostly follow from the first ones.
_MOST_ERRORS = 10
# Documents put these between a number and its unit. They become plain spaces, as they do in a table's cells.
_SPACES = dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F), " ")
_STATEMENT_START = re.compile(rf"(?:{'|'.join(STATEMENT_KEYWORDS)})\b|\w+ +\w+ *\{{")


def parse(source: Source) -> list[tree.Node]:
    """The statements of a spec. After a syntax error, parsing goes on at the next statement to find more."""
    faults: list[Diagnostic] = []
    first_line = 0
    while len(faults) < _MOST_ERRORS:
        try:
            statements: list[tree.Node] = _parse(source, "\n".join(source.lines[first_line:]), "start", first_line + 1)
        except Unexpected as error:
            faults.append(explain(error, source))
            assert faults[-1].span is not None
            after = range(max(faults[-1].span.line, first_line + 1), len(source.lines))
            first_line = next((k for k in after if _STATEMENT_START.match(source.lines[k])), 0)
            if first_line:
                continue
        except SpecError as error:
            if not faults:
                raise
            faults += error.diagnostics
        if not faults:
            return statements
        break
    raise SpecError.of(faults)


def parse_cached(source: Source) -> list[tree.Node]:
    """Like `parse`, for a text that many runs read, such as the library's."""
    nodes = [one for one in vars(tree).values() if isinstance(one, type) and issubclass(one, tree.Node)]
    with no_collections():
        return cached([_own_code(), str(limit("NESTING")), source.text], lambda: parse(source), [Span, *nodes], source)


def parse_value(source: Source) -> tree.Node:
    """One expression, as given to `--set`."""
    try:
        value: tree.Node = _parse(source, source.text, "value")
    except Unexpected as error:
        raise SpecError.of([explain(error, source)]) from None
    return value


def parse_within(source: Source, text: str, line: int, column: int) -> tree.Node | None:
    """The expression that stands at a place inside a string, or None if the text is not one."""
    try:
        value: tree.Node = _parse(source, text, "value", line, column)
    except Unexpected:
        return None
    return value


def parse_lines(source: Source, text: str, line: int) -> list[tree.Node] | None:
    """The statements of a text that stands at a line of the source, or None if it has a syntax error."""
    try:
        statements: list[tree.Node] = _parse(source, text, "start", line)
    except (Unexpected, SpecError):
        return None
    return statements


def parse_with_tokens(source: Source) -> Any:
    """Lark's own tree of a spec without syntax errors, with every keyword and bracket, for the formatter."""
    with no_collections():
        return _lark().parse(source.text.translate(_SPACES))


def _parse(source: Source, text: str, start: str, line: int = 1, column: int = 1) -> Any:
    with no_collections():
        return _driver().run(source, text if text.isascii() else text.translate(_SPACES), start, line, column)


@cache
def _own_code() -> str:
    """All that decides what is cached, besides the text that is parsed."""
    files = [GRAMMAR, *sorted(GRAMMAR.parent.glob("*.py")), GRAMMAR.parent.with_name("diagnostics.py")]
    return "".join(path.read_text(encoding="utf-8") for path in files)


@cache
def _driver() -> Driver:
    return Driver(cached([_own_code()], lambda: tables_of(GRAMMAR.read_text(encoding="utf-8")), [Tables, Rule, Lexer]))


@cache
def _lark() -> Any:
    import lark
    from lark.grammar import Rule as LarkRule
    from lark.lexer import TerminalDef

    def saved() -> dict[str, Any]:
        built = lark.Lark(
            GRAMMAR.read_text(encoding="utf-8"), parser="lalr", propagate_positions=True, keep_all_tokens=True
        )
        return dict(zip(("data", "memo"), built.memo_serialize([TerminalDef, LarkRule])))

    # Lark's own cache is a pickle that may hold any code.
    return lark.Lark.load(cached([_own_code(), f"lark {lark.__version__}"], saved, [lark.Token]))
