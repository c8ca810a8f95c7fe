"""Runs the parse tables over a text, and builds the syntax tree as it goes.

Lark's own loop does the same several times as slowly, as it makes a tree of its own with a call for every level of
precedence. `tests/syntax/test_driver.py` holds the two to the same trees and errors.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import itemgetter
from typing import Any

from evdsl.diagnostics import Source, Span
from evdsl.limits import TooLarge, limit, refusal
from evdsl.syntax import tree
from evdsl.syntax.builder import Builder
from evdsl.syntax.mistakes import Unexpected
from evdsl.syntax.tables import NUMBER, Part, Rule, Tables

_END = "$END"
# No rule has more symbols, so a stack with this many for each allowed level of nesting is certain to be too deep.
_LONGEST_RULE = 16


def _picker(rule: Rule) -> Callable[[list[Any]], Sequence[Any]]:
    """The function that takes a rule's parts from the stack of values, whose first is None."""
    places = [0 if part == Part.ABSENT else place - rule.size for place, part in rule.parts]
    spliced = [part == Part.SPLICED for _, part in rule.parts]
    if spliced == [True, False]:
        return partial(_appended, places[0], places[1])
    if any(spliced) or not places:
        return partial(_spliced, list(zip(places, spliced)))
    return itemgetter(*places) if len(places) > 1 else itemgetter(slice(places[0], places[0] + 1 or None))


def _appended(to: int, place: int, values: list[Any]) -> list[Any]:
    parts: list[Any] = values[to]
    parts.append(values[place])
    return parts


def _spliced(places: list[tuple[int, bool]], values: list[Any]) -> list[Any]:
    parts: list[Any] = []
    for place, is_list in places:
        if not is_list:
            parts.append(values[place])
        elif parts:
            parts += values[place]
        else:  # A long list grows in place.
            parts = values[place]
    return parts


class Driver:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._reductions = [(rule.origin, rule.size, _picker(rule), rule.name, rule.optional) for rule in tables.rules]
        # The state after a new symbol and all its renamings, by the state before, the symbol and the next terminal.
        self._shortcuts: dict[tuple[int, str, str], int] = {}
        self._skip = re.compile(tables.ignored).match
        self._number: Any = re.compile(tables.number).match
        self._lexer = cache(self._compiled)
        self._lexers_by_state: list[Any] = [None] * len(tables.actions)

    def _compiled(self, number: int) -> tuple[Any, dict[str, dict[str, str]]]:
        pattern, keywords = self._tables.lexers[number]
        return re.compile(f"{self._tables.ignored}()(?:{pattern})").match, keywords

    def _lexer_in(self, state: int) -> Any:
        self._lexers_by_state[state] = self._lexer(self._tables.lexer_of_state[state])
        return self._lexers_by_state[state]

    def run(self, source: Source, text: str, start: str, line: int = 1, column: int = 1) -> Any:
        """The tree of a text that begins at a line and column of the source. Raises `Unexpected` at a syntax error."""
        actions, words, ends = self._tables.actions, self._tables.words, self._tables.ends
        lexers, number, reductions, shortcuts = self._lexers_by_state, self._number, self._reductions, self._shortcuts
        builder, most_nesting = Builder(source), limit("NESTING")
        makers, deepest = builder.makers, _LONGEST_RULE * (most_nesting + 2)
        word = tree.Word if text.isascii() else builder.word
        state, last_state = ends[start]
        # For each symbol so far: the state after it, its value, the line and column where it begins, and its height.
        states, begins, heights = [state], [(line, column)], [0]
        values: list[Any] = [None]
        position, line_start, line_end = 0, 1 - column, _line_end(text, 0)
        end_line, end_column = line, column
        # The latest span, and which entry of `begins` it is for. A name and its reference share one.
        span, spanned = Span(source, line, column, line, column), None
        while True:
            match, keywords = lexers[state] or self._lexer_in(state)
            if found := match(text, position):
                kind = found.lastgroup
                first = found.end(1)
                position = (number(text, first) if kind == NUMBER else found).end()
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
                origin, size, pick, name, optional = reductions[~action]
                parts = pick(values)
                # The rule's value takes the place of its first symbol.
                if size == 2:
                    del states[-1], values[-1], begins[-1]
                    if (height := heights.pop()) > heights[-1]:
                        heights[-1] = height
                elif size > 2:
                    heights[-size] = max(heights[-size:])
                    rest = slice(1 - size, None)
                    del states[rest], values[rest], begins[rest], heights[rest]
                elif not size:
                    states.append(state)
                    values.append(None)
                    begins.append((1, 1))
                    heights.append(0)
                if optional and len(parts) == 1:
                    value = parts[0]
                elif not name:
                    value = parts if type(parts) is list else list(parts)
                else:
                    if begins[-1] is not spanned:
                        from_line, from_column = spanned = begins[-1]
                        span = Span(source, from_line, from_column, end_line, end_column)
                    heights[-1] = height = heights[-1] + 1
                    if height > most_nesting and origin != start:
                        raise _too_deep(span)
                    value = make(span, *parts) if (make := makers[name]) else list(parts)
                values[-1] = value
                key = (states[-2], origin, kind)
                state = states[-1] = shortcuts.get(key) or self._shortcut(key)
                if state == last_state and kind == _END:
                    return value
            if action is None:
                raise Unexpected(written, line, column, self._accepted(states))

            end_line, end_column = line, column + position - first
            if position > line_end:
                end_line, end_column = line + written.count("\n"), len(written) - written.rfind("\n")
            state = action
            states.append(state)
            begins.append((line, column))
            if kind in words:
                span, spanned = Span(source, line, column, end_line, end_column), begins[-1]
                values.append(word(span, written))
            else:
                spanned = None
                values.append(None)
            heights.append(0)
            if len(states) > deepest:
                raise _too_deep(Span(source, line, column, end_line, end_column))

    def _shortcut(self, key: tuple[int, str, str]) -> int:
        below, symbol, kind = key
        actions = self._tables.actions
        state = actions[below][symbol]
        while (action := actions[state].get(kind, 0)) < 0 and self._tables.rules[~action].only_renames:
            state = actions[below][self._tables.rules[~action].origin]
        self._shortcuts[key] = state
        return state

    def _stray(self, text: str, position: int) -> str:
        """The token, or else the character, that has no place here."""
        found = self._lexer(len(self._tables.lexers) - 1)[0](text, position)
        if found and found.lastgroup == NUMBER:
            found = self._number(text, position)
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
