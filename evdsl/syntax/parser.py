"""Text to syntax tree."""

import gc
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, UnexpectedInput

from evdsl.diagnostics import Diagnostic, Source, SpecError
from evdsl.syntax import tree
from evdsl.syntax.builder import Builder
from evdsl.syntax.mistakes import STATEMENT_KEYWORDS, explain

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
            statements: list[tree.Node] = _parse(
                source, "\n" * first_line + "\n".join(source.lines[first_line:]), "start"
            )
        except UnexpectedInput as error:
            faults.append(explain(error, source))
            assert faults[-1].span is not None
            after = range(max(faults[-1].span.line, first_line + 1), len(source.lines))
            first_line = next((k for k in after if _STATEMENT_START.match(source.lines[k])), 0)
            if first_line:
                continue
        if not faults:
            return statements
        break
    raise SpecError.of(faults)


def parse_value(source: Source) -> tree.Node:
    """One expression, as given to `--set`."""
    try:
        value: tree.Node = _parse(source, source.text, "value")
    except UnexpectedInput as error:
        raise SpecError.of([explain(error, source)]) from None
    return value


def parse_within(source: Source, text: str, line: int, column: int) -> tree.Node | None:
    """The expression that stands at a place inside a string, or None if the text is not one."""
    try:
        value: tree.Node = _parse(source, "\n" * (line - 1) + " " * (column - 1) + text, "value")
    except UnexpectedInput:
        return None
    return value


def parse_with_tokens(source: Source) -> Any:
    """Lark's own tree of a spec without syntax errors, with every keyword and bracket, for the formatter."""
    return _lark(all_tokens=True).parse(source.text.translate(_SPACES), start="start")


def _parse(source: Source, text: str, start: str) -> Any:
    collecting = gc.isenabled()
    gc.disable()  # Collections while a large tree grows would take most of the time.
    try:
        return Builder(source).build(_lark().parse(text if text.isascii() else text.translate(_SPACES), start=start))
    finally:
        if collecting:
            gc.enable()


@cache
def _lark(all_tokens: bool = False) -> Lark:
    options: dict[str, Any] = {"parser": "lalr", "start": ["start", "value"], "propagate_positions": True}
    options["keep_all_tokens"] = all_tokens
    grammar = GRAMMAR.read_text(encoding="utf-8")
    try:
        # Lark's own cache is a pickle in the shared temporary folder; keep ours where only the user writes.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "evdsl"
        folder.mkdir(parents=True, exist_ok=True)
        return Lark(grammar, cache=str(folder / ("tokens" if all_tokens else "grammar")), **options)
    except (OSError, RuntimeError):
        return Lark(grammar, **options)
