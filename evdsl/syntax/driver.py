"""Runs the parse tables over a text, and builds the syntax tree as it goes.

Lark's own loop does the same several times as slowly, as it makes a tree of its own with a call for every level of
precedence. `tests/syntax/test_driver.py` holds the two to the same trees and errors.
"""

from __future__ import annotations

import re
from functools import cache
from typing import Any

from evdsl.diagnostics import Source, Span
from evdsl.limits import TooLarge, limit, refusal
from evdsl.syntax.builder import Builder
from evdsl.syntax.mistakes import Unexpected
from evdsl.syntax.tables import Part, Tables

_END = "$END"
# No rule has more symbols, so a stack with this many for each allowed level of nesting is certain to be too deep.
_LONGEST_RULE = 16
_WORD, _NODE, _SPLICED = Part.WORD.value, Part.NODE.value, Part.SPLICED.value


class Driver:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._only_renames = [rule.only_renames for rule in tables.rules]
        # Where a chain of renamings leads, by the two states on top of the stack and the next terminal.
        self._shortcuts: dict[tuple[int, int, str], int] = {}
        self._skip = re.compile(tables.ignored).match
        self._lexer = cache(self._compiled)

    def _compiled(self, number: int) -> tuple[Any, dict[str, dict[str, str]]]:
        pattern, keywords = self._tables.lexers[number]
        return re.compile(f"{self._tables.ignored}(?:{pattern})").match, keywords

    def run(self, source: Source, text: str, start: str, line: int = 1, column: int = 1) -> Any:
        """The tree of a text that begins at a line and column of the source. Raises `Unexpected` at a syntax error."""
        actions, rules, _, lexer_of_state, _, ends = self._tables
        lexer, only_renames, shortcuts = self._lexer, self._only_renames, self._shortcuts
        builder, most_nesting = Builder(source), limit("NESTING")
        word, makers, deepest = builder.word, builder.makers, _LONGEST_RULE * (most_nesting + 2)
        state, last_state = ends[start]
        states = [state]
        # A rule's value is (value, line, column, height). A token's has its text first, and where it ends after that.
        values: list[Any] = []
        position, line_start, line_end = 0, 1 - column, _line_end(text, 0)
        end_line, end_column = line, column
        while True:
            match, keywords = lexer(lexer_of_state[state])
            if found := match(text, position):
                kind = found.lastgroup
                first, position = found.span(kind)
                written = text[first:position]
                if kind in keywords:
                    kind = keywords[kind].get(written, kind)
            else:
                first = self._skip(text, position).end()  # type: ignore[union-attr]
                kind, written = (_END, "") if first == len(text) else ("", self._stray(text, first))
            if first > line_end:
                line += text.count("\n", line_end, first)
                line_start, line_end = text.rfind("\n", 0, first) + 1, _line_end(text, first)
            column = first - line_start + 1

            while (action := actions[state].get(kind)) is not None and action < 0:
                if only_renames[~action]:
                    key = (states[-2], state, kind)
                    state = states[-1] = shortcuts.get(key) or self._shortcut(key)
                    continue
                origin, size, kept, name, optional = rules[~action]
                symbols = values[len(values) - size :]
                del values[len(values) - size :], states[len(states) - size :]
                parts: list[Any] = []
                height = 0
                for place, part in kept:
                    symbol = symbols[place]
                    if part == _WORD:
                        parts.append(word(Span(source, symbol[1], symbol[2], symbol[4], symbol[5]), symbol[0]))
                    elif part == _NODE:
                        parts.append(symbol[0])
                        height = symbol[3] if symbol[3] > height else height
                    elif part == _SPLICED:
                        if parts:
                            parts += symbol[0]
                        else:  # A long list grows in place.
                            parts = symbol[0]
                        height = symbol[3] if symbol[3] > height else height
                    else:
                        parts.append(None)
                _, from_line, from_column = symbols[0][:3] if size else (None, 1, 1)
                value: Any = parts
                if optional and len(parts) == 1:
                    value = parts[0]
                elif name:
                    height += 1
                    if height > most_nesting and origin != start:
                        raise _too_deep(Span(source, from_line, from_column, end_line, end_column))
                    if make := makers[name]:
                        value = make(Span(source, from_line, from_column, end_line, end_column), *parts)
                state = actions[states[-1]][origin]
                if state == last_state and kind == _END:
                    return value
                states.append(state)
                values.append((value, from_line, from_column, height))
            if action is None:
                raise Unexpected(written, line, column, self._accepted(states))

            end_line, end_column = line, column + position - first
            if position > line_end:
                end_line, end_column = line + written.count("\n"), len(written) - written.rfind("\n")
            state = action
            states.append(state)
            values.append((written, line, column, 0, end_line, end_column))
            if len(states) > deepest:
                raise _too_deep(Span(source, line, column, end_line, end_column))

    def _shortcut(self, key: tuple[int, int, str]) -> int:
        below, state, kind = key
        actions = self._tables.actions
        while (action := actions[state].get(kind, 0)) < 0 and self._only_renames[~action]:
            state = actions[below][self._tables.rules[~action].origin]
        self._shortcuts[key] = state
        return state

    def _stray(self, text: str, position: int) -> str:
        """The token, or else the character, that has no place here."""
        found = self._lexer(len(self._tables.lexers) - 1)[0](text, position)
        return str(found[0]) if found else text[position]

    def _accepted(self, states: list[int]) -> set[str]:
        """The terminals that could come next. LALR tables list more, which fail only after some rules are applied."""
        actions, rules = self._tables.actions, self._tables.rules
        last_states = {last for _, last in self._tables.ends.values()}

        def is_accepted(kind: str) -> bool:
            stack = list(states)
            while (action := actions[stack[-1]].get(kind)) is not None and action < 0:
                del stack[len(stack) - rules[~action].size :]
                stack.append(actions[stack[-1]][rules[~action].origin])
            return action is not None or (kind == _END and stack[-1] in last_states)

        return {kind for kind in actions[states[-1]] if kind.isupper() and is_accepted(kind)}


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end


def _too_deep(span: Span) -> TooLarge:
    return refusal("NESTING", "this is nested too deeply", span, "name its parts with `let`")
