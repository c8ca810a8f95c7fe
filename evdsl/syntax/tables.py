"""The grammar's LALR(1) tables and contextual lexers, which Lark works out, as plain data for `driver`."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

STARTS = ["start", "value"]
# This terminal's pattern is slow to compile, so the lexers only see where one begins, and share the pattern.
NUMBER, _BEFORE_NUMBER = "NUMBER", r"(?=\.?[0-9])"


class Part(IntEnum):
    """What a symbol gives to its rule's node: a word, a node, the parts of a rule like `_x`, or an unused option."""

    WORD, NODE, SPLICED, ABSENT = range(4)


class Rule(NamedTuple):
    """`size` symbols become one `origin`. `parts` has the place and `Part` of each that is kept.

    `name` is the builder's for the node; it is empty for a rule like `_x`, which makes none. A rule like `?x` is
    `optional`: it makes none if it has just one part.
    """

    origin: str
    size: int
    parts: tuple[tuple[int, int], ...]
    name: str
    optional: bool

    @property
    def only_renames(self) -> bool:
        """Whether its value is that of its one symbol, as when an atom is also a product and a sum."""
        kept = Part.NODE if self.name else Part.SPLICED
        return self.size == 1 and self.parts == ((0, kept),) and (self.optional or not self.name)


class Lexer(NamedTuple):
    """In the `pattern`, an empty group named after each terminal follows it: in front, it would slow the search.

    `keywords` tell other terminals among a terminal's matches.
    """

    pattern: str
    keywords: dict[str, dict[str, str]]


class Tables(NamedTuple):
    """`actions[state][symbol]` is the next state, or `~k` to apply rule k. The last lexer knows every terminal.

    `words` are the terminals that some rule keeps.
    """

    actions: list[dict[str, int]]
    rules: list[Rule]
    lexers: list[Lexer]
    lexer_of_state: list[int]
    ignored: str
    number: str
    words: frozenset[str]
    ends: dict[str, tuple[int, int]]


def tables_of(grammar: str) -> Tables:
    from lark import Lark
    from lark.parsers.lalr_analysis import Shift

    lark: Any = Lark(grammar, parser="lalr", start=STARTS)
    table, contextual = lark.parser.parser._parse_table, lark.parser.lexer
    numbers = {rule: number for number, rule in enumerate(lark.rules)}
    actions = [
        {str(symbol): to if action is Shift else ~numbers[to] for symbol, (action, to) in table.states[state].items()}
        for state in range(len(table.states))
    ]
    lexers = [*dict.fromkeys(contextual.lexers.values()), contextual.root_lexer]
    ignored = "|".join(lark.get_terminal(name).pattern.to_regexp() for name in lark.ignore_tokens)
    return Tables(
        actions,
        [_rule(rule) for rule in lark.rules],
        [_lexer(lexer) for lexer in lexers],
        [lexers.index(contextual.lexers[state]) for state in range(len(actions))],
        f"(?:{ignored})*+",
        lark.get_terminal(NUMBER).pattern.to_regexp(),
        frozenset(
            str(rule.expansion[place].name) for rule in lark.rules for place, part in _parts(rule) if part == Part.WORD
        ),
        {start: (table.start_states[start], table.end_states[start]) for start in STARTS},
    )


def _rule(rule: Any) -> Rule:
    origin = str(rule.origin.name)
    name = "" if origin.startswith("_") else str(rule.alias or origin)
    return Rule(origin, len(rule.expansion), tuple(_parts(rule)), name, rule.options.expand1 and not rule.alias)


def _parts(rule: Any) -> Iterator[tuple[int, int]]:
    symbols = enumerate(rule.expansion)
    for is_absent in rule.options.empty_indices or [False] * len(rule.expansion):
        if is_absent:
            yield 0, Part.ABSENT.value
            continue
        place, symbol = next(symbols)
        if not symbol.is_term:
            yield place, (Part.SPLICED if symbol.name.startswith("_") else Part.NODE).value
        elif rule.options.keep_all_tokens or not symbol.filter_out:
            yield place, Part.WORD.value


def _lexer(lexer: Any) -> Lexer:
    terminals = [one for one in lexer.scanner.terminals if one.name not in lexer.ignore_types]
    keywords = {
        str(name): {str(word.pattern.value): str(word.name) for word in unless.scanner.terminals}
        for name, unless in lexer.callback.items()
    }
    patterns = {one.name: _BEFORE_NUMBER if one.name == NUMBER else one.pattern.to_regexp() for one in terminals}
    return Lexer("|".join(f"(?:{pattern})(?P<{name}>)" for name, pattern in patterns.items()) or "(?!)", keywords)
