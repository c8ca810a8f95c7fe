"""The canonical layout: for each rule of the grammar, where spaces go and where a line may end."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from lark import Token, Tree

from evdsl.editing import words
from evdsl.editing.layout import INDENT, Break, Group, Part, Word, first_word

_NUMBER = re.compile(r"([0-9_.]+(?:[eE][+-]?[0-9]+)?)\s*(.*)")
_BLOCKS = {"body", "fields", "terms", "table_columns"}
_COLLECTIONS = {"list", "set_literal", "map"}
_BUILDERS = {"call", "list_builder", "set_builder"}
_BRACKETED = {*_COLLECTIONS, *_BUILDERS, "parenthesised", "tuple"}
_PRODUCTS = ("*", "/", "div", "mod")
# An entry with such a name would continue the one before it, were there no comma.
_CONTINUING = {*words.STATEMENTS, *words.CONTROL, *words.OPERATORS}
_CLOSE_TO_LEFT = {",", ":", ")", "]", ".", "?"}
_CLOSE_TO_RIGHT = {"(", "[", "."}
_MISREAD = {*words.CONTROL, *words.OPERATORS} - {"in", "else"}
# No line ends inside an index that is this short, or after such a left side of a comparison.
_SHORT_INDEX = 60
_SHORT_SIDE = 24

Item = Tree[Token] | Token


def _rule(item: Item) -> str:
    return str(item.data) if isinstance(item, Tree) else ""


def _children(item: Any) -> list[Any]:
    """Without the commas between entries, which the layout writes itself."""
    listed = _rule(item) in _BLOCKS | _COLLECTIONS
    return [child for child in item.children if child is not None and not (listed and child == ",")]


def _tokens(item: Item) -> Iterator[Token]:
    if isinstance(item, Token):
        yield item
    else:
        for child in _children(item):
            yield from _tokens(child)


def _word(text: str, gap: str, is_first: bool) -> Word:
    """`gap` is the text since the token before: white space, comments and optional commas."""
    lines = gap.split("\n")
    comments = [line[line.index("#") :].rstrip() if "#" in line else "" for line in lines]
    beside = "" if is_first else comments[0]
    above = [
        comment
        for number, (line, comment) in enumerate(zip(lines, comments))
        if (number or is_first) and (comment or (number < len(lines) - 1 and "," not in line))
    ]
    return Word(text, beside, above, starts_line=len(lines) > 1)


class Style:
    """Turns a parse tree that has all its tokens into groups. `hang` indents an expression's further lines."""

    def __init__(self, text: str, root: Tree[Token]) -> None:
        self._root = root
        self._words: dict[int, Word] = {}
        self._with_unit: set[int] = set()
        tokens = list(_tokens(root))
        done = 0
        for token in tokens:
            written = str(token)
            if token.type == "NUMBER" and (number := _NUMBER.fullmatch(written)) and number[2]:
                written = f"{number[1]} {number[2]}"
                self._with_unit.add(id(token))
            elif token.type in ("STRING", "TEXT"):
                written = text[token.start_pos : token.end_pos]
            self._words[id(token)] = _word(written, text[done : token.start_pos], not done)
            done = token.end_pos or 0
        self._end = _word("", text[done:], not done)
        # On one line, `kW then {` would be read as the start of an instance.
        self._own_line = {
            id(word)
            for number, word, after in zip(tokens, tokens[1:], tokens[2:])
            if id(number) in self._with_unit and after == "{" and word in _MISREAD
        }

    def document(self) -> Group:
        parts: list[Part] = []
        for statement in (*map(self._part, _children(self._root)), self._end):
            parts += [Break("hard"), _as_entry(statement)]
        return Group(*parts)

    def _part(self, item: Item, hang: int = INDENT) -> Part:
        if isinstance(item, Token):
            word = self._words[id(item)]
            return Group(Break("hard", INDENT), word) if id(item) in self._own_line else word
        rule, children = _rule(item), _children(item)
        if rule in _BLOCKS | _COLLECTIONS and children[0] in ("{", "["):
            return self._block(rule, children)
        if rule in _BRACKETED or (rule in ("reference", "clause") and children[-1] == "]"):
            return self._bracketed(rule, children)
        match rule:
            case "flat" | "chain" | "infix":
                return self._operation(rule, children, hang)
            case "prefix":
                return Group(self._part(children[0]), " " * (children[0] == "not"), self._part(children[1]))
            case "conditional":
                return Group(*self._branches(children, hang))
            case "clause":
                return Group(self._part(children[0]), " ", *self._generators(children[1:], INDENT))
            case "var":
                bounds = [child for child in children if _rule(child) in ("at_least", "at_most", "between")]
                lines = [part for bound in bounds for part in (Break("always", INDENT), self._part(bound))]
                return Group(self._row(children[: len(children) - len(bounds)]), Group(*lines))
            case "require":
                *condition, colon, message = children
                head = Group(self._looped(condition), self._part(colon))
                return Group(head, Break("lazy", INDENT), self._part(message))
            case "contribution" if _rule(children[-1]) == "clause":
                return Group(self._assignment(children[:-1]), Break("always", INDENT), self._part(children[-1]))
            case "when" if len(children) > 3:
                return self._when(children)
            case "component":
                return Group(self._row(children[:-1]), " ", self._block("body", _children(children[-1]), True))
        if len(children) > 2 and children[-2] in ("=", "+=", "~", ":") and isinstance(children[-1], Tree):
            return self._assignment(children)
        return self._row(children)

    def _ends_in_unit(self, item: Item) -> bool:
        return id([*_tokens(item)][-1]) in self._with_unit

    def _row(self, items: Sequence[Item]) -> Group:
        """Items with a space between them, except around punctuation and before an index."""
        parts = [self._part(items[0])]
        for left, right in pairwise(items):
            joined = _rule(right) in ("clause", "annotation") or next(_tokens(right)) in _CLOSE_TO_LEFT
            if not joined and not (isinstance(left, Token) and left in _CLOSE_TO_RIGHT):
                parts.append(" ")
            parts.append(self._part(right))
        return Group(*parts)

    def _assignment(self, items: Sequence[Item]) -> Group:
        value = items[-1]
        if _rule(value) == "string" and "\n" in next(_tokens(value)):
            return Group(self._row(items[:-1]), " ", self._part(value))
        gap = Break("hug" if _rule(value) in _BRACKETED else "lazy", INDENT)
        return Group(self._row(items[:-1]), gap, self._part(value, 0))

    def _looped(self, items: Sequence[Item]) -> Group:
        if _rule(items[-1]) != "clause":
            return self._row(items)
        return Group(self._row(items[:-1]), Break("always", INDENT), self._part(items[-1]))

    def _when(self, items: Sequence[Item]) -> Group:
        """In a chain with `else`, no branch stays on one line."""
        parts: list[Part] = []
        for item in items:
            if _rule(item) == "body":
                parts += [" ", self._block("body", _children(item), True)]
            else:
                parts += [" ", self._when(_children(item)) if _rule(item) == "when" else self._part(item)]
        return Group(*parts[1:])

    def _block(self, rule: str, items: Sequence[Item], spread: bool = False) -> Group:
        """A line break after the opening bracket says that the entries are to stay in the author's rows."""
        opening, *entries, closing = (self._part(item) for item in items)
        space = " " * (rule in _BLOCKS)
        if not entries:
            return Group(opening, Break("lazy", flat=space), closing)
        firsts = [self._words[id(next(_tokens(item)))] for item in items[1:-1]]
        in_rows = firsts[0].starts_line or spread or (rule == "body" and len(entries) > 1)
        parts = [opening, Break("hard" if in_rows else "always", INDENT, space), _as_entry(entries[0])]
        for item, entry, first in zip(items[2:], entries[1:], firsts[1:]):
            token = next(_tokens(item))
            comma = rule in (*_COLLECTIONS, "table_columns") or (token.type == "NAME" and token in _CONTINUING)
            new_row = rule == "body" or (in_rows and first.starts_line)
            parts += [Break("always" if new_row else "fill", INDENT, ", ", "," * comma), _as_entry(entry)]
        return Group(*parts, Break("always", flat=space), closing)

    def _bracketed(self, rule: str, items: Sequence[Item]) -> Group:
        start = 2 if rule in ("call", "reference") else 1
        inside = list(items[start:-1])
        if rule == "clause":
            content: list[Part] = [Group(*self._generators(inside, 0))]
        elif inside and _rule(inside[-1]) == "clause":
            content = [*self._listed(inside[:-1], INDENT), Break("always", INDENT), self._part(inside[-1])]
            content = content if len(inside) > 1 else content[-1:]
        else:
            content = self._listed(inside, INDENT)
        opening, closing = map(self._part, items[:start]), self._part(items[-1])
        if not inside or (rule == "reference" and Group(*content).width <= _SHORT_INDEX):
            return Group(*opening, *(part.flat if isinstance(part, Break) else part for part in content), closing)
        return Group(*opening, Break("always", INDENT, ""), *content, Break("always", flat=""), closing)

    def _listed(self, items: Sequence[Item], indent: int) -> list[Part]:
        parts: list[Part] = []
        for item in items:
            parts.append(self._part(item, INDENT if len(items) > 1 else 0))
            if item == ",":
                parts.append(Break("fill", indent))
        return parts

    def _generators(self, items: Sequence[Item], indent: int) -> list[Part]:
        if _rule(items[-1]) != "filter":
            return [Group(*self._listed(items, indent))]
        return [Group(*self._listed(items[:-1], indent)), Break("always"), self._part(items[-1])]

    def _branches(self, items: Sequence[Item], hang: int) -> list[Part]:
        """`else if` goes on at the same depth."""
        if_, condition, then, chosen, else_, otherwise = items
        test = Group(self._part(if_), " ", self._part(condition))
        branch = Group(test, Break("always", hang + INDENT), self._leading(then, chosen))
        if _rule(otherwise) != "conditional":
            return [branch, Break("always", hang), self._leading(else_, otherwise)]
        first, *rest = self._branches(_children(otherwise), hang)
        return [branch, Break("always", hang), Group(self._part(else_), " ", first), *rest]

    def _operation(self, rule: str, items: list[Any], hang: int) -> Group:
        if items[1] in ("^", ".."):
            # `2 m ^ 2` is the square of two metres, and `2 m^2` is an area.
            space = " " * (items[1] == "^" and self._ends_in_unit(items[0]))
            return Group(self._part(items[0]), space, self._part(items[1]), space, self._part(items[2]))
        while items[1] in _PRODUCTS and _rule(items[0]) == "infix" and _children(items[0])[1] in _PRODUCTS:
            items = [*_children(items[0]), *items[1:]]
        parts = [self._part(items[0])]
        for operator, operand in zip(items[1::2], items[2::2]):
            gap = Break("always" if rule == "chain" else "fill", hang)
            if rule != "flat" and len(items) == 3 and _rule(operand) in _BRACKETED:
                gap = replace(gap, mode="hug")
            right = self._leading(operator, operand)
            stays = rule == "chain" and len(items) == 3 and Group(*parts).width <= _SHORT_SIDE
            parts += [" " if stays else gap, right]
        return Group(*parts)

    def _leading(self, operator: Item, operand: Item) -> Group:
        """An operator starts its line, so a comment that followed it goes before it."""
        sign, first = (self._words[id(next(_tokens(item)))] for item in (operator, operand))
        if first.commented and not sign.commented:
            sign.beside, sign.above = first.beside, first.above
            first.beside, first.above = "", []
        return Group(self._part(operator), " ", self._part(operand))


def _as_entry(part: Part) -> Part:
    word = first_word(part)
    assert word is not None
    word.entry = True
    return part
